"""Locked files, closed folders and full disks, with the behaviour of Windows simulated where it differs."""

import errno
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import pytest

import ipsc
from ipsc.core.files import require_writable

CASE = "buffers-two-units"
needs_a_full_disk = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


def lock(monkeypatch, ending):
    """Windows lets no file be replaced or removed while a program has it open."""

    def refusing(act, *paths, **options):
        if str(paths[-1]).endswith(ending) and not Path(paths[-1]).name.startswith("."):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return act(*paths, **options)

    monkeypatch.setattr(os, "replace", partial(refusing, os.replace))
    monkeypatch.setattr(os, "unlink", partial(refusing, os.unlink))


def rescued(folder):
    [path] = Path(folder).glob("ipsc-result-*.json")
    return ipsc.Result.load(path)


def test_closed_folder_is_refused_at_the_first_try(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    with monkeypatch.context() as windows, pytest.raises(ipsc.InputError, match="Access is denied"):
        windows.setattr(os, "open", refuse)
        windows.setattr(tempfile, "_os", type(os)("os"))
        vars(tempfile._os).update(vars(os), name="nt")
        windows.setattr(tempfile, "_O_TMPFILE_WORKS", False, raising=False)
        require_writable(tmp_path / "plan.html")
    assert len(tries) == 1


def test_open_workbook_costs_neither_the_result_nor_the_report(cli, monkeypatch):
    cli("solve", CASE, "--out", "plan.xlsx")
    lock(monkeypatch, "plan.xlsx")
    code, output, errors = cli("solve", CASE, "--out", "plan.xlsx", "--report", "plan.html", "--json")
    assert code == 2
    assert "close it if it is open in Excel" in errors
    assert rescued(".").objective == json.loads(output)["objective"]
    assert Path("plan.html").is_file()


def test_open_workbook_costs_a_sweep_nothing_else(cli, monkeypatch):
    command = ("sweep", CASE, "--scenario", "base", "--out", "out", "--json")
    cli(*command)
    lock(monkeypatch, "sweep.xlsx")
    code, output, errors = cli(*command)
    assert (code, json.loads(output)["reused"]) == (2, 1)
    assert "close it if it is open in Excel" in errors
    assert {"sweep.csv", "sweep.html"} <= set(os.listdir("out"))


def test_point_that_cannot_be_saved_stays_in_the_sweep(tmp_path, monkeypatch, caplog):
    lock(monkeypatch, ".json")
    found = ipsc.sweep(CASE, scenarios="base", out=tmp_path)
    assert found.result(0).verified
    assert found.rows[0]["file"] is None
    assert "it is not saved" in caplog.text


@needs_a_full_disk
def test_console_that_cannot_be_written_costs_no_result(tmp_path):
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "ipsc", "solve", "line-continuous"]
        ended = subprocess.run(command, stdout=full, stderr=full, cwd=tmp_path)
    assert ended.returncode == 2
    assert rescued(tmp_path).verified
