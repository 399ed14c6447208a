import ipsc
from ipsc.collocation import ControlProblem

NO_MESH = {"elements": None}


def case(states, inputs=None, *, algebraics=None, parameters=None, terms=None, data=None, mesh=None, **control):
    """A state is its rate or its whole table."""
    dynamics = {
        "states": {name: {"rate": part} if isinstance(part, str) else part for name, part in states.items()},
        "inputs": inputs or {},
        "algebraics": algebraics or {},
        "parameters": parameters or {},
        "terms": terms or {},
    }
    collocation = {key: value for key, value in ({"elements": 10} | (mesh or {})).items() if value is not None}
    return ControlProblem.from_dict(
        {"dynamics": dynamics | (data or {}), "control": {"duration": 1} | control, "collocation": collocation}
    )


def solved(problem):
    result = ipsc.solve(problem)
    assert (result.status, result.proof, result.verified) == ("optimal", "local", True), (
        result.violations + result.notes
    )
    return result


def column(result, name):
    return [row[name] for row in result.rows["trajectory"]]


def with_everything(**mesh):
    """A DAE with every kind of condition, on unequal elements and from a start time other than 0."""
    return case(
        {"x": {"rate": "gain*z - x", "min": -1, "max": 3}, "y": "x*cos(t) - max(y, -5)"},
        {"u": {"min": -2, "max": 2, "max_rate": 3}, "w": {"min": 0, "max": 1}},
        algebraics={"z": {"residual": "z + z**3 - u - 0.3*x", "max": 0.9}},
        parameters={"gain": 2},
        terms={"effort": "u**2 + (w - 0.7)**2"},
        integral="effort + 0.1*y**2",
        final_value="0.5*t + (gain - 2)**2 + (y0 - 1)**2",
        start=2,
        duration={"min": 0.5, "max": 1.6},  # beyond it lies a second local optimum
        free_parameters={"gain": {"min": 1, "max": 3}, "y0": {}},
        initial={"x": 0, "y": "y0/2", "u": 0},
        final={"x": {"min": 1}, "u": 0.5},
        constraints=["0 <= w <= 1 - 0.5*x", "y <= 2 + sin(t)"],
        final_constraints=["z + y == 0.4"],
        mesh={"lengths": [1, 1, 2, 3, 2, 1], "refine": False, "tolerance": 0.5} | mesh,
    )
