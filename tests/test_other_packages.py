"""ipsc beside a user's own CasADi solvers, and without the packages that have no wheel on the newest Python."""

import subprocess
import sys
from pathlib import Path

import pytest

import ipsc

PREAMBLE = """
import signal, sys
import ipsc
from ipsc.core.run import Progress
from ipsc.scheduling.line import LineProblem

def own_qp():
    import casadi as ca
    x = ca.SX.sym("x")
    solver = ca.qpsol("qp", "highs", {"x": x, "f": (x - 1) ** 2}, {"highs": {"output_flag": False}})
    assert abs(float(solver()["x"]) - 1) < 1e-6

def solved(case, **options):
    result = ipsc.solve(case, **options)
    assert result.verified and str(result), result.notes
    return result
"""
FROZEN = Path(__file__).parent / "frozen" / "format-1"


def script(text):
    ended = subprocess.run([sys.executable, "-c", PREAMBLE + text, FROZEN], capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout


def test_line_after_the_users_own_highs():
    printed = script("own_qp(); print(solved('line-batch').objective)")
    assert float(printed) == ipsc.solve("line-batch").objective


def test_users_own_highs_after_cp_sat_which_still_reports_and_hears_ctrl_c():
    script("""
class CtrlC(Progress):
    def iteration(self, row):
        if row["objective"] is not None:
            self.iteration = lambda row: None
            signal.raise_signal(signal.SIGINT)

line = solved("line-batch")
assert len(line.worth)
runs = line.tables["runs"].sort_values("start")
assert ipsc.score("line-batch", runs[["unit", "job"]]).objective == line.objective
solved(ipsc.load(sys.argv[1] + "/network-time-rules.toml"))
durations = [[1 + (at * 7 + unit * at * at) % 13 for unit in range(5)] for at in range(40)]
jobs = {f"J{at}": {"size": 1, "durations": times} for at, times in enumerate(durations)}
line = {"units": list("ABCDE"), "tanks": [1] * 4}
hard = LineProblem.from_dict({"time": {"horizon": 900}, "line": line, "jobs": jobs})
assert solved(hard, progress=CtrlC()).stop == "interrupted"
assert "ortools" not in sys.modules
own_qp()
""")


@pytest.mark.parametrize(
    ("missing", "kind"), [("ortools", "line-time-rules"), ("ortools", "network-time-rules"), ("piqp", "site")]
)
def test_missing_package_costs_only_speed(missing, kind):
    printed = script(f"sys.modules['{missing}'] = None; print(solved(sys.argv[1] + '/{kind}.toml').objective)")
    assert float(printed) == pytest.approx(ipsc.solve(FROZEN / f"{kind}.toml").objective, rel=1e-2)
