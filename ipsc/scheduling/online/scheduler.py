"""Plans over the horizon from the present state, and gives the present move."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ipsc.core.receding import Decision
from ipsc.core.run import Halted, Progress, Run
from ipsc.core.text import listed
from ipsc.scheduling.network.formulation import Formulation, Policy
from ipsc.scheduling.network.model import HIGHS_OPTIONS, formulate
from ipsc.scheduling.network.schedule import ZERO_AMOUNT, Schedule, chosen, read_schedule, serve_oldest_first
from ipsc.scheduling.network.search import Search, is_small
from ipsc.scheduling.network.state import PlannedBatch, State
from ipsc.scheduling.network.stepped import SteppedPlant
from ipsc.scheduling.online.admission import move_faults
from ipsc.scheduling.online.moves import Move, Start, overdue_maintenance, waiting_move
from ipsc.scheduling.online.problem import OnlineProblem
from ipsc.solvers.linear.goals import ProgramGoal, solve_program_goals
from ipsc.solvers.linear.labelled import Values
from ipsc.solvers.linear.program import Solution, Sum

# The feasibility jump has a fixed cost that is large beside a whole step.
STEP_OPTIONS = HIGHS_OPTIONS | {"mip_heuristic_run_feasibility_jump": False}
# Keeps a plan from terminating a batch or servicing a unit for no reason where that is free.
TIE_BREAK_COST = 1e-4
MOST_ORDERS_NAMED = 5

BREACH = (
    "no plan keeps every storage limit, hard due date and maintenance window, "
    "so the plan that breaks them least was followed."
)
WAIT = "the solve gave no plan ({}), so no batch was started, what was due was shipped and the rest was kept."


class Scheduler:
    """Plans over the horizon from a state of the plant, and gives the move to make now.

    It remembers nothing: all that it needs, the last plan included, is in the state.
    """

    def __init__(self, problem: OnlineProblem) -> None:
        self.problem = problem
        self._plant = SteppedPlant(problem, robust=problem.online.robust)

    def step(self, state: State, /, run: Run | None = None) -> Decision[Move]:
        """The present move. If no plan keeps all rules, or none is found, the decision's `fallback` says what it is."""
        run = (run or Run()).within(self.problem.online.solve_seconds or math.inf)
        try:
            model, solution = self._plan(state, run, elastic=False)
            if solution.status == "infeasible":
                model, solution = self._plan(state, run, elastic=True)
        except Halted as halted:
            return self._wait(state, halted.stop)
        if solution.values is None:
            return self._wait(state, solution.stop if solution.stop != "converged" else solution.status)
        move = self._present_move(model, model.values(solution.values, model.columns))
        if move_faults(self._plant, state, move):
            return self._wait(state, "solver_error")
        move.fallback = BREACH if model.policy.elastic else None
        return Decision(move, move.fallback)

    def _plan(self, state: State, run: Run, *, elastic: bool) -> tuple[Formulation, Solution]:
        model = formulate(self._plant, state, Policy(termination=self.problem.online.termination, elastic=elastic), run)
        terms = [*model.costs, *((column, -gain) for column, gain in model.earnings)]
        # It must stay far below the true costs, even if the case counts money in millions.
        tie_break = TIE_BREAK_COST * min(1.0, max((abs(cost) for _, cost in terms if cost), default=1.0))
        terms += [(at, tie_break) for family in ("terminates", "services") for at in model.columns[family].values()]
        goals = [ProgramGoal("breaches", model.breaches)] if elastic else []
        goals.append(ProgramGoal("cost", [*terms, *self._price_of_changes(model)]))
        # Without a time limit the step ends with a proof anyway, and the plain solve makes a run repeat exactly.
        if run.time_limit is None or run.solver is not None or is_small(model):
            return model, solve_program_goals(model.program, goals, run, options=STEP_OPTIONS)
        search = Search(model, goals, replace(run, progress=Progress()), STEP_OPTIONS)
        search.try_starts(())
        if state.last_plan:
            search.try_starts(self._last_starts(state))
        return model, search.solve()

    def _last_starts(self, state: State) -> set[tuple[str, str, int]]:
        return {(batch.task, batch.unit, self._plant.grid.up(batch.start)) for batch in state.last_plan or ()}

    def _price_of_changes(self, model: Formulation) -> Sum:
        """Keeping a start saves the price of dropping it. A batch that ends at the new horizon is no change."""
        if model.state.last_plan is None or not (price := self.problem.online.change_cost):
            return []
        kept = self._last_starts(model.state)
        return [
            (batch.runs, -price if (batch.recipe.task, batch.recipe.unit, batch.start) in kept else price)
            for batch in model.all_candidates
            if batch.new and batch.end < model.end
        ]

    def _present_move(self, model: Formulation, values: Values) -> Move:
        plan, now = read_schedule(model, values), model.now
        serve_oldest_first(plan, self.problem.time)
        plan.batches.sort(key=lambda batch: (batch.start, batch.unit))
        stops = [stop for stop in plan.downtime if stop.start == now]
        move = Move(
            terminations=[unit for (unit,) in chosen(values, "terminates")],
            starts=[Start(batch.task, batch.unit, batch.size) for batch in plan.batches if batch.start == now],
            services=[stop.unit for stop in stops if stop.entry is None],
            maintenance=[stop.entry for stop in stops if stop.entry is not None],
            shipments={order: amount for (order, point), amount in plan.shipped.items() if point == now},
            disposals={material: amount for (material, point), amount in plan.disposed.items() if point == now},
            tanks={tank: material for (tank, point), material in plan.in_tank.items() if point == now},
            plan=tuple(self._planned_batches(model, plan, values)),
            stuck=list(self._stuck(model, plan)),
        )
        holding = {unit for _, unit, point in chosen(values, "holding") if point == now}
        for (unit, material, point), amount in plan.held.items():
            if point == now and unit in holding:
                move.holds.setdefault(unit, {})[material] = amount
        return move

    def _planned_batches(self, model: Formulation, plan: Schedule, values: Values) -> Iterator[PlannedBatch]:
        clock = self.problem.time.clock
        for (unit,) in chosen(values, "goes_on"):
            if job := model.state.units[unit].job:
                yield PlannedBatch(job.task, unit, clock(job.start), clock(model.candidates[unit][0].end), job.size)
        for batch in plan.batches:
            yield PlannedBatch(batch.task, batch.unit, clock(batch.start), clock(batch.end), batch.size)

    def _stuck(self, model: Formulation, plan: Schedule) -> Iterator[str]:
        """What the whole horizon does nothing about."""
        orders = [order for order in model.state.orders if order.left]
        if all(self._plant.grid.down(order.due) <= model.end for order in orders):
            for (unit, material, point), amount in plan.held.items():
                unmoved = point == model.now and plan.held.get((unit, material, model.end), 0.0) >= amount - ZERO_AMOUNT
                always = unmoved and all((unit, material, later) in plan.held for later in model.points)
                if always and self.problem.materials[material].disposal_cost is None:
                    cure = f"give materials.{material}.disposal_cost to let it be thrown away"
                    yield f"{unit} is blocked by {amount:.4g} of {material} that no plan uses; {cure}"
        served = {plan.orders[number].material for number, _ in plan.shipped}
        if unserved := [order for order in orders if order.due <= model.state.time and order.material not in served]:
            short = listed([f"{order.left:.4g} of {order.material}" for order in unserved], MOST_ORDERS_NAMED)
            cure = "lengthen time.horizon, raise late_cost or restore the plant's capacity"
            yield f"no plan ships any of what is overdue ({short}); {cure}"

    def _wait(self, state: State, why: str) -> Decision[Move]:
        move = waiting_move(self._plant, state)
        move.maintenance = overdue_maintenance(self._plant, state, move)
        move.fallback = WAIT.format(why.replace("_", " "))
        return Decision(move, move.fallback)
