"""Planning, scheduling and control of continuous units: the kind `ipsc`."""

from typing import TYPE_CHECKING

from ipsc.core.lazy import lazy_exports

if TYPE_CHECKING:
    from ipsc.integration.case.planning import Initial, Maintenance, Outage, Planning
    from ipsc.integration.case.previous import Previous
    from ipsc.integration.case.products import Order, Product
    from ipsc.integration.case.units import NamedUnit, Unit
    from ipsc.integration.matrix import TransitionMatrix
    from ipsc.integration.problem import IpscProblem

__all__ = [
    "Initial",
    "IpscProblem",
    "Maintenance",
    "NamedUnit",
    "Order",
    "Outage",
    "Planning",
    "Previous",
    "Product",
    "TransitionMatrix",
    "Unit",
]
__getattr__ = lazy_exports(
    __name__,
    {
        ".case.planning": ["Initial", "Maintenance", "Outage", "Planning"],
        ".case.previous": ["Previous"],
        ".case.products": ["Order", "Product"],
        ".case.units": ["NamedUnit", "Unit"],
        ".matrix": ["TransitionMatrix"],
        ".problem": ["IpscProblem"],
    },
)
