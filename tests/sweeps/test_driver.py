import json
import signal
import subprocess
import sys

import pytest

import ipsc
from tests.toy.fixtures import wait_until


def column(found, name):
    return [row[name] for row in found.rows]


def test_scenarios_by_grid_on_reused_workers(toy):
    found = ipsc.sweep(toy.path, {"size": [1, 2, 3]}, scenarios="all", settings={"seed": 10}, workers=2)
    assert column(found, "scenario") == ["base"] * 3 + ["doubled"] * 3
    assert column(found, "objective") == [11, 12, 13, 12, 14, 16]
    assert found.table.loc[4, ["size", "metrics.size", "costs.fixed", "verified"]].tolist() == [2, 7, 3, True]
    assert found.result(5).problem.factor == 2
    assert len(toy.processes()) == 6
    assert len(set(toy.processes())) <= 2
    assert toy.all_ended()


def test_a_problem_is_swept_and_equal_points_are_solved_once(toy):
    found = ipsc.sweep(ipsc.load(toy.path, "doubled"), {"size": [1, None, 4]}, workers=1)
    assert column(found, "objective") == [2, 2, 8]
    assert len(toy.processes()) == 2


def test_a_failed_point_or_killed_worker_loses_no_other(toy):
    acts = ["print", "refuse", "infeasible", "cheat", "raise", "die once", "die", 5, "run out", "solve"]
    found = ipsc.sweep(toy.path, {"act": acts}, workers=1)
    statuses = "optimal failed infeasible feasible failed optimal failed failed feasible optimal"
    assert column(found, "status") == statuses.split()
    errors = dict(zip(acts, column(found, "error"), strict=True))
    assert errors["refuse"] == "size: is out of reach"
    assert errors["infeasible"] == "Two rules clash."
    assert errors["cheat"] == "the profit is 2, but should be 1"
    assert "ZeroDivisionError" in errors["raise"]
    assert "worker died" in errors["die"]
    assert errors[5].startswith("act: ")
    assert toy.processes("run out") != toy.processes("solve"), "a solver was left running in that worker"
    assert "FAILED its replay check" in str(found)
    with pytest.raises(ipsc.InputError, match="out of reach"):
        found.result(1)


def test_a_worker_that_ignores_its_time_limit_is_killed(toy, monkeypatch):
    monkeypatch.setattr("ipsc.sweeps.worker.OVERRUN_SECONDS", 0.1)
    (row,) = ipsc.sweep(toy.path, {"act": ["hang"]}, time_limit=0).rows
    assert (row["status"], row["error"]) == ("failed", "it overran its time limit and was killed")


def test_resuming_reuses_only_what_is_unchanged(toy, tmp_path):
    extra, out = tmp_path / "extra.txt", tmp_path / "out"
    extra.write_text("10")

    def again(sizes=(1, 2), **options):
        found = ipsc.sweep(toy.path, {"size": sizes}, settings={"extra": "extra.txt"}, out=out, workers=1, **options)
        return found.reused, column(found, "objective")

    assert again() == (0, [11, 12])
    assert again() == (2, [11, 12])
    assert len(toy.processes()) == 2
    assert again([3, 2.0]) == (1, [13, 12])
    assert again(gap=0.1) == again(time_limit=9) == again(resume=False) == (0, [11, 12])
    extra.write_text("20")
    assert again() == (0, [21, 22])
    toy.path.write_text(toy.path.read_text() + "seed = 100\n")
    assert again() == (0, [121, 122])
    for saved in (out / "points").iterdir():
        saved.write_text(saved.read_text()[:50])
    assert again() == (0, [121, 122])


def test_a_point_is_solved_again_when_its_sheet_has_changed(toy, tmp_path):
    for amount, reused in ((10, 0), (20, 1)):
        (tmp_path / "a.csv").write_text("name,amount\nA,5\n")
        (tmp_path / "b.csv").write_text(f"name,amount\nB,{amount}\n")
        found = ipsc.sweep(toy.path, {"orders": ["a.csv", "b.csv"]}, out=tmp_path / "out", workers=1)
        assert (found.reused, column(found, "objective")) == (reused, [6, amount + 1])


def test_resuming_tries_again_what_went_wrong(toy, tmp_path):
    grid = {"act": ["give up once", "cheat", "infeasible"]}
    first, second = (ipsc.sweep(toy.path, grid, out=tmp_path / "out", workers=1) for _ in range(2))
    assert (first.rows[0]["status"], second.rows[0]["status"], second.reused) == ("no_solution", "optimal", 1)
    assert (len(toy.processes("cheat")), len(toy.processes("infeasible"))) == (2, 1)


def test_a_point_is_not_saved_if_its_file_changed_meanwhile(toy, tmp_path):
    (tmp_path / "extra.txt").write_text("10")
    found = ipsc.sweep(toy.path, {"act": ["edit"]}, settings={"extra": "extra.txt"}, out=tmp_path / "out")
    assert "changed during the sweep" in found.rows[0]["error"]
    assert not list(tmp_path.glob("out/points/*"))


def test_a_script_needs_no_main_guard(toy, tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        f"import ipsc\nprint('start')\nprint(ipsc.sweep({str(toy.path)!r}, workers=1).rows[1]['objective'])"
    )
    ended = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert (ended.stdout, ended.stderr) == ("start\n2.0\n", "")


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "killed"])
def test_a_stopped_sweep_keeps_its_points_and_resumes(toy, tmp_path, how):
    out = tmp_path / "out"
    words = ["sweep", toy.path, "--vary", "act=solve,hang once,print", "--workers=1", "--out", out, "--json"]
    with subprocess.Popen(
        [sys.executable, "-m", "ipsc", *words],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_until(lambda: toy.processes("hang once") and list(out.glob("points/[!.]*")))
        process.send_signal(how)
        output, _ = process.communicate(timeout=60)
    if how == signal.SIGINT:
        assert process.returncode == 130
        assert [row["status"] for row in json.loads(output)["points"]] == ["optimal", "pending", "pending"]
        assert (out / "sweep.csv").read_text().count("pending") == 2
    wait_until(toy.all_ended)
    found = ipsc.sweep(toy.path, {"act": ["solve", "hang once", "print"]}, out=out, workers=1)
    assert (found.reused, found.stop, column(found, "status")) == (1, "converged", ["optimal"] * 3)
