"""Runs a `site` case in closed loop."""

from ipsc.core.outcome import Outcome
from ipsc.core.receding import close_loop
from ipsc.core.run import Run
from ipsc.sitewide.records import loop_outcome
from ipsc.sitewide.site.controller import NO_STEADY_STATE, SiteController, SitePlant, best_steady_state, steady_state
from ipsc.sitewide.site.model import SteadyState
from ipsc.sitewide.site.problem import SiteProblem


def precheck(problem: SiteProblem) -> None:
    """Refuse a case that has no steady state."""
    steady_state(problem)


def solve(problem: SiteProblem, run: Run) -> Outcome:
    """Find the steady state, and run the controller against the simulated site."""
    steady, solution = best_steady_state(problem, run)
    if solution.status == "infeasible":
        return Outcome(status="infeasible", proof="global", notes=[f"{NO_STEADY_STATE.capitalize()}."])
    if steady is None:
        return Outcome(status="no_solution", stop=solution.stop, notes=solution.outcome().notes)
    plant = SitePlant(problem, steady)
    history = close_loop(plant, SiteController(problem, steady), problem.control.until, run)
    outcome = loop_outcome(problem, history, plant.observe(), run)
    if outcome.objective is not None:
        loss = steady.profit * len(history.decisions) - outcome.objective
        outcome.metrics = {
            "steady_profit": steady.profit,
            "profit": None,
            "loss": round(loss, 9) + 0.0,
        } | outcome.metrics
        outcome.tables["steady_state"] = [
            {"area": name, "rate": steady.rates[name], "sales": steady.sales[name]} for name in problem.areas
        ]
        outcome.notes += _idle_notes(problem, steady)
    return outcome


def _idle_notes(problem: SiteProblem, steady: SteadyState) -> list[str]:
    down = problem.control.weights.of
    idle = [
        name for name, area in problem.areas.items() if area.min_rate and not steady.rates[name] and down("down", name)
    ]
    cure = "control.weights.down charges for that; set it to 0 there to leave them stopped"
    return [f"The best steady state stops {', '.join(idle)}, but {cure}."] if idle else []
