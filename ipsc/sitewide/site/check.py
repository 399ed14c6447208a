"""Replays a `site` result from its tables."""

from ipsc.core.audit import TOLERANCE, Audit
from ipsc.core.outcome import Outcome
from ipsc.sitewide.replay import Step, replay_balances, replay_rate, replay_run, replay_utilities
from ipsc.sitewide.site.problem import SiteProblem


def check(problem: SiteProblem, outcome: Outcome, audit: Audit) -> None:
    """Replay the run and the steady state, and recompute the profit and the loss."""
    steps = replay_run(problem, outcome, problem.control.until, audit)
    for time, (step, row) in enumerate(zip(steps, outcome.tables["steps"], strict=True)):
        _replay_market(problem, step, f"at time {time}", audit, may_fall_short=row["fallback"] is not None)
    steady_profit = _replay_steady_state(problem, outcome, audit)
    audit.equal(outcome.metrics["steady_profit"], steady_profit, "the metric steady_profit")
    audit.equal(outcome.metrics["loss"], steady_profit * len(steps) - outcome.metrics["profit"], "the metric loss")


def _replay_market(problem: SiteProblem, step: Step, when: str, audit: Audit, *, may_fall_short: bool) -> None:
    for name, area in problem.areas.items():
        sales, slack = step[name]["sales"], TOLERANCE * area.max_rate
        inside = (0.0 if may_fall_short else area.min_sales) - slack <= sales <= area.max_sales + slack
        audit.require(inside, f"the sales of {name} {when} are {sales:g}, outside the market's limits")


def _replay_steady_state(problem: SiteProblem, outcome: Outcome, audit: Audit) -> float:
    step = {row["area"]: {**row, "running": row["rate"] > 0} for row in outcome.tables["steady_state"]}
    when = "in the steady state"
    for name, area in problem.areas.items():
        replay_rate(step[name], area.min_rate, area.max_rate, area.max_rate, when, audit)
    replay_balances(problem, step, {}, when, audit)
    replay_utilities(problem, step, dict.fromkeys(problem.utilities, 1.0), when, audit)
    _replay_market(problem, step, when, audit, may_fall_short=False)
    return sum(area.margin * step[name]["sales"] for name, area in problem.areas.items())
