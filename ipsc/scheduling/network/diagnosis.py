"""Why no schedule exists: which orders fall short and by how much, and which constraints clash."""

from ipsc.core.errors import Fault
from ipsc.core.run import Run
from ipsc.scheduling.network.formulation import Formulation
from ipsc.scheduling.network.tables import NEGLIGIBLE
from ipsc.solvers.linear.clash import clash_note, clashing_rows
from ipsc.solvers.linear.milp import solve_program

SHORTFALL_SECONDS = 20.0


def why_infeasible(plain: Formulation, run: Run) -> list[str]:
    """Notes on what clashes. `plain` must not be tightened: cuts derived from the orders would outlive the orders."""
    short = [f"{fault.place}: {fault.message}." for fault in shortfalls(plain, run.within(SHORTFALL_SECONDS))]
    return [*short, clash_note(clashing_rows(plain.program, plain.limits, run))]


def shortfalls(plain: Formulation, run: Run, *, relaxed: bool = False) -> list[Fault]:
    """The orders that the plan with the least total shortfall leaves short. Split batches, if `relaxed`, are quick."""
    binding = plain.rows["order_is_met"]
    program = (plain.program.relaxed() if relaxed else plain.program).without_rows(binding.values())
    columns = {number: plain.columns["short"][(number,)] for (number,) in binding}
    solution = solve_program(program.aimed_at((column, 1.0) for column in columns.values()), run)
    if solution.values is None or (relaxed and solution.status != "optimal"):
        return []
    basis = "the best plan found" if solution.status != "optimal" else "the best plan"
    faults = []
    for number, column in columns.items():
        order, short = plain.state.orders[number], solution.values[column]
        if short > NEGLIGIBLE * order.amount:
            by = order.due if order.late_cost is None else plain.problem.time.horizon
            finding = "even with batches split freely it is" if relaxed else f"{basis} is"
            cure = "order less, allow more time" + (", or give it a late_cost" if order.late_cost is None else "")
            asked = f"{order.amount:g} of {order.material} by {by:g} is beyond the plant's capacity"
            faults.append(Fault(f"orders[{number}]", f"{asked}: {finding} {short:.6g} short; {cure}"))
    return faults
