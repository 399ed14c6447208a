"""Plans once, then runs that plan on the simulated plant twice: by the clock, and with feedback."""

import statistics

from ipsc.core.outcome import Outcome, Row
from ipsc.core.receding import History, close_loop
from ipsc.core.run import Run
from ipsc.integration import solve as planning
from ipsc.integration.loop.controller import ByTheClock, WithFeedback, plan_row
from ipsc.integration.loop.ledger import DELIVERY_COLUMNS
from ipsc.integration.loop.moves import Move, PlantState
from ipsc.integration.loop.plant import SimulatedPlant
from ipsc.integration.loop.problem import PLANNED, ClosedLoopProblem
from ipsc.integration.plant.plant import Plant

EXCURSION_COLUMNS = ("limit", "excess", "first", "last")
# Of a time limit, the first plan gets this share.
FIRST_PLAN_SHARE = 0.5

precheck = planning.precheck


def solve(problem: ClosedLoopProblem, run: Run) -> Outcome:
    """What the first plan earns on the simulated plant, with feedback and without."""
    plan = planning.plan_only(problem, run.within(FIRST_PLAN_SHARE * run.remaining))
    if not plan.has_solution:
        return Outcome(status="no_solution", stop=plan.stop, notes=plan.notes)
    plant, first = Plant.of(problem), plan_row(0.0, "the first plan", plan, run.elapsed)
    steered, unsteered = SimulatedPlant(problem, plant), SimulatedPlant(problem, plant)
    controller = WithFeedback(problem, plant, plan)
    history = _operate(steered, controller, "periods with feedback", run)
    stop = _operate(unsteered, ByTheClock(problem, plant, plan), "periods without feedback", run).stop
    if stop != "converged":
        note = f"Stopped at time {steered.time:g} of the run with feedback, so the realised profit is unknown."
        return Outcome(status="no_solution", stop=stop, notes=[note])
    plants = {"steps": steered, "steps_without_feedback": unsteered}
    tracked = [seconds for follower in controller.followers for seconds in follower.tracking_seconds]
    excursions = {name: _excursions(each) for name, each in plants.items()}
    tables = {
        "plans": [first, *controller.plans],
        "products": _products(plan, steered, unsteered),
        **{name: each.steps for name, each in plants.items()},
        "estimates": [row for follower in controller.followers for row in follower.estimates],
        "excursions": _by_history(excursions),
        "deliveries": _by_history({name: each.ledger.deliveries for name, each in plants.items()}),
    }
    if levels := _by_history({name: _levels(each) for name, each in plants.items()}):
        tables["levels"] = levels
    columns = {"estimates": ("parameter", "estimate"), "excursions": ("history", *EXCURSION_COLUMNS)}
    columns |= {"deliveries": ("history", *DELIVERY_COLUMNS)}
    return Outcome(
        status="done",
        objective=steered.ledger.profit,
        metrics={
            "planned_profit": plan.objective,
            "planned_revenue": plan.metrics["revenue"],
            "realised_profit": steered.ledger.profit,
            "profit_without_feedback": unsteered.ledger.profit,
            **steered.ledger.money,
            **history.metrics,
            "median_step_seconds": statistics.median(tracked) if tracked else None,
            "replans": len(controller.plans),
            "longest_replan_seconds": max((row["seconds"] for row in controller.plans), default=None),
        },
        tables=tables | _first_plan(plan),
        columns=columns | {PLANNED + name: own for name, own in plan.columns.items()},
        notes=[*plan.notes, *steered.notes, *history.notes, *_excursion_notes(excursions)],
    )


def _operate(plant: SimulatedPlant, controller: ByTheClock, label: str, run: Run) -> History[PlantState, Move]:
    return close_loop(plant, controller, plant.problem.planning.periods, run, label, lambda: plant.ledger.period - 1)


def _by_history(rows: dict[str, list[Row]]) -> list[Row]:
    return [{"history": name, **row} for name, own in rows.items() for row in own]


def _levels(plant: SimulatedPlant) -> list[Row]:
    return [
        {"product": name, "time": time, "level": level}
        for name, account in plant.ledger.accounts.items()
        if account.product.has_tank
        for time, level in dict.fromkeys(account.levels)
    ]


def _excursions(plant: SimulatedPlant) -> list[Row]:
    """The limits on the states of each reactor, and the safety stocks, that were passed."""
    rows = []
    for unit in plant.units:
        rows += [{"unit": unit.model.name} | row if unit.model.case.is_named else row for row in unit.excursions]
    for name, account in plant.ledger.accounts.items():
        least = account.product.min_stock
        if below := [(time, level) for time, level in account.levels if level < least - 1e-5 * max(1.0, least)]:
            values = (
                f"stock of {name} >= {least:g}",
                least - min(level for _, level in below),
                below[0][0],
                below[-1][0],
            )
            rows.append(dict(zip(EXCURSION_COLUMNS, values, strict=True)))
    return rows


def _first_plan(plan: Outcome) -> dict[str, list[Row]]:
    """All that its own replay needs."""
    tables = {PLANNED + name: rows for name, rows in plan.tables.items() if name not in ("iterations", "steady_states")}
    tables[PLANNED + "metrics"] = [{"metric": name, "value": value} for name, value in plan.metrics.items()]
    return tables | {name: rows for name, rows in plan.tables.items() if name == "steady_states"}


def _excursion_notes(excursions: dict[str, list[Row]]) -> list[str]:
    notes = []
    for words, rows in zip(("With", "Without"), excursions.values(), strict=True):
        passed = [f"{row['limit']} by up to {row['excess']:.4g}, first at time {row['first']:.6g}" for row in rows]
        if passed:
            notes.append(f"{words} feedback, the plant passed its limits: {'; '.join(passed)}.")
    return notes


def _products(plan: Outcome, steered: SimulatedPlant, unsteered: SimulatedPlant) -> list[Row]:
    return [
        {"product": row["product"], "planned": row["made"], **steered.ledger.accounts[row["product"]].totals}
        | {"sold_without_feedback": unsteered.ledger.accounts[row["product"]].totals["sold"]}
        for row in plan.tables["products"]
    ]
