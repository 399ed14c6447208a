"""A case with all its periods merged into one, for a quick choice of sizes."""

from ipsc.reliability.options import by_period
from ipsc.reliability.plant import ByPeriod
from ipsc.reliability.problem import ReliabilityProblem


def as_one_period(problem: ReliabilityProblem) -> ReliabilityProblem:
    """The limits on sales are summed, and prices and rates are averaged. The units are left as they are."""
    planning = problem.planning

    def total(figure: ByPeriod) -> float:
        return float(by_period(figure, planning).sum())

    def mean(figure: ByPeriod) -> float:
        return total(figure) / planning.periods

    materials = {}
    for name, material in problem.materials.items():
        figures = {"price": mean(material.price), "holding_cost": mean(material.holding_cost)}
        figures["min_sales"] = total(material.min_sales)
        if material.max_sales is not None:
            figures["max_sales"] = total(material.max_sales)
        materials[name] = material.model_copy(update=figures)
    tasks = {name: task.model_copy(update={"cost": mean(task.cost)}) for name, task in problem.tasks.items()}
    utilities = {
        name: utility.model_copy(update={"limit": mean(utility.limit), "price": mean(utility.price)})
        for name, utility in problem.utilities.items()
    }
    one_period = planning.model_copy(update={"periods": 1, "period_length": total(planning.period_length)})
    return problem.model_copy(
        update={"planning": one_period, "materials": materials, "tasks": tasks, "utilities": utilities}
    )
