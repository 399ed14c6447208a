import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import casadi as ca
import psutil
import pytest

from ipsc.core.run import Run
from ipsc.solvers.process import worker, workers
from ipsc.solvers.process.serving import dying_after, tell_parent
from ipsc.solvers.process.workers import Workers
from tests.support import have_ended

SLEEPER = [sys.executable, "-c", "import time; time.sleep(600)"]
LOCK = threading.Lock()


def own_pid():
    with Workers(lambda _: os.getpid()) as pool:
        return dict(pool.map([None], Run()))[0]


def test_every_job_is_answered_and_errors_come_back(either_start):
    with Workers(lambda number: 12 // number) as pool:
        assert dict(pool.map([1, 2, 3, 4], Run())) == {0: 12, 1: 6, 2: 4, 3: 3}
        assert list(pool.map([1], Run(time_limit=0))) == []
        with pytest.raises(ZeroDivisionError):
            list(pool.map([0], Run()))


def test_jobs_are_shared_over_the_cores(either_start, monkeypatch):
    monkeypatch.setenv("IPSC_WORKERS", "2")
    with Workers(lambda _: os.getpid()) as pool:
        assert len({pid for _, pid in pool.map([0, 1], Run())} - {os.getpid()}) == 2


def test_large_messages_and_shared_symbols_arrive_whole(either_start):
    x = ca.SX.sym("x")
    square, noise = x**2, os.urandom(3_000_000)
    with Workers(lambda job: (float(ca.Function("f", [x], [square])(3)), job[::-1])) as pool:
        assert dict(pool.map([noise], Run())) == {0: (9.0, noise[::-1])}


@pytest.mark.parametrize("has_cpu_alarm", [True, False], ids=["posix", "windows"])
def test_hung_worker_costs_only_its_own_job(either_start, has_cpu_alarm):
    def work(hang):
        if not has_cpu_alarm:
            vars(signal).pop("setitimer", None)
        with dying_after(0.02 if hang else 60):
            # This holds the interpreter's lock, as a solver may.
            return sum(range(10**15)) if hang else "done"

    pool = Workers(work)
    assert dict(pool.map([False, True, False, False], Run())) == {0: "done", 1: None, 2: "done", 3: "done"}
    pool.close()
    with pytest.raises(RuntimeError, match="only a worker"), dying_after(1):
        pass


@pytest.mark.parametrize("has_groups", [True, False], ids=["posix", "windows"])
def test_stop_ends_a_busy_worker_and_what_it_started(either_start, has_groups, monkeypatch):
    def work(_):
        solver = subprocess.Popen(SLEEPER)
        tell_parent([os.getpid(), solver.pid])
        solver.wait()

    def press(pids):
        started.extend(map(psutil.Process, pids))
        signal.raise_signal(signal.SIGINT)

    if not has_groups:
        monkeypatch.delattr(os, "killpg", raising=False)
    run, started = Run(), []
    with run.catching_ctrl_c(), Workers(work, hear=press) as pool:
        assert list(pool.map([None], run)) == []
    assert len(started) == 2
    assert have_ended(started)


def test_script_needs_no_guard_and_its_death_ends_all_that_it_started(either_start, tmp_path):
    (script := tmp_path / "script.py").write_text(
        "import subprocess\n"
        "from ipsc.core.run import Run\n"
        "from ipsc.solvers.process.serving import tell_parent\n"
        "from ipsc.solvers.process.workers import Workers\n"
        f"def work(_): solver = subprocess.Popen({SLEEPER}); tell_parent('solving'); solver.wait()\n"
        "list(Workers(work, hear=lambda news: print(news, flush=True)).map([None], Run()))\n"
    )
    with subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True) as parent:
        assert parent.stdout.readline() == "solving\n"
        started = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    assert len(started) >= 2
    assert have_ended(started)


def test_worker_that_died_while_idle_is_replaced(either_start):
    with Workers(lambda _: os.getpid()) as pool:
        [(_, pid)] = pool.map([0], Run())
        psutil.Process(pid).kill()
        # The first job may be sent before the death is noticed.
        list(pool.map([0], Run()))
        assert dict(pool.map([0], Run()))[0] not in (None, pid)


def test_spawned_worker_serves_later_work_in_the_same_surroundings(without_fork, monkeypatch, tmp_path):
    first = own_pid()
    assert own_pid() == first
    monkeypatch.chdir(tmp_path)
    assert own_pid() != first


def take_the_lock(_):
    return LOCK.acquire()


@pytest.mark.skipif(not workers.CAN_FORK, reason="needs fork")
class TestForks:
    def test_worker_forked_while_another_thread_held_a_lock_is_replaced(self, monkeypatch):
        monkeypatch.setattr(worker, "DEADLOCK_SECONDS", 0.05)
        LOCK.acquire()
        threading.Timer(0.2, LOCK.release).start()
        with Workers(take_the_lock) as pool:
            assert list(pool.map([0], Run(time_limit=60))) == [(0, True)]

    @pytest.mark.filterwarnings("ignore::DeprecationWarning")
    def test_daemon_process_may_have_workers(self, either_start):
        """The workers of Dask and of `multiprocessing.Pool` are daemons, which `multiprocessing` denies children."""
        daemon = multiprocessing.get_context("fork").Process(target=own_pid, daemon=True)
        daemon.start()
        daemon.join()
        assert daemon.exitcode == 0
