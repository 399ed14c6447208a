"""All that a suite is written with. README.md here has an example."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

# The name of the way that goals are about. Every other way is a baseline.
OURS = "ipsc"


@dataclass(frozen=True)
class Answer:
    """What a trial found. Only `optimal` and `done` count as finished; `time_limit` and `feasible` are time-outs."""

    value: float | None = None
    status: str = "optimal"
    gap: float | None = None
    # The solve alone. By default it is the whole call of the trial's function.
    seconds: float | None = None
    metrics: Mapping[str, Any] = field(default_factory=dict)
    # False if the method answers a slightly different question. Its value is then shown, but need not agree.
    comparable: bool = True


@dataclass(frozen=True)
class Trial:
    """One way to solve one case. `run` is a function that returns an Answer or a Result, or a whole `ipsc` command."""

    case: str
    way: str
    run: Callable[[], Any] | str
    _: KW_ONLY
    # The process is killed after this many seconds.
    limit: float = 60.0
    # Modules to import before the clock of the solve starts.
    imports: Sequence[str] = ()
    # An axis and a place on it, such as ("grades", 8), for the curves of time and memory.
    size: tuple[str, float] | None = None
    # Cold runs, of which the one with the median wall time is kept.
    repeats: int = 1


@dataclass(frozen=True)
class Limit:
    """`figure` is `wall`, `solve` or `cpu` (seconds), `memory` (MB), `value`, `gap`, or a metric of the answer."""

    case: str
    figure: str
    target: float
    way: str = OURS


class AtMost(Limit):
    """A ceiling on a figure."""


class AtLeast(Limit):
    """A floor under a figure."""


@dataclass(frozen=True)
class Faster:
    """The figure of the best baseline, or of the one named by `than`, is at least `target` times ours."""

    case: str
    figure: str
    target: float
    than: str | None = None
    way: str = OURS


@dataclass(frozen=True)
class Grows:
    """The figure of this case is at most `target` times that of the case `smaller`."""

    case: str
    figure: str
    target: float
    smaller: str
    way: str = OURS


Goal = AtMost | AtLeast | Faster | Grows


@dataclass(frozen=True)
class Suite:
    """The trials and goals of one section of docs/benchmarks.md."""

    title: str
    # What the cases and the baselines are, in a few sentences of Markdown.
    about: str
    trials: Sequence[Trial]
    goals: Sequence[Goal] = ()
    # How far the values of one case may differ, beyond their gaps: relative, with a floor of 1 on the scale.
    tolerance: float = 1e-5
    # Where the solver options of ipsc differ from those of the baselines, in a sentence or two.
    options: str = ""

    def __post_init__(self) -> None:
        names = [(trial.case, trial.way) for trial in self.trials]
        if len(set(names)) < len(names):
            raise ValueError(f"{self.title}: two trials have the same case and way")
        for goal in self.goals:
            other = getattr(goal, "smaller", goal.case), getattr(goal, "than", None) or goal.way
            for case, way in ((goal.case, goal.way), other):
                if (case, way) not in names:
                    raise ValueError(f"{self.title}: a goal needs a trial of '{case}' by '{way}'")
