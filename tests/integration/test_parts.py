import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipsc.integration.masters.patterns.held_karp import BestSequences
from ipsc.integration.transitions.curves import cost_at, envelope, in_series, lower_hull, value_at

numbers = st.integers(-20, 20).map(float)
curves = st.lists(st.tuples(st.integers(0, 20).map(float), numbers), min_size=1, max_size=6).map(lower_hull)


@given(st.dictionaries(numbers, numbers, min_size=1), st.floats(1, 9))
def test_envelope_is_the_highest_of_its_cuts(cuts, duration):
    highest = max(value - price * duration for price, value in cuts.items())
    assert cost_at(envelope(cuts, 1.0, 9.0), duration) == pytest.approx(highest, abs=1e-9)


@given(st.lists(curves, min_size=1, max_size=4), numbers)
def test_values_add_up_in_series(parts, price):
    assert value_at(in_series(parts), price) == pytest.approx(sum(value_at(part, price) for part in parts))


@pytest.mark.parametrize("seed", range(3))
def test_orders_come_out_as_enumeration_ranks_them(seed):
    draw = np.random.default_rng(seed)
    values = {pair: draw.normal() for pair in itertools.product(range(5), range(4)) if draw.random() > 0.2}
    totals = {
        order: sum(values.get(pair, math.inf) for pair in itertools.pairwise((4, *order)))
        for order in itertools.permutations(range(4))
    }
    orders, barred = BestSequences(values, 4, 4), []
    for expected in sorted(totals.values()):
        value, order = orders.best(0b1111, barred)
        assert value == pytest.approx(expected)
        barred.append(order)
