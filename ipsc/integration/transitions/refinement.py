"""What to change about a transition that has failed its replay."""

import statistics
from collections.abc import Collection
from dataclasses import replace

from ipsc.integration.check_dynamics import Cause
from ipsc.integration.transitions.frontier import STEPS, Frontier, Refinement

MOST_TIGHTENINGS = 3
# So many replays show how many steps a model needs in general.
FEW_REPLAYS = 3


def remedy(refinement: Refinement, cause: Cause) -> Refinement | None:
    """The next refinement for this cause, or None if there is none that could help."""
    if cause == "band":
        # A wider margin costs less than a finer mesh, so it is tried first.
        cause = "mesh" if refinement.tightenings else "end"
    if cause == "mesh" and refinement.mesh_level + 1 < len(STEPS):
        return replace(refinement, mesh_level=refinement.mesh_level + 1)
    if cause == "end" and refinement.tightenings < MOST_TIGHTENINGS:
        return replace(refinement, tightenings=refinement.tightenings + 1)
    return None


def too_coarse(frontiers: Collection[Frontier]) -> list[tuple[Frontier, Refinement]]:
    """If most replayed transitions needed more steps, the model does. Gives the others with their new refinement."""
    needed = [frontier.refinement.mesh_level for frontier in frontiers if frontier.was_replayed]
    if len(needed) < FEW_REPLAYS:
        return []
    usual = statistics.median_low(needed)
    untried = [frontier for frontier in frontiers if frontier.longest and frontier.pieces and not frontier.was_replayed]
    return [
        (frontier, replace(frontier.refinement, mesh_level=usual))
        for frontier in untried
        if frontier.refinement.mesh_level < usual
    ]
