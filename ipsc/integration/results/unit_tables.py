"""What one unit does, as rows of the tables."""

from collections import defaultdict

from ipsc.core.outcome import Row
from ipsc.integration.plant.calendar import Activity
from ipsc.integration.plant.plan import Schedule, Step
from ipsc.integration.plant.plant import Plant, UnitModel

Tables = dict[str, list[Row]]

OWN_COLUMNS = {
    "runs": ("product", "start", "end", "duration", "amount"),
    "transitions": ("from", "to", "start", "duration", "cost"),
    "stops": ("uptime", "start", "end", "duration"),
}
# How a floating stop is shown in a period's sequence.
STOP_MARK = "(stop)"


class UnitTables:
    """The rows of one unit, by table. They name the unit if the case does, and the slot if a period has several."""

    def __init__(self, plant: Plant, number: int, schedule: Schedule) -> None:
        self._plant, self._unit = plant, plant.units[number]
        self._label: Row = {"unit": self._unit.name} if plant.problem.units else {}
        self._names_slots = names_slots(plant)
        self.rows: Tables = defaultdict(list)
        activities = list(self._unit.calendar.activities(schedule.slots[number]))
        for activity in activities:
            self._add_activity(activity)
        self._add_periods(activities, schedule.cycle_time)
        self._add_steady_states()
        self.rows["units"].append(self._totals())

    def _add_activity(self, activity: Activity) -> None:
        place = self._label | {"period": activity.slot.period}
        if self._names_slots:
            place["slot"] = activity.slot.part
        times = {"start": activity.start, "end": activity.start + activity.duration, "duration": activity.duration}
        step, unit = activity.step, self._unit
        if activity.kind == "maintenance":
            self.rows["stops"].append(place | {"uptime": activity.uptime, **times})
        elif activity.kind == "run" and step is not None:
            amount = step.run_time * unit.rates[step.product]
            self.rows["runs"].append(place | {"product": unit.node_names[step.product], **times, "amount": amount})
        elif step is not None and unit.node_names[step.origin] != unit.node_names[step.product]:
            self._add_transition(place, step, activity.start)

    def _add_transition(self, place: Row, step: Step, start: float) -> None:
        names, grades = self._unit.node_names, self._unit.steady_states
        move = place | {"from": names[step.origin], "to": names[step.product]}
        self.rows["transitions"].append(
            move | {"start": start, "duration": step.point.duration, "cost": step.point.cost}
        )
        if grades is not None:
            # Only now, so that a plant without equations never loads CasADi.
            from ipsc.integration.transitions.tables import course_tables

            for table, rows in course_tables(step.point, start, grades).items():
                self.rows[table] += [move | row for row in rows]

    def _add_steady_states(self) -> None:
        if (grades := self._unit.steady_states) is not None:
            from ipsc.integration.transitions.tables import steady_state_rows

            self.rows["steady_states"] = [self._label | row for row in steady_state_rows(grades)]

    def _add_periods(self, activities: list[Activity], cycle_time: float | None) -> None:
        problem, unit = self._plant.problem, self._unit
        by_period: dict[int, list[Activity]] = defaultdict(list)
        for activity in activities:
            by_period[activity.slot.period].append(activity)
        stops = [activity for activity in activities if activity.kind == "maintenance"]
        end = problem.initial.time
        for period in problem.planned_periods:
            own = by_period[period]
            if cycle_time is not None:
                start, end = 0.0, cycle_time
            elif problem.planning.flexible:
                start, end = end, max([end, *(activity.end for activity in own)])
            else:
                start, end = problem.fixed_window(period)
            work = sum(activity.duration for activity in own if activity.kind != "maintenance")
            maintenance = sum(max(0.0, min(stop.end, end) - max(stop.start, start)) for stop in stops)
            idle = end - start - work - maintenance
            row = self._label | {"period": period, "start": start, "end": end}
            row["uptime"] = work + (unit.case.initial.uptime if period == problem.initial.period else 0.0)
            row |= {"maintenance": float(maintenance), "idle": idle if idle > 1e-9 * end else 0.0}
            self.rows["periods"].append(row | {"sequence": _sequence(unit, own)})

    def _totals(self) -> Row:
        unit, rows = self._unit, self.rows
        running_costs = dict(zip(unit.case.products, unit.running_costs.tolist(), strict=True))
        maintenance, maintenance_time = unit.case.maintenance, total(rows["stops"], "duration")
        maintenance_cost = maintenance_time * unit.maintenance_rate + len(rows["stops"]) * maintenance.cost_per_stop
        return {
            "unit": unit.name,
            "run_time": total(rows["runs"], "duration"),
            "transition_time": total(rows["transitions"], "duration"),
            "maintenance_time": maintenance_time,
            "idle_time": total(rows["periods"], "idle"),
            "running_cost": float(sum(run["duration"] * running_costs[run["product"]] for run in rows["runs"])),
            "transition_cost": total(rows["transitions"], "cost"),
            "maintenance_cost": maintenance_cost + maintenance.fixed_cost if maintenance.enabled else 0.0,
            "end_tolerance": unit.steady_states.end_tolerance if unit.steady_states is not None else None,
        }


def names_slots(plant: Plant) -> bool:
    """Whether any period has more than one slot."""
    return any(slot.part > 1 for unit in plant.units for slot in unit.calendar.slots)


def total(rows: list[Row], column: str) -> float:
    """The sum of a column."""
    return float(sum(row[column] for row in rows))


def _sequence(unit: UnitModel, activities: list[Activity]) -> str:
    names = []
    for activity in activities:
        if activity.kind == "run" and activity.step is not None:
            names.append(unit.node_names[activity.step.product])
        elif activity.kind == "maintenance" and unit.case.maintenance.floats:
            names.append(STOP_MARK)
    return " > ".join(names)
