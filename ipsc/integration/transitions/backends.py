"""Which NLP solver to try first on a unit's transitions, learned from how they fare."""

from collections import Counter

from ipsc.collocation.transcription import FAST_IPOPT
from ipsc.integration.transitions.frontier import STEPS, Refinement
from ipsc.integration.transitions.jobs import Reply
from ipsc.integration.transitions.spec import UnitSpec

# A back end goes last once it has failed on so many transitions that another then solved, and more often than not.
MOST_FAILURES = 3


# Fatrop's algebra is dense within an element, so it is the fastest only up to so many unknowns there. Beyond, Ipopt in
# the reduced space is, if the grades are stable.
SMALL_ELEMENT = 40
# Fatrop also tends to hang where the longest transition lasts more than so many time constants of the fastest mode.
VERY_STIFF = 1e7


class Backends:
    """Keeps the score of each back end on one unit."""

    def __init__(self, unit: UnitSpec) -> None:
        self._unit = unit
        self._fatrop_may_run = True
        self.solved: Counter[str] = Counter()
        self.failed: Counter[str] = Counter()

    def order(self, refinement: Refinement) -> tuple[str, ...]:
        """The back ends to try on a transition, first to last. Plain Ipopt stands behind the faster ones."""
        settings, dynamics = self._unit.collocation, self._unit.dynamics
        if settings.backend != "auto":
            return (settings.backend,)
        variables = len(dynamics.states) + len(dynamics.algebraics)
        unknowns = variables * settings.points * STEPS[refinement.mesh_level]
        is_stiff = self._unit.fastest_rate * self._unit.max_transition > VERY_STIFF
        if unknowns <= SMALL_ELEMENT and self._fatrop_may_run and not is_stiff:
            order = ["fatrop", "ipopt"]
        elif self._unit.has_exact_ends:
            order = ["ipopt"]
        elif unknowns > SMALL_ELEMENT and self._unit.growth < 0:
            order = ["condensed", "ipopt"]
        else:
            order = [FAST_IPOPT, "ipopt"]
        return tuple(sorted(order, key=self._keeps_failing))

    def record(self, reply: Reply) -> None:
        """Count who solved a job and who failed on it before."""
        if reply.backend is not None:
            self.solved[reply.backend] += 1
        self.failed.update(reply.failed_backends)

    def drop_fatrop(self) -> None:
        """Fatrop has hung on this model, and each hang costs a worker."""
        self.failed["fatrop"] += 1
        self._fatrop_may_run = False

    def _keeps_failing(self, backend: str) -> bool:
        return self.failed[backend] >= MOST_FAILURES and self.failed[backend] > self.solved[backend]
