"""The steady state, the receding-horizon controller and the simulated site that it steers."""

from dataclasses import replace

from ipsc.core.errors import InputError, IpscError
from ipsc.core.receding import Decision
from ipsc.core.run import Run
from ipsc.sitewide.flows import Flows
from ipsc.sitewide.plant import Move, Site, SiteState, refuse, state_faults, tidy
from ipsc.sitewide.site.model import SteadyState, horizon_model, steady_model
from ipsc.sitewide.site.problem import SiteProblem
from ipsc.sitewide.site.ties import break_ties
from ipsc.sitewide.steering import Steering, one_solve
from ipsc.solvers.linear.milp import solve_program
from ipsc.solvers.linear.program import Solution
from ipsc.solvers.quadratic.miqp import solve_quadratic

NO_STEADY_STATE = "no steady state meets every min_sales within the rates, feeds and utilities; lower some of them"


def best_steady_state(problem: SiteProblem, run: Run) -> tuple[SteadyState | None, Solution]:
    """The steady state of the most profit, or None, with the solution that says why."""
    flows = steady_model(problem)
    solution = solve_program(flows.program, run.within(gap=min(run.gap, 1e-9)))
    if solution.values is None or solution.stop != "converged":
        return None, solution
    solution = break_ties(flows, solution.values, run.within(gap=0.0))
    if solution.values is None or solution.stop != "converged":
        return None, solution
    values, areas = solution.values, problem.areas
    rates = {name: tidy(flows.rates_at(values, name)[0], area.max_rate) for name, area in areas.items()}
    sales = {name: tidy(float(values[flows.sales[name][0]]), area.max_rate) for name, area in areas.items()}
    return SteadyState(rates, sales, sum(area.margin * sales[name] for name, area in areas.items())), solution


def steady_state(problem: SiteProblem) -> SteadyState:
    """The rates and sales of the most profit without disturbances.

    If several steady states earn the same, the most areas with a `min_rate` keep running. After that, each area in
    the order of the case gets the highest rate that it can have.
    """
    steady, solution = best_steady_state(problem, Run())
    if solution.status == "infeasible":
        raise InputError.at("areas", NO_STEADY_STATE)
    if steady is None:
        raise IpscError(f"No steady state was found. {solution.message}")
    return steady


class SitePlant(Site):
    """The case's site. It starts in the steady state, with its tanks at their initial levels."""

    def __init__(self, problem: SiteProblem, steady: SteadyState | None = None) -> None:
        rates = (steady or steady_state(problem)).rates
        super().__init__(problem, (name for name, area in problem.areas.items() if area.min_rate and not rates[name]))


class SiteController:
    """A receding-horizon controller, which steers the site towards `steady`, by default the best steady state.

    It knows only the disturbances in the state that it is given.
    """

    def __init__(self, problem: SiteProblem, steady: SteadyState | None = None) -> None:
        self.problem = problem
        self.steady = steady or steady_state(problem)
        self._steering = Steering()

    def step(self, state: SiteState, /, run: Run | None = None) -> Decision[Move]:
        """The move to make now, with the reason if it is a fallback."""
        refuse(state_faults(self.problem, state))
        run = one_solve(run, self.problem.control.step_seconds, self.problem.control.until - state.time)
        why = None
        if self.problem.control.method == "two-phase":
            flows, solution = self._two_phases(state, run)
            why = None if solution.found else "no rounded QP was feasible, so the MIQP was solved"
        if why or self.problem.control.method == "miqp":
            flows = horizon_model(self.problem, self.steady, state)
            solution = self._steering.solve(flows, state, run)
        if solution.status == "infeasible":
            flows = horizon_model(self.problem, self.steady, state, must_sell=False)
            solution = self._steering.solve(flows, state, run)
            why = "min_sales could not be met over the horizon, so the shortfall was kept small"
        most_sales = {name: area.max_sales for name, area in self.problem.areas.items()}
        decision = self._steering.decide(flows, solution, state, most_sales)
        return replace(decision, fallback=decision.fallback or why)

    def _two_phases(self, state: SiteState, run: Run) -> tuple[Flows, Solution]:
        """Algorithm 1: solve the relaxation, round each area to running or stopped, and solve again."""
        relaxed = horizon_model(self.problem, self.steady, state, exact=False)
        first = solve_quadratic(relaxed.program, run)
        if first.values is None:
            return relaxed, first
        flows = horizon_model(self.problem, self.steady, state)
        for name, area in self.problem.areas.items():
            parts, rates = first.values[relaxed.running[name]], relaxed.rates_at(first.values, name)
            for running, part, rate in zip(flows.running[name], parts, rates, strict=True):
                # The relaxation lets a "stopped" area produce, which pays where being down costs little.
                runs = part > 0.5 + 1e-6 or rate > area.min_rate + 1e-6 * area.max_rate
                flows.program.lower[running] = flows.program.upper[running] = float(runs)
        return flows, replace(solve_quadratic(flows.program, run), bound=first.bound)
