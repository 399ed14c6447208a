import os
import signal
import threading
import time

import pytest

from ipsc.core.run import Run
from ipsc.solvers.process import workers
from ipsc.solvers.process.workers import Workers, dying_after

forking = pytest.mark.skipif(not workers.CAN_FORK, reason="needs fork")


@pytest.mark.parametrize("can_fork", sorted({False, workers.CAN_FORK}))
def test_every_job_is_answered_and_errors_come_back(can_fork, monkeypatch):
    monkeypatch.setattr(workers, "CAN_FORK", can_fork)
    with Workers(lambda number: 12 // number) as pool:
        assert dict(pool.map([1, 2, 3, 4], Run())) == {0: 12, 1: 6, 2: 4, 3: 3}
        assert list(pool.map([1], Run(time_limit=0))) == []
        with pytest.raises(ZeroDivisionError):
            list(pool.map([0], Run()))


@forking
def test_hung_worker_costs_only_its_own_job():
    def work(hang):
        with dying_after(0.02):
            while hang:
                pass
        return "done"

    with Workers(work) as pool:
        assert dict(pool.map([False, True, False, False], Run())) == {0: "done", 1: None, 2: "done", 3: "done"}
    with pytest.raises(RuntimeError, match="only a worker"):
        work(False)


@forking
def test_stop_ends_a_busy_worker():
    def work(hang):
        if hang:
            os.kill(os.getppid(), signal.SIGINT)
            time.sleep(600)
        return os.getpid()

    run = Run()
    with run.catching_ctrl_c(), Workers(work) as pool:
        [(_, pid)] = pool.map([False], run)
        assert list(pool.map([True], run)) == []
        with pytest.raises(ProcessLookupError):
            os.kill(pid, 0)


@forking
def test_worker_that_died_while_idle_costs_one_job():
    with Workers(lambda _: os.getpid()) as pool:
        [(_, pid)] = pool.map([0], Run())
        os.kill(pid, signal.SIGKILL)
        os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        assert list(pool.map([0], Run())) == [(0, None)]
        assert dict(pool.map([0], Run()))[0] not in (None, pid)


@forking
def test_worker_forked_while_another_thread_held_a_lock_is_replaced(monkeypatch):
    monkeypatch.setattr(workers, "DEADLOCK_SECONDS", 0.05)
    lock = threading.Lock()
    lock.acquire()
    threading.Timer(0.2, lock.release).start()
    with Workers(lambda _: lock.acquire()) as pool:
        assert list(pool.map([0], Run(time_limit=30))) == [(0, True)]
