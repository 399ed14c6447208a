"""The frontiers of all transitions of one unit. The store alone runs the NLPs that change them."""

import math
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ipsc.core.run import Run
from ipsc.integration.plant.grades import Grades
from ipsc.integration.transitions.blank import blank_frontier
from ipsc.integration.transitions.curves import Curve, most_telling_price, rounded
from ipsc.integration.transitions.disk import Frontiers, StoreFile
from ipsc.integration.transitions.dispatch import Dispatcher
from ipsc.integration.transitions.frontier import Leg, Pair, Piece, Point
from ipsc.integration.transitions.guesses import Guesses
from ipsc.integration.transitions.jobs import Job, Reply
from ipsc.integration.transitions.known import KnownTransitions
from ipsc.integration.transitions.refinement import remedy, too_coarse
from ipsc.integration.transitions.replay import PointReplay
from ipsc.integration.transitions.spec import TransitionSpec

# Up to so many transitions all get two cuts and every start. Of more, only a sample does at first.
FEW_TRANSITIONS, PROBES = 25, 6
MOST_LEGS_SWEPT = 500
NEAR_PRICE = 0.3


class TransitionStore(KnownTransitions):
    """Holds a frontier for each pair of an origin and a product, as nodes of `grades`."""

    def __init__(self, grades: Grades, pairs: Iterable[Pair], known: Frontiers, dispatcher: Dispatcher) -> None:
        """`known` holds frontiers from earlier solves, and gets the new ones."""
        self.grades, self._unit = grades, dispatcher.unit
        self.dispatcher = dispatcher
        self._replay = PointReplay(grades)
        self.solver = self.dispatcher.solver
        # The file that the frontiers are kept in, if the run has a store.
        self.file: StoreFile | None = None
        self.specs = {pair: TransitionSpec.between(grades, *pair) for pair in pairs}
        super().__init__(
            {pair: known.setdefault(spec, blank_frontier(spec, grades)) for pair, spec in self.specs.items()}
        )
        # The cuts that come from a single start.
        self._single_start: list[tuple[Leg, float]] = []
        # The pieces on which a single start has failed, and the legs that have come since the last probes.
        self._hard: set[Piece] = set()
        self._unprobed: list[Leg] = []
        self._are_few = len({frontier for frontier in self.frontiers.values() if frontier.longest}) <= FEW_TRANSITIONS
        # With the version that they were made from.
        self._guesses: tuple[int, Guesses] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        """A spawned worker gets what is known so far, and cannot learn more."""
        return KnownTransitions, (self.frontiers,)

    def expected_curve(self, pair: Pair) -> Curve:
        """What NLPs have not shown yet is guessed. It is empty if the pair is ruled out, or its NLP gave nothing."""
        frontier, at_hand = self.frontiers[pair], self._curve_at_hand(pair)
        if not frontier.awaits_least_time or (at_hand and not frontier.points):
            return at_hand
        if self._guesses is None or self._guesses[0] != self.version:
            known = {each: self._curve_at_hand(each) for each in self.specs}
            with_fastest = {each: known[each] for each in known if self.frontiers[each].least_time_asked}
            self._guesses = self.version, Guesses(self.grades, with_fastest or known)
        return self._guesses[1].completed(pair, at_hand)

    def find_any(self, pairs: Iterable[Pair], run: Run) -> None:
        """Get one transition for each of these pairs soon: by simulation where a plain move settles, or else by NLP."""
        missing = [pair for pair in dict.fromkeys(pairs) if self.best_point(pair, math.inf) is None]
        if not self._unit.has_exact_ends:
            for pair in missing:
                if self.frontiers[pair].coarse is None and not run.stop:
                    self._simulate(pair)
        self.find_least_times([pair for pair in missing if self.best_point(pair, math.inf) is None], run)

    def find_least_times(self, pairs: Iterable[Pair], run: Run) -> None:
        """Give each of these pairs its least duration, unless that has been asked for before."""
        legs = self._distinct([leg for pair in pairs for leg in self.legs_of(pair)])
        new = [leg for leg in legs if leg.piece.frontier.awaits_least_time]
        self._ask([(leg, self._job(leg, math.inf, thorough=False)) for leg in new], run, "least times")

    def first_cuts(self, prices: Sequence[float], run: Run, pairs: Iterable[Pair] | None = None) -> None:
        """Give each new transition, or those of `pairs` only, what a master needs at these prices of time.

        If the transitions are few, that is the least duration and a cut at the median price. If they are many, most
        will never be used, and each gets the one cut that says most. Without `pairs`, some are also probed.
        """
        legs = self.legs() if pairs is None else [leg for pair in pairs for leg in self.legs_of(pair)]
        new = [leg for leg in self._distinct(legs) if leg.piece.frontier.state == "new"]
        self._unprobed += new
        if self._are_few:
            self.find_least_times([leg.pair for leg in new], run)
        price = usual = rounded(statistics.median_low(prices))
        if pairs is None:
            self._probe(usual, run)
        if new and not self._are_few:
            sample = [leg.piece.inner for leg in self.legs() if leg.piece.inner]
            price = rounded(most_telling_price(sample, prices, new[0].piece.frontier.least_running_cost))
        uncut = [leg for leg in new if leg.piece.frontier.pieces and leg.piece.asked <= {math.inf} - {price}]
        self._cut([(leg, price) for leg in uncut], run, "transitions", thorough=False)
        self._give_further_starts(run)
        if run.stop:
            return
        if new and pairs is None:
            self.swept.add(price)
        for leg in new:
            if leg.piece.frontier.pieces:
                leg.piece.frontier.state = "open"

    def sharpen(
        self, priced: Iterable[tuple[Leg, float]], tolerance: float, run: Run, *, thorough: bool = True
    ) -> bool:
        """Cut each leg at its price, where its gap is above `tolerance`. False if there was no such leg.

        A leg that is wanted at several prices gets one cut at a time, since each may make the others needless.
        """
        wanted = {(leg.piece, rounded(price)): leg for leg, price in priced}
        is_first = True
        while blunt := _blunt_prices(wanted, tolerance):
            cuts = []
            for piece, prices in blunt.items():
                price, leg = prices[0], wanted[piece, prices[0]]
                # The slope of the chord serves all prices on both sides of it.
                if is_first and len(prices) > 1 and price < math.inf:
                    price = rounded(piece.chord_price(price))
                wanted.pop((piece, price), None)
                if price not in piece.asked:
                    cuts.append((leg, price))
            self._cut(cuts, run, thorough=thorough)
            is_first = False
        self._give_further_starts(run)
        return not is_first

    def sharpen_for_master(self, priced: Sequence[tuple[Leg, float]], tolerance: float, run: Run) -> bool:
        """Cut each leg first at the slope of its chord and then at the master's price. False if none had a gap."""
        self.find_least_times([leg.pair for leg, _ in priced], run)
        open_legs = [(leg, price) for leg, price in priced if leg.piece.gap(rounded(price)) > tolerance]
        self.sharpen([(leg, leg.piece.chord_price(price)) for leg, price in open_legs], tolerance, run)
        self.sharpen(open_legs, tolerance, run)
        return bool(open_legs)

    def sweep(self, price: float, tolerance: float, run: Run) -> bool:
        """Cut every leg at a price far from all earlier ones. Else each would be chosen in turn, for looking cheap."""
        legs = self.legs()
        if len(legs) > MOST_LEGS_SWEPT or any(math.isclose(price, known, rel_tol=NEAR_PRICE) for known in self.swept):
            return False
        self.swept.add(rounded(price))
        return self.sharpen([(leg, price) for leg in legs], tolerance, run, thorough=False)

    def solve_at(self, timed: Iterable[tuple[Leg, float]], run: Run, *, thorough: bool = True) -> None:
        """Find the cheapest transition of each leg at exactly that duration."""
        jobs = []
        for leg, duration in timed:
            guesses = tuple(sorted(leg.piece.points, key=lambda point: abs(point.duration - duration))[:3])
            job = self._job(leg, 0.0, self._is_thorough(leg, thorough))
            jobs.append((leg, replace(job, shortest=duration, longest=duration, guesses=guesses)))
        self._ask(jobs, run)

    def split(self, leg: Leg, duration: float) -> None:
        """Cut a leg's range of durations in two, where its frontier has turned out not to be convex."""
        leg.piece.frontier.split(leg.piece, duration)
        self.version += 1

    def require_points(self, legs: Sequence[Leg], price: float, run: Run) -> bool:
        """Whether all these legs have a transition. One whose NLPs have all failed has a last try, at `price`."""
        unsolved = [leg for leg in legs if not leg.piece.points]
        self.sharpen([(leg, price) for leg in unsolved], 0.0, run)
        for leg in unsolved:
            frontier = leg.piece.frontier
            if frontier.points or frontier.state != "open" or run.stop:
                continue
            if frontier.simulated is not None:
                frontier.learn(leg.piece, None, [frontier.simulated])
            else:
                frontier.rule_out("abandoned")
            self.version += 1
        return all(leg.piece.points for leg in unsolved)

    def confirm(self, pair: Pair, point: Point) -> bool:
        """Replay a transition before a plan keeps it. If it fails, its frontier is changed to suit the cause.

        A mesh that cannot follow the model is refined, and an end from which the product leaves its grade is tightened.
        The pair then needs its first cuts again. After any other failure, the pair is left out.
        """
        frontier = self.frontiers[pair]
        if point in frontier.replayed or not self._unit.collocation.refine:
            return True
        if point not in frontier.points:
            return False
        verdict = self._replay.verdict(pair, point)
        frontier.was_replayed = True
        if verdict.cause is None:
            frontier.replayed.add(point)
            return True
        if refinement := remedy(frontier.refinement, verdict.cause):
            frontier.start_again(refinement)
        else:
            frontier.rule_out("abandoned", verdict.violation)
        # With exact ends a refinement frees the inputs too, so there it stays with the pair that needs it.
        if not self._unit.has_exact_ends:
            for other, finer in too_coarse(self.frontiers.values()):
                other.start_again(finer)
        self.version += 1
        self.corrections += 1
        return False

    def _simulate(self, pair: Pair) -> None:
        frontier = self.frontiers[pair]
        point = self.solver.simulated.settled(self.specs[pair])
        if point is not None and self._replay.verdict(pair, point).cause is None:
            self.version += 1
            frontier.simulated = point
            frontier.replayed.add(point)

    def _cut(self, priced: list[tuple[Leg, float]], run: Run, label: str = "", *, thorough: bool) -> None:
        requests = [(leg, self._job(leg, price, self._is_thorough(leg, thorough))) for leg, price in priced]
        self._single_start += [(leg, job.price) for leg, job in requests if not job.thorough]
        self._ask(requests, run, label)

    def _give_further_starts(self, run: Run) -> None:
        """Once any NLP has shown a second local optimum, no cut from a single start is trusted."""
        if self.dispatcher.has_seen_several_optima:
            again, self._single_start = self._single_start, []
            self._cut([each for each in again if each[0].piece.frontier.pieces], run, "further starts", thorough=True)

    def _probe(self, price: float, run: Run) -> None:
        unprobed, self._unprobed = self._distinct(self._unprobed), []
        probes = self._probes(unprobed) if unprobed else []
        self.find_least_times([leg.pair for leg in probes], run)
        probes = [leg for leg in probes if leg.piece in leg.piece.frontier.pieces]
        self._ask([(leg, self._job(leg, price, thorough=True, warm=False)) for leg in probes], run)

    def _probes(self, new: list[Leg]) -> list[Leg]:
        """The legs that get every start at once, to find out whether this unit's NLPs have several optima."""
        if not self._unit.has_exact_ends:
            unprobed = [leg for leg in new if not leg.piece.frontier.searched]
            # Start-ups go farthest through the model's nonlinearity, so they differ most from start to start.
            start_ups = [leg for leg in unprobed if not self.grades.steady[leg.origin]]
            others = [leg for leg in unprobed if leg not in start_ups]
            return start_ups[:PROBES] + others[:: -math.ceil(len(self.frontiers) / 2)]
        return new if len(new) <= FEW_TRANSITIONS else new[:: -math.ceil(len(new) / PROBES)] + new[-2:-1]

    def _is_thorough(self, leg: Leg, wanted: bool) -> bool:
        """On a large model each pair gets one search from every start, unless several optima have been seen."""
        searched = leg.piece.frontier.searched and bool(leg.piece.points) and not self._unit.has_exact_ends
        return self.dispatcher.has_seen_several_optima or leg.piece in self._hard or (wanted and not searched)

    def _curve_at_hand(self, pair: Pair) -> Curve:
        frontier = self.frontiers[pair]
        stand_in = (frontier.simulated or frontier.coarse) if frontier.pieces else None
        return super().expected_curve(pair) or ([] if stand_in is None else [(stand_in.duration, stand_in.cost)])

    def _distinct(self, legs: list[Leg]) -> list[Leg]:
        """Nodes with the same state share their frontiers."""
        return list({leg.piece: leg for leg in legs}.values())

    def _job(self, leg: Leg, price: float, thorough: bool, warm: bool = True) -> Job:
        piece, frontier = leg.piece, leg.piece.frontier
        best = min(piece.points, key=lambda point: point.value(price), default=frontier.coarse)
        # A small model's second NLP has a start of its own, to check the first. On others that would cost too much.
        if self._unit.has_exact_ends and len(piece.asked) == 1 and not thorough:
            warm = False
        return Job(
            spec=self.specs[leg.pair],
            price=price,
            shortest=piece.shortest,
            longest=piece.longest,
            refinement=frontier.refinement,
            guesses=(best,) if warm and best is not None and best is not frontier.simulated else (),
            least_duration=piece.cuts.get(math.inf, 0.0),
            thorough=thorough,
        )

    def _ask(self, requests: list[tuple[Leg, Job]], run: Run, label: str = "") -> None:
        for at, reply in self.dispatcher.solve([job for _, job in requests], run, label).items():
            # After a stop, a job with no point may only have been cut short.
            if reply.points or not run.stop:
                self._learn(*requests[at], reply)

    def _learn(self, leg: Leg, job: Job, reply: Reply) -> None:
        frontier = leg.piece.frontier
        self.version += 1
        if not frontier.points:
            frontier.reason = reply.reason
        if reply.ending == "unreachable" and not frontier.points and frontier.simulated is None:
            frontier.rule_out("unreachable", reply.reason)
            return
        if not reply.points:
            self.failures += 1
            self._hard.add(leg.piece)
        # A single start that failed leaves the price open for a thorough search.
        settles = job.shortest < job.longest and (job.thorough or bool(reply.points))
        if frontier.learn(leg.piece, job.price if settles else None, reply.points):
            self.corrections += 1
        frontier.searched |= job.thorough
        frontier.least_time_asked |= job.price == math.inf


def _blunt_prices(wanted: Iterable[tuple[Piece, float]], tolerance: float) -> dict[Piece, list[float]]:
    """For each piece, those of its prices at which its gap is too wide, with the widest first."""
    blunt: dict[Piece, list[float]] = {}
    for piece, price in wanted:
        if piece.gap(price) > (tolerance if price < math.inf else 0.0):
            blunt.setdefault(piece, []).append(price)
    return {piece: sorted(prices, key=piece.gap, reverse=True) for piece, prices in blunt.items()}
