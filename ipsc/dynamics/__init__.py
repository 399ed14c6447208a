"""Dynamic models: their description, ready ones, steady states and simulation."""

from typing import TYPE_CHECKING

from ipsc.core.lazy import lazy_exports

if TYPE_CHECKING:
    from ipsc.dynamics.description import Algebraic, Dynamics, Input, State
    from ipsc.dynamics.joining import join
    from ipsc.dynamics.pyomo_dae import from_pyomo
    from ipsc.dynamics.ready import (
        binary_column,
        buffer_tank,
        cooled_cstr,
        hicks_ray,
        isothermal_cstr,
        mma_reactor,
        tubular_reactor,
        williams_otto,
    )
    from ipsc.dynamics.simulation import simulate
    from ipsc.dynamics.steady import steady_state
    from ipsc.dynamics.tabulated import Lookup, Series
    from ipsc.dynamics.tracing import from_function

__all__ = [
    "Algebraic",
    "Dynamics",
    "Input",
    "Lookup",
    "Series",
    "State",
    "binary_column",
    "buffer_tank",
    "cooled_cstr",
    "from_function",
    "from_pyomo",
    "hicks_ray",
    "isothermal_cstr",
    "join",
    "mma_reactor",
    "simulate",
    "steady_state",
    "tubular_reactor",
    "williams_otto",
]
__getattr__ = lazy_exports(
    __name__,
    {
        ".description": ["Algebraic", "Dynamics", "Input", "State"],
        ".joining": ["join"],
        ".pyomo_dae": ["from_pyomo"],
        ".ready": [
            "binary_column",
            "buffer_tank",
            "cooled_cstr",
            "hicks_ray",
            "isothermal_cstr",
            "mma_reactor",
            "tubular_reactor",
            "williams_otto",
        ],
        ".simulation": ["simulate"],
        ".steady": ["steady_state"],
        ".tabulated": ["Lookup", "Series"],
        ".tracing": ["from_function"],
    },
)
