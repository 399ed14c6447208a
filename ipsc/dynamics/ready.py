"""Ready models. Each takes other values for its parameters as keywords. Times are in hours by default."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from ipsc.core.errors import InputError, unknown_names
from ipsc.dynamics.description import MOST_VARIABLES, Dynamics

MOST_CELLS = MOST_VARIABLES - 1


def cooled_cstr(**parameters: float) -> Dynamics:
    """A -> B, first order and exothermic, with a coolant flow that takes up a fixed heat by the litre."""
    heat = "Fl*(T0 - T)/V + (V*k*(Ca0 - Cb)*dH - cooling*Fc)/(V*rho_cp)"
    return _built(
        parameters,
        parameters={"V": 24.0, "k": 26.0, "Ca0": 4.0, "T0": 283.0, "rho_cp": 2.4, "cooling": 41.9, "dH": 20.0},
        states={
            "Cb": {"rate": "k*(Ca0 - Cb) - Fl*Cb/V", "min": 0.0, "max": parameters.get("Ca0", 4.0), "unit": "mol/L"},
            "T": {"rate": heat, "min": 280.0, "max": 305.0, "unit": "K"},
        },
        inputs={"Fl": {"min": 100.0, "max": 1500.0, "unit": "L/h"}, "Fc": {"min": 0.0, "max": 600.0, "unit": "L/h"}},
    )


def isothermal_cstr(**parameters: float) -> Dynamics:
    """A reaction of any order at constant temperature and volume; of third order unless told."""
    most = parameters.get("C0", 1.0)
    return _built(
        parameters,
        parameters={"V": 5000.0, "k": 2.0, "C0": 1.0, "order": 3.0},
        states={"C": {"rate": "Q/V*(C0 - C) - k*C**order", "min": 0.0, "max": most, "unit": "mol/L"}},
        inputs={"Q": {"min": 0.0, "max": 3000.0, "unit": "L/h"}},
    )


def hicks_ray(**parameters: float) -> Dynamics:
    """The exothermic reactor of Hicks and Ray, in dimensionless concentration y1 and temperature y2."""
    return _built(
        parameters,
        parameters={"theta": 20.0, "k10": 300.0, "N": 5.0, "alpha": 1.95e-4, "yf": 0.39473684, "yc": 0.38157895},
        terms={"r": "k10*exp(-N/y2)*y1"},
        states={
            "y1": {"rate": "(1 - y1)/theta - r", "min": 0.01, "max": 1.0},
            "y2": {"rate": "(yf - y2)/theta + r - alpha*u*(y2 - yc)", "min": 0.4, "max": 0.95},
        },
        inputs={"u": {"min": 0.0, "max": 1500.0}},
    )


def mma_reactor(**parameters: float) -> Dynamics:
    """The isothermal polymerisation of methyl methacrylate, after Congalidis, Richards and Ray.

    The initiator flow FI sets the term Mn, the number-average molecular weight.
    """
    arrhenius = {
        "kI": (3.792e18, 1.255e5),
        "kp": (1.77e9, 1.8283e4),
        "kfm": (1.0067e15, 7.4478e4),
        "ktc": (3.8223e10, 2.9442e3),
        "ktd": (3.1457e11, 2.9442e3),
    }
    terms = {name: f"{factor!r}*exp(-{energy!r}/(R*T))" for name, (factor, energy) in arrhenius.items()}
    amount = {"min": 0.0, "unit": "kmol/m3"}
    return _built(
        parameters,
        parameters={"F": 1.0, "V": 0.1, "f": 0.58, "CIin": 8.0, "Cmin": 6.0, "Mm": 100.12, "R": 8.314, "T": 335.0},
        terms=terms | {"P0": "sqrt(2*f*CI*kI/(ktd + ktc))", "Mn": "D1/D0"},
        states={
            "Cm": {"rate": "-(kp + kfm)*Cm*P0 + F*(Cmin - Cm)/V", "guess": 5.5, **amount},
            "CI": {"rate": "-kI*CI + (FI*CIin - F*CI)/V", "guess": 0.13, **amount},
            "D0": {"rate": "(0.5*ktc + ktd)*P0**2 + kfm*Cm*P0 - F*D0/V", "guess": 0.002, **amount},
            "D1": {"rate": "Mm*(kp + kfm)*Cm*P0 - F*D1/V", "guess": 49.0, "min": 0.0, "unit": "kg/m3"},
        },
        inputs={"FI": {"min": 0.0, "max": 0.4, "unit": "m3/h"}},
    )


def williams_otto(**parameters: float) -> Dynamics:
    """The reactor of Williams and Otto, with the constants of Forbes and Marlin. Times are in seconds.

    A + B -> C, B + C -> P + E and C + P -> G, in mass fractions. P is the product.
    """
    rates = {
        "XA": "(FA - F*XA)/W - r1",
        "XB": "(FB - F*XB)/W - r1 - r2",
        "XC": "-F*XC/W + 2*r1 - 2*r2 - r3",
        "XE": "-F*XE/W + 2*r2",
        "XG": "-F*XG/W + 1.5*r3",
        "XP": "-F*XP/W + r2 - 0.5*r3",
    }
    return _built(
        parameters,
        parameters={"FA": 1.8275, "W": 2105.0, "a1": 1.6599e6, "a2": 7.2117e8, "a3": 2.6745e12},
        terms={
            "r1": "a1*exp(-6666.7/(TR + 273.15))*XA*XB",
            "r2": "a2*exp(-8333.3/(TR + 273.15))*XB*XC",
            "r3": "a3*exp(-11111/(TR + 273.15))*XC*XP",
            "F": "FA + FB",
        },
        states={name: {"rate": rate, "min": 0.0, "max": 1.0} for name, rate in rates.items()},
        inputs={"FB": {"min": 2.0, "max": 10.0, "unit": "kg/s"}, "TR": {"min": 60.0, "max": 100.0, "unit": "C"}},
    )


def binary_column(stages: int = 32, feed_stage: int | None = None, **parameters: float) -> Dynamics:
    """A column with constant molar overflow and relative volatility, after Hahn and Edgar. Times are in minutes.

    Stage 1 is the condenser and the last is the reboiler. The feed enters just below the middle, unless `feed_stage`
    says where. The reflux ratio rr sets the purity x1 of the distillate.
    """
    _require_whole("stages", stages, 3, MOST_CELLS)
    feed = stages // 2 + 1 if feed_stage is None else feed_stage
    _require_whole("feed_stage", feed, 2, stages - 1)
    rates = {1: "V*(y2 - x1)/Mc"}
    for at in range(2, stages):
        from_above = f"L*x{at - 1}" if at <= feed else f"Ls*x{at - 1}"
        to_below = f"L*x{at}" if at < feed else f"Ls*x{at}"
        fed = "Fd*xF + " if at == feed else ""
        rates[at] = f"({fed}{from_above} - {to_below} - V*(y{at} - y{at + 1}))/Mt"
    rates[stages] = f"(Ls*x{stages - 1} - (Fd - D)*x{stages} - V*y{stages})/Mr"
    vapours = {f"y{at}": f"alpha*x{at}/(1 + (alpha - 1)*x{at})" for at in range(2, stages + 1)}
    return _built(
        parameters,
        parameters={"Fd": 0.4, "xF": 0.5, "D": 0.2, "alpha": 1.6, "Mt": 0.25, "Mc": 0.5, "Mr": 1.0},
        terms={"L": "rr*D", "V": "L + D", "Ls": "Fd + L", **vapours},
        states={f"x{at}": {"rate": rate, "min": 0.0, "max": 1.0} for at, rate in rates.items()},
        inputs={"rr": {"min": 1.0, "max": 5.0}},
    )


def tubular_reactor(cells: int = 20, **parameters: float) -> Dynamics:
    """An isothermal tube with axial dispersion and a reaction of any order, in equal cells. Times are in seconds.

    C1 is the concentration in the first cell, and the term C_out that at the outlet. The flow Q sets it.
    """
    _require_whole("cells", cells, 1, MOST_CELLS)
    states = {}
    for at in range(1, cells + 1):
        # No dispersion crosses the inlet or the outlet.
        exchange = " + ".join(f"(C{other} - C{at})" for other in (at - 1, at + 1) if 1 <= other <= cells) or "0"
        rate = f"Dax*({exchange})/dz**2 - v*(C{at} - C{at - 1})/dz - k*C{at}**order"
        states[f"C{at}"] = {"rate": rate, "min": 0.0, "max": parameters.get("C0", 100.0), "unit": "mol/m3"}
    return _built(
        parameters,
        parameters={"Dax": 0.05, "length": 20.0, "k": 0.001, "order": 2.0, "C0": 100.0, "A": 0.785},
        terms={"v": "Q/A", "dz": f"length/{cells}", "C_out": f"C{cells}"},
        states=states,
        inputs={"Q": {"min": 0.05, "max": 2.5, "unit": "m3/s"}},
    )


def buffer_tank(capacity: float = 10_000.0, heel: float = 0.0, *, mixed: bool = False) -> Dynamics:
    """A tank whose level stays between `heel` and `capacity`. A `mixed` one also follows a concentration C."""
    if mixed and not heel > 0:
        raise InputError.at("heel", "must be above 0 in a mixed tank, since an empty one has no concentration")
    flow = {"min": 0.0, "unit": "L/h"}
    return Dynamics.from_dict(
        {
            "states": {"level": {"rate": "inflow - draw", "min": heel, "max": capacity, "unit": "L"}}
            | ({"C": {"rate": "inflow*(C_in - C)/level", "min": 0.0, "unit": "mol/L"}} if mixed else {}),
            "inputs": {"inflow": flow, "draw": flow} | ({"C_in": {"min": 0.0, "unit": "mol/L"}} if mixed else {}),
        }
    )


def _require_whole(name: str, value: object, least: int, most: int) -> None:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError.at(name, f"needs a whole number from {least} to {most} (got {value!r})")


def _built(changes: Mapping[str, float], /, **tables: dict[str, Any]) -> Dynamics:
    if faults := unknown_names("parameters", "parameter", changes, tables["parameters"]):
        raise InputError(faults)
    return Dynamics.from_dict(tables | {"parameters": {**tables["parameters"], **changes}})
