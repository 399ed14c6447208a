"""Solves a control case, re-simulates the answer, and refines the mesh where that fails."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ipsc.collocation.check import Errors, Replay
from ipsc.collocation.formulation import path_at_start
from ipsc.collocation.guesses import Guesses
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.optimiser import REACHED, Optimiser
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.settings import MOST_ELEMENTS, MOST_UNKNOWNS
from ipsc.collocation.tables import outcome_of
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.audit import Audit
from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome, Row
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import CASADI, Model
from ipsc.solvers.nonlinear.nlp import FEASIBILITY, require_backend
from ipsc.solvers.process.workers import Workers

MOST_MESHES = 13
# Refinement cuts the elements whose own error is above this share of the largest.
WORST_SHARE = 0.05
# From this many values in a trajectory, its re-simulation is long enough to need stopping.
LONG_REPLAY = 5_000
NONE_PASSED = "No solution so far had passed its re-simulation."


@dataclass(frozen=True)
class Round:
    """The solution on one mesh, with the re-simulation's verdict."""

    trajectory: Trajectory
    outcome: Outcome
    errors: Errors | None
    passed: bool

    @classmethod
    def of(cls, problem: ControlProblem, model: Model, trajectory: Trajectory) -> "Round":
        outcome, audit = outcome_of(problem, model, trajectory), Audit()
        return cls(trajectory, outcome, Replay(problem, outcome, audit).errors(), audit.passed)


def precheck(problem: ControlProblem) -> None:
    _prepared(problem)


def solve(problem: ControlProblem, run: Run) -> Outcome:
    model, guesses = _prepared(problem)
    if stop := run.stop:
        return Outcome(status="no_solution", stop=stop)
    if broken := _broken_at_start(problem, model, guesses):
        return Outcome(status="infeasible", proof="global", notes=broken)
    if problem.control.transcription == "pyomo":
        from ipsc.collocation.model import build_model

        return _solve_pyomo(problem, build_model(problem, run), run)
    optimiser = Optimiser(problem, model, guesses, run)
    with optimiser.workers:
        optima = optimiser.optima(Mesh.of(problem.collocation))
        if not optima:
            return _unsolved(problem, model, optimiser, run)
        if (first := _round_in_time(problem, model, optima[0], run)) is None:
            return Outcome(status="no_solution", stop=run.stop or "solver_error", notes=[NONE_PASSED])
        rounds = [first]
        while (mesh := _next_mesh(problem, rounds)) and not run.stop:
            finer = optimiser.refined(mesh, rounds[-1].trajectory)
            if finer is None or (latest := _round_in_time(problem, model, finer, run)) is None:
                break
            rounds.append(latest)
            run.progress.advance("meshes", len(rounds), MOST_MESHES)
    return _verdict(problem, rounds, run, cut_short=mesh is not None)


def solve_built(problem: ControlProblem, built: Any, run: Run) -> Outcome:
    from ipsc.solvers.pyomo.user_model import active_objective, disown_bound, objective_changed

    outcome = _solve_pyomo(problem, built, run)
    if outcome.has_solution and objective_changed(built):
        disown_bound(outcome, problem, active_objective(built)())
    return outcome


def _solve_pyomo(problem: ControlProblem, built: Any, run: Run) -> Outcome:
    from ipsc.collocation.model import read_trajectory
    from ipsc.solvers.pyomo.nonlinear import solve_nonlinear

    model, _ = _prepared(problem)
    found = solve_nonlinear(built, run, problem.collocation.plain_backend)
    if found.ending != "solved":
        notes = [] if run.stop else [f"The Pyomo model was not solved ({found.message})."]
        return Outcome(status="no_solution", stop=run.stop or "solver_error", notes=notes)
    return _verdict(problem, [Round.of(problem, model, read_trajectory(problem, built))], run, cut_short=False)


def _round_in_time(problem: ControlProblem, model: Model, trajectory: Trajectory, run: Run) -> Round | None:
    if trajectory.point_values.size < LONG_REPLAY:
        return Round.of(problem, model, trajectory)
    with Workers[None, Round](lambda _: Round.of(problem, model, trajectory)) as workers:
        return dict(workers.map([None], run)).get(0)


def _prepared(problem: ControlProblem) -> tuple[Model, Guesses]:
    if problem.collocation.backend != "auto":
        require_backend(problem.collocation.backend)
    model = Model(problem.dynamics, list(problem.control.free_parameters))
    guesses = Guesses(problem, model)
    if faults := guesses.undefined():
        raise InputError(faults)
    return model, guesses


def _broken_at_start(problem: ControlProblem, model: Model, guesses: Guesses) -> list[str]:
    notes, start = [], (problem.control.start, guesses.first, guesses.parameters)
    for part in path_at_start(problem, model)[1]:
        left, right = (model.along(side.evaluate(model.symbols, CASADI), *start)[0] for side in (part.left, part.right))
        if left - right > FEASIBILITY * max(abs(left), abs(right)) + 1e-12:
            notes.append(f"control.initial already breaks {part.text}, by {left - right:.6g}; change one of them.")
    return notes


def _next_mesh(problem: ControlProblem, rounds: list[Round]) -> Mesh | None:
    last, settings = rounds[-1], problem.collocation
    if not last.passed and settings.refine:
        mesh = last.trajectory.mesh.halved(_worst_elements(last.errors, settings.tolerance) or None)
    elif last.passed and not _objective_settled(problem, rounds):
        mesh = last.trajectory.mesh.halved()
    else:
        return None
    unknowns = mesh.elements * (mesh.points + 1) * len(problem.dynamics.variables)
    return mesh if len(rounds) < MOST_MESHES and mesh.elements <= MOST_ELEMENTS and unknowns <= MOST_UNKNOWNS else None


def _worst_elements(errors: Errors | None, tolerance: float) -> list[int]:
    if errors is None:
        return []
    inexact = errors.local > min(WORST_SHARE * errors.local.max(), tolerance / len(errors.local))
    # Halving only the elements that fail would move a breach to their neighbours.
    breaching = errors.breach > tolerance / 4 if errors.breach.max() > tolerance else np.zeros_like(inexact)
    return np.flatnonzero(breaching | inexact).tolist()


def _objective_settled(problem: ControlProblem, rounds: list[Round]) -> bool:
    if (tolerance := problem.control.objective_tolerance) is None:
        return True
    if len(rounds) < 2 or rounds[-1].trajectory.mesh.elements < 2 * rounds[-2].trajectory.mesh.elements:
        return False
    before, after = (part.outcome.objective or 0.0 for part in rounds[-2:])
    largest = max(abs(part.outcome.objective or 0.0) for part in rounds)
    return abs(after - before) <= tolerance * largest + 1e-12


def _verdict(problem: ControlProblem, rounds: list[Round], run: Run, *, cut_short: bool) -> Outcome:
    kept = next((part for part in reversed(rounds) if part.passed), rounds[-1])
    stop = (run.stop or "solver_error") if cut_short else "converged"
    if run.stop and cut_short and not kept.passed:
        return Outcome(status="no_solution", stop=stop, notes=[NONE_PASSED])
    outcome, first, last = kept.outcome, rounds[0].trajectory.mesh.elements, kept.trajectory.mesh.elements
    outcome.stop = stop
    outcome.tables["meshes"] = [_mesh_row(part) for part in rounds]
    outcome.metrics["simulation_error"] = _mesh_row(kept)["simulation_error"]
    if last != first:
        outcome.notes.append(f"The mesh was refined from {first} to {last} elements.")
    if not kept.passed:
        outcome.notes.append("Use more elements or points, or raise collocation.tolerance.")
    elif kept is not rounds[-1] or not _objective_settled(problem, rounds):
        outcome.status, outcome.proof, outcome.bound = "feasible", "none", None
        outcome.notes.append("The objective had not settled to control.objective_tolerance on the finest mesh solved.")
    if kept.passed and kept.errors and kept.errors.piecewise:
        outcome.notes.append(
            "The plant is unstable here, so each element was re-simulated from its own start. "
            "Without feedback these inputs would not hold it on course."
        )
    return outcome


def _mesh_row(part: Round) -> Row:
    errors = part.errors
    return {
        "elements": part.trajectory.mesh.elements,
        "objective": part.outcome.objective,
        "simulation_error": None if errors is None else errors.drift,
        "worst_breach": None if errors is None else float(errors.breach.max()),
        "passed": part.passed,
    }


def _unsolved(problem: ControlProblem, model: Model, optimiser: Optimiser, run: Run) -> Outcome:
    """Never infeasible: a local solver's failure to find a way is no proof that there is none."""
    if stop := run.stop:
        return Outcome(status="no_solution", stop=stop)
    failure, nearest = optimiser.failure, optimiser.nearest
    if nearest and nearest.trajectory and nearest.objective > REACHED**2:
        end = dict(zip(model.names, nearest.trajectory.samples()[-1][2], strict=True))
        where = ", ".join(f"{name} = {end[name]:.6g}" for name in list(problem.final_values or end)[:8])
        note = f"No start met the end conditions. The nearest end found has {where}; allow more time or wider inputs."
    elif failure.ending == "infeasible":
        note = "No start led to a trajectory within all bounds and constraints; relax them, or give guesses."
    else:
        cure = "bound the inputs and states, give guesses, and keep the expressions smooth"
        return Outcome(
            status="no_solution", stop="solver_error", notes=[f"No start converged ({failure.message}); {cure}."]
        )
    return Outcome(status="no_solution", notes=[note, "This does not prove that the case is infeasible."])
