"""Jobs on a line of units and tanks, around maintenance that may move within windows."""

from typing import TYPE_CHECKING

from ipsc.core.lazy import lazy_exports

if TYPE_CHECKING:
    from ipsc.core.timegrid import TimeGrid
    from ipsc.scheduling.breaks import Break
    from ipsc.scheduling.line.problem import Job, Line, LineProblem, Maintenance

__all__ = ["Break", "Job", "Line", "LineProblem", "Maintenance", "TimeGrid"]
__getattr__ = lazy_exports(
    __name__,
    {
        ".problem": ["Job", "Line", "LineProblem", "Maintenance"],
        "..breaks": ["Break"],
        "ipsc.core.timegrid": ["TimeGrid"],
    },
)
