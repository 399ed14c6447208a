"""Several models as one."""

import re
from collections.abc import Mapping
from typing import Any

from ipsc.core.errors import InputError, unknown_names
from ipsc.dynamics.description import Dynamics

# A name that is neither the exponent of a number nor a function.
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*(?!\w|\s*\()")
_FORMULA_KEYS = ("rate", "residual", "of")


def join(units: Mapping[str, Dynamics], connections: Mapping[str, str | float] | None = None) -> Dynamics:
    """One model of several units. Every name gets its unit's in front, as in `tank_level`.

    A connection gives an input or a parameter an expression in the joined names. It becomes a term, with no limits.
    """
    joined: dict[str, dict[str, Any]] = {group: {} for group in Dynamics.model_fields}
    for unit, dynamics in units.items():
        own = [*dynamics.parameters, *dynamics.series, *dynamics.lookups, *dynamics.quantities]
        names = {name: f"{unit}_{name}" for name in own}
        for group, entries in dynamics.to_dict().items():
            for name, entry in entries.items():
                if names[name] in joined[group]:
                    raise InputError.at(f"units.{unit}", f"gives a second {names[name]}; rename the unit")
                joined[group][names[name]] = _renamed(entry, names)
    connections = connections or {}
    open_ends = [*joined["inputs"], *joined["parameters"]]
    if faults := unknown_names("connections", "input or parameter", connections, open_ends):
        raise InputError(faults)
    for name, source in connections.items():
        del joined["inputs" if name in joined["inputs"] else "parameters"][name]
        joined["terms" if isinstance(source, str) else "parameters"][name] = source
    return Dynamics.from_dict(joined)


def _renamed(entry: Any, names: Mapping[str, str]) -> Any:
    if isinstance(entry, str):
        return _NAME.sub(lambda found: names.get(found[0], found[0]), entry)
    if isinstance(entry, dict):
        return {key: _renamed(part, names) if key in _FORMULA_KEYS else part for key, part in entry.items()}
    return entry
