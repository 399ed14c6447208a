"""A relaxation for one due date: count each transition over all periods together, whichever period makes it.

Working time flows along the transitions and is used up by them and by the runs. Periods that meet at a product may
trade time there, which is why this gives a bound and hints, not a plan. Its size does not grow with the periods, and
it bounds every pattern, whether or not that was ever generated.
"""

from collections import Counter

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.blocks.arcs import USED, negated
from ipsc.integration.masters.product_sets import entries_into, likely_sets
from ipsc.integration.masters.relaxation import solve_with_cuts
from ipsc.integration.masters.rounding_cuts import RoundingCut, violated_rounding_cuts
from ipsc.integration.masters.totals import Period, Totals, TotalsModel
from ipsc.integration.plant.transitions import PricedLeg
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.linear.program import Floats, Solution, Sum


class FlowModel(TotalsModel):
    """A trip is a stretch from one start-up to the next stop: each period, or the whole horizon if the unit runs on."""

    def __init__(self, totals: Totals, legs: list[Leg], cuts: list[RoundingCut]) -> None:
        """`cuts` are those of earlier models of the same case, and new ones are added to it."""
        super().__init__(totals)
        periods = len(totals.periods)
        self._trips = (Period(totals.periods[0].origin, 0.0, totals.total_work),) if totals.runs_on else totals.periods
        self._most_work = min(totals.total_work, max(trip.most_work for trip in self._trips))
        self._visits = [self.variable("visits", (product,), upper=periods, integer=True) for product in totals.products]
        self.arcs = {
            leg: self.arc("transition", (at,), leg.piece.outer, periods)
            for at, leg in enumerate(legs)
            if leg.origin != leg.product
        }
        self._changes = [(leg, arc) for leg, arc in self.arcs.items() if leg.origin in totals.products]
        self._each_trip_starts_once()
        self._time_flows_along_transitions(self._trips_end_at_products())
        self.work_fits_horizon(self.arcs.values())
        runs = [(run_time, 1.0) for run_time in self.run_times]
        self.row("each_period_runs", (totals.unit.name,), runs, lower=periods * totals.min_run)
        self._cuts = cuts
        for cut in cuts:
            self.add_rounding_cut(cut, self._entries(cut))

    def solve_root(self, run: Run) -> Solution:
        """The relaxation, with rounding cuts."""
        return solve_with_cuts(self.program, self._add_violated_cuts, run)

    def uses(self, values: Floats) -> dict[Leg, float]:
        """How often a solution makes each transition that it uses."""
        return {leg: float(values[arc.count]) for leg, arc in self.arcs.items() if values[arc.count] > USED}

    def priced_legs(self, solution: Solution) -> list[PricedLeg]:
        """Each transition that the solution of a linear program uses, with the price of its time."""
        if solution.values is None or solution.duals is None:
            return []
        return [PricedLeg(0, leg, self.arcs[leg].time_price(solution.duals)) for leg in self.uses(solution.values)]

    def _each_trip_starts_once(self) -> None:
        """For each origin, the transitions from it add up to the number of trips that start there."""
        for origin, trips in Counter(trip.origin for trip in self._trips).items():
            starts = [(arc.count, 1.0) for leg, arc in self.arcs.items() if leg.origin == origin]
            self.equation("trips_start", (origin,), starts, trips)

    def _trips_end_at_products(self) -> list[int]:
        """arrivals = visits = departures + ends,   run_time >= min_run visits. Returns the ends."""
        arrivals: list[Sum] = [[] for _ in self._visits]
        departures: list[Sum] = [[] for _ in self._visits]
        for leg, arc in self.arcs.items():
            arrivals[leg.product].append((arc.count, 1.0))
        for leg, arc in self._changes:
            departures[leg.origin].append((arc.count, 1.0))
        ends = [self.variable("ends", (product,)) for product in self.totals.products]
        for product, visits in enumerate(self._visits):
            self.equation("arrives", (product,), [(visits, -1.0), *arrivals[product]])
            self.equation("leaves", (product,), [(visits, -1.0), (ends[product], 1.0), *departures[product]])
            shortest = [(self.run_times[product], 1.0), (visits, -self.totals.min_run)]
            self.row("shortest_run", (product,), shortest, lower=0.0)
        return ends

    def _time_flows_along_transitions(self, ends: list[int]) -> None:
        """A trip starts with its most work as time left, and each change carries what is left to the next product:

        time brought in - transitions in - run_time - time carried on = unused
        carried <= (most_work - min_run) count,   unused <= (most_work - least_work) ends
        """
        allowance: dict[int | None, float] = {}
        for trip in self._trips:
            allowance[trip.origin] = max(allowance.get(trip.origin, 0.0), min(trip.most_work, self._most_work))
        time_left: list[Sum] = [[(run_time, -1.0)] for run_time in self.run_times]
        for at, (leg, arc) in enumerate(self.arcs.items()):
            time_left[leg.product] += negated(arc.time)
            if leg.origin in allowance:
                time_left[leg.product].append((arc.count, allowance[leg.origin]))
                continue
            carried = self.variable("carried", (at,))
            most = self._most_work - self.totals.min_run
            self.row("most_carried", (at,), [(carried, 1.0), (arc.count, -most)], upper=0.0)
            time_left[leg.origin].append((carried, -1.0))
            time_left[leg.product].append((carried, 1.0))
        most_unused = max(allowance[trip.origin] - trip.least_work for trip in self._trips)
        for product, terms in enumerate(time_left):
            unused = self.variable("unused", (product,))
            self.equation("time_left", (product,), [(unused, -1.0), *terms])
            self.row("most_unused", (product,), [(unused, 1.0), (ends[product], -most_unused)], upper=0.0)

    def _add_violated_cuts(self, values: Floats) -> int:
        visits = values[self._visits]
        between = np.zeros((len(visits), len(visits)))
        for leg, arc in self._changes:
            between[leg.origin, leg.product] += values[arc.count]
        sets = likely_sets(between, visits)
        entries = entries_into(sets, between, visits)
        demand, owed = self.totals.net_demand, self.owed_run_time(values)
        found = list(violated_rounding_cuts(sets, entries, demand, owed, self._most_work, most_cuts=2 * len(visits)))
        for cut in found:
            self.add_rounding_cut(cut, self._entries(cut))
        self._cuts += found
        return len(found)

    def _entries(self, cut: RoundingCut) -> Sum:
        """How often the cut's set is entered, in the shorter of two equal forms."""
        inside = set(np.flatnonzero(cut.entered).tolist())
        if 2 * len(inside) > len(cut.entered):
            return [
                (arc.count, 1.0) for leg, arc in self.arcs.items() if leg.product in inside and leg.origin not in inside
            ]
        visits = [(self._visits[product], 1.0) for product in inside]
        return visits + [
            (arc.count, -1.0) for leg, arc in self._changes if leg.origin in inside and leg.product in inside
        ]
