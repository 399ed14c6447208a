"""The `ipsc` command. Each command imports what it needs when it runs, so that help is instant."""

import contextlib
import gc
import os
import sys


def main() -> None:
    """Run the command in `sys.argv`, and end the process with its exit code."""
    # The matrices here are small, and idle BLAS threads only take cores from the solvers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and model building make many objects and almost no garbage, so frequent collections only cost time.
    gc.set_threshold(200_000)
    from ipsc.cli.app import run_command
    from ipsc.solvers.linear.ortools_process import claim_this_process
    from ipsc.solvers.process.worker import end_spares

    claim_this_process()
    code = run_command(sys.argv[1:])
    end_spares()
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # A solver that was left behind at a time limit may still be running, and would crash an orderly exit.
    os._exit(code)
