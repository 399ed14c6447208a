"""Tries everything that every unit could do in every step. It reads a case's plain data, on a grid of 1."""

from functools import cache
from itertools import combinations, product
from math import inf

from tests.scheduling.calendars import breaks_by_step

TINY = 1e-9


def best_values(case):
    """The values of the goals at the optimum, or None if there is no schedule."""
    line, jobs, events = case["line"], case["jobs"], case["maintenance"]
    units, names, horizon, batch = line["units"], list(jobs), case["time"]["horizon"], line["mode"] == "batch"
    goals = [{goal: 1} if isinstance(goal, str) else goal for goal in line["goals"]]
    length = [[jobs[name]["durations"][u] for name in names] for u in range(len(units))]
    rate = [[jobs[name]["size"] / steps for name, steps in zip(names, row, strict=True)] for row in length]
    clean = [[[case["cleaning"][unit][a].get(b, 0) for b in names] for a in names] for unit in units]
    # How many steps ago a job was worked is of no interest beyond this.
    waits = [jobs[name].get("max_wait", inf) for name in names]
    waits = [wait if isinstance(wait, list) else [wait] * len(line["tanks"]) for wait in waits]
    limits = [need for table in [*clean, waits] for row in table for need in row if need < inf]
    memory = 1 + max([line["min_pause"], *limits])
    breaks = [breaks_by_step(case, unit) for unit in units]
    counts_cleaning = any("cleaning" in goal for goal in goals)

    def choices(u, t, done, ago, starts):
        stopped = any(e["unit"] == units[u] and s <= t < s + e["duration"] for e, s in zip(events, starts, strict=True))
        begun = [j for j, steps in enumerate(done[u]) if batch and 0 < steps < length[u][j]]
        if t in breaks[u]:
            return [] if begun and (stopped or not breaks[u][t]) else [None]
        free = [
            j
            for j in range(len(names))
            if not stopped
            and done[u][j] < length[u][j]
            and t >= jobs[names[j]].get("release", 0)
            and (batch or ago[u][j] == 0 or ago[u][j] >= line["min_pause"])
            and all(ago[u][other] >= clean[u][other][j] for other in range(len(names)) if other != j)
            and (u == 0 or (done[u][j] + 1) * rate[u][j] <= done[u - 1][j] * rate[u - 1][j] + TINY)
        ]
        return [j for j in free if j in begun] if begun else [None, *free]

    @cache
    def stock(done, after):
        total = 0
        for u, size in enumerate(line["tanks"]):
            drawn = (after if batch else done)[u + 1]
            levels = [done[u][j] * rate[u][j] - drawn[j] * rate[u + 1][j] for j in range(len(names))]
            if sum(level > TINY for level in levels) > 1 or sum(levels) > size + TINY:
                return None
            total += sum(levels)
        return total

    @cache
    def best(t, done, ago, last, starts):
        short = {name: (length[-1][j] - done[-1][j]) * rate[-1][j] for j, name in enumerate(names)}
        if not any(short.values()):
            return (0.0,) * len(goals)
        overdue = [name for name in names if short[name] and jobs[name].get("due", inf) <= t]
        if t == horizon or any(not jobs[name].get("soft") for name in overdue):
            return None
        for u, j in product(range(len(units) - 1), range(len(names))):
            if done[u][j] == length[u][j] and not done[u + 1][j] and ago[u][j] > waits[j][u]:
                return None
        found = []
        for work in product(*(choices(u, t, done, ago, starts) for u in range(len(units)))):
            after = tuple(tuple(n + (j == w) for j, n in enumerate(row)) for row, w in zip(done, work, strict=True))
            since = tuple(
                tuple(0 if j == w else min(memory, n + 1) for j, n in enumerate(row))
                for row, w in zip(ago, work, strict=True)
            )
            working = [(u, w) for u, w in enumerate(work) if w is not None]
            latest = tuple(w if w is not None and counts_cleaning else j for j, w in zip(last, work, strict=True))
            if (held := stock(done, after)) is None:
                continue
            if (rest := best(t + 1, after, since, latest, starts)) is not None:
                paid = {
                    "makespan": 1,
                    "throughput": 0 if work[-1] is None else -rate[-1][work[-1]] * (horizon - t - 1),
                    "inventory": held,
                    "lateness": sum(jobs[name]["weight"] * short[name] for name in overdue),
                    "switches": 2 * sum(done[u][w] == 0 if batch else ago[u][w] > 0 for u, w in working),
                    "cleaning": sum(clean[u][last[u]][w] for u, w in working if last[u] is not None),
                }
                now = (sum(weight * paid[name] for name, weight in goal.items()) for goal in goals)
                found.append(tuple(a + b for a, b in zip(now, rest, strict=True)))
        return min(found, key=rounded, default=None)

    nothing, long_ago = (((value,) * len(names),) * len(units) for value in (0, memory))
    dates = product(*(range(event["earliest"], event["latest"] + 1) for event in events))
    results = [
        best(0, nothing, long_ago, (None,) * len(units), starts)
        for starts in dates
        if staffed(events, starts, line.get("crews"))
    ]
    costs = min((costs for costs in results if costs is not None), key=rounded, default=None)
    return costs and [-cost if goal == "throughput" else cost for goal, cost in zip(line["goals"], costs, strict=True)]


def rounded(costs):
    return [round(cost, 7) for cost in costs]


def staffed(events, starts, crews):
    spans = [(event["unit"], set(range(at, at + event["duration"]))) for event, at in zip(events, starts, strict=True)]
    if any(unit == other and steps & others for (unit, steps), (other, others) in combinations(spans, 2)):
        return False
    return crews is None or all(sum(at in steps for _, steps in spans) <= crews for at in starts)
