"""Signals against time, and the joining of signals that were sampled at different times."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ipsc.sheets.stamps import Stamps

# A step of more than this many usual ones is a gap.
GAP = 1.5


@dataclass(frozen=True)
class Series:
    """Samples in the order of time. A missing reading is NaN: `blanks` counts them, and `words` has what stood there.

    Signals that have their own times are joined into one series with an `end`. Each of its samples holds until the
    next, the last holds until `end`, and a gap in a signal is already there as NaN.
    """

    stamps: Stamps
    values: dict[str, np.ndarray]
    blanks: int = 0
    words: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    end: float | None = None


def joined(parts: Sequence[Series], max_gap: float | None) -> Series:
    """One series with a sample at every time at which any part has one. `max_gap` is in seconds."""
    first = parts[0]
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    whole = replace(first, blanks=sum(part.blanks for part in parts), notes=notes)
    if all(np.array_equal(part.stamps.seconds, first.stamps.seconds) for part in parts):
        return replace(whole, values={name: column for part in parts for name, column in part.values.items()})
    known_steps = [_usual_step(part, max_gap) for part in parts if len(part.stamps.seconds) > 1]
    fallback = max(known_steps, default=max_gap or 1.0)
    steps = [_usual_step(part, max_gap) if len(part.stamps.seconds) > 1 else fallback for part in parts]
    # The log goes on for the shortest usual step after its last sample.
    end = max(float(part.stamps.seconds[-1]) for part in parts) + min(steps)
    closed = [_with_gaps_marked(part, step, max_gap, end, notes) for part, step in zip(parts, steps, strict=True)]
    seconds, firsts = np.unique(np.concatenate([part.stamps.seconds for part in closed]), return_index=True)
    clock = np.concatenate([part.stamps.clock for part in closed])[firsts]
    values: dict[str, np.ndarray] = {}
    for part in closed:
        latest = np.searchsorted(part.stamps.seconds, seconds, side="right") - 1
        values |= {name: np.where(latest < 0, np.nan, column[latest]) for name, column in part.values.items()}
    return replace(whole, stamps=replace(first.stamps, seconds=seconds, clock=clock), values=values, end=end)


def _usual_step(part: Series, max_gap: float | None) -> float:
    """The upper quartile is moved neither by a few gaps nor by bursts of extra samples."""
    return min(float(np.quantile(np.diff(part.stamps.seconds), 0.75, method="lower")), max_gap or np.inf)


def _with_gaps_marked(part: Series, step: float, max_gap: float | None, end: float, notes: list[str]) -> Series:
    """Before a gap a sample holds for one usual step, and then comes a sample of NaN."""
    stamps = part.stamps
    before_gap = np.flatnonzero(np.diff(stamps.seconds, append=end) > (max_gap or GAP * step) * (1 + 1e-9))
    if before_gap.size:
        cure = "If the log only records changes, raise log.max_gap."
        notes.append(f"Gaps between the samples of {', '.join(part.values)}: {before_gap.size:,}. {cure}")
    seconds = np.insert(stamps.seconds, before_gap + 1, stamps.seconds[before_gap] + step)
    clock = np.insert(stamps.clock, before_gap + 1, stamps.clock[before_gap] + step)
    values = {name: np.insert(column, before_gap + 1, np.nan) for name, column in part.values.items()}
    return Series(replace(stamps, seconds=seconds, clock=clock), values)
