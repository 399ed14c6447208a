"""Units with so many transitions that most get a single NLP. A closed form stands in for the NLPs."""

import itertools
import math
import random
from collections import Counter

import pytest

import ipsc
from ipsc.core.run import Run
from ipsc.integration import IpscProblem
from ipsc.integration.masters import base
from ipsc.integration.masters.base import SearchState
from ipsc.integration.masters.sequence import proof
from ipsc.integration.plant.plan import legs_in
from ipsc.integration.plant.plant import Plant
from ipsc.integration.plant.transitions import open_transitions
from ipsc.integration.search.decomposition import find_best_plan, first_relaxation
from ipsc.integration.search.first_plans import first_plans
from ipsc.integration.search.improvement.annealing import Cooling, anneal
from ipsc.integration.search.improvement.sequences import Matrices, outline_of
from ipsc.integration.search.timing import best_schedule
from ipsc.integration.transitions.cache import PROCESS_CACHE
from ipsc.integration.transitions.curves import most_telling_price
from ipsc.integration.transitions.dispatch import Dispatcher
from ipsc.integration.transitions.frontier import Point
from ipsc.integration.transitions.jobs import Job, Reply
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.linear.sifting import SiftedProgram
from ipsc.solvers.process.workers import Workers
from tests.integration.seeded import line_case, problem_of, reactor_case
from tests.integration.textbook_model import solve_textbook_model

# A move takes from one to three hours for each unit of distance, and each hour that is saved costs this much.
HASTE = 250.0
COST_RATE = 300.0


class Ramps:
    """A line whose grades are levels of x' = u, with a straight curve of cost against duration for each pair."""

    def __init__(self, grades, periods, seed, monkeypatch, haste=HASTE):
        self.plain, self.haste, self.jobs = line_case(grades, periods, seed=seed), haste, []
        draw = random.Random(seed)
        self.levels = {name: round(draw.uniform(1, 12), 2) for name in self.plain["products"]}
        monkeypatch.setattr(Workers, "map", self.in_this_process(Workers.map))
        monkeypatch.setattr(PROCESS_CACHE, "_units", {})

    def in_this_process(self, map_jobs):
        def replies(workers, jobs, *rest):
            return enumerate(map(self.reply, jobs)) if isinstance(jobs[0], Job) else map_jobs(workers, jobs, *rest)

        return replies

    def reply(self, job):
        self.jobs.append(job)
        distance = abs(job.spec.ends[0][0] - job.spec.ends[1][0])
        times = (min(max(time, job.shortest), job.longest) for time in (distance, 3 * distance))
        points = [
            Point(time, distance * (COST_RATE + 2 * self.haste) - self.haste * (time - distance)) for time in times
        ]
        return Reply("solved", [min(points, key=lambda point: point.value(job.price))])

    def problem(self):
        return IpscProblem.from_dict(
            {
                "dynamics": {
                    "states": {"x": {"rate": "u", "min": 0, "max": 13}},
                    "inputs": {"u": {"min": -1, "max": 1}},
                },
                "unit": {"output": "10", "cold_start": {"x": 0}, "max_transition": 40, "min_run": 6},
                "products": {
                    name: keys | {"target": {"x": self.levels[name]}} for name, keys in self.plain["products"].items()
                },
                "planning": self.plain["planning"],
                "collocation": {"refine": False, "elements": 1, "points": 1},
            }
        )

    def as_table(self):
        """The same plant if haste costs nothing, so that the fastest move is the only one worth making."""
        levels = self.levels
        unit = {
            "rates": dict.fromkeys(levels, 10),
            "transition_times": {a: {b: abs(levels[a] - levels[b]) for b in levels if b != a} for a in levels},
            "start_up_times": levels,
        }
        return problem_of(self.plain | {"units": {"L1": unit}})

    def search(self, gap, **options):
        plant, run = Plant.of(self.problem()), Run(gap=gap, **options)
        with open_transitions(plant, run) as transitions:
            return find_best_plan(plant, transitions, first_relaxation(plant, run), run)

    def nlps_by_pair(self):
        return Counter(job.spec for job in self.jobs)


def bounds_of(search):
    return [row["bound"] for row in search.iterations if row["bound"] is not None]


@pytest.mark.parametrize("seed", [0, 1])
def test_bounds_hold_and_the_optimum_is_that_of_the_textbook_model(seed, monkeypatch):
    ramps = Ramps(6, 3, seed, monkeypatch, haste=0.0)
    search, best = ramps.search(1e-6), solve_textbook_model(ramps.as_table())[0]
    assert (search.status, search.objective) == ("optimal", pytest.approx(best, rel=2e-6))
    assert min(bounds_of(search)) >= best * (1 - 1e-7)


@pytest.mark.parametrize("hand_over", ["at once", "after some nodes", "after a failed relaxation"])
def test_tree_and_whole_milp_agree(hand_over, monkeypatch):
    ramps, milps = Ramps(6, 3, 2, monkeypatch), []
    whole_milp, solve = proof.WholeMilp, SiftedProgram.solve
    monkeypatch.setattr(proof, "WholeMilp", lambda *parts: milps.append(parts) or whole_milp(*parts))
    by_tree = ramps.search(1e-6)
    assert not milps
    PROCESS_CACHE.clear()
    if hand_over == "at once":
        monkeypatch.setattr(proof.Proof, "_suits_tree", lambda *_: False)
    elif hand_over == "after some nodes":
        monkeypatch.setattr(proof, "MOST_NODES", 1)
    else:
        calls, failure = itertools.count(), Solution("no_solution", "solver_error")
        monkeypatch.setattr(SiftedProgram, "solve", lambda *parts: failure if next(calls) > 2 else solve(*parts))
    by_milp = ramps.search(1e-6)
    assert milps
    assert (proof.FAILED_RELAXATION in by_milp.notes) == ("failed" in hand_over)
    assert (by_tree.status, by_milp.status) == ("optimal", "optimal")
    assert by_tree.objective == pytest.approx(by_milp.objective, rel=2e-6)
    assert min(bounds_of(by_tree) + bounds_of(by_milp)) >= by_tree.objective * (1 - 1e-7)


def test_a_wider_gap_needs_fewer_nlps(monkeypatch):
    ramps = Ramps(16, 3, 0, monkeypatch)
    pairs = 16 * 16
    assert ramps.search(0.3).status == "optimal"
    assert len(ramps.nlps_by_pair()) < pairs / 3, "the first bound is enough"
    assert ramps.search(0.02).status == "optimal"
    counts = ramps.nlps_by_pair()
    assert len(counts) == pairs
    assert sum(count == 1 for count in counts.values()) > pairs / 3


def test_a_transition_that_a_plan_uses_has_a_second_nlp_from_a_start_of_its_own(monkeypatch):
    ramps = Ramps(7, 2, 1, monkeypatch)
    plant = Plant.of(ramps.problem())
    schedule = ramps.search(0.01).solution
    ends = plant.units[0].steady_states.points[:, 0]
    for _, (origin, product), _ in schedule.moves():
        own = [job for job in ramps.jobs if (job.spec.ends[0][0], job.spec.ends[1][0]) == (ends[origin], ends[product])]
        assert origin == product or sum(job.thorough + (not job.guesses) for job in own) >= 2


def test_cuts_of_early_batches_get_further_starts_once_a_probe_shows_several_optima(monkeypatch):
    class Multimodal(Ramps):
        def reply(self, job):
            (point,) = super().reply(job).points
            return Reply("solved", [Point(point.duration, point.cost + 1500 * (not job.thorough))], job.thorough)

    monkeypatch.setattr(base, "STATES_PER_BATCH", 8)
    best = Ramps(7, 3, 2, monkeypatch).search(0.02).objective
    assert Multimodal(7, 3, 2, monkeypatch).search(0.02).bound >= best


@pytest.mark.parametrize(("always", "gap"), [(False, 1e-4), (True, 1e-4), (True, 0.04)])
def test_a_pair_whose_nlps_fail_gets_few_tries_and_the_search_ends(always, gap, monkeypatch):
    class Failing(Ramps):
        def reply(self, job):
            reply = super().reply(job)
            is_bad = (job.spec.ends[0][0], job.spec.ends[1][0]) == pytest.approx(bad_pair)
            return Reply("failed", []) if is_bad and (always or not job.thorough) else reply

    ramps = Failing(6, 3, 0, monkeypatch)
    bad_pair = sorted(ramps.levels.values())[0], sorted(ramps.levels.values())[-1]
    search = ramps.search(gap, time_limit=60)
    assert search.stop == "converged" or (always and search.stop == "solver_error")
    assert search.solution is not None
    assert max(ramps.nlps_by_pair().values()) < 12


def test_search_ends_without_a_proof_once_a_pair_is_abandoned(monkeypatch):
    plant, run = Plant.of(Ramps(5, 3, 0, monkeypatch).problem()), Run(60, gap=0.04)
    with open_transitions(plant, run) as transitions:
        transitions.stores[0].frontiers[0, 1].rule_out("abandoned")
        search = find_best_plan(plant, transitions, first_relaxation(plant, run), run)
    assert (search.status, search.stop) == ("feasible", "solver_error")


@pytest.mark.parametrize(
    ("curve", "prices", "best"),
    [
        ([(1.0, 0.0)], [0.0, 50.0, 900.0], [900.0, math.inf]),
        ([(1.0, 5000.0)], [0.0, 50.0, 900.0], [0.0]),
        ([(1.0, 500.0), (4.0, 100.0)], [70.0], [70.0]),
    ],
)
def test_single_cut_is_at_the_price_that_says_most(curve, prices, best):
    price = most_telling_price([curve], prices, 0.0)
    assert price in best


def test_annealing_values_a_plan_with_the_best_mix_of_fast_and_slow_transitions(monkeypatch):
    plant, run = Plant.of(Ramps(6, 4, 3, monkeypatch).problem()), Run()
    with open_transitions(plant, run) as transitions:
        state = SearchState(plant, transitions, first_relaxation(plant, run).time_prices, searches_near_plans=True)
        next(first_plans(state, run))
        (store,), plan = transitions.stores, state.best_plan
        store.sharpen([(leg, 0.0) for _, leg in legs_in(plan)], 0.0, run)
        schedule = best_schedule(plant, plan, transitions, 0.0, run)
        matrices = Matrices.of(plant.units[0], store, [0.0, 100.0])
    prices = schedule.time_prices[0]
    assert HASTE in prices, "some slot has time for only a part of the slow transitions"
    valued = anneal(plant, [matrices], outline_of(plan), Cooling(1, 1.0, 1.0, 0), run).start_profit
    assert valued == pytest.approx(schedule.profit, rel=1e-7)


def test_second_solve_from_a_store_repeats_no_nlp(tmp_path, monkeypatch):
    problem, asked, solve = problem_of(reactor_case(6, 2) | {"search_rounds": 1}), [], Dispatcher.solve
    monkeypatch.setattr(Dispatcher, "solve", lambda own, jobs, *rest: asked.extend(jobs) or solve(own, jobs, *rest))
    first = ipsc.solve(problem, store=tmp_path)
    known = {(job.spec, job.price, job.shortest, job.longest) for job in asked}
    assert len(known) >= 36
    asked.clear()
    second = ipsc.solve(problem, store=tmp_path)
    assert (second.status, second.verified, second.objective) == ("optimal", True, pytest.approx(first.objective))
    assert known.isdisjoint((job.spec, job.price, job.shortest, job.longest) for job in asked)
    assert len(asked) < len(known) / 5
