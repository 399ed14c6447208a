"""A transition in a linear model: how often it is made, and the time and money that this takes."""

import math
from dataclasses import dataclass

from ipsc.integration.transitions.curves import Curve
from ipsc.solvers.linear.labelled import Index, LabelledProgram
from ipsc.solvers.linear.program import Floats, Sum

# A count below this is no use at all.
USED = 1e-6


@dataclass(slots=True)
class Arc:
    """The variables of a transition, or of a series of them."""

    count: int
    # The terms that add up to its time.
    time: Sum
    # The curve of cost against duration that it was made from.
    curve: Curve = ()
    # The row that gives its time a variable of its own, if there is one.
    time_row: int | None = None

    def time_price(self, duals: Floats) -> float:
        """What one more unit of its time would cost the rest of the plan."""
        assert self.time_row is not None
        return float(-duals[self.time_row])


def add_arc(model: LabelledProgram, family: str, index: Index, curve: Curve, least: float = 0, most: float = 1) -> Arc:
    """Each use is a mix of the corners (d_k, c_k) of the cost curve:

        sum_k w_k = count,   time = sum_k d_k w_k,   cost = sum_k c_k w_k,   w_k >= 0.

    This is the same as the curve's cuts, in fewer and better scaled rows. A single corner needs no weights.
    """
    if len(curve) == 1:
        duration, cost = curve[0]
        count = model.variable(family, index, -cost, lower=least, upper=most, integer=least < most)
        return Arc(count, [(count, duration)] if duration else [], curve)
    count = model.variable(family, index, lower=least, upper=most, integer=least < most)
    weights = [model.variable(f"{family}_weight", (*index, at), -cost) for at, (_, cost) in enumerate(curve)]
    model.equation(f"{family}_weights", index, [(count, -1.0), *((weight, 1.0) for weight in weights)])
    return Arc(count, [(weight, duration) for weight, (duration, _) in zip(weights, curve, strict=True)], curve)


def with_own_time(model: LabelledProgram, family: str, index: Index, arc: Arc) -> Arc:
    """The arc with one variable for its time. The dual of the row that defines it is the price of that time."""
    time = model.variable(f"{family}_time", index, lower=-math.inf)
    row = model.equation(f"{family}_duration", index, [(time, 1.0), *negated(arc.time)])
    return Arc(arc.count, [(time, 1.0)], arc.curve, row)


def negated(terms: Sum) -> Sum:
    """The terms on the other side of a row."""
    return [(column, -coefficient) for column, coefficient in terms]
