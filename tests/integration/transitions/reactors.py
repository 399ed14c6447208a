"""Small units that each have one of the difficulties of real reactors."""

import ipsc
from ipsc.dynamics import tubular_reactor
from ipsc.integration import IpscProblem


def unit_case(dynamics, unit, products, horizon, **more):
    """Each product is given by its target, or by its own table. Time is scarce, so transitions are the fastest."""
    tables = {name: keys if "target" in keys else {"target": keys} for name, keys in products.items()}
    tables = {name: {"demand": 1e6, "price": 1} | keys for name, keys in tables.items()}
    case = {"dynamics": dynamics, "unit": unit, "products": tables, "planning": {"horizon": horizon}}
    return IpscProblem.from_dict(case | more)


def double_integrator():
    """From rest at 0 into 1 +/- 0.1 to stay takes 2 sqrt(1.1) - sqrt(0.4); to rest at 1 takes 2."""
    return unit_case(
        {
            "terms": {"quality": "100*x"},
            "states": {"x": {"rate": "v", "min": -1, "max": 4}, "v": {"rate": "u", "min": -4, "max": 4}},
            "inputs": {"u": {"min": -1, "max": 1}},
        },
        {"output": "1", "min_run": 3, "max_transition": 6},
        {"A": {"target": {"quality": 0}, "demand": 0}, "B": {"target": {"quality": 100}, "band": {"quality": 10}}},
        20,
        initial={"product": "A"},
    )


def washout(**unit):
    """x follows its input within 1 h. The solvent s washes out by itself, and never reaches 0."""
    return unit_case(
        {
            "states": {"x": {"rate": "u - x", "min": 0, "max": 4}, "s": {"rate": "-s", "min": 0, "max": 1}},
            "inputs": {"u": {"min": 0, "max": 4}},
        },
        {"output": "1", "cold_start": {"x": 0, "s": 0.05}, "max_transition": 12} | unit,
        {"A": {"x": 2}},
        20,
    )


def exothermic():
    """The reactor of Henson and Seborg, at a grade that is unstable, with a coolant that can only ramp."""
    return unit_case(
        {
            "terms": {"r": "7.2e10*exp(-8750/T)*Ca"},
            "states": {
                "Ca": {"rate": "1 - Ca - r", "min": 0, "max": 1},
                "T": {"rate": "350 - T + 50000/239*r + 500/239*(Tc - T)", "min": 250, "max": 500},
            },
            "inputs": {"Tc": {"min": 200, "max": 500, "max_rate": 120}},
        },
        {"output": "100", "running_cost": "2000", "cold_start": {"Ca": 1, "T": 300}, "max_transition": 6},
        {"P4": {"target": {"Ca": 0.28}, "demand": 500, "price": 23, "backlog_cost": 0.5}},
        8,
    )


def tube(cells, targets=(50, 30)):
    """A tube that starts empty, so that every cell begins on its lower bound."""
    dynamics = tubular_reactor(cells)
    unit = {"output": "Q*(C0 - C_out)", "cold_start": dict.fromkeys(dynamics.states, 0), "max_transition": 900}
    products = {f"G{outlet}": {"target": {"C_out": outlet}, "demand": 4e4} for outlet in targets}
    return unit_case(dynamics.to_dict(), unit, products, 1500)


def ramp(**unit):
    """x' = u with |u| <= 1, from A at 0 to B at 2."""
    return unit_case(
        {"states": {"x": {"rate": "u", "min": -5, "max": 5}}, "inputs": {"u": {"min": -1, "max": 1}}},
        {"output": "1", "max_transition": 12} | unit,
        {"A": {"target": {"x": 0}, "demand": 0}, "B": {"x": 2}},
        20,
        initial={"product": "A"},
    )


def proved(problem, **options):
    result = ipsc.solve(problem, **options)
    assert (result.status, result.violations) == ("optimal", [])
    return result
