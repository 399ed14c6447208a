"""What larger batches and more storage are worth, with the batches of a result held."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ipsc.core.outcome import Outcome
from ipsc.core.quantities import Units
from ipsc.core.run import Halted, Run
from ipsc.core.settings import path_of
from ipsc.core.worth import MORE, Worth, gain_of
from ipsc.scheduling.network.model import offline_model
from ipsc.scheduling.network.problem import NetworkProblem
from ipsc.solvers.linear.goals import aimed_at
from ipsc.solvers.linear.milp import solve_program


def worth(problem: NetworkProblem, outcome: Outcome, run: Run) -> Iterator[Worth]:
    """Each batch keeps its unit and its start, and the changed case chooses the sizes and the flows again.

    So only a first goal of profit or cost can gain.
    """
    if problem.objective_name not in ("profit", "cost") or any(problem.size_faults()):
        return
    sense = "max" if problem.objective_name == "profit" else "min"
    base = _value_of_batches(problem, outcome, run)
    for limit, change, settings in _changes(problem):
        after = None if base is None or run.stop else _value_of_batches(problem.replace(settings), outcome, run)
        yield Worth(limit, change, None if base is None else gain_of(base, after, sense))


def _changes(problem: NetworkProblem) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    units = Units.of(problem)
    for unit in problem.units:
        sizes = {
            path_of(("tasks", name, "units", unit, "max_batch")): (1 + MORE) * task.units[unit].max_batch
            for name, task in problem.tasks.items()
            if unit in task.units
        }
        if sizes:
            yield f"batch size on {unit}", f"Allowing {MORE:.0%} larger batches on {unit}", sizes
    rooms = {("materials", name): material.capacity or 0.0 for name, material in problem.materials.items()}
    rooms |= {("tanks", name): tank.capacity for name, tank in problem.tanks.items()}
    for (table, name), room in rooms.items():
        if 0 < room < math.inf:
            where = f"in the tank {name}" if table == "tanks" else f"in the storage of {name}"
            change = f"Room for {units.words(MORE * room, 'amount')} more {where}"
            yield f"room {where}", change, {path_of((table, name, "capacity")): (1 + MORE) * room}


def _value_of_batches(problem: NetworkProblem, outcome: Outcome, run: Run) -> float | None:
    """The best value of the first goal with exactly the batches of `outcome`. None if the time runs out."""
    try:
        model, goals = offline_model(problem, run, tight=False)
    except Halted:
        return None
    started = {(row["task"], row["unit"], problem.time.down(row["start"])) for row in outcome.tables["batches"]}
    for key, column in model.columns["starts"].items():
        model.program.lower[column] = model.program.upper[column] = float(key in started)
    solution = solve_program(aimed_at(model.program, goals[0]), run.within(gap=1e-7))
    return solution.objective if solution.status == "optimal" else None
