"""A script that runs one command and writes down what it cost: stopwatch.py FILE SECONDS COMMAND...

A child's peak memory starts from its parent's, so the parent must be as small as this one.
"""

import json
import os
import subprocess
import sys
import threading
import time


def _peak_megabytes() -> float | None:
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main(path: str, limit: str, *command: str) -> None:
    """Run `command` for at most `limit` seconds, and write its time and memory to `path` as JSON."""
    started = time.perf_counter()
    process = subprocess.Popen(command)
    alarm = threading.Timer(min(float(limit), threading.TIMEOUT_MAX), process.kill)
    alarm.start()
    code = process.wait()
    wall = time.perf_counter() - started
    alarm.cancel()
    spent = os.times()
    cost = {"wall": wall, "cpu": spent.children_user + spent.children_system, "memory": _peak_megabytes()}
    with open(path, "w") as file:
        json.dump({"code": code, "timed_out": code != 0 and wall >= float(limit), **cost}, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
