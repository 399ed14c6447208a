"""The paper's single MINLP: its sequencing model, and a collocation block for every transition in every period."""

from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.transcription import Embedded
from ipsc.core.run import Run
from ipsc.integration.masters.blocks.arcs import Arc
from ipsc.integration.masters.blocks.routes import ArcRequest
from ipsc.integration.masters.sequence.model import SequenceModel
from ipsc.integration.plant.plan import Schedule
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import PlantTransitions
from ipsc.integration.search.timing import schedule_with
from ipsc.integration.transitions.frontier import Leg
from ipsc.integration.transitions.jobs import Job
from ipsc.integration.transitions.nlp import TransitionNlp
from ipsc.integration.transitions.store import TransitionStore
from ipsc.solvers.linear.labelled import LabelledProgram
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
    count: int
    time: int
    cost: int


def solve_monolithic(plant: Plant, transitions: PlantTransitions, price: float, run: Run) -> Search[Schedule]:
    """The first cuts only supply the start of each block, and the pairs to leave out. No cut is used."""
    problem, (store,) = plant.problem, transitions.stores
    assert isinstance(store, TransitionStore)
    store.first_cuts([price], run)
    links: list[_Link] = []

    def linked_arc(model: LabelledProgram, request: ArcRequest) -> Arc:
        """time <= longest x count. The transition's block ties its time and its cost to the dynamics."""
        family, index, longest = request.family, request.index, request.leg.piece.frontier.longest
        count = model.variable(family, index, upper=1.0, integer=True)
        time = model.variable(f"{family}_block_time", index, upper=longest)
        cost = model.variable(f"{family}_cost", index, -1.0, lower=-np.inf)
        model.row(f"{family}_longest", index, [(time, 1.0), (count, -longest)], upper=0.0)
        links.append(_Link(request.leg, count, time, cost))
        return Arc(count, [(time, 1.0)])

    legs = [leg for pair in store.frontiers if (leg := store.best_leg(pair, price)) and leg.piece.points]
    model, minlp = SequenceModel(plant, [legs], make_arc=linked_arc), Minlp(convex=False)
    linear = _declare_linear(minlp, model.program)
    blocks = {link.count: _add_block(minlp, linear, link, store, price) for link in links if not run.stop}
    if stop := run.stop:
        return Search(stop=stop)
    method = "bonmin" if problem.minlp_solver == "bonmin" else "outer-approximation"
    found = solve_minlp(minlp.form(), run, method, backend=problem.collocation.plain_backend)
    search: Search[Schedule] = Search(stop=found.stop, iterations=found.iterations, notes=list(found.notes))
    if found.values is None:
        return search
    points = []
    for _, times in model.slots():
        for leg, arc in times.routes.chosen(found.values):
            block, known = blocks[arc.count], leg.piece.points[0]
            course = block.read(found.value(block.unknowns)) if block else None
            points.append(_nlp_of(leg, store).point_of(_job_of(leg, store), known, course) if course else known)
    schedule = schedule_with(plant, model.plan(found.values), points, run)
    return replace(search, status="feasible", objective=schedule.profit, solution=schedule) if schedule else search


def _nlp_of(leg: Leg, store: TransitionStore) -> TransitionNlp:
    return store.solver.nlp(store.specs[leg.pair], leg.piece.frontier.refinement.mesh_level)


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
    chosen, time, cost = linear[link.count], linear[link.time], linear[link.cost]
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
