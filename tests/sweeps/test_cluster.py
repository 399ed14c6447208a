import hashlib
import os
import signal
import socket
import sys
import threading
from contextlib import ExitStack

import psutil
import pytest

import ipsc
from tests.toy.fixtures import wait_until

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


def local_cluster(workers):
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=2, host="127.0.0.1", silence_logs=50, **quiet)


@pytest.fixture
def cluster(toy):
    with local_cluster(1) as started:
        yield started


def once_hanging(toy, act, action):
    def watch():
        wait_until(lambda: toy.processes(act))
        action(toy.processes(act)[0])

    threading.Thread(target=watch, daemon=True).start()


def test_a_killed_dask_worker_or_failed_point_loses_no_other(toy, cluster, tmp_path):
    once_hanging(toy, "hang once", lambda solver: psutil.Process(solver).parent().kill())
    grid = {"act": ["solve", "hang once", "refuse"], "size": [3]}
    found = ipsc.sweep(toy.path, grid, cluster=cluster.scheduler_address, out=tmp_path / "out")
    assert [(row["status"], row["objective"]) for row in found.rows] == [
        ("optimal", 3),
        ("optimal", 3),
        ("failed", None),
    ]
    assert len(toy.processes("hang once")) == 2
    wait_until(toy.all_ended)
    assert ipsc.sweep(toy.path, {"size": [3]}, out=tmp_path / "out").reused == 1


def test_ctrl_c_ends_the_solves_and_leaves_the_client_usable(toy, cluster):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with distributed.Client(cluster, set_as_default=False) as client:
            once_hanging(toy, "hang", lambda _: os.kill(os.getpid(), signal.SIGINT))
            stopped = ipsc.sweep(toy.path, {"size": [1, 2, 3]}, settings={"act": "hang"}, cluster=client)
            assert (stopped.stop, {row["status"] for row in stopped.rows}) == ("interrupted", {"pending"})
            wait_until(toy.all_ended)
            found = ipsc.sweep(toy.path, {"size": range(6)}, cluster=client)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert [row["objective"] for row in found.rows] == list(range(6))
    assert len(set(toy.processes("solve"))) <= 2
    with pytest.raises(ipsc.InputError, match="a client that is open"):
        ipsc.sweep(toy.path, cluster=client)


def test_a_lost_scheduler_ends_the_sweep(toy, monkeypatch):
    monkeypatch.setattr("ipsc.sweeps.pools.ROOM_TO_GROW", 1)
    with ExitStack() as afterwards, local_cluster(0) as cluster:

        def close_once_asked():
            wait_until(lambda: cluster.scheduler.tasks)
            cluster.sync(cluster.scheduler.close)

        threading.Thread(target=close_once_asked, daemon=True).start()
        found = ipsc.sweep(toy.path, {"size": [1, 2, 3]}, cluster=cluster.scheduler_address)
        # Closing the cluster would wait long for its scheduler.
        afterwards.enter_context(dask.config.set({"distributed.comm.timeouts.connect": 0.1}))
    assert all("the cluster was lost" in row["error"] for row in found.rows)


def test_an_address_with_no_scheduler_is_named(toy, monkeypatch):
    monkeypatch.setattr("ipsc.solvers.process.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ipsc.InputError, match=r"no Dask scheduler answers at tcp://127\.0\.0\.1"):
            ipsc.sweep(toy.path, cluster=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_missing_dask_names_the_extra(toy, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ipsc.MissingSolverError, match=r"ipsc\[dask\]"):
        ipsc.sweep(toy.path, cluster="unused")


def test_a_worker_with_another_copy_of_a_file_refuses_the_point(toy, cluster, tmp_path, monkeypatch):
    """The client is shown a file with other contents than the worker finds under the same path."""
    (tmp_path / "extra.txt").write_text("10")
    monkeypatch.setattr("ipsc.sweeps.points._file_digest", lambda *_: hashlib.sha256(b"20").digest())
    out = tmp_path / "out"
    found = ipsc.sweep(toy.path, {"size": [3]}, settings={"extra": "extra.txt"}, cluster=cluster, out=out)
    assert found.rows[0]["status"] == "failed"
    assert "extra.txt is missing or different on the worker" in found.rows[0]["error"]
    assert not list(out.glob("points/*"))
