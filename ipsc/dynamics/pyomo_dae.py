"""Dynamics from the equations of a Pyomo.DAE model."""

import keyword
import logging
import math
import re
from collections.abc import Iterable
from typing import Any

import casadi as ca
from pyomo.core import Constraint, Var
from pyomo.core.expr.visitor import identify_variables
from pyomo.dae import ContinuousSet, DerivativeVar

from ipsc.core.errors import Fault, InputError
from ipsc.dynamics.description import Dynamics
from ipsc.dynamics.pyomo_reader import Key, Reader, Refusal, members
from ipsc.dynamics.symbolic import column
from ipsc.dynamics.tracing import as_text


def from_pyomo(model: Any, inputs: Iterable[Any] | None = None) -> Dynamics:
    """Dynamics from a Pyomo.DAE model that is not yet discretised. Its objective and end conditions are left out.

    `inputs` are its variables, or their names, that no equation settles. Without algebraic equations they are found.
    """
    reader = Reader(model, _time_set(model))
    equations = _equations(model, reader)
    sloped = [key for key in reader.slopes if ca.depends_on(column(equations), reader.slopes[key])]
    slopes = column([reader.slopes[key] for key in sloped])
    if not sloped:
        raise InputError.at("model", "has no differential equation; add a Constraint on a DerivativeVar")
    rates = _rates(column([row for row in equations if ca.depends_on(row, slopes)]), slopes)
    residuals = [row for row in equations if not ca.depends_on(row, slopes)]
    others = [key for key in reader.variables if key not in sloped]
    moved = _inputs(model, reader, others, inputs, len(residuals))
    algebraics = [key for key in others if key not in moved]

    names = _names([*reader.variables, *reader.parameters, *reader.series])
    symbols = {"t": reader.clock} | {names[key]: symbol for key, symbol in reader.symbols.items()}
    formulas = zip([*sloped, *algebraics], [*ca.vertsplit(rates), *residuals], strict=True)
    texts, terms = as_text({names[key]: formula for key, formula in formulas}, symbols)
    described = {key: _described(reader, key, is_input=key in moved) for key in reader.variables}
    return Dynamics.from_dict(
        {
            "parameters": {names[key]: number for key, number in reader.parameters.items()},
            "terms": terms,
            "states": {names[key]: described[key] | {"rate": texts[names[key]]} for key in sloped},
            "algebraics": {names[key]: described[key] | {"residual": texts[names[key]]} for key in algebraics},
            "inputs": {names[key]: described[key] for key in moved},
            "series": {
                names[key]: {"times": list(profile), "values": list(profile.values())}
                for key, profile in reader.series.items()
            },
        }
    )


def _time_set(model: Any) -> Any:
    if not hasattr(model, "component_objects") or not model.is_constructed():
        raise InputError.at("model", "needs a Pyomo ConcreteModel; call create_instance() on an abstract one")
    sets = list(model.component_objects(ContinuousSet))
    if len(sets) != 1:
        raise InputError.at(
            "model", f"has {len(sets)} ContinuousSets; keep one, for time, and discretise space by hand"
        )
    if sets[0].get_discretization_info():
        raise InputError.at(sets[0].name, "is discretised already; pass the model before any dae transformation")
    return sets[0]


def _equations(model: Any, reader: Reader) -> list[Any]:
    found, faults = [], []
    for family in model.component_objects(Constraint, active=True):
        try:
            if reader.time_position(family) is not None:
                found += reader.equations(family)
            elif not all(_is_end_condition(part, reader) for part in family.values() if part.active):
                raise Refusal(
                    "is neither a rule over time nor a condition at an end; index it by time, or deactivate it"
                )
        except Refusal as refusal:
            faults.append(Fault(family.name, str(refusal)))
    if faults:
        raise InputError(faults)
    return found


def _is_end_condition(constraint: Any, reader: Reader) -> bool:
    times = set()
    for variable in identify_variables(constraint.expr):
        if isinstance(family := variable.parent_component(), DerivativeVar):
            return False
        if (position := reader.time_position(family)) is not None:
            times.add(members(variable.index())[position])
    return bool(times) and times <= {reader.time.first(), reader.time.last()}


def _rates(equations: Any, slopes: Any) -> Any:
    """The equations may hold the derivatives in any linear way, as in d(V*C)/dt written out."""
    matrix = ca.jacobian(equations, slopes)
    if equations.numel() != slopes.numel() or ca.sprank(matrix.sparsity()) < slopes.numel():
        counts = f"{equations.numel()} equations in {slopes.numel()} derivatives"
        raise InputError.at("model", f"has {counts}, which do not settle them; give each derivative one equation")
    if ca.depends_on(matrix, slopes):
        raise InputError.at("model", "is nonlinear in a derivative; set that derivative equal to an algebraic variable")
    return ca.solve(matrix, -ca.substitute(equations, slopes, ca.SX.zeros(slopes.numel())))


def _inputs(model: Any, reader: Reader, others: list[Key], given: Iterable[Any] | None, equations: int) -> list[Key]:
    if given is None:
        moved = [] if equations else others
    else:
        moved = []
        for entry in [given] if isinstance(given, str | Var) else given:
            family = model.find_component(entry) if isinstance(entry, str) else entry
            found = [key for key in others if key.family is family or key.label == str(entry)]
            if not found:
                raise InputError.at("inputs", f"{entry} is no free variable of the equations, or is a state; remove it")
            moved += [key for key in found if key not in moved]
    if len(others) - len(moved) != equations:
        rest = ", ".join(key.label for key in others if key not in moved) or "none"
        counts = f"{equations} algebraic equations for {len(others) - len(moved)} variables ({rest})"
        raise InputError.at("inputs", f"the model has {counts}; pass those that you move as inputs=[...]")
    return moved


def _described(reader: Reader, key: Key, *, is_input: bool) -> dict[str, Any]:
    over_time = reader.over_time(key)
    described = dict(zip(("min", "max"), _bounds(over_time), strict=True))
    if (guess := over_time[-1].value) is not None:
        described["guess"] = guess
    if any(part.fixed for part in over_time[1:-1]):
        raise InputError.at(key.label, "is fixed at some inner times; free it, or fix it at all times")
    if not all(part.is_continuous() for part in over_time):
        if not is_input:
            raise InputError.at(key.label, "is an integer, which only an input may be; make it a real variable")
        described["integer"] = True
    if reader.profile_of(key) is not None:
        message = "%s is free, so its Simulator profile is left out; fix it, or make it a Param, to keep the profile"
        logging.getLogger("ipsc").warning(message, key.label)
    for derivative in reader.derivatives_of(key.family):
        low, high = _bounds(reader.over_time(Key(derivative, key.index)))
        if is_input and 0 < high == -low < math.inf:
            described["max_rate"] = high
        elif (low, high) != (-math.inf, math.inf):
            cure = "only an input's can be converted, as (-r, r); state others in control.constraints"
            raise InputError.at(derivative.name, f"is a derivative with bounds; {cure}")
    return described


def _bounds(over_time: list[Any]) -> tuple[float, float]:
    if len(bounds := {part.bounds for part in over_time}) > 1:
        cure = "make them constant, and state the rest in control.constraints or control.final"
        raise InputError.at(over_time[0].parent_component().name, f"has bounds that change with time; {cure}")
    low, high = bounds.pop()
    return -math.inf if low is None else low, math.inf if high is None else high


def _names(keys: list[Key]) -> dict[Key, str]:
    """`tank.level[A]` becomes `tank_level_A`."""
    names: dict[Key, str] = {}
    taken = {"t", "time", "element"}
    for key in keys:
        name = re.sub(r"\W+", "_", key.label).strip("_")
        while name in taken or keyword.iskeyword(name):
            name += "_"
        taken.add(name)
        names[key] = name
    return names
