"""Lines for tests."""

import random

import ipsc
from ipsc.scheduling.line import LineProblem
from tests.scheduling.calendars import random_breaks

MEASURES = ["makespan", "throughput", "inventory", "lateness", "switches"]


def random_case(seed, mode, jobs=2, units=2, longest=3, first_goal=None):
    """Plain data in which every rule has a fair chance to bind."""
    pick = random.Random(seed)
    names, stages = [f"J{j}" for j in range(jobs)], [f"U{u}" for u in range(units)]
    horizon = jobs * (longest + 1) + units + pick.randint(2, 5)
    goals = pick.sample(MEASURES, pick.randint(1, 3))
    goals = list(dict.fromkeys([first_goal or goals[0], *goals]))
    if not first_goal and pick.random() < 0.2:
        goals[0] = {goals[0]: 1, pick.choice(MEASURES): 0.3}
    case = {
        "time": {"horizon": horizon},
        "line": {"mode": mode, "units": stages, "goals": goals, "min_pause": pick.randint(0, 3), "window_gain": False},
        "jobs": {name: _job(pick, units, longest, horizon) for name in names},
        "cleaning": {
            unit: {a: {b: pick.choice([0, 0, 1, 2, 4]) for b in names if b != a} for a in names} for unit in stages
        },
        "maintenance": [_event(pick, stages, horizon) for _ in range(pick.randint(0, 3))],
    }
    case["line"]["tanks"] = [pick.choice([4, 6, 9, 9]) for _ in stages[1:]]
    if pick.random() < 0.4:
        case["line"]["crews"] = 1
    if any(job.get("soft") for job in case["jobs"].values()) and "lateness" not in str(goals):
        goals.append("lateness")
    return case


def with_time_rules(case, seed):
    """The case with release dates, longest waits, breaks and the goal `cleaning`, each by chance."""
    pick, line = random.Random(-seed - 1), case["line"]
    case["time"]["horizon"] += 3
    for job in case["jobs"].values():
        if pick.random() < 0.4 and (release := pick.randint(1, 4)) < job.get("due", 99):
            job["release"] = release
        if pick.random() < 0.5:
            job["max_wait"] = pick.choice([0, 1, [pick.randint(0, 2) for _ in line["tanks"]]])
        if pick.random() < 0.3:
            job["durations"] = job["durations"][:1] * len(line["units"])
    case["breaks"] = random_breaks(pick, line["units"])
    if line["mode"] == "continuous":
        case["breaks"] = [stop | {"pause": True} for stop in case["breaks"]]
    if pick.random() < 0.4:
        line["goals"].insert(pick.randint(0, 1), pick.choice(["cleaning", "cleaning", {"cleaning": 2, "makespan": 1}]))
    return case


def _job(pick, units, longest, horizon):
    job = {"size": pick.randint(1, 5), "durations": [pick.randint(1, longest) for _ in range(units)]}
    if (chance := pick.random()) < 0.3:
        return job | {"due": pick.randint(1, horizon // 2 + 2), "soft": True, "weight": pick.choice([0.5, 1, 3])}
    return job | {"due": pick.randint(horizon // 2, horizon)} if chance < 0.5 else job


def _event(pick, units, horizon):
    earliest = pick.randint(0, horizon - 3)
    window = {"earliest": earliest, "latest": earliest + pick.randint(0, 3)}
    return {"unit": pick.choice(units), "duration": pick.randint(1, 4), **window}


def small_line(jobs, horizon=30, step=1, maintenance=(), cleaning=None, breaks=(), **line):
    """Two units, `a` and `b`, unless `line` says otherwise."""
    line = {"units": ["a", "b"], "tanks": [100], "window_gain": False} | line
    parts = {"jobs": jobs, "maintenance": list(maintenance), "cleaning": cleaning or {}, "breaks": list(breaks)}
    return LineProblem.from_dict({"time": {"horizon": horizon, "step": step}, "line": line, **parts})


def goal_values(problem, **terms):
    """The value of each goal at a proved and replayed optimum, or None where there is shown to be no schedule."""
    result = ipsc.solve(problem, **terms)
    if result.status == "infeasible":
        return None
    assert (result.status, result.violations) == ("optimal", [])
    return [goal.value(result.metrics) for goal in problem.goals]
