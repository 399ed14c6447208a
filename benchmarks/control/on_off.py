"""The case `demand-response` as one MINLP on Bonmin, the way that CasADi's manual teaches."""

from typing import Any

from benchmarks.harness import Answer

SECONDS = 20


def with_bonmin() -> Answer:
    """Branch and bound over the same 24 elements, with three Radau points in each."""
    import casadi as ca

    import ipsc
    from ipsc.dynamics.symbolic import Model

    problem: Any = ipsc.load("demand-response")
    model, rules, opti = Model(problem.dynamics), problem.dynamics.inputs["on"], ca.Opti()
    plant = model.function(model.rates, model.expression(problem.control.integral))
    slopes, _, weights = ca.collocation_coeff(ca.collocation_points(3, "radau"))
    state, cost, on, is_integer = ca.DM([360, 25]), 0, [1], []
    for hour in range(24):
        points, running, feed, switch = opti.variable(2, 3), opti.variable(), opti.variable(), opti.variable()
        is_integer += [False] * 6 + [True, False, False]
        opti.set_initial(ca.vertcat(ca.vec(points), running, feed), [360, 25] * 3 + [1, 6])
        rates, spending = plant(hour + 0.5, ca.vertcat(points, ca.repmat(ca.vertcat(running, feed), 1, 3)), [])
        opti.subject_to(ca.vec(ca.horzcat(state, points) @ slopes - rates) == 0)
        opti.subject_to([opti.bounded(5, points[1, :].T, 60), opti.bounded(0, running, 1)])
        opti.subject_to([4 * running <= feed, feed <= 12 * running])
        opti.subject_to([switch >= running - on[-1], switch >= on[-1] - running])
        for back in range(1, min(hour + 1, round(rules.min_up))):
            opti.subject_to(running >= on[-back] - on[-back - 1])
        for back in range(1, min(hour + 1, round(rules.min_down))):
            opti.subject_to(1 - running >= on[-back - 1] - on[-back])
        on.append(running)
        state, cost = points[:, -1], cost + spending @ weights + rules.switch_cost * switch
    opti.subject_to(state[1] >= 25)
    opti.minimize(cost)
    own = {"time_limit": SECONDS, "print_level": 0, "bb_log_level": 0, "nlp_log_level": 0, "sb": "yes"}
    opti.solver("bonmin", {"discrete": is_integer, "expand": True, "print_time": False, "error_on_fail": False}, own)
    found = opti.solve_limited()
    finished = found.stats()["return_status"] == "SUCCESS"
    return Answer(float(found.value(cost)), "done" if finished else "time_limit")
