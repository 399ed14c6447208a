"""Runs the scheduler against the simulated plant."""

from ipsc.core.outcome import Outcome
from ipsc.core.receding import close_loop
from ipsc.core.run import Run
from ipsc.scheduling.online.history import executed
from ipsc.scheduling.online.problem import EventSource, OnlineProblem
from ipsc.scheduling.online.scheduler import Scheduler
from ipsc.scheduling.online.simulator import Simulator


def solve(problem: OnlineProblem, run: Run) -> Outcome:
    """Run the closed loop to `online.until`, and return the executed history."""
    simulator = Simulator(problem, EventSource(problem))
    loop = close_loop(simulator, Scheduler(problem), problem.steps, run)
    if not loop.decisions:
        return Outcome(status="no_solution", stop=loop.stop)
    return executed(problem, simulator, loop)
