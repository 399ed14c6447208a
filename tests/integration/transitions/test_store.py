"""Transitions kept on disk, solved on a cluster, and exported as a matrix."""

import gzip
import json

import psutil
import pytest

import ipsc
from ipsc.core.run import Progress
from ipsc.integration.transitions import disk
from ipsc.integration.transitions.cache import PROCESS_CACHE
from ipsc.integration.transitions.dispatch import Dispatcher
from tests.integration.plants import ramp_case
from tests.integration.transitions.reactors import double_integrator, proved, washout
from tests.sweeps.test_cluster import local_cluster


@pytest.fixture
def in_a_new_process(monkeypatch):
    """Solves with nothing known from earlier solves, and gives the result and the number of NLP jobs."""
    jobs, solve = [], Dispatcher.solve
    monkeypatch.setattr(Dispatcher, "solve", lambda self, asked, *rest: jobs.extend(asked) or solve(self, asked, *rest))

    def solved(problem, **options):
        PROCESS_CACHE.clear()
        jobs.clear()
        return proved(problem, **options), len(jobs)

    return solved


def refined():
    coarse = {"dynamics.states.x.rate": "u - 0.3*x", "collocation": {"points": 2, "elements": 1, "tolerance": 1e-4}}
    return ramp_case(2, load=1.3).replace(coarse)


@pytest.mark.parametrize(
    "build", [lambda: ramp_case(2, load=1.3).replace({"unit.running_cost": "3"}), double_integrator, washout, refined]
)
def test_second_solve_from_the_store_needs_no_nlp(build, in_a_new_process, tmp_path):
    first, cold = in_a_new_process(build(), store=tmp_path)
    second, warm = in_a_new_process(build(), store=tmp_path)
    assert (cold > 0, warm) == (True, 0)
    assert second.objective == pytest.approx(first.objective, rel=2e-6)


def test_store_serves_other_prices_of_time_but_no_other_reactor(in_a_new_process, tmp_path):
    problem = ramp_case(2, load=1.3)
    _, cold = in_a_new_process(problem, store=tmp_path)
    assert in_a_new_process(problem.replace({"products.A.demand": 5}), store=tmp_path)[1] < cold / 2
    slower = problem.replace({"dynamics.inputs.u.max": 1.0})
    assert in_a_new_process(slower, store=tmp_path)[0].objective == in_a_new_process(slower)[0].objective
    assert len(list(tmp_path.iterdir())) == 2


def rewritten(change):
    def damage(data):
        content = json.loads(gzip.decompress(data))
        change(content)
        return gzip.compress(json.dumps(content).encode())

    return damage


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data[: len(data) // 2], "is damaged"),
        (lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:], "is damaged"),
        (lambda _: b"", "is damaged"),
        (lambda _: gzip.compress(b"[1, 2]"), "is damaged"),
        (rewritten(lambda content: content["frontiers"][0].update(points=[[1, 2, {"edges": ""}, None]])), "is damaged"),
        (rewritten(lambda content: content["header"].update(revision=disk.REVISION - 1)), "another release"),
    ],
)
def test_damaged_or_stale_store_is_noticed_and_rebuilt(damage, words, in_a_new_process, tmp_path):
    first, cold = in_a_new_process(washout(), store=tmp_path)
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    again, jobs = in_a_new_process(washout(), store=tmp_path)
    assert (again.objective, jobs) == (first.objective, cold)
    assert any(words in note for note in again.notes)
    assert in_a_new_process(washout(), store=tmp_path)[1] == 0


def test_store_that_cannot_be_written_is_refused_before_the_solve(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ipsc.InputError, match="is a file; name a folder"):
        ipsc.solve(washout(), store=tmp_path / "file")


def test_store_that_fails_later_does_not_cost_the_plan(in_a_new_process, tmp_path, caplog):
    class Blocks(Progress):
        def iteration(self, row):
            (tmp_path / "store").touch()

    in_a_new_process(washout(), store=tmp_path / "store", progress=Blocks())
    assert "could not be kept" in caplog.text


def test_kind_without_transitions_refuses_a_store(tmp_path):
    with pytest.raises(ipsc.InputError, match="store: is for the transitions"):
        ipsc.solve("kondili", store=tmp_path)


def test_matrix_in_sheets_gives_the_plan_of_the_equations(cli, tmp_path):
    """With no running cost the fastest transitions are the best, so the table loses nothing."""
    problem = ramp_case(2, load=1.3, dated=True).replace({"unit.running_cost": "0"})
    (tmp_path / "equations.json").write_text(json.dumps(problem.to_dict()))
    assert cli("matrix", "equations.json", "--out", "sheets")[0] == 0
    case = problem.to_dict()
    del case["dynamics"], case["collocation"]
    kept = {key: case["unit"][key] for key in ("fill_time", "drain_time", "min_run")}
    case["unit"] = kept | {path.stem: str(path) for path in (tmp_path / "sheets").iterdir()}
    for product in case["products"].values():
        del product["target"]
    (tmp_path / "table.json").write_text(json.dumps(case))
    assert proved("table.json").objective == pytest.approx(proved(problem).objective, rel=2e-6)


def test_matrix_has_the_closed_form_and_names_what_it_leaves_out():
    targets = {"products.A.target.x": 0.5, "products.B.target.x": 2.0, "products.C.target.x": 3.5}
    problem = ramp_case(1, load=1.3).replace(targets | {"unit.max_transition": 1.1})
    (found,) = ipsc.transition_matrices(problem).values()
    duration = found.keys["transition_times"]["A"]["B"]
    assert found.keys["transition_costs"]["A"] == {"B": pytest.approx(3 * duration + 40 * 1.5**2 / duration)}
    assert "A to C" in found.notes[0]


class OnFirstJob(Progress):
    def __init__(self, act):
        self.act = act

    def advance(self, label, done, total):
        act, self.act = self.act, lambda: None
        act()


def test_cluster_with_a_killed_worker_gives_the_same_plan(in_a_new_process):
    problem = ramp_case(2, products=4, load=1.3)
    with local_cluster(2) as cluster, cluster.get_client() as client:
        before = [worker.pid for worker in cluster.workers.values()]
        with pytest.importorskip("distributed").get_task_stream(client) as tasks:
            kill = OnFirstJob(psutil.Process(before[0]).kill)
            result, _ = in_a_new_process(problem, cluster=client, progress=kill)
        assert len(tasks.data) > 4
        assert not psutil.pid_exists(before[0])
    assert not any("cluster" in note for note in result.notes)
    assert result.objective == pytest.approx(in_a_new_process(problem)[0].objective, rel=1e-9)


def test_lost_cluster_costs_no_plan(in_a_new_process):
    with local_cluster(1) as cluster:
        result, _ = in_a_new_process(
            ramp_case(2), cluster=cluster.scheduler_address, progress=OnFirstJob(cluster.close)
        )
    assert any("solved on this machine" in note for note in result.notes)
