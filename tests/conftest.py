import signal

import pytest
from hypothesis import HealthCheck, settings

from ipsc.cli.app import run_command
from ipsc.solvers.linear.ortools_process import claim_this_process
from ipsc.solvers.process import workers

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")

# A job that a shell starts in the background ignores Ctrl-C, which several tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Tests replace parts of the solvers that use CP-SAT, which a spawned worker would not see.
claim_this_process()


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Runs the command in this process and in an empty folder; gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IPSC_DEBUG", "1")

    def run(*arguments):
        code = run_command([str(argument) for argument in arguments])
        return code, *capfd.readouterr()

    return run


@pytest.fixture
def without_fork(monkeypatch):
    """Workers are spawned, as on Windows and macOS, also by the processes that the test starts."""
    monkeypatch.setattr(workers, "CAN_FORK", False)
    monkeypatch.setenv("IPSC_FORK", "0")


@pytest.fixture(params=["forked", "spawned"] if workers.CAN_FORK else ["spawned"])
def either_start(request):
    """Runs the test with each way of starting workers."""
    if request.param == "spawned":
        request.getfixturevalue("without_fork")
