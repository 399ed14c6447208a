"""A relaxation for one due date: count each transition over all periods together, whichever period makes it.

Working time flows along the transitions and is used up by them and by the runs. Periods that meet at a product may
trade time there, which is why this gives a bound and hints, not a plan. Its size does not grow with the periods, and
it bounds every pattern, whether or not that was ever generated.
"""

from collections import Counter

import numpy as np

from ipsc.core.run import Run
from ipsc.integration.masters.blocks import ProfitModel
from ipsc.integration.masters.cuts import Cut, enough_entries, entries_into, likely_sets, solve_with_cuts
from ipsc.integration.plant.economics import Economics, Period
from ipsc.integration.transitions.frontier import Leg
from ipsc.solvers.linear.program import Floats, Solution, Sum


class FlowModel(ProfitModel):
    def __init__(self, economics: Economics, legs: list[Leg], cuts: list[Cut]) -> None:
        """`cuts` are those of earlier models of the same case, and new ones are added to it."""
        super().__init__(economics)
        periods = economics.periods
        # A unit that runs on makes one long trip.
        self.trips = (Period(periods[0].origin, 0.0, economics.total_work),) if economics.runs_on else periods
        self.most_work = min(economics.total_work, max(trip.most_work for trip in self.trips))
        self.runs = self.runs_for_one_due_date()
        self.visits = [self.program.variable(0, len(periods), integer=True) for _ in economics.products]
        self.passages = {
            leg: self.passage(leg.piece.outer, most=len(periods)) for leg in legs if leg.origin != leg.product
        }
        self._between = [(leg, passage) for leg, passage in self.passages.items() if leg.origin in economics.products]
        self._each_trip_starts_once()
        self._time_flows_along_transitions()
        self.work_fits_horizon((v, 1.0) for v in (*self.runs, *(passage.time for passage in self.passages.values())))
        self.program.row([(run, 1.0) for run in self.runs], lower=len(periods) * economics.min_run)
        self.cuts = cuts
        for cut in cuts:
            self._add_cut(*cut)

    def solve_root(self, run: Run) -> Solution:
        return solve_with_cuts(self, self._add_violated_cuts, run)

    def _each_trip_starts_once(self) -> None:
        for origin, trips in Counter(trip.origin for trip in self.trips).items():
            starts = [(passage.count, 1.0) for leg, passage in self.passages.items() if leg.origin == origin]
            self.program.equation(starts, trips)

    def _time_flows_along_transitions(self) -> None:
        program, economics = self.program, self.economics
        arrivals: list[Sum] = [[] for _ in economics.products]
        departures: list[Sum] = [[] for _ in economics.products]
        time_left: list[Sum] = [[(run, -1.0)] for run in self.runs]
        allowance = {trip.origin: 0.0 for trip in self.trips}
        for trip in self.trips:
            allowance[trip.origin] = max(allowance[trip.origin], min(trip.most_work, self.most_work))
        for leg, passage in self.passages.items():
            arrivals[leg.product].append((passage.count, 1.0))
            time_left[leg.product].append((passage.time, -1.0))
            if leg.origin in allowance:
                time_left[leg.product].append((passage.count, allowance[leg.origin]))
                continue
            carried = program.variable()
            program.row([(carried, 1.0), (passage.count, economics.min_run - self.most_work)], upper=0.0)
            departures[leg.origin].append((passage.count, -1.0))
            time_left[leg.origin].append((carried, -1.0))
            time_left[leg.product].append((carried, 1.0))
        most_unused = max(allowance[trip.origin] - trip.least_work for trip in self.trips)
        for product, visits in enumerate(self.visits):
            ends, unused = program.variable(), program.variable()
            program.equation([(visits, -1.0), *arrivals[product]])
            program.equation([(visits, 1.0), (ends, -1.0), *departures[product]])
            program.row([(self.runs[product], 1.0), (visits, -economics.min_run)], lower=0.0)
            program.equation([(unused, -1.0), *time_left[product]])
            program.row([(unused, 1.0), (ends, -most_unused)], upper=0.0)

    def _add_violated_cuts(self, values: Floats) -> int:
        between = np.zeros((len(self.visits),) * 2)
        for leg, passage in self._between:
            between[leg.origin, leg.product] += values[passage.count]
        visits = values[self.visits]
        sets = likely_sets(between, visits)
        entries = entries_into(sets, between, visits)
        found = list(enough_entries(self, sets, entries, values, self.most_work, 2 * len(visits)))
        for cut in found:
            self._add_cut(*cut)
        self.cuts += found
        return len(found)

    def _add_cut(self, members: np.ndarray, owed: Sum, needed: float) -> None:
        inside = set(np.flatnonzero(members).tolist())
        if 2 * len(inside) <= len(members):
            entries = [(self.visits[product], 1.0) for product in inside]
            entries += [(p.count, -1.0) for leg, p in self._between if leg.origin in inside and leg.product in inside]
        else:
            entries = [
                (p.count, 1.0) for leg, p in self.passages.items() if leg.product in inside and leg.origin not in inside
            ]
        self.program.row(entries + owed, lower=needed)
