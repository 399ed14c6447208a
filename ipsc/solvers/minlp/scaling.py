"""Restates a MINLP in units in which its numbers suit the solvers, whose tolerances are absolute."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from ipsc.solvers.linear.program import Floats
from ipsc.solvers.minlp.form import Form
from ipsc.solvers.nonlinear.nlp import Limits

# Each size is brought just inside its range, and one that is inside already keeps the author's unit.
VARIABLE_RANGE = 1.0, 128.0
CONSTRAINT_RANGE = 1.0, 1024.0
COST_RANGE = 16.0, 4096.0
LARGEST_COST = 1e5
# The share of its size by which each variable is moved for a second look at the slopes, which may be 0 at the first.
NUDGE = 0.1
# A constraint is measured by its continuous terms, since its constant and its integer terms may be a big M. These count
# only by a share, which is larger in a nonlinear constraint, whose slopes may be small just here.
BIG_M_SHARE = 1e-9
NONLINEAR_BIG_M_SHARE = 1e-6
# Units that differ by less than this factor serve equally well.
SIMILAR = 16.0


@dataclass(frozen=True)
class Units:
    """What 1 in the scaled problem is in the author's. All are powers of two, so scaling loses no digit."""

    variables: Floats
    # Of the cost and then of the constraints.
    rows: Floats
    # For each row: how many times larger its integer terms are than its continuous ones.
    big_ms: Floats

    @classmethod
    def of_variables(cls, form: Form, sizes: Floats) -> "Units":
        """Units for variables of these sizes, with the rows left as they are."""
        ones = np.ones(form.rows.numel())
        return cls(np.where(form.integer, 1.0, _unit(sizes, *VARIABLE_RANGE)), ones, ones)

    @classmethod
    def around(cls, form: Form, sizes: Floats, point: Floats) -> "Units":
        """Units for variables of these sizes, and for the rows as they behave near `point`."""
        variables, limits = cls.of_variables(form, sizes).variables, form.limits
        rows, columns, slopes = _slopes(form, sizes, point)
        is_integer = form.integer[columns]
        terms = slopes * np.where(form.integer, np.maximum(1.0, np.abs(point)), sizes)[columns]
        continuous, whole = np.zeros((2, form.rows.numel()))
        np.maximum.at(continuous, rows[~is_integer], terms[~is_integer])
        np.maximum.at(whole, rows[is_integer], terms[is_integer])
        values = _magnitude(form.rows_at(point))
        sides = np.maximum(_magnitude(limits.constraint_lower), _magnitude(limits.constraint_upper))
        main = np.where(continuous > 0, continuous, whole)
        shares = np.where(form.nonlinear, NONLINEAR_BIG_M_SHARE, BIG_M_SHARE)
        with_rest = np.maximum(main, shares * np.max([whole, values, np.append(0.0, sides)], axis=0))
        units = np.minimum(_unit(with_rest, *CONSTRAINT_RANGE), np.maximum(1.0, _unit(main, *CONSTRAINT_RANGE)))
        # A cost near 0 is measured against the least that one variable changes it by.
        changes = (slopes * sizes[columns])[(rows == 0) & (slopes > 0)]
        cost_size = max(values[0], changes.min() if changes.size else 0.0)
        # A large integer needs a large cost, or a step of 1 in it is lost in the solver's tolerance on slopes.
        largest_integer = np.abs(point[form.nonlinear_integers]).max(initial=0.0)
        units[0] = _unit(np.array(cost_size), *np.maximum(COST_RANGE, min(largest_integer / 10, LARGEST_COST)))
        # In the cost, a small continuous term is only a small part of the objective.
        big_ms = np.where(form.nonlinear | (continuous == 0), 1.0, whole / np.where(continuous > 0, continuous, 1.0))
        return cls(variables, units, np.append(1.0, big_ms[1:]))

    @property
    def cost(self) -> float:
        """The unit of the objective."""
        return float(self.rows[0])

    def similar_to(self, other: "Units") -> bool:
        """Whether no row's unit differs much."""
        return bool((np.abs(np.log(self.rows / other.rows)) <= np.log(SIMILAR)).all())

    def applied_to(self, form: Form) -> Form:
        """The same problem in these units."""
        rows = ca.substitute(form.rows, form.variables, form.variables * self.variables) * (1 / self.rows)
        limits = Limits(
            form.limits.lower / self.variables,
            form.limits.upper / self.variables,
            form.limits.constraint_lower / self.rows[1:],
            form.limits.constraint_upper / self.rows[1:],
        )
        guess = form.given_guess / self.variables
        return replace(form, cost=rows[0], constraints=rows[1:, 0], limits=limits, given_guess=guess, is_scaled=True)


def _slopes(form: Form, sizes: Floats, point: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The row, the column and the magnitude of each slope: the larger of those at the point and a little beside it."""
    limits = form.limits
    direction = np.where(limits.upper - point >= point - limits.lower, 1.0, -1.0)
    # Unequal steps, so that the difference of two variables moves too.
    steps = NUDGE * sizes * np.random.default_rng(0).uniform(0.5, 1.5, len(point))
    beside = np.clip(point + direction * steps, limits.lower, limits.upper)
    here, there = (_magnitude(np.array(form.jacobian(at).nonzeros())) for at in (point, beside))
    rows, columns = np.array(form.jacobian.sparsity_out(0).get_triplet(), dtype=int)
    # Next to a pole or the root of 0, a slope says nothing about the size of its row.
    return rows, columns, np.where((here > there / NUDGE**2) & (there > 0), there, np.maximum(here, there))


def _magnitude(values: Floats) -> Floats:
    return np.where(np.isfinite(values), np.abs(values), 0.0)


def _unit(sizes: Floats, least: float, most: float) -> Floats:
    sizes = np.where(sizes > 0, sizes, least)
    return np.exp2(np.round(np.log2(sizes / np.clip(sizes, least, most))))
