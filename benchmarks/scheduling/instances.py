"""Seeded job shops, flow shops and order-driven batch plants."""

import random
from typing import Any

Routes = list[list[tuple[int, int]]]


def job_routes(jobs: int, machines: int, seed: int) -> Routes:
    """For each job, its machines in a random order, each with a time from 1 to 99."""
    pick = random.Random(seed)
    return [[(machine, pick.randint(1, 99)) for machine in pick.sample(range(machines), machines)] for _ in range(jobs)]


def job_shop(jobs: int, machines: int, seed: int) -> Any:
    """The job shop as a network: each operation is a task, with a material before and after it."""
    from ipsc.scheduling.network import NetworkProblem

    routes, materials, tasks = job_routes(jobs, machines, seed), dict[str, Any](), {}
    for job, route in enumerate(routes):
        materials[f"J{job}.0"] = {"initial": 1}
        for stage, (machine, time) in enumerate(route):
            before, after = f"J{job}.{stage}", f"J{job}.{stage + 1}"
            materials[after] = {}
            units = {f"M{machine}": {"min_batch": 1, "max_batch": 1}}
            tasks[f"make {after}"] = {"consumes": {before: 1}, "produces": {after: 1}, "duration": time, "units": units}
    return NetworkProblem(
        time={"horizon": 65 * (jobs + machines)},
        network={"goals": ["makespan"]},
        materials=materials,
        units={f"M{machine}": {} for machine in range(machines)},
        tasks=tasks,
        orders=[{"material": f"J{job}.{machines}", "amount": 1} for job in range(jobs)],
    )


def flow_times(jobs: int, units: int, seed: int) -> list[list[int]]:
    """For each job, a time from 1 to 99 on each unit."""
    pick = random.Random(seed)
    return [[pick.randint(1, 99) for _ in range(units)] for _ in range(jobs)]


def flow_line(jobs: int, units: int, seed: int) -> Any:
    """A batch line whose tanks hold any one job."""
    from ipsc.scheduling.line import LineProblem

    return LineProblem(
        time={"horizon": 80 * (jobs + units)},
        line={"units": [f"U{unit}" for unit in range(units)], "tanks": [1] * (units - 1)},
        jobs={f"J{job}": {"size": 1, "durations": times} for job, times in enumerate(flow_times(jobs, units, seed))},
    )


def ordered_plant(seed: int, goal: str = "cost") -> Any:
    """Three products, each mixed, reacted in one of two reactors and packed, with small stores between the steps.

    Batch sizes are free, and the horizon is a third longer than the work of the reactors.
    """
    from ipsc.scheduling.network import NetworkProblem

    pick, reactor_work = random.Random(seed), 0
    materials: dict[str, Any] = {"feed": {"initial": "inf"}}
    tasks, orders = {}, []
    for product in "ABC":
        amount, largest, time = pick.randrange(200, 400, 10), pick.choice([50, 70, 80]), pick.randint(20, 28)
        materials |= {f"mixed {product}": {"capacity": 100}, f"crude {product}": {"capacity": 100}, product: {}}
        steps = [
            ("feed", f"mixed {product}", pick.randint(6, 12), ["Mixer"], 100),
            (f"mixed {product}", f"crude {product}", time, ["Reactor1", "Reactor2"], largest),
            (f"crude {product}", product, pick.randint(6, 12), ["Packer"], 90),
        ]
        for source, output, duration, units, size in steps:
            terms = {"max_batch": size, "fixed_cost": 100 * pick.randint(2, 30), "variable_cost": pick.randint(5, 50)}
            recipe = {"consumes": {source: 1}, "produces": {output: 1}, "duration": duration}
            tasks[f"make {output}"] = recipe | {"units": dict.fromkeys(units, terms)}
        orders.append({"material": product, "amount": amount})
        reactor_work += time * -(-amount // largest) // 2
    return NetworkProblem(
        time={"horizon": 4 * reactor_work // 3},
        network={"goals": [goal]},
        materials=materials,
        units={unit: {} for unit in ("Mixer", "Reactor1", "Reactor2", "Packer")},
        tasks=tasks,
        orders=orders,
    )
