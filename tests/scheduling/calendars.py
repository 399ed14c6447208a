"""Random shift calendars, and a reading of them that shares nothing with the package."""


def random_breaks(pick, units):
    """Up to two breaks on a grid of 1."""
    breaks = []
    for _ in range(pick.choice([0, 1, 1, 2])):
        stop = {"start": pick.randint(0, 6), "duration": pick.randint(1, 2), "pause": pick.random() < 0.7}
        if pick.random() < 0.4:
            stop["every"] = pick.randint(5, 7)
        if pick.random() < 0.6:
            stop["units"] = [pick.choice(units)]
        breaks.append(stop)
    return breaks


def breaks_by_step(case, unit):
    """The steps in which the unit does no work, each with whether a batch may pause in it."""
    steps = {}
    for t in range(case["time"]["horizon"]):
        for stop in case.get("breaks", []):
            since = (t - stop["start"]) % stop.get("every", 10**9)
            if unit in stop.get("units", [unit]) and t >= stop["start"] and since < stop["duration"]:
                steps[t] = steps.get(t, True) and stop["pause"]
    return steps
