"""Saved cases and results with the time rules, and with the plans behind the regions of buffers."""

import json

import pytest

import ipsc
from tests.test_every_kind import FROZEN, holds


@pytest.mark.parametrize("name", ["line-time-rules", "network-time-rules", "buffers-regions"])
def test_a_frozen_sample_opens_whole_passes_its_check_and_is_found_again(name):
    frozen, fresh = ipsc.Result.load(FROZEN / f"{name}.json"), ipsc.solve(FROZEN / f"{name}.toml")
    assert holds(frozen.to_dict(), json.loads((FROZEN / f"{name}.json").read_text()))
    assert frozen.check() == []
    assert (fresh.status, fresh.verified, fresh.objective) == (frozen.status, True, pytest.approx(frozen.objective))
