"""A unit's frontiers as a file in a folder of the user's: compressed JSON, which holds data and never code."""

import base64
import gzip
import hashlib
import json
import logging
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

import ipsc
from ipsc.collocation.mesh import Mesh
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.errors import InputError
from ipsc.core.files import replacing
from ipsc.integration.transitions.frontier import STEPS, Frontier, Piece, Point, Refinement
from ipsc.integration.transitions.spec import Band, TransitionSpec, UnitSpec
from ipsc.solvers.linear.program import Floats

# Raise it whenever the layout of the file or the transition's NLP changes, so that older files count as stale.
REVISION = 1
_DAMAGE = (OSError, EOFError, zlib.error, ValueError, TypeError, LookupError, AttributeError, RecursionError)

Frontiers = dict[TransitionSpec, Frontier]


class StoreFile:
    """The file of one unit. A file that cannot be used costs only time, and adds one of the `notes`."""

    def __init__(self, folder: Path, unit: UnitSpec) -> None:
        self._unit = unit
        key = json.dumps({part.name: getattr(unit, part.name) for part in fields(unit) if part.compare})
        self._header = {"release": ipsc.__version__, "revision": REVISION, "unit": key}
        self.path = folder / f"transitions-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json.gz"
        self.notes: list[str] = []

    def read(self) -> Frontiers:
        """All that the file holds, or nothing. The checksum of gzip shows any damage."""
        if not self.path.exists():
            return {}
        try:
            content = json.loads(gzip.decompress(self.path.read_bytes()))
            if content["header"] == self._header:
                return {_spec_from(entry["spec"]): self._frontier_from(entry) for entry in content["frontiers"]}
            fault = "is from another release or another unit"
        except _DAMAGE:
            fault = "is damaged"
        self.notes.append(f"The store's file {self.path.name} {fault}, so its transitions were solved again.")
        return {}

    def write(self, frontiers: Frontiers) -> None:
        """Replace the file, whole or not at all. A failure is logged, since the plan must not be lost over it."""
        entries = [{"spec": asdict(spec), **_frontier_as_data(frontier)} for spec, frontier in frontiers.items()]
        text = json.dumps({"header": self._header, "frontiers": entries})
        try:
            with replacing(self.path) as scratch:
                scratch.write_bytes(gzip.compress(text.encode(), compresslevel=1))
        except InputError as error:
            logging.getLogger("ipsc").warning("The transitions could not be kept: %s.", error)

    def _frontier_from(self, entry: dict[str, Any]) -> Frontier:
        mesh_level, tightenings = map(int, entry["refinement"])
        if entry["state"] not in ("new", "open", "unreachable") or not 0 <= mesh_level < len(STEPS):
            raise ValueError("no frontier is in this state")
        frontier = Frontier(
            longest=float(entry["longest"]),
            least_running_cost=float(entry["least_running_cost"]),
            state=entry["state"],
            refinement=Refinement(mesh_level, tightenings),
            points=[self._point_from(*point) for point in entry["points"]],
            least_time_asked=bool(entry["least_time_asked"]),
            searched=bool(entry["searched"]),
            reason=str(entry["reason"]),
        )
        frontier.pieces = [
            Piece(
                frontier, float(shortest), float(longest), {float(p): float(v) for p, v in cuts}, set(map(float, asked))
            )
            for shortest, longest, cuts, asked in entry["pieces"]
        ]
        return frontier

    def _point_from(self, duration: float, cost: float, *courses: dict[str, Any] | None) -> Point:
        moving, settling = (None if course is None else self._trajectory_from(course) for course in courses)
        return Point(float(duration), float(cost), moving, settling)

    def _trajectory_from(self, course: dict[str, Any]) -> Trajectory:
        settings = self._unit.collocation
        mesh = Mesh(tuple(_decoded(course["edges"]).tolist()), settings.points, settings.scheme, int(course["steps"]))
        edge_states = _decoded(course["edge_states"]).reshape(mesh.elements + 1, len(self._unit.end_widths))
        point_values = _decoded(course["point_values"]).reshape(mesh.elements, mesh.nodes, len(self._unit.spans))
        return Trajectory(mesh, float(course["start"]), float(course["duration"]), edge_states, point_values)


def _spec_from(entry: dict[str, Any]) -> TransitionSpec:
    band = entry["band"]
    if band is not None:
        band = Band(tuple(band["names"]), tuple(band["widths"]), band["longest"], band["output"])
    return TransitionSpec(tuple(entry["first"]), tuple(entry["last"]), entry["starts_steady"], band)


def _frontier_as_data(frontier: Frontier) -> dict[str, Any]:
    plain = ("longest", "least_running_cost", "state", "least_time_asked", "searched", "reason")
    return {name: getattr(frontier, name) for name in plain} | {
        "refinement": [frontier.refinement.mesh_level, frontier.refinement.tightenings],
        "points": [
            [point.duration, point.cost, _trajectory_as_data(point.trajectory), _trajectory_as_data(point.settling)]
            for point in frontier.points
        ],
        "pieces": [
            [piece.shortest, piece.longest, list(piece.cuts.items()), sorted(piece.asked)] for piece in frontier.pieces
        ],
    }


def _trajectory_as_data(trajectory: Trajectory | None) -> dict[str, Any] | None:
    if trajectory is None:
        return None
    return {
        "start": trajectory.start,
        "duration": trajectory.duration,
        "steps": trajectory.mesh.steps,
        "edges": _encoded(np.array(trajectory.mesh.edges)),
        "edge_states": _encoded(trajectory.edge_states),
        "point_values": _encoded(trajectory.point_values),
    }


def _encoded(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def _decoded(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text), "<f8").copy()
