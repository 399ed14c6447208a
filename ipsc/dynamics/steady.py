"""Steady states from targets."""

from collections.abc import Iterator, Mapping, Sequence

import casadi as ca
import numpy as np

from ipsc.core.errors import Fault, InputError
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.symbolic import Model
from ipsc.dynamics.targets import bound_broken, target_faults
from ipsc.solvers.linear.program import Floats
from ipsc.solvers.nonlinear.in_place import InPlace
from ipsc.solvers.nonlinear.roots import System, find_root, find_root_within, relax

STARTS = 5
SAME_POINT = 1e-5
ON_BOUND = 1e-8
# A value below this share of its range is too small for that range to scale it, and may be a rounded 0.
TINY = 1e-6
# Where in their ranges the inputs are held while the model comes to rest.
RESTING_SHARES = (0.5, 0.15, 0.85, 0.03)
SMALLEST_STRIDE = 1e-3


def steady_state(dynamics: Dynamics, target: Mapping[str, float]) -> dict[str, float]:
    """Every variable at the steady state where `target` holds. Of several, the one nearest to the guesses."""
    if faults := list(target_faults(dynamics, target, "target")):
        raise InputError(faults)
    model = Model(dynamics)
    return dict(zip(model.names, SteadyStates(model).find(target, "target")[0].tolist(), strict=True))


class SteadyStates:
    """Finds the steady states of one model, from several starts. A target may name variables and terms."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._functions: dict[tuple[str, ...], InPlace] = {}

    def find(self, target: Mapping[str, float], place: str, parameters: Sequence[float] = ()) -> list[Floats]:
        """All that were found within the bounds, nearest to the guesses first. Raises InputError if there is none."""
        model = self.model
        guess = model.vector(target)
        spans = model.spans(guess)
        roots: list[Floats] = []
        inside: list[Floats] = []
        for search in (self._from_guesses, self._from_rest, self._from_guesses_within_bounds):
            found = [self._polished(root, spans, target, parameters) for root in search(target, parameters)]
            roots += found
            inside = [root for root in found if self._outside(root, spans) <= ON_BOUND]
            if inside:
                break
        if not inside:
            nearest = min(roots, key=lambda root: self._outside(root, spans), default=None)
            raise InputError(self._why_not(target, place, nearest, parameters))
        distinct: list[Floats] = []
        for root in sorted(inside, key=lambda root: float(np.linalg.norm((root - guess) / spans))):
            if not any(np.allclose(root / spans, kept / spans, atol=SAME_POINT) for kept in distinct):
                distinct.append(root)
        return [np.clip(root, model.lower, model.upper) for root in distinct]

    def near(self, start: Floats, target: Mapping[str, float], parameters: Sequence[float] = ()) -> Floats | None:
        """The steady state that is reached from the one at `start` by moving the target in strides, if there is one."""
        model, wanted = self.model, np.array(list(target.values()))
        present = model.value(model.quantities(target), start, parameters)
        point, done, stride = start, 0.0, 1.0
        while done < 1:
            share = min(1.0, done + stride)
            between = dict(zip(target, ((1 - share) * present + share * wanted).tolist(), strict=True))
            root = self._newton(point, self._own_scales(point), between, parameters)
            if root is not None and (share == 1 or self._outside(root, model.spans(point)) <= ON_BOUND):
                point, done, stride = root, share, 2 * stride
            elif (stride := stride / 3) < SMALLEST_STRIDE:
                return None
        return point

    def _from_guesses(self, target: Mapping[str, float], parameters: Sequence[float]) -> Iterator[Floats]:
        spans = self.model.spans(self.model.vector(target))
        for start in self._starts(target):
            if (root := self._newton(start, spans, target, parameters)) is not None:
                yield root

    def _from_guesses_within_bounds(self, target: Mapping[str, float], parameters: Sequence[float]) -> Iterator[Floats]:
        model, unknown = self.model, self._unknown(target)
        spans = model.spans(model.vector(target))
        if not unknown.any():
            return
        for start in self._starts(target):
            lower, upper = (((limit - start) / spans)[unknown] for limit in (model.lower, model.upper))
            system = self._system(start, spans, target, parameters)
            if (moves := find_root_within(system, np.zeros(len(lower)), lower, upper)) is not None:
                yield _moved(start, spans, unknown, moves)

    def _from_rest(self, target: Mapping[str, float], parameters: Sequence[float]) -> Iterator[Floats]:
        """Let the model come to rest under fixed inputs, which needs no good guess, and go on from there."""
        model = self.model
        inputs, lower, upper = model.inputs, model.lower, model.upper
        bounded, free = np.isfinite(upper - lower)[inputs], slice(0, inputs.start)
        for share in RESTING_SHARES:
            start = model.typical.copy()
            start[inputs][bounded] = (1 - share) * lower[inputs][bounded] + share * upper[inputs][bounded]
            start = model.vector(target, start)
            held = dict(zip(model.names[inputs], start[inputs].tolist(), strict=True))

            def system(values: Floats, start: Floats = start) -> tuple[Floats, Floats]:
                residuals, slopes = self._linearised(np.append(values, start[inputs]), {}, parameters)
                return residuals, slopes[:, free]

            start[free] = relax(system, start[free], model.n_states, lower[free], upper[free])
            rest = self._newton(start, self._own_scales(start), held, parameters)
            if rest is not None and (root := self.near(rest, target, parameters)) is not None:
                yield root

    def _starts(self, target: Mapping[str, float]) -> list[Floats]:
        """The guesses, and points that are spread over the ranges around them."""
        model, unknown = self.model, self._unknown(target)
        guess = model.vector(target)
        spans = model.spans(guess)
        low = np.maximum((model.lower - guess) / spans, -1.0)[unknown]
        high = np.minimum((model.upper - guess) / spans, 1.0)[unknown]
        shares = np.random.default_rng(0).permuted(np.tile(np.linspace(0.1, 0.9, STARTS - 1), (len(low), 1)), axis=1)
        return [guess, *(_moved(guess, spans, unknown, moves) for moves in low + shares.T * (high - low))]

    def _polished(
        self, root: Floats, spans: Floats, target: Mapping[str, float], parameters: Sequence[float]
    ) -> Floats:
        """Tells a state that is 0 from one that is only very small, and gives the second its full accuracy."""
        tiny = self._unknown(target) & (np.abs(root) < TINY * spans)
        if not tiny.any():
            return root
        zeros = tiny.copy()
        while True:
            residuals, slopes = self._linearised(np.where(zeros, 0.0, root), target, parameters)
            sizes = np.nan_to_num(np.abs(slopes)) @ np.abs(np.where(zeros, 0.0, root))
            broken = ~(np.abs(residuals) <= 1e-12 * sizes)
            # A state whose own balance breaks is no 0. Only if there is none, all in a broken equation are suspect.
            own = zeros & np.append(broken[: self.model.n_states], np.zeros(len(root) - self.model.n_states, bool))
            needed = own if own.any() else zeros & (slopes[broken] != 0).any(axis=0)
            if not needed.any():
                break
            zeros &= ~needed
        # At this size, even the sign may be rounding.
        point = np.where(zeros, 0.0, np.where(tiny & (self.model.lower == 0), np.abs(root), root))
        fixed = {**target, **{name: 0.0 for name, zero in zip(self.model.names, zeros, strict=True) if zero}}
        polished = self._newton(point, self._own_scales(point), fixed, parameters)
        return root if polished is None else polished

    def _newton(
        self, start: Floats, scales: Floats, target: Mapping[str, float], parameters: Sequence[float]
    ) -> Floats | None:
        start, unknown = self.model.vector(target, start), self._unknown(target)
        moves = find_root(self._system(start, scales, target, parameters), np.zeros(unknown.sum()))
        return None if moves is None else _moved(start, scales, unknown, moves)

    def _system(
        self, start: Floats, scales: Floats, target: Mapping[str, float], parameters: Sequence[float]
    ) -> System:
        """In the scaled moves of the unknown variables away from `start`."""
        unknown = self._unknown(target)

        def system(moves: Floats) -> tuple[Floats, Floats]:
            residuals, slopes = self._linearised(_moved(start, scales, unknown, moves), target, parameters)
            return residuals, slopes[:, unknown] * scales[unknown]

        return system

    def _linearised(
        self, point: Floats, target: Mapping[str, float], parameters: Sequence[float]
    ) -> tuple[Floats, Floats]:
        """The rates, the residuals and each term's distance from its target; and the Jacobian of them all."""
        model = self.model
        terms = tuple(name for name in target if name in model.dynamics.terms)
        if terms not in self._functions:
            equations = ca.vertcat(model.rates, model.residuals, model.quantities(terms))
            both = ca.horzcat(equations, ca.jacobian(equations, model.variables))
            self._functions[terms] = InPlace(model.function(ca.densify(both.T)))
        values = self._functions[terms](0.0, point, parameters)[0].reshape(-1, 1 + len(point)).copy()
        values[model.inputs.start :, 0] -= [target[name] for name in terms]
        return values[:, 0], values[:, 1:]

    def _unknown(self, target: Mapping[str, float]) -> np.ndarray:
        return np.array([name not in target for name in self.model.names]) & (self.model.lower < self.model.upper)

    def _own_scales(self, point: Floats) -> Floats:
        return np.where(point != 0, np.abs(point), self.model.spans(point))

    def _outside(self, point: Floats, spans: Floats) -> float:
        return float(np.max(np.maximum(self.model.lower - point, point - self.model.upper) / spans, initial=0.0))

    def _why_not(
        self, target: Mapping[str, float], place: str, nearest: Floats | None, parameters: Sequence[float]
    ) -> list[Fault]:
        model, dynamics = self.model, self.model.dynamics
        wanted = ", ".join(f"{name} = {value:g}" for name, value in target.items())
        if nearest is None:
            cure = "fix fewer values" if len(target) > model.n_inputs else "check it, or give the variables a guess"
            undefined = model.undefined_at(model.vector(target), parameters)
            return undefined or [Fault(place, f"no steady state with {wanted} was found; {cure}")]
        needs = [
            f"{name} = {value:.6g} {dynamics.variables[name].unit}".rstrip() + f" at steady state, {breach}"
            for name, value in zip(model.names, nearest, strict=True)
            if (breach := bound_broken(dynamics, name, value))
        ]
        return [Fault(place, f"{wanted} needs {', and '.join(needs)}; change the target or the bound")]


def _moved(start: Floats, scales: Floats, unknown: np.ndarray, moves: Floats) -> Floats:
    point = start.copy()
    point[unknown] += moves * scales[unknown]
    return point
