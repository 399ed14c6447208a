"""The frontiers of all transitions of a plant. It runs the NLPs that sharpen them, and keeps them for later solves."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipsc.collocation.trajectory import Trajectory
from ipsc.core.run import Run
from ipsc.integration.plant.economics import Economics
from ipsc.integration.plant.grades import Grades
from ipsc.integration.problem import IpscProblem
from ipsc.integration.transitions.curves import value_at
from ipsc.integration.transitions.frontier import Frontier, Piece, Point
from ipsc.integration.transitions.nlp import Job, Reply, TransitionSolver
from ipsc.solvers.process.workers import CAN_FORK, Workers

MOST_PLANTS_KEPT = 4
# Up to so many transitions all get every start. Of more, only a sample does at first.
FEW_TRANSITIONS, PROBES = 25, 6
MOST_LEGS_SWEPT = 500
NEAR_PRICE = 0.3
# Stands in for the least running cost where none can be derived, as a multiple of the grades' own.
FAR_BELOW = -1e3

_kept: dict[str, dict[bytes, Frontier]] = {}


class Leg(NamedTuple):
    """A move from a node to a product, within one piece of its frontier."""

    origin: int
    product: int
    piece: Piece


# The legs of each period, in order. Each is followed by a run of its product.
Plan = tuple[tuple[Leg, ...], ...]


class TransitionStore:
    def __init__(
        self, problem: IpscProblem, grades: Grades, economics: Economics, known: dict[bytes, Frontier], run: Run
    ) -> None:
        self.grades = grades
        self.solver = TransitionSolver(grades, problem.unit.running_cost, problem.collocation, run)
        self.workers = Workers(self.solver)
        self._use_fatrop = CAN_FORK and problem.collocation.backend == "auto"
        origins = {*economics.products, *(period.origin for period in economics.periods if period.origin is not None)}
        self.frontiers = {
            (origin, product): known.setdefault(self._ends(origin, product), self._blank(problem, origin, product))
            for origin in sorted(origins)
            for product in economics.products
        }
        # Rises whenever anything is learned.
        self.version = 0
        # The prices at which every transition has a cut.
        self.swept: set[float] = set()
        self.refuted = False
        self.failures = 0
        # Cuts from a single start. They get all the others once any NLP has shown a second local optimum.
        self._single_start: list[tuple[Leg, float]] = []
        self._multimodal = False

    def legs(self) -> list[Leg]:
        return [leg for pair in self.frontiers for leg in self.legs_of(pair)]

    def legs_of(self, pair: tuple[int, int]) -> list[Leg]:
        return [Leg(*pair, piece) for piece in self.frontiers[pair].pieces]

    def best_leg(self, pair: tuple[int, int], price: float) -> Leg | None:
        return min(self.legs_of(pair), key=lambda leg: value_at(leg.piece.outer, price), default=None)

    def least_value(self, pair: tuple[int, int], price: float) -> float:
        """No transition of this pair has a lower cost + price x duration."""
        return min((value_at(piece.outer, price) for piece in self.frontiers[pair].pieces), default=math.inf)

    def pairs(self, state: str) -> list[tuple[int, int]]:
        return [pair for pair, frontier in self.frontiers.items() if frontier.state == state]

    def first_cuts(self, price: float, run: Run) -> None:
        """Give each new transition its two first cuts: its least duration, and one at `price`."""
        new = [leg for leg in self._distinct(self.legs()) if leg.piece.frontier.state == "new"]
        if not new:
            return
        self.swept.add(price)
        self.solver.transcription(0).solver("fatrop" if self._use_fatrop else self.solver.backend)
        self._ask([(leg, self._job(leg, math.inf, thorough=False)) for leg in new], run, "least times")
        new = [leg for leg in new if leg.piece.frontier.pieces]
        probes = new if len(new) <= FEW_TRANSITIONS else new[:: -math.ceil(len(new) / PROBES)] + new[-2:-1]
        self._ask([(leg, self._job(leg, price, thorough=True, warm=False)) for leg in probes], run)
        others = [leg for leg in new if leg not in probes]
        self._ask([(leg, self._job(leg, price, self._multimodal, warm=False)) for leg in others], run, "transitions")
        self._single_start += [] if self._multimodal else [(leg, price) for leg in others]
        for leg in new if not run.stop else ():
            if leg.piece.frontier.pieces:
                leg.piece.frontier.state = "open"

    def sharpen(
        self, priced: Iterable[tuple[Leg, float]], tolerance: float, run: Run, *, thorough: bool = True
    ) -> bool:
        """Cut each leg at its price, where more than `tolerance` is in doubt. False if there was no such leg."""
        wanted = {}
        for leg, exact in priced:
            price = rounded(exact)
            if leg.piece.gap(price) > (tolerance if price < math.inf else 0.0):
                wanted[leg.piece, price] = leg, self._job(leg, price, thorough or self._multimodal)
        self._single_start += [(leg, job.price) for leg, job in wanted.values() if not job.thorough]
        self._ask(list(wanted.values()), run)
        if self._multimodal and self._single_start:
            single_start, self._single_start = self._single_start, []
            self._ask(
                [(leg, self._job(leg, price, thorough=True)) for leg, price in single_start], run, "further starts"
            )
        return bool(wanted)

    def sharpen_for_master(self, priced: Sequence[tuple[Leg, float]], tolerance: float, run: Run) -> bool:
        doubtful = [(leg, price) for leg, price in priced if leg.piece.gap(rounded(price)) > tolerance]
        chords = [(leg, leg.piece.chord_price(price)) for leg, price in doubtful]
        self.sharpen(chords, tolerance, run)
        return self.sharpen(doubtful, tolerance, run) or bool(doubtful)

    def sweep(self, price: float, tolerance: float, run: Run) -> bool:
        """Cut every leg at a price far from all earlier ones. Else each would be chosen in turn, for looking cheap."""
        legs = self.legs()
        if len(legs) > MOST_LEGS_SWEPT or any(math.isclose(price, known, rel_tol=NEAR_PRICE) for known in self.swept):
            return False
        self.swept.add(rounded(price))
        return self.sharpen([(leg, price) for leg in legs], tolerance, run, thorough=False)

    def solve_at(self, timed: Iterable[tuple[Leg, float]], run: Run) -> None:
        """Find the cheapest transition of each leg at exactly that duration."""
        jobs = []
        for leg, duration in timed:
            guesses = _trajectories(sorted(leg.piece.points, key=lambda point: abs(point.duration - duration))[:3])
            jobs.append((leg, replace(self._job(leg, 0.0, True), shortest=duration, longest=duration, guesses=guesses)))
        self._ask(jobs, run)

    def _distinct(self, legs: list[Leg]) -> list[Leg]:
        """Nodes with the same state share their frontiers."""
        return list({leg.piece: leg for leg in legs}.values())

    def _job(self, leg: Leg, price: float, thorough: bool, warm: bool = True) -> Job:
        piece = leg.piece
        guesses = _trajectories(sorted(piece.points, key=lambda point: point.value(price))[:warm])
        known = piece.frontier.halvings, guesses, piece.cuts.get(math.inf, 0.0)
        return Job(leg.origin, leg.product, price, piece.shortest, piece.longest, *known, thorough)

    def _ask(self, requests: list[tuple[Leg, Job]], run: Run, label: str = "") -> None:
        replies: dict[int, Reply] = {}
        for _ in range(2):
            waiting = [at for at in range(len(requests)) if at not in replies]
            jobs = [replace(requests[at][1], use_fatrop=self._use_fatrop) for at in waiting]
            for position, reply in self.workers.map(jobs, run):
                if reply is None and jobs[position].use_fatrop:
                    self._use_fatrop = False  # it hung on this model, so Ipopt does the rest
                    break
                replies[waiting[position]] = reply or Reply("failed", [])
                if label:
                    run.progress.advance(label, len(replies), len(requests))
        # In the order asked, so that a solve does not depend on which worker was faster.
        for at in sorted(replies):
            if replies[at].points or not run.stop:
                self._learn(*requests[at], replies[at])

    def _learn(self, leg: Leg, job: Job, reply: Reply) -> None:
        frontier = leg.piece.frontier
        self.version += 1
        if reply.ending == "unreachable" and not frontier.points:
            frontier.rule_out("unreachable")
            return
        self.failures += not reply.points
        self._multimodal |= reply.multimodal
        # A single start that failed leaves the price open for a thorough search.
        settles = job.shortest < job.longest and (job.thorough or reply.points)
        self.refuted |= frontier.learn(leg.piece, job.price if settles else None, reply.points)

    def _ends(self, origin: int, product: int) -> bytes:
        grades = self.grades
        start = grades.points[origin] if grades.steady[origin] else grades.points[origin, grades.model.states]
        return start.tobytes() + grades.points[product].tobytes()

    def _blank(self, problem: IpscProblem, origin: int, product: int) -> Frontier:
        grades, model = self.grades, self.grades.model
        apart = np.abs(grades.points[origin] - grades.points[product]) > 1e-9 * grades.spans
        ramps = [part.max_rate is not None and grades.steady[origin] for part in model.dynamics.inputs.values()]
        if not apart[model.states].any() and not (apart[model.inputs] & np.array(ramps, dtype=bool)).any():
            return Frontier.of_no_move()
        far_below = FAR_BELOW * float(np.abs(grades.running_costs).max() or 1.0)
        least = grades.least_running_cost if math.isfinite(grades.least_running_cost) else far_below
        return Frontier(problem.unit.max_transition, least)


def rounded(price: float) -> float:
    """So that the same price from two linear programs is the same key."""
    return float(f"{price:.7g}") + 0.0


def _trajectories(points: list[Point]) -> tuple[Trajectory, ...]:
    return tuple(point.trajectory for point in points if point.trajectory is not None)


@contextmanager
def open_store(problem: IpscProblem, grades: Grades, economics: Economics, run: Run) -> Iterator[TransitionStore]:
    """Transitions depend on neither prices nor demands, so a later solve of the same plant starts from these."""
    parts = (
        problem.dynamics.to_dict(),
        problem.collocation.to_dict(),
        problem.unit.running_cost,
        problem.unit.max_transition,
    )
    key = repr((*parts, grades.spans.tolist()))
    # Taken out while in use, so that a solve in another thread cannot change them.
    known = _kept.pop(key, {})
    store = TransitionStore(problem, grades, economics, known, run)
    with store.workers:
        yield store
    # A finer mesh is for the plan that needed it; the next solve starts from the case's mesh again.
    _kept[key] = {ends: f for ends, f in known.items() if not f.halvings and (f.points or f.state == "unreachable")}
    for stale in list(_kept)[:-MOST_PLANTS_KEPT]:
        _kept.pop(stale, None)


def forget_transitions() -> None:
    _kept.clear()
