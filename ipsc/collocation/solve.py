"""Solves a control case: finds a first optimum, refines its mesh, rounds any integer inputs, and gives the verdict."""

from contextlib import ExitStack
from typing import Any

from ipsc.collocation.cautions import tables_left, unseen_jumps
from ipsc.collocation.flat_start import other_starts, with_guesses
from ipsc.collocation.formulation import path_at_start
from ipsc.collocation.guesses import Guesses
from ipsc.collocation.local_solver import SAME_OPTIMUM
from ipsc.collocation.optimiser import REACHED, Optimiser
from ipsc.collocation.problem import ControlProblem
from ipsc.collocation.refinement import Refinement, Round
from ipsc.collocation.switching import SwitchingTimes
from ipsc.collocation.transcription import Answer
from ipsc.core.errors import InputError
from ipsc.core.outcome import Outcome, Row
from ipsc.core.run import Run
from ipsc.dynamics.symbolic import CASADI, Model
from ipsc.solvers.nonlinear.nlp import FEASIBILITY, require_backend
from ipsc.solvers.process.workers import Workers

NONE_PASSED = "No solution so far had passed its re-simulation."
NO_PROOF = "This does not prove that the case is infeasible."


def precheck(problem: ControlProblem) -> None:
    """Raise the faults that show only once the model is built."""
    _prepared(problem)


def solve(problem: ControlProblem, run: Run) -> Outcome:
    """A local optimum that has passed its re-simulation, or else what stood in the way."""
    model, guesses = _prepared(problem)
    if stop := run.stop:
        return Outcome(status="no_solution", stop=stop)
    if broken := _broken_at_start(problem, model, guesses):
        return Outcome(status="infeasible", proof="global", notes=broken)
    if problem.control.transcription == "pyomo":
        return _through_pyomo(problem, run)
    with ExitStack() as workers:
        optimiser, first, notes = _first_optimum(problem, model, guesses, run, workers)
        if first is None:
            return _unsolved(problem, model, optimiser, run)
        if problem.integer_inputs:
            from ipsc.collocation.integers.search import IntegerSearch

            search = IntegerSearch(problem, model, optimiser, run)
            search.search(first)
            rounds, cut_short = search.rounds, search.cut_short
            if not rounds and not run.stop:
                return Outcome(status="no_solution", notes=[search.NONE_FOUND, NO_PROOF])
        else:
            refinement = Refinement(problem, model, optimiser, run)
            refinement.refine(first)
            rounds, cut_short = refinement.rounds, refinement.cut_short
    outcome = _verdict(problem, model, optimiser.switching, rounds, run, cut_short=cut_short)
    if optimiser.local.rounding and outcome.has_solution:
        notes.append(
            f"To converge, the solver rounded the model's kinks over {optimiser.local.rounding:.2%} of their size."
        )
    outcome.notes += notes
    return outcome


def solve_built(problem: ControlProblem, built: Any, run: Run) -> Outcome:
    """Solve the Pyomo model that a user has changed."""
    from ipsc.solvers.pyomo.user_model import active_objective, disown_bound, objective_changed

    outcome = _solve_pyomo(problem, built, run)
    if outcome.has_solution and objective_changed(built):
        disown_bound(outcome, problem, active_objective(built)())
    return outcome


def _through_pyomo(problem: ControlProblem, run: Run) -> Outcome:
    """In a worker, since Pyomo.DAE's discretisation cannot be interrupted."""
    from ipsc.collocation.model import build_model

    with Workers[None, Outcome](lambda _: _solve_pyomo(problem, build_model(problem, run), run)) as workers:
        outcome = dict(workers.map([None], run)).get(0)
    notes = [] if run.stop else ["The process that solved the Pyomo model crashed."]
    return outcome or Outcome(status="no_solution", stop=run.stop or "solver_error", notes=notes)


def _solve_pyomo(problem: ControlProblem, built: Any, run: Run) -> Outcome:
    from ipsc.collocation.model import read_trajectory
    from ipsc.solvers.pyomo.nonlinear import solve_nonlinear

    model, _ = _prepared(problem)
    found = solve_nonlinear(built, run, problem.collocation.plain_backend)
    if found.ending != "solved":
        notes = [] if run.stop else [f"The Pyomo model was not solved ({found.message})."]
        return Outcome(status="no_solution", stop=run.stop or "solver_error", notes=notes)
    rounds = [Round.of(problem, model, read_trajectory(problem, built))]
    return _verdict(problem, model, SwitchingTimes(problem, model), rounds, run, cut_short=False)


def _prepared(problem: ControlProblem) -> tuple[Model, Guesses]:
    if problem.collocation.backend != "auto":
        require_backend(problem.collocation.backend)
    model = Model(problem.dynamics, list(problem.control.free_parameters))
    guesses = Guesses(problem, model)
    if faults := guesses.undefined():
        raise InputError(faults)
    if problem.integer_inputs and SwitchingTimes(problem, model).move:
        place = f"dynamics.inputs.{next(iter(problem.integer_inputs))}.integer"
        cure = "fix the duration, and use no free parameter in a condition on t"
        raise InputError.at(place, f"needs steps in time that stay where they are; {cure}")
    return model, guesses


def _broken_at_start(problem: ControlProblem, model: Model, guesses: Guesses) -> list[str]:
    notes, start = [], (problem.control.start, guesses.first, guesses.parameters)
    for part in path_at_start(problem, model)[1]:
        left, right = (model.along(side.evaluate(model.symbols, CASADI), *start)[0] for side in (part.left, part.right))
        if left - right > FEASIBILITY * max(abs(left), abs(right)) + 1e-12:
            notes.append(f"control.initial already breaks {part.text}, by {left - right:.6g}; change one of them.")
    return notes


def _first_optimum(
    problem: ControlProblem, model: Model, guesses: Guesses, run: Run, workers: ExitStack
) -> tuple[Optimiser, Answer | None, list[str]]:
    """The best answer with its optimiser and any notes. If the case's own start is flat, others are tried too."""
    optimiser = Optimiser(problem, model, guesses, run)
    workers.enter_context(optimiser.workers)
    best = optimiser.best()
    for values in other_starts(problem, model, guesses):
        if run.stop:
            break
        guessed = with_guesses(problem, values)
        guessed_model = Model(guessed.dynamics, model.free)
        other = Optimiser(guessed, guessed_model, Guesses(guessed, guessed_model), run)
        workers.enter_context(other.workers)
        margin = SAME_OPTIMUM * other.formulation.objective_scale
        if (found := other.best()) and (best is None or found.objective < best.objective - margin):
            where = ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
            note = f"The model is flat at the guess, so the solver started from {where}. A guess would save time."
            return other, found, [note]
    return optimiser, best, []


def _verdict(
    problem: ControlProblem, model: Model, switching: SwitchingTimes, rounds: list[Round], run: Run, *, cut_short: bool
) -> Outcome:
    stop = (run.stop or "solver_error") if cut_short else "converged"
    kept = next((part for part in reversed(rounds) if part.passed), None)
    if kept is None and (not rounds or (run.stop and cut_short)):
        return Outcome(status="no_solution", stop=run.stop or stop, notes=[NONE_PASSED])
    kept = kept or rounds[-1]
    outcome, first, last = kept.outcome, rounds[0].trajectory.mesh.elements, kept.trajectory.mesh.elements
    outcome.stop = stop
    outcome.tables["meshes"] = [_mesh_row(part) for part in rounds]
    outcome.metrics["simulation_error"] = _mesh_row(kept)["simulation_error"]
    outcome.metrics["objective_error"] = kept.objective_error
    if last != first:
        outcome.notes.append(f"The mesh was refined from {first} to {last} elements.")
    if not kept.passed:
        outcome.notes.append("Use more elements or points, or raise collocation.tolerance.")
        return outcome
    doubts = unseen_jumps(problem, model, switching, kept.trajectory)
    if not kept.settled:
        doubts.append("The objective had not settled to control.objective_tolerance on the finest mesh that passed.")
    if doubts:
        outcome.status, outcome.proof, outcome.bound = "feasible", "none", None
    outcome.notes += [*doubts, *tables_left(problem, model, kept.trajectory)]
    if kept.errors and kept.errors.piecewise:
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
        "objective_error": part.objective_error,
        "simulation_error": None if errors is None else errors.drift,
        "worst_breach": None if errors is None else float(errors.breach.max()),
        "passed": part.passed,
    }


def _unsolved(problem: ControlProblem, model: Model, optimiser: Optimiser, run: Run) -> Outcome:
    """Never infeasible: a local solver's failure to find a way is no proof that there is none."""
    if stop := run.stop:
        return Outcome(status="no_solution", stop=stop)
    failure, nearest = optimiser.local.failure, optimiser.nearest
    if nearest and nearest.trajectory and nearest.objective > REACHED**2:
        end = dict(zip(model.names, nearest.trajectory.samples()[-1][2], strict=True))
        where = ", ".join(f"{name} = {end[name]:.6g}" for name in list(problem.final_values or end)[:8])
        note = f"No start met the end conditions. The nearest end found has {where}; allow more time or wider inputs."
    elif failure.ending == "infeasible":
        note = "No start led to a trajectory within all bounds and constraints; relax them, or give guesses."
    else:
        cure = "bound the inputs and states, give guesses, and keep the expressions smooth"
        notes = [f"No start converged ({failure.message}); {cure}."]
        notes += [f"{text} in {place} may make the model jump." for place, text, _ in optimiser.switching.others[:3]]
        return Outcome(status="no_solution", stop="solver_error", notes=notes)
    return Outcome(status="no_solution", notes=[note, NO_PROOF])
