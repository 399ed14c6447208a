"""Policies compared over many seeds."""

import math
import re
from collections.abc import Sequence
from typing import Any

from ipsc.core.outcome import Row

SPREAD_COLUMNS = ("figure", "runs", "mean", "std", "min", "max", "difference", "standard_error")


def is_seed(axis: str) -> bool:
    """Whether a varied key is a random seed, over which results are averaged."""
    return re.search(r"(^|[._])seed$", axis) is not None


def is_number(value: Any) -> bool:
    """Whether a cell holds a number. A flag is not one."""
    return type(value) in (int, float)


def is_comparable(row: Row) -> bool:
    """Whether a point's figures can be compared. A run that was cut short, with no bound, may cover only some hours."""
    return bool(row["verified"]) and (row["stop"] == "converged" or row["bound"] is not None)


def grouped(rows: Sequence[Row], axes: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    """The rows by their values on these axes."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[axis] for axis in axes), []).append(row)
    return groups


def values_of(rows: Sequence[Row], figure: str) -> list[float]:
    """One figure from each of the points that can be compared."""
    return [row[figure] for row in rows if is_comparable(row) and is_number(row[figure])]


def mean_and_std(values: Sequence[float]) -> tuple[float | None, float | None]:
    """The mean and the sample standard deviation, or None where there are too few values."""
    if not values:
        return None, None
    mean = math.fsum(values) / len(values)
    squares = math.fsum((value - mean) ** 2 for value in values)
    return mean, math.sqrt(squares / (len(values) - 1)) if len(values) > 1 else None


def spread_rows(rows: Sequence[Row], axes: Sequence[str], figures: Sequence[str]) -> list[Row]:
    """A row for each figure and policy. `difference` is from the first policy, seed by seed, so shared luck cancels."""
    policy_axes = [axis for axis in axes if not is_seed(axis)]
    policies = grouped(rows, policy_axes)
    first = next(iter(policies.values()))
    return [
        {**dict(zip(policy_axes, policy, strict=True)), **_spread(runs, [] if runs is first else first, figure)}
        for figure in figures
        for policy, runs in policies.items()
    ]


def _spread(runs: Sequence[Row], first_policy: Sequence[Row], figure: str) -> Row:
    values = values_of(runs, figure)
    # Every policy has the same seeds, in the same order.
    pairs = [values_of(pair, figure) for pair in zip(runs, first_policy, strict=False)]
    differences = [pair[0] - pair[1] for pair in pairs if len(pair) == 2]
    difference, scatter = mean_and_std(differences)
    error = None if scatter is None else scatter / math.sqrt(len(differences))
    extremes = min(values, default=None), max(values, default=None)
    cells = figure, len(values), *mean_and_std(values), *extremes, difference, error
    return dict(zip(SPREAD_COLUMNS, cells, strict=True))
