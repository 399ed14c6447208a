"""The regions of optimal levels: against the loss on a grid of levels, and in the replay."""

import copy

import pytest

import ipsc
from ipsc.buffers import BuffersProblem, search
from ipsc.core.settings import with_settings
from ipsc.solvers.linear.program import Solution
from tests.buffers.plants import random_network, regions, two_units
from tests.support import violations

# A solver's first plan here loses 1e-6 less than any exact plan.
FLAT = BuffersProblem(
    failures=[
        {"unit": "b", "duration": 3, "recovery": 1, "probability": 0.5},
        {"unit": "a", "duration": 1, "recovery": 5, "probability": 0.5},
    ],
    units={
        "a": {"rate": 10, "min_rate": 8, "max_rate": 10, "shutdown_cost": 5, "revenue": 3},
        "b": {"rate": 10, "min_rate": 10, "max_rate": 11, "shutdown_cost": 200, "revenue": 2},
    },
    buffers={"tank": {"from": "a", "to": "b", "max": 60}},
)


def test_solver_noise_does_not_split_a_region():
    result = ipsc.solve(FLAT)
    assert (result.objective, regions(result), result.verified) == (pytest.approx(202.5), [(0, 60)], True)


@pytest.mark.parametrize("seed", range(20))
def test_a_level_is_in_a_region_if_and_only_if_it_loses_least(seed):
    result = ipsc.solve(random_network(seed, most_units=2).replace({"analysis": {"curves": True, "points": 7}}))
    assert (result.stop, result.violations) == ("converged", [])
    for row in result.rows["curves"]:
        inside = any(low - 1e-4 <= row["level"] <= high + 1e-4 for low, high in regions(result))
        assert inside == (row["loss"] == pytest.approx(result.objective, rel=1e-6, abs=1e-5))


def test_a_failed_slide_leaves_the_regions_out_and_says_so(monkeypatch):
    solved = search._solved

    def without_a_solution(program, run):
        with monkeypatch.context() as patch:
            patch.setattr(search, "solve_program", lambda *_: Solution("infeasible"))
            return solved(program, run)

    monkeypatch.setattr(search, "_solved", without_a_solution)
    result = ipsc.solve(two_units(analysis={"least_stock": True}))
    assert (result.stop, result.verified, "regions" in result.rows) == ("solver_error", True, False)
    assert result.notes[0] == "Left out, as the solver failed: regions."


def test_the_check_catches_a_region_that_is_split_for_no_reason():
    saved = ipsc.solve(FLAT).to_dict()
    points = saved["tables"]["region_points"]
    saved["tables"]["regions"] = [{"buffer": "tank", "low": row["level"], "high": row["level"]} for row in points]
    for region, row in enumerate(points):
        row["region"] = region
    assert "are optimal too, but are in no region" in violations(saved)


def test_the_check_catches_two_regions_that_are_joined():
    saved = ipsc.solve(two_units()).to_dict()
    saved["tables"]["regions"] = [{"buffer": "b1", "low": 0, "high": 100}]
    for row in saved["tables"]["region_points"]:
        row["region"] = 0
    assert "no plan is shown between 40 and 60" in violations(saved)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"tables.regions[0].high": 45}, "has no plans at its ends"),
        ({"tables.regions[0].high": 45, "tables.region_points[1].level": 45}, "above its max"),
        ({"tables.regions[0].high": 30, "tables.region_points[1].level": 30}, "is too narrow"),
        ({"tables.regions[1]": None}, "does not match the regions"),
        ({"metrics.region_loss": 1000}, "the loss from the level 0"),
    ],
)
def test_the_check_catches_a_false_region(settings, words):
    assert words in violations(with_settings(copy.deepcopy(ipsc.solve(two_units()).to_dict()), settings))
