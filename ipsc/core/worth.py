"""What a little more of a limit is worth, while the sequence of a schedule is held."""

from collections.abc import Sequence
from typing import NamedTuple

from ipsc.core.problem import Problem
from ipsc.core.quantities import Units, objective_quantity
from ipsc.core.text import listed, printable

# All limits of a result together may take this long to try.
WORTH_SECONDS = 3.0
# A tank, a batch size or a utility is tried with this share more.
MORE = 0.1
# A gain below this share of the objective is a solver's rounding.
LEAST_GAIN = 1e-6
MOST_CHANGES_SHOWN = 6


class Worth(NamedTuple):
    """`change` says in words what was tried on the `limit`. `gain` is None if the time ran out first."""

    limit: str
    change: str
    gain: float | None


def gain_of(before: float, after: float | None, sense: str) -> float | None:
    """By how much the objective is better after a change."""
    if after is None:
        return None
    gain = after - before if sense == "max" else before - after
    return gain if gain > LEAST_GAIN * max(abs(before), abs(after)) else 0.0


def advice(problem: Problem, tried: Sequence[Worth]) -> list[str]:
    """A sentence for each change that gains, with the best first, and one for those that do not."""
    units, quantity = Units.of(problem), objective_quantity(problem)
    gaining = sorted((each for each in tried if each.gain), key=lambda each: -(each.gain or 0.0))
    sentences = [
        f"{each.change} improves the {problem.objective_name} by {units.words(each.gain, quantity)}."
        for each in gaining[:MOST_CHANGES_SHOWN]
    ]
    if rest := [each.limit for each in gaining[MOST_CHANGES_SHOWN:]]:
        sentences.append(f"Less is gained from a little more {listed(rest, MOST_CHANGES_SHOWN)}.")
    if useless := [each.limit for each in tried if each.gain == 0]:
        sentences.append(f"Nothing is gained from a little more {listed(useless, MOST_CHANGES_SHOWN)}.")
    if untried := [each.limit for each in tried if each.gain is None]:
        sentences.append(f"There was no time to try these: {listed(untried, MOST_CHANGES_SHOWN)}.")
    if sentences:
        sentences.append("Each change was tried alone, with the sequence held. A new solve may gain more.")
    return [printable(sentence) for sentence in sentences]
