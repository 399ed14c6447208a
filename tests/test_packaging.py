import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
NEW_PYTHON = {"python_version": "3.15"}


def test_no_dependency_without_a_wheel_blocks_the_install_on_a_new_python():
    declared = map(Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    on_new_python = {need.name: need for need in declared if not need.marker or need.marker.evaluate(NEW_PYTHON)}
    assert not {"ortools", "piqp"} & set(on_new_python)
    assert "0.16" not in on_new_python["typer"].specifier


def test_wheel_holds_everything_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        packed = set(wheel.namelist())
    sources = [path for path in (ROOT / "ipsc").rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    assert {path.relative_to(ROOT).as_posix() for path in sources} <= packed

    def python(*arguments, **variables):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "PATH": ""} | variables
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, env=environment, text=True)

    assert python("-c", "import ipsc; print(ipsc.__file__)").startswith(str(tmp_path))
    result = json.loads(python("-m", "ipsc", "solve", "cstr8", "--json", "--report", "plan.html"))
    assert (result["status"], result["verified"]) == ("optimal", True)
    assert "<svg" in (tmp_path / "plan.html").read_text()
    spawned = json.loads(python("-m", "ipsc", "solve", "cstr8", "--json", IPSC_FORK="0"))
    assert (spawned["status"], spawned["verified"]) == ("optimal", True)
    assert spawned["objective"] == pytest.approx(result["objective"], rel=2e-6)
