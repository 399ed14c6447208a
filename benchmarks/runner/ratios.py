"""How one of our figures compares with a baseline's, in words that say which is better."""

from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.runner.trials import Record


class Ratio(NamedTuple):
    """The baseline's figure divided by ours. If the baseline did not finish, the true ratio is larger."""

    figure: str
    value: float
    baseline: Record

    def __str__(self) -> str:
        better, worse = comparatives(self.figure)
        if self.value >= 1:
            return f"{'' if self.baseline.finished else 'more than '}{_times(self.value)} {better}"
        return f"{'' if self.baseline.finished else 'at most '}{_times(1 / self.value)} {worse}"

    def with_baseline(self) -> str:
        """The ratio, the baseline's name, and its ending if it did not finish."""
        ending = "" if self.baseline.finished else ", which failed" if self.baseline.failed else ", which timed out"
        return f"{self} than {self.baseline.trial.way}{ending}"


def ratio_to_best(figure: str, ours: Record, baselines: Sequence[Record]) -> Ratio | None:
    """The ratio to the best baseline. One that failed early does not hide a slower one that succeeded."""
    own = ours.figure(figure)
    known = [(value, record) for record in baselines if (value := record.figure(figure)) is not None]
    if own is None or not known:
        return None
    theirs, best = min(known, key=lambda entry: (entry[1].failed, entry[0]))
    return Ratio(figure, max(theirs, 1e-9) / max(own, 1e-9), best)


def comparatives(figure: str) -> tuple[str, str]:
    """The words for a better and for a worse value of this figure."""
    is_time = figure in ("wall", "solve", "cpu") or figure.endswith("seconds")
    return ("faster", "slower") if is_time else ("smaller", "larger")


def _times(factor: float) -> str:
    return f"{factor:,.0f} times" if factor >= 100 else f"{factor:.3g} times"
