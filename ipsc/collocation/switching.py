"""The times at which a model steps: those of its series, and of conditions such as `t < s`. Each gets an edge."""

import ast
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from ipsc.collocation.mesh import Mesh
from ipsc.collocation.problem import ControlProblem, limits_of
from ipsc.collocation.task import Condition, MovingEdge
from ipsc.collocation.trajectory import Trajectory
from ipsc.core.expressions import evaluate, parse
from ipsc.dynamics.symbolic import CASADI, Model, column
from ipsc.solvers.linear.program import Floats

# As shares of the duration: the shortest phase between two moving edges, and the step that takes one past another.
SHORTEST_PHASE = 1e-5
CROSSING = 0.01
# A series that is joined by lines has only corners, which are not worth an edge each if they are many.
MOST_CORNERS = 200


@dataclass(frozen=True)
class Order:
    """Where the switching times lie, by their numbers. One NLP keeps them in this order."""

    before: tuple[int, ...] = ()
    # Each with the share of its edge in the mesh.
    inside: tuple[tuple[int, float], ...] = ()
    after: tuple[int, ...] = ()


class SwitchingTimes:
    """They `move` against the mesh if they depend on a free parameter, or if the duration is free."""

    def __init__(self, problem: ControlProblem, model: Model) -> None:
        self._problem, self._control, self._model = problem, problem.control, model
        shortest, longest = problem.control.durations
        self._free_duration = shortest < longest
        # The conditions that switch at no time that can be worked out beforehand, each with its place and its text.
        self.others: list[tuple[str, str, Any]] = []
        written = self._from_conditions()
        free = [time for time in written if not time.is_constant()]
        constants = self._from_series()
        # On a mesh that the case gives, a condition with a fixed time gets no edge of its own.
        if free or self._free_duration or problem.chooses_mesh:
            constants |= {float(time) for time in written if time.is_constant()}
        start = problem.control.start
        # The free times come first.
        self._times = column([*free, *sorted(time for time in constants if start < time < start + longest)])
        self._free_count = len(free)
        slopes = ca.jacobian(self._times, model.parameters)
        self._function = ca.Function("times", [model.parameters], [self._times, slopes])
        self.exist = bool(self._times.numel())
        self.are_free = bool(free)
        self.move = self.exist and (self.are_free or self._free_duration)

    def first_mesh(self, guess: Trajectory) -> Mesh:
        """The case's mesh. If it sets no lengths of its own, each phase is divided evenly."""
        settings, shares = self._problem.collocation, self._shares(guess)
        if not self.exist:
            return Mesh.of(settings)
        if settings.lengths or not (self._problem.chooses_mesh or self.move):
            return Mesh.of(settings).with_edges(shares)
        phases = Mesh((0.0, 1.0), settings.points, settings.scheme).with_edges(shares)
        return phases.cut(np.ceil(phases.lengths * settings.elements - 1e-6).astype(int))

    def fitted(self, mesh: Mesh, guess: Trajectory) -> Mesh:
        """The mesh with an edge at each switching time of the guess."""
        return mesh.with_edges(self._shares(guess)) if self.move else mesh

    def order(self, mesh: Mesh, guess: Trajectory) -> Order:
        """Of the guess's switching times, on a mesh that is fitted to them."""
        if not self.move:
            return Order()
        shares, edges = self._shares(guess), np.array(mesh.edges)
        nearest = [(at, mesh.edges[np.abs(edges - shares[at]).argmin()]) for at in np.argsort(shares).tolist()]
        return Order(
            before=tuple(at for at, edge in nearest if edge == 0),
            inside=tuple((at, edge) for at, edge in nearest if 0 < edge < 1),
            after=tuple(at for at, edge in nearest if edge == 1),
        )

    def placed(self, solution: Trajectory, order: Order) -> Trajectory:
        """A solution of the NLP with the edges of its mesh where the switching times have moved them."""
        if not order.inside:
            return solution
        shares = self._shares(solution)
        moved = {0.0: 0.0} | {edge: float(shares[at]) for at, edge in order.inside} | {1.0: 1.0}
        edges = np.interp(solution.mesh.edges, list(moved), list(moved.values()))
        return replace(solution, mesh=replace(solution.mesh, edges=tuple(edges.tolist())))

    def moving_edges(self, order: Order) -> list[MovingEdge]:
        """One for each edge that a switching time lies on."""
        return list({edge: MovingEdge(edge, self._times[at]) for at, edge in order.inside}.values())

    def keeping(self, order: Order, duration: float) -> list[Condition]:
        """End conditions: earlier + shortest phase <= later for neighbours inside, and the others stay outside."""
        if not self.move:
            return []
        start, model = self._control.start, self._model
        end = model.time if self._free_duration else start + duration
        chain = [(start, 0.0), *((self._times[at], edge) for at, edge in order.inside), (end, 1.0)]
        conditions = [
            Condition((earlier - later) / duration, upper=-SHORTEST_PHASE if first < second else 0.0)
            for (earlier, first), (later, second) in pairwise(chain if order.inside else [])
        ]
        conditions += [Condition((self._times[at] - start) / duration) for at in order.before]
        conditions += [Condition((end - self._times[at]) / duration) for at in order.after]
        return [part for part in conditions if not ca.SX(part.expression).is_constant()]

    def spread(self, guess: Trajectory) -> Trajectory:
        """The guess with its free switching times inside the interval and apart, where they can have an effect."""
        shares = self._shares(guess)[: self._free_count]
        is_spread = np.diff([0.0, *np.sort(shares), 1.0]).min() > CROSSING / 10
        return guess if is_spread else self._evenly(guess, 0.5)

    def other_guesses(self, solution: Trajectory) -> Iterator[Trajectory]:
        """Steps in time make many local optima, so the free switching times also start early and late.

        With a free duration, each dear step of a tariff hides the cheap ones behind it. The longest one sees them all.
        """
        if self.are_free:
            yield from (self._evenly(solution, place) for place in (0.1, 0.9))
        if self.move and self._free_duration and (longest := self._control.durations[1]) < math.inf:
            yield replace(solution, duration=longest)

    def crossed(self, solution: Trajectory) -> Iterator[Trajectory]:
        """Where two switching times, or one and an end, have met: guesses in which they have passed each other."""
        if not self.move:
            return
        shares = np.append(self._shares(solution), [0.0, 1.0])
        slopes = np.vstack([self._slopes(solution), np.zeros((2, 1 + len(solution.parameters)))])
        for earlier, later in pairwise(np.argsort(shares, kind="stable").tolist()):
            if shares[later] - shares[earlier] > 3 * SHORTEST_PHASE:
                continue
            # A time that is held outside an end lies on it, so their order does not show.
            coincide = shares[later] - shares[earlier] < SHORTEST_PHASE / 2
            steps = [-CROSSING, CROSSING] if coincide else [-CROSSING]
            for step in steps:
                guess = self._moved(solution, slopes[[later]] - slopes[[earlier]], np.array([step]))
                moved = np.append(self._shares(guess), [0.0, 1.0])
                if (moved[later] - moved[earlier]) / step > 0.1:
                    yield guess

    def _evenly(self, guess: Trajectory, place: float) -> Trajectory:
        """Each free switching time gets an equal part of the interval, in its present order, and this place in it."""
        count = self._free_count
        shares = self._shares(guess)[:count]
        ranks = np.argsort(np.argsort(shares, kind="stable"))
        return self._moved(guess, self._slopes(guess)[:count, 1:], (ranks + place) / count - shares)

    def _shares(self, guess: Trajectory) -> Floats:
        times = self._function(guess.parameters)[0].full().ravel()
        return (times - guess.start) / guess.duration

    def _slopes(self, guess: Trajectory) -> Floats:
        """Of the shares, to the duration and then to each free parameter."""
        by_duration = -self._shares(guess) if self._free_duration else np.zeros(self._times.numel())
        return np.column_stack([by_duration, self._function(guess.parameters)[1].full()]) / guess.duration

    def _moved(self, guess: Trajectory, slopes: Floats, changes: Floats) -> Trajectory:
        """The least move, within the bounds, that changes some shares. `slopes` may leave out the duration."""
        move = np.zeros(1 + len(guess.parameters))
        move[len(move) - slopes.shape[1] :] = np.linalg.lstsq(slopes, changes)[0]
        limits = [self._control.durations, *map(limits_of, self._control.free_parameters.values())]
        duration, *parameters = np.clip(np.append(guess.duration, guess.parameters) + move, *np.transpose(limits))
        return replace(guess, duration=float(duration), parameters=np.array(parameters))

    def _from_series(self) -> set[float]:
        start, times = self._control.start, set()
        end = start + self._control.durations[1]
        for series in self._problem.dynamics.series.values():
            few_corners = not self._free_duration and series.count_between(start, end) <= MOST_CORNERS
            if series.interpolation == "step" or few_corners:
                times |= set(series.times_between(start, end))
        return times

    def _from_conditions(self) -> list[Any]:
        """A condition a*t + b > 0 with a constant a switches at t = -b/a."""
        model, times = self._model, {}
        for place, text, difference in _conditions(self._problem, model):
            slope = ca.jacobian(difference, model.time)
            if not ca.depends_on(difference, model.variables) and slope.is_constant() and not slope.is_zero():
                time = ca.substitute(-difference / slope, model.time, ca.SX(0))
                times[str(time)] = time
            elif ca.depends_on(difference, ca.vertcat(model.variables, model.parameters)) or self._free_duration:
                self.others.append((place, text, difference))
        return [time for time in times.values() if not time.is_constant() or math.isfinite(float(time))]


def _conditions(problem: ControlProblem, model: Model) -> Iterator[tuple[str, str, Any]]:
    """For each comparison inside an expression: its place, its text, and a quantity that changes sign with it."""
    control = problem.control
    trees = [(f"dynamics.{place}", parse(text).tree) for place, text in problem.dynamics.formulas.items()]
    trees += [("control.integral", parse(control.integral or "0").tree)]
    trees += [("control.constraints", side.tree) for part in control.path for side in (part.left, part.right)]
    for place, tree in trees:
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare):
                sides = [evaluate(side, model.symbols, CASADI) for side in (node.left, *node.comparators)]
                for op, (left, right) in zip(node.ops, pairwise(sides), strict=True):
                    if not isinstance(op, ast.Eq | ast.NotEq):
                        yield place, ast.unparse(node), left - right
            elif isinstance(node, ast.Call) and ast.unparse(node.func) == "sign":
                yield place, ast.unparse(node), evaluate(node.args[0], model.symbols, CASADI)
