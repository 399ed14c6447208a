"""The paper's single MINLP: its sequencing model, and a collocation block for every transition in every period."""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.transcription import Embedded
from ipsc.core.run import Run
from ipsc.integration.masters.blocks import ArcVariables, ProfitModel, first_price
from ipsc.integration.masters.sequence_model import SequenceModel
from ipsc.integration.plant.economics import Economics
from ipsc.integration.problem import IpscProblem
from ipsc.integration.search.timing import Schedule, schedule_with
from ipsc.integration.transitions.frontier import Leg
from ipsc.integration.transitions.jobs import Job
from ipsc.integration.transitions.nlp import TransitionNlp
from ipsc.integration.transitions.store import TransitionStore
from ipsc.solvers.linear.program import LinearProgram
from ipsc.solvers.minlp.problem import Minlp
from ipsc.solvers.minlp.search import solve_minlp
from ipsc.solvers.outer_approximation import Search

# The big-M on a block's cost is its longest duration at this multiple of the highest running cost seen.
COST_MARGIN = 3.0


@dataclass(frozen=True)
class _Link:
    """The linear model's variables for one transition in one period."""

    leg: Leg
    passage: ArcVariables
    cost: int


def solve_monolithic(problem: IpscProblem, economics: Economics, store: TransitionStore, run: Run) -> Search[Schedule]:
    """The first cuts only supply the start of each block, and the pairs to leave out. No cut is used."""
    price = first_price(economics, run)
    store.first_cuts(price, run)
    links: list[_Link] = []

    def link(model: ProfitModel, leg: Leg) -> ArcVariables:
        program, longest = model.program, leg.piece.frontier.longest
        count, time = program.variable(0, 1, integer=True), program.variable(0, longest)
        passage = ArcVariables(count, time, program.row([(time, 1.0), (count, -longest)], upper=0.0))
        links.append(_Link(leg, passage, program.variable(-np.inf, cost=-1.0)))
        return passage

    legs = [leg for pair in store.frontiers if (leg := store.best_leg(pair, price)) and leg.piece.points]
    model, minlp = SequenceModel(economics, legs, link), Minlp(convex=False)
    linear = _declare_linear(minlp, model.program)
    blocks = {each.passage: _add_block(minlp, linear, each, store, price) for each in links if not run.stop}
    if stop := run.stop:
        return Search(stop=stop)
    method = "bonmin" if problem.minlp_solver == "bonmin" else "outer-approximation"
    found = solve_minlp(minlp.form(), run, method, backend=problem.collocation.plain_backend)
    search: Search[Schedule] = Search(stop=found.stop, iterations=found.iterations, notes=list(found.notes))
    if found.values is None:
        return search
    plan, points = model.plan(found.values), []
    for route, entries, changes in zip(plan, model.entries, model.changes, strict=True):
        for leg, passage in ((route[0], entries[route[0]]), *((leg, changes[leg]) for leg in route[1:])):
            block = blocks[passage]
            course = block.read(found.value(block.unknowns)) if block else None
            known = leg.piece.points[0]
            points.append(_nlp_of(leg, store).point_of(_job_of(leg, store), known, course) if course else known)
    schedule = schedule_with(plan, points, economics, run)
    return replace(search, status="feasible", objective=schedule.profit, solution=schedule) if schedule else search


def _nlp_of(leg: Leg, store: TransitionStore) -> TransitionNlp:
    return store.solver.nlp(store.specs[leg.pair], leg.piece.frontier.refinement.halvings)


def _job_of(leg: Leg, store: TransitionStore) -> Job:
    return Job(store.specs[leg.pair], 0.0, 0.0, leg.piece.frontier.longest, leg.piece.frontier.refinement)


def _declare_linear(minlp: Minlp, program: LinearProgram) -> Any:
    variables = minlp.declare(ca.SX.sym("x", len(program.cost)), program.lower, program.upper, integer=program.integer)
    rows = np.repeat(np.arange(len(program.row_lower)), np.diff(program.row_start)).tolist()
    matrix = ca.DM.triplet(rows, program.column, program.coefficient, len(program.row_lower), len(program.cost))
    minlp.require_between(matrix @ variables, program.row_lower, program.row_upper)
    minlp.maximize(ca.dot(ca.DM(program.cost), variables) + program.offset)
    return variables


def _add_block(minlp: Minlp, linear: Any, link: _Link, store: TransitionStore, price: float) -> Embedded | None:
    """Equations 32 to 35 would send an unused block's states to zero. Here it is solved, but not charged."""
    leg, frontier = link.leg, link.leg.piece.frontier
    chosen, time, cost = linear[link.passage.count], linear[link.passage.time], linear[link.cost]
    guess = min(leg.piece.points, key=lambda point: point.value(price))
    if guess.trajectory is None:
        minlp.require(cost == 0)
        return None
    block = _nlp_of(leg, store).embedded(_job_of(leg, store), guess)
    minlp.declare(block.unknowns, block.limits.lower, block.limits.upper, guess=block.start)
    minlp.require_between(block.constraints, block.limits.constraint_lower, block.limits.constraint_upper)
    rates = [abs(point.cost) / point.duration for point in frontier.points if point.duration]
    dearest = COST_MARGIN * frontier.longest * max(*rates, *np.abs(store.grades.running_costs), 1e-9)
    minlp.require(time >= block.duration - frontier.longest * (1 - chosen), time <= block.duration)
    minlp.require(
        cost >= block.objective - dearest * (1 - chosen), cost >= min(0.0, frontier.least_running_cost) * time
    )
    return block
