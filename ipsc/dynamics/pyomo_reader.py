"""Reads the rules of a Pyomo.DAE model at a symbolic time."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
from pyomo.common.errors import PyomoException
from pyomo.core import Expression, Param, Suffix, Var, value
from pyomo.core.expr import EqualityExpression
from pyomo.core.expr.template_expr import GetAttrExpression, GetItemExpression, IndexTemplate, TemplateExpressionError
from pyomo.dae import DerivativeVar, Integral

from ipsc.solvers.pyomo.nonlinear import Translator, Unconvertible


class Refusal(Exception):
    """Why a constraint cannot become part of a model's dynamics."""


@dataclass(frozen=True, eq=False)
class Key:
    """A component and its indices other than time."""

    family: Any
    index: tuple[Any, ...] = ()

    @property
    def label(self) -> str:
        """Its name in the model, such as `unit.c[A]`."""
        return self.family.name + (f"[{','.join(map(str, self.index))}]" if self.index else "")

    def __hash__(self) -> int:
        return hash((id(self.family), self.index))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Key) and self.family is other.family and self.index == other.index


def _comparing(relation: Callable[[Any, Any], Any], name: str) -> Any:
    def compare(clock: Any, other: Any) -> Any:
        first, last = clock._set.first(), clock._set.last()
        if isinstance(other, int | float) and not first < other < last:
            return relation((first + last) / 2, other)
        return getattr(IndexTemplate, name)(clock, other)

    return compare


class _InnerTime(IndexTemplate):
    """A time strictly between the ends, so that a rule's `if t == 0` is answered."""

    __eq__, __ne__ = _comparing(operator.eq, "__eq__"), _comparing(operator.ne, "__ne__")
    __lt__, __le__ = _comparing(operator.lt, "__lt__"), _comparing(operator.le, "__le__")
    __gt__, __ge__ = _comparing(operator.gt, "__gt__"), _comparing(operator.ge, "__ge__")


class Reader:
    """Collects a symbol for each variable, derivative and parameter that it meets."""

    def __init__(self, model: Any, time: Any) -> None:
        self.time, self.clock, self._template = time, ca.SX.sym("t"), _InnerTime(time)
        self.symbols: dict[Key, Any] = {}
        self.slopes: dict[Key, Any] = {}
        self.parameters: dict[Key, float] = {}
        self.series: dict[Key, dict[float, float]] = {}
        self._derivatives = list(model.component_objects(DerivativeVar))
        self._suffixes = list(model.component_objects(Suffix))

    @property
    def variables(self) -> list[Key]:
        """The states, the algebraic variables and the inputs that were met."""
        return [key for key in self.symbols if key not in self.parameters and key not in self.series]

    def derivatives_of(self, family: Any) -> list[Any]:
        """Found through the model, because a variable's own links still point into the original of a copied model."""
        return [derivative for derivative in self._derivatives if derivative.get_state_var() is family]

    def profile_of(self, key: Key) -> dict[float, float] | None:
        """The steps that a Suffix gives it for Pyomo's `Simulator`, by their times."""
        holders = self.over_time(key) if key.index else [key.family, *self.over_time(key)]
        for suffix in self._suffixes:
            for holder in holders:
                if hasattr(holder, "parent_component") and isinstance(profile := suffix.get(holder), dict):
                    return dict(sorted(profile.items()))
        return None

    def time_position(self, family: Any) -> int | None:
        """Which of a component's indices is the time, if any."""
        if not family.is_indexed():
            return None
        position = 0
        for factor in family.index_set().subsets():
            if factor is self.time:
                return position
            position += factor.dimen if isinstance(factor.dimen, int) else 1
        return None

    def over_time(self, key: Key) -> list[Any]:
        """Its members at the times that the model has so far."""
        return [key.family[self._at(key, time)] for time in self.time]

    def equations(self, family: Any) -> list[Any]:
        """The residuals of a constraint over time, one for each of its other indices."""
        position = self.time_position(family) or 0
        rests = dict.fromkeys(_without(members(index), position) for index in family.index_set())
        switched_off = {_without(members(at), position) for at, part in family.items() if not part.active}
        switched_off -= {_without(members(at), position) for at, part in family.items() if part.active}
        found = []
        for relation in (self._from_rule(Key(family, rest)) for rest in rests if rest not in switched_off):
            if isinstance(relation, EqualityExpression) or (isinstance(relation, tuple) and len(relation) == 2):
                left, right = getattr(relation, "args", relation)
                found.append(self._translated(left) - self._translated(right))
            elif relation is not family.Skip:
                raise Refusal("is no equation; deactivate it, and state it in control.constraints")
        return found

    def _at(self, key: Key, time: Any) -> Any:
        position = self.time_position(key.family) or 0
        return (*key.index[:position], time, *key.index[position:]) if key.index else time

    def _from_rule(self, key: Key) -> Any:
        rule = getattr(key.family, "rule", None) or getattr(key.family, "_rule", None)
        if rule is None:
            raise Refusal(f"{key.label} has no rule; give it one, as a function of time")
        try:
            return rule(key.family.parent_block(), self._at(key, self._template))
        except (PyomoException, TemplateExpressionError, TypeError, ValueError, LookupError) as error:
            cure = "use Expr_if and Pyomo's own functions in place of if, math and tables by time"
            raise Refusal(f"the rule of {key.label} cannot be read at a symbolic time; {cure}") from error

    def _translated(self, expression: Any) -> Any:
        try:
            return Translator(self._leaf).walk_expression(expression)
        except Unconvertible as error:
            raise Refusal(str(error)) from None

    def _leaf(self, node: Any) -> Any:
        if node is self._template:
            return self.clock
        if isinstance(node, GetAttrExpression):
            raise Refusal("uses a Block that is indexed by time; index its variables by time instead")
        if isinstance(node, GetItemExpression):
            return self._timed(node.args[0], node.args[1:])
        family = node.parent_component() if node.is_component_type() else None
        if isinstance(family, Integral):
            raise Refusal(f"uses the Integral {family.name}; make that a state of its own")
        if family is None or family.ctype not in (Var, DerivativeVar, Param):
            return None
        if self.time_position(family) is not None:
            raise Refusal(f"uses {node.name}, a value at one fixed time; use a Param in its place")
        return self._constant(Key(family, members(node.index())), node)

    def _timed(self, family: Any, index: tuple[Any, ...]) -> Any:
        position = self.time_position(family)
        if position is None or index[position] is not self._template:
            raise Refusal(f"reads {family.name} at another time than its own, which is a delay; model that by states")
        key = Key(family, _without(index, position))
        if family.ctype is Expression:
            return self._translated(self._from_rule(key))
        if isinstance(family, DerivativeVar):
            if len(family.get_continuousset_list()) > 1 or isinstance(family.get_state_var(), DerivativeVar):
                raise Refusal(f"uses {family.name}, a second derivative; write it as two first-order equations")
            state = Key(family.get_state_var(), key.index)
            self.symbols.setdefault(state, ca.SX.sym("state"))
            return self.slopes.setdefault(state, ca.SX.sym("slope"))
        over_time = self.over_time(key)
        if family.ctype is Var and (self.derivatives_of(family) or not all(part.fixed for part in over_time)):
            return self.symbols.setdefault(key, ca.SX.sym("variable"))
        if (profile := self.profile_of(key)) is not None:
            at_first = value(over_time[0], exception=False)
            covered = at_first is None or any(time <= self.time.first() for time in profile)
            self.series[key] = profile if covered else {self.time.first(): at_first} | profile
            return self.symbols.setdefault(key, ca.SX.sym("series"))
        if len({value(part, exception=False) for part in over_time}) > 1 or _has_rule(family):
            cure = "give its steps in a Suffix, as for Pyomo's Simulator, or make it an Expression in t"
            raise Refusal(f"uses {key.label}, which is data over time with no values in between; {cure}")
        return self._constant(key, over_time[0])

    def _constant(self, key: Key, holder: Any) -> Any:
        if (number := value(holder, exception=False)) is None:
            raise Refusal(f"uses {key.label}, which has no value; give it one")
        if key.family.ctype is Var and holder.is_integer() and not holder.fixed:
            raise Refusal(f"uses {key.label}, a free integer; fix it")
        self.parameters[key] = float(number)
        return self.symbols.setdefault(key, ca.SX.sym("parameter"))


def members(index: Any) -> tuple[Any, ...]:
    """An index as a tuple."""
    if index is None:
        return ()
    return index if isinstance(index, tuple) else (index,)


def _without(index: tuple[Any, ...], position: int) -> tuple[Any, ...]:
    return (*index[:position], *index[position + 1 :])


def _has_rule(family: Any) -> bool:
    """A Param that a function fills may differ between the few times that exist before discretisation."""
    if family.ctype is not Param:
        return False
    rule, default = family._rule, family.default()
    return (callable(default) and default is not Param.NoValue) or hasattr(rule, "_fcn")
