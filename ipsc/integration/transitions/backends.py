"""Which NLP solver to try first on a unit's transitions, learned from how they fare."""

from collections import Counter

from ipsc.integration.transitions.jobs import Reply
from ipsc.integration.transitions.spec import UnitSpec
from ipsc.solvers.process.workers import CAN_FORK

# A back end goes last once it has failed on so many transitions that another then solved, and more often than not.
MOST_FAILURES = 3


class Backends:
    """`order` holds the back ends that are tried on each transition, first to last."""

    def __init__(self, unit: UnitSpec) -> None:
        plain = unit.collocation.plain_backend
        self.order: tuple[str, ...] = (plain,)
        if unit.collocation.backend == "auto" and CAN_FORK:
            self.order = ("fatrop", plain)
        self.solved: Counter[str] = Counter()
        self.failed: Counter[str] = Counter()

    def record(self, reply: Reply) -> None:
        """Count who solved a job and who failed on it before, and put a back end that keeps failing last."""
        if reply.backend is not None:
            self.solved[reply.backend] += 1
        self.failed.update(reply.failed_backends)
        self.order = tuple(sorted(self.order, key=self._keeps_failing))

    def drop_fatrop(self) -> None:
        """Fatrop has hung on this model, and each hang costs a worker."""
        self.failed["fatrop"] += 1
        self.order = tuple(backend for backend in self.order if backend != "fatrop")

    def _keeps_failing(self, backend: str) -> bool:
        return self.failed[backend] >= MOST_FAILURES and self.failed[backend] > self.solved[backend]
