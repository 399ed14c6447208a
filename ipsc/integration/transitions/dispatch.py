"""Sends a unit's jobs to the cores of this machine or to a Dask cluster, and chooses their back ends."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ipsc.core.run import Run
from ipsc.integration.transitions.backends import Backends
from ipsc.integration.transitions.jobs import Job, Reply
from ipsc.integration.transitions.solver import TransitionSolver
from ipsc.integration.transitions.spec import UnitSpec
from ipsc.solvers.process.cluster import ClusterLost, ClusterWorkers, connected, end_workers
from ipsc.solvers.process.workers import Workers


class Dispatcher(ExitStack):
    """Use it in a `with` block, at whose end its workers are closed."""

    def __init__(self, unit: UnitSpec, run: Run, *, repeatable: bool = False) -> None:
        """The last digits of Fatrop's answers depend on its earlier solves, so `repeatable` allows one worker only."""
        super().__init__()
        self.unit = unit
        self.solver = TransitionSolver(unit, run)
        self.notes: list[str] = []
        # Whether any NLP of this unit has shown more than one local optimum.
        self.has_seen_several_optima = False
        self._backends = Backends(unit)
        self._local = self.enter_context(Workers(self.solver, only_one=repeatable))
        self._remote: ClusterWorkers[Job, Reply] | None = None
        if run.cluster is not None:
            session = self.enter_context(connected(run.cluster, end_workers))
            self._remote = ClusterWorkers(session, partial(TransitionSolver, unit))

    def solve(self, jobs: Sequence[Job], run: Run, label: str = "") -> dict[int, Reply]:
        """The reply to each job by its position, in that order. Once the run stops, the rest get none."""
        replies: dict[int, Reply] = {}
        while len(replies) < len(jobs) and not run.stop:
            waiting = {at: job for at, job in enumerate(jobs) if at not in replies}
            for at, reply in self._until_a_hang(waiting, run):
                replies[at] = reply
                if label:
                    run.progress.advance(label, len(replies), len(jobs))
        # In the order asked, so that a solve does not depend on which worker was faster.
        in_order = dict(sorted(replies.items()))
        for reply in in_order.values():
            self._backends.record(reply)
            self.has_seen_several_optima |= reply.multimodal
        return in_order

    def _until_a_hang(self, waiting: dict[int, Job], run: Run) -> Iterator[tuple[int, Reply]]:
        """Ends early if Fatrop hangs or the cluster is lost. The other jobs are then to be sent in another way."""
        positions = list(waiting)
        jobs = [replace(job, backends=self._backends.order(job.refinement)) for job in waiting.values()]
        if self._remote is None and self._local.forks:
            # Built here, so that the workers inherit it.
            self.solver.prepare(jobs[0])
        try:
            for at, reply in (self._remote or self._local).map(jobs, run):
                if reply is None and "fatrop" in jobs[at].backends:
                    self._backends.drop_fatrop()
                    return
                yield positions[at], reply or Reply("failed", [], reason="the NLP solver crashed")
        except ClusterLost as loss:
            self._remote = None
            self.notes.append(
                f"The cluster was given up, as {loss}. The other transitions were solved on this machine."
            )
