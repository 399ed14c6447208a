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
    """Each use is a mix of the corners (d_k, c_k) of the cost curve. The fastest, k = 0, takes what the others leave:

        sum_k w_k <= count,   time = d_0 count + sum_k (d_k - d_0) w_k,   cost = c_0 count + sum_k (c_k - c_0) w_k

    This is the same as the curve's cuts, in fewer and better scaled rows. As an equation with a weight for the first
    corner too, it can cost the presolve of HiGHS many seconds.
    """
    (shortest, first_cost), *slower = curve
    count = model.variable(family, index, -first_cost, lower=least, upper=most, integer=least < most)
    time = [(count, shortest)] if shortest else []
    weights = []
    for at, (duration, cost) in enumerate(slower, start=1):
        weight = model.variable(f"{family}_weight", (*index, at), first_cost - cost)
        weights.append((weight, 1.0))
        time.append((weight, duration - shortest))
    if weights:
        model.row(f"{family}_weights", index, [(count, -1.0), *weights], upper=0.0)
    return Arc(count, time, curve)


def with_own_time(model: LabelledProgram, family: str, index: Index, arc: Arc) -> Arc:
    """The arc with one variable for its time. The dual of the row that defines it is the price of that time."""
    time = model.variable(f"{family}_time", index, lower=-math.inf)
    row = model.equation(f"{family}_duration", index, [(time, 1.0), *negated(arc.time)])
    return Arc(arc.count, [(time, 1.0)], arc.curve, row)


def negated(terms: Sum) -> Sum:
    """The terms on the other side of a row."""
    return [(column, -coefficient) for column, coefficient in terms]
