"""Batches on a state-task network: the kind `network`."""

from ipsc.core.lazy import lazy_exports

_TABLES = ["Delivery", "Maintenance", "Material", "Order", "Service", "Tank", "Task", "TaskOnUnit", "Unit"]
_UTILITIES = ["Utility", "UtilityChange", "UtilityUse"]

__all__ = ["Break", "NetworkProblem", *_TABLES, *_UTILITIES]
__getattr__ = lazy_exports(
    __name__, {".problem": ["NetworkProblem"], ".parts": _TABLES, ".utilities": _UTILITIES, "..breaks": ["Break"]}
)
