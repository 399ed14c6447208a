"""Constraints that cut off no plan, but link the stops in all failures of one unit.

most_processed[u] is the most that unit u processes while the failed unit is down, in any of its failures. The stock or
the room in the tanks between them limits it. To run through a failure, u needs `slowest` times the duration.
"""

from itertools import pairwise

from ipsc.buffers.blocks import BlockModel
from ipsc.buffers.variables import FailureVariables


def link_stops_across_failures(model: BlockModel) -> None:
    """Add these constraints for every unit that can fail."""
    by_unit: dict[int, list[FailureVariables]] = {}
    for outage, failure in model.failures.items():
        if failure.stops:
            by_unit.setdefault(outage.unit, []).append(failure)
    for failed, failures in by_unit.items():
        for unit, most_processed in _most_processed(model, failed).items():
            if unit != failed and unit in failures[0].stops:
                _stop_if_recovery_is_too_short(model, failures, unit)
                _processed_in_whole_steps(
                    model, failures, unit, most_processed, _run_long_enough_or_stop(model, failures, unit)
                )


def _most_processed(model: BlockModel, failed: int) -> dict[int, int]:
    """most_processed[ahead] <= most_processed[behind] + the stock, or the room, of the tank between them.

    Returns the column of each unit that the failed one holds back.
    """
    program = model.program
    most_processed, waiting = {failed: program.variable(0.0, 0.0)}, [failed]
    while waiting:
        behind = waiting.pop()
        for link in (link for link in model.plant.links if link.behind == behind):
            if link.ahead not in most_processed:
                most_processed[link.ahead] = program.variable()
                waiting.append(link.ahead)
            sign, size = (1.0, model.plant.size[link.tank]) if link.against_flow else (-1.0, 0.0)
            program.row(
                [(most_processed[link.ahead], 1.0), (most_processed[behind], -1.0), (model.levels[link.tank], sign)],
                upper=size,
            )
    return most_processed


def _stop_if_recovery_is_too_short(model: BlockModel, failures: list[FailureVariables], unit: int) -> None:
    """stops[u] = 1 if slowest[u] * all steps > fastest[failed] * the steps of recovery.

    Levels end where they began, so u processes no more in all than the failed unit does after its repair.
    """
    for failure in failures:
        outage = failure.outage
        if model.plant.slowest[unit] * outage.steps > model.plant.fastest[outage.unit] * outage.up + 1e-6:
            model.program.lower[failure.stops[unit]] = 1


def _run_long_enough_or_stop(model: BlockModel, failures: list[FailureVariables], unit: int) -> dict[int, int]:
    """lasts[n] + the stops that excuse u >= 1, for each number of steps n that a failure needs u to run.

    The binary lasts[n] says that u can run for n steps, and it falls as n grows. Returns its columns.
    """
    program, plant = model.program, model.plant
    needs = [(failure.outage.down, [failure.stops[unit]]) for failure in failures]
    needs += [
        (failure.outage.down - run_on_steps, [failure.further_stops[unit], failure.stops[other]])
        for failure in failures
        for other, run_on_steps in plant.run_on_steps[unit]
        if other != failure.outage.unit and failure.outage.down > run_on_steps
    ]
    needs = [(steps, excuses) for steps, excuses in needs if not any(program.lower[excuse] for excuse in excuses)]
    lasts = {steps: program.variable(0, 1, integer=True) for steps in sorted({steps for steps, _ in needs})}
    for shorter, longer in pairwise(lasts.values()):
        program.row([(shorter, 1.0), (longer, -1.0)], lower=0.0)
    for steps, excuses in needs:
        program.row([(variable, 1.0) for variable in (lasts[steps], *excuses)], lower=1.0)
    return lasts


def _processed_in_whole_steps(
    model: BlockModel, failures: list[FailureVariables], unit: int, most_processed: int, lasts: dict[int, int]
) -> None:
    """slowest * most_steps <= most_processed <= fastest * most_steps, with an integer most_steps >= n * lasts[n].

    In no failure does u process more than most_processed before the repair ends.
    """
    program, plant = model.program, model.plant
    most_steps = program.variable(0, max(failure.outage.down for failure in failures), integer=True)
    program.row([(most_steps, 1.0), *((lasts[b], a - b) for a, b in pairwise([0, *lasts]))], lower=0.0)
    program.row([(most_processed, 1.0), (most_steps, -plant.slowest[unit])], lower=0.0)
    program.row([(most_processed, 1.0), (most_steps, -plant.fastest[unit])], upper=0.0)
    for failure in failures:
        amounts = [(amount, -1.0) for amount in failure.amounts[unit][: failure.blocks_down]]
        program.row([(most_processed, 1.0), *amounts], lower=0.0)
