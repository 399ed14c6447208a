"""Plans once, then runs that plan on the simulated plant twice: by the clock, and with feedback."""

import statistics

from ipsc.core.outcome import Outcome, Row
from ipsc.core.receding import History, close_loop
from ipsc.core.run import Run
from ipsc.integration import solve as planning
from ipsc.integration.loop.controller import ByTheClock, WithFeedback, plan_row
from ipsc.integration.loop.excursions import EXCURSION_COLUMNS
from ipsc.integration.loop.plant import Move, PlantState, SimulatedPlant
from ipsc.integration.loop.problem import PLANNED, ClosedLoopProblem
from ipsc.integration.plant.grades import Grades
from ipsc.solvers.nonlinear.integrator import IntegrationError

precheck = planning.precheck


def solve(problem: ClosedLoopProblem, run: Run) -> Outcome:
    """What the first plan earns on the simulated plant, with feedback and without."""
    plan = planning.plan_only(problem, run)
    if not plan.has_solution:
        return Outcome(status="no_solution", stop=plan.stop, notes=plan.notes)
    grades, first = Grades.of(problem.reactor), plan_row(0.0, "the first plan", plan, run.elapsed)
    steered, unsteered = SimulatedPlant(problem, grades), SimulatedPlant(problem, grades)
    controller = WithFeedback(problem, grades, plan)
    try:
        history = _operate(steered, controller, "periods with feedback", run)
        stop = _operate(unsteered, ByTheClock(problem, grades, plan), "periods without feedback", run).stop
    except IntegrationError as error:
        return Outcome(status="no_solution", stop="solver_error", notes=[f"The plant could not be simulated: {error}."])
    if stop != "converged":
        note = f"Stopped at time {steered.time:g} of the run with feedback, so the realised profit is unknown."
        return Outcome(status="no_solution", stop=stop, notes=[note])
    plants = {"steps": steered, "steps_without_feedback": unsteered}
    tracked = controller.tracker.seconds
    estimates = zip(dict.fromkeys(problem.loop.estimate), controller.estimator.values.tolist(), strict=False)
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
        tables={
            "plans": [first, *controller.plans],
            "products": _products(plan, steered, unsteered),
            "steps": steered.steps,
            "steps_without_feedback": unsteered.steps,
            "estimates": [{"parameter": name, "estimate": value} for name, value in estimates],
            "excursions": [{"history": name, **row} for name, plant in plants.items() for row in plant.excursions.rows],
            **_first_plan(plan),
        },
        columns={"estimates": ("parameter", "estimate"), "excursions": ("history", *EXCURSION_COLUMNS)}
        | {PLANNED + name: columns for name, columns in plan.columns.items()},
        notes=[*plan.notes, *steered.notes, *history.notes, *_excursion_notes(plants)],
    )


def _operate(plant: SimulatedPlant, controller: ByTheClock, label: str, run: Run) -> History[PlantState, Move]:
    return close_loop(plant, controller, plant.problem.planning.periods, run, label, lambda: plant.ledger.period - 1)


def _first_plan(plan: Outcome) -> dict[str, list[Row]]:
    """All that its own replay needs."""
    tables = {PLANNED + name: rows for name, rows in plan.tables.items() if name not in ("iterations", "steady_states")}
    tables[PLANNED + "metrics"] = [{"metric": name, "value": value} for name, value in plan.metrics.items()]
    return tables | {"steady_states": plan.tables["steady_states"]}


def _excursion_notes(plants: dict[str, SimulatedPlant]) -> list[str]:
    notes = []
    for words, plant in zip(("With", "Without"), plants.values(), strict=True):
        passed = [
            f"{row['limit']} by up to {row['excess']:.4g}, first at time {row['first']:.6g}"
            for row in plant.excursions.rows
        ]
        if passed:
            notes.append(f"{words} feedback, the plant passed its limits: {'; '.join(passed)}.")
    return notes


def _products(plan: Outcome, steered: SimulatedPlant, unsteered: SimulatedPlant) -> list[Row]:
    return [
        {"product": row["product"], "planned": row["made"], **steered.ledger.totals[row["product"]]}
        | {"sold_without_feedback": unsteered.ledger.totals[row["product"]]["sold"]}
        for row in plan.tables["products"]
    ]
