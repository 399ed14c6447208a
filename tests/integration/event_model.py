"""A plain MILP of a whole plant, written from the rules in the docs. It shares nothing with the product's models.

Each unit has a row of events in every period. An event is a transition with a run, or a stop, or nothing.
It reads a case as plain data, in which every unit has its own keys in full.
"""

import itertools
import math

import highspy

COLD = "cold"


def best_profit(case, curves=None):
    """None if there is no plan. `curves` replaces the matrix: for each pair, segments of (duration, cost) corners."""
    return EventModel(case, curves).solve()


def by_period(value, period):
    return value[period] if isinstance(value, list) else value


class EventModel:
    def __init__(self, case, curves):
        self.case, self.curves, self.h = case, curves, highspy.Highs()
        self.h.silent()
        planning = case["planning"]
        self.horizon, self.periods, self.flexible = planning["horizon"], planning["periods"], planning["flexible"]
        lengths = planning.get("lengths") or [self.horizon / self.periods] * self.periods
        self.edges = [0, *itertools.accumulate(lengths)]
        self.big = 2 * self.horizon
        self.profit, self.runs, self.stops = self.h.expr(), [], []
        for name, unit in case["units"].items():
            self.add_unit(name, unit)
        self.add_crews(case.get("maintenance", {}).get("crews"))
        for name, product in case["products"].items():
            self.add_product(name, product)

    def solve(self):
        self.h.setOptionValue("mip_rel_gap", 1e-8)
        self.h.setOptionValue("mip_feasibility_tolerance", 1e-8)
        self.h.setOptionValue("threads", 1)
        self.h.maximize(self.profit)
        if self.h.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return None
        assert self.h.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.h.getObjectiveValue()

    def variable(self, upper=math.inf):
        return self.h.addVariable(0, upper)

    def total(self, terms):
        return sum(terms, self.h.expr())

    def segments(self, unit, origin, product):
        if origin == product:
            return [[(0, 0)]]
        if self.curves is not None:
            return self.curves[origin, product]
        if product in unit.get("forbidden", {}).get(origin, []):
            return []
        if origin != COLD and product not in unit["transition_times"].get(origin, {}):
            return []
        duration = unit["start_up_times"][product] if origin == COLD else unit["transition_times"][origin][product]
        fixed = unit.get("transition_costs", {}).get(origin, {}).get(product, 0)
        return [[(duration, fixed + duration * (unit["transition_cost_rate"] + unit["running_cost"]))]]

    def windows(self, unit, period):
        if self.flexible:
            return [(0, self.horizon)]
        windows = [(self.edges[period], self.edges[period + 1])]
        for outage in unit.get("outages", []):
            first, last = outage["start"], outage["start"] + outage["duration"]
            windows = [
                part for a, b in windows for part in ((a, min(b, first)), (max(a, last), b)) if part[0] < part[1]
            ]
        return windows

    def add_unit(self, name, unit):
        h, rules, initial = self.h, unit.get("maintenance"), unit.get("initial", {})
        floats = bool(rules and rules.get("floating"))
        nodes = [COLD, *unit["rates"]]
        state = {node: h.expr(float(node == initial.get("product", COLD))) for node in nodes}
        clock, uptime = h.expr(), h.expr(initial.get("uptime", 0))
        self.profit -= rules["fixed_cost"] if rules else 0
        for period in range(self.periods):
            most_stops = rules["max_stops_per_period"] if floats else int(bool(rules))
            events, windows = [], self.windows(unit, period)
            for window in windows:
                row = []
                for _ in range(len(unit["rates"]) * (1 + floats * most_stops) + most_stops):
                    state, clock, uptime, event = self.add_event(name, unit, period, window, state, clock, uptime)
                    row.append(event)
                    last_window = window
                self.each_product_once_between_stops(unit, row)
                events += row
            h.addConstr(self.total(event["stop"] for event in events) <= most_stops)
            if not unit.get("may_stand") and windows == self.windows({}, period):
                h.addConstr(self.total(made for event in events for made in event["made"].values()) >= 1)
            if rules and not floats and windows:
                h.addConstr(state[COLD] == 1)
                h.addConstr(clock <= (self.horizon if self.flexible else self.edges[period + 1]))
        h.addConstr(clock <= self.horizon)
        if floats or not rules:
            draining = unit["drain_time"] * (1 - state[COLD])
            h.addConstr(clock + draining <= last_window[1] + self.big * state[COLD])
            if rules:
                h.addConstr(uptime + draining <= rules["max_uptime"])

    def add_event(self, name, unit, period, window, state, clock, uptime):
        h, rules = self.h, unit.get("maintenance")
        leaving, after = ({node: h.expr() for node in state} for _ in range(2))
        made, lead, stop = {product: h.expr() for product in unit["rates"]}, h.expr(), h.expr()
        for origin, product in itertools.product(state, unit["rates"]):
            for corners in self.segments(unit, origin, product):
                chosen, weights = h.addBinary(), [self.variable() for _ in corners]
                h.addConstr(self.total(weights) == chosen)
                for weight, (duration, cost) in zip(weights, corners, strict=True):
                    lead += weight * (duration + unit["fill_time"] * (origin == COLD))
                    self.profit -= weight * cost
                leaving[origin] += chosen
                made[product] += chosen
                after[product] += chosen
        for origin in state:
            waits = self.variable()
            leaving[origin] += waits
            after[origin] += waits
            if rules and origin != COLD:
                drains = h.addBinary()
                leaving[origin] += drains
                after[COLD] += drains
                stop += drains
            h.addConstr(leaving[origin] == state[origin])
        start, lengths = self.variable(), {product: self.variable() for product in made}
        for product, length in lengths.items():
            h.addConstr(length >= unit["min_run"] * made[product])
            h.addConstr(length <= self.horizon * made[product])
            self.profit -= unit["running_cost"] * length
            run = {"unit": name, "product": product, "period": period, "start": start + lead, "length": length}
            self.runs.append(run | {"made": made[product], "amount": unit["rates"][product] * length})
        work = lead + self.total(lengths.values()) + unit["drain_time"] * stop
        happens = self.total(made.values()) + stop
        h.addConstr(start >= clock)
        h.addConstr(start >= window[0] * happens)
        h.addConstr(start + work <= window[1] + self.big * (1 - happens))
        clock = start + work
        if rules:
            served, uptime = self.variable(), uptime + work
            h.addConstr(uptime <= rules["max_uptime"])
            h.addConstr(served <= uptime)
            h.addConstr(served >= uptime - rules["max_uptime"] * (1 - stop))
            h.addConstr(served <= rules["max_uptime"] * stop)
            h.addConstr(served >= rules["min_uptime"] * stop)
            length = served * (rules["duration"] / rules["max_uptime"])
            self.profit -= rules["hourly_cost"] * length + rules["cost_per_stop"] * stop
            self.stops.append({"unit": name, "start": clock, "end": clock + length, "made": stop})
            clock, uptime = clock + length, uptime - served
        return after, clock, uptime, {"made": made, "stop": stop, "happens": happens}

    def each_product_once_between_stops(self, unit, row):
        for first, last in itertools.combinations(range(len(row)), 2):
            stops = self.total(event["stop"] for event in row[first:last])
            for product in unit["rates"]:
                self.h.addConstr(row[first]["made"][product] + row[last]["made"][product] <= 1 + stops)
        for event, following in itertools.pairwise(row):
            self.h.addConstr(following["happens"] <= event["happens"])

    def add_crews(self, crews):
        """Only for one crew."""
        for one, other in itertools.combinations(self.stops, 2) if crews else ():
            if one["unit"] != other["unit"]:
                first, unused = self.h.addBinary(), 2 - one["made"] - other["made"]
                self.h.addConstr(one["end"] <= other["start"] + self.big * (1 - first + unused))
                self.h.addConstr(other["end"] <= one["start"] + self.big * (first + unused))

    def add_product(self, name, product):
        h, draw, demand = self.h, product.get("draw", 0), product.get("demand")
        orders = [order for order in self.case.get("orders", []) if order["product"] == name]
        claims = [(self.due_period(order["due"]), order["amount"], product | order) for order in orders]
        if isinstance(demand, list):
            claims += [(period, amount, product) for period, amount in enumerate(demand)]
        elif demand is not None:
            claims.append((self.periods - 1, demand, product))
        only_at_end = not orders and not draw and demand is not None and not isinstance(demand, list)
        stock, owed = h.expr(product.get("initial_stock", 0)), [h.expr() for _ in claims]
        for period in range(self.periods):
            runs = [run for run in self.runs if (run["product"], run["period"]) == (name, period)]
            if draw:
                self.add_levels(product, runs, stock, self.edges[period])
            drawn, made = (
                draw * (self.edges[period + 1] - self.edges[period]),
                self.total(run["amount"] for run in runs),
            )
            self.profit += by_period(product["price"], period) * drawn - by_period(product["cost"], period) * made
            stock = stock + made - drawn
            h.addConstr(stock <= product.get("max_stock", 1e6))
            for at, (due, amount, terms) in enumerate(claims):
                if due <= period:
                    delivered = self.variable()
                    owed[at] = owed[at] + amount * (due == period) - delivered
                    h.addConstr(owed[at] == 0 if terms.get("firm") else owed[at] >= 0)
                    stock = stock - delivered
                    self.profit += by_period(terms["price"], period) * delivered
                    self.profit -= by_period(terms["backlog_cost"], period) * owed[at]
            h.addConstr(stock >= product.get("min_stock", 0))
            if period == self.periods - 1 or not only_at_end:
                self.profit -= by_period(product["holding_cost"], period) * stock

    def due_period(self, due):
        if due > self.horizon:
            return self.periods
        return max(0, sum(end <= due for end in self.edges[1:]) - 1)

    def add_levels(self, product, runs, stock, begins):
        h, earlier, huge = self.h, [self.h.expr() for _ in runs], 40 * self.horizon
        for (a, one), (b, other) in itertools.combinations(enumerate(runs), 2):
            if one["unit"] == other["unit"]:
                earlier[b] += one["amount"]
                continue
            first, unused = h.addBinary(), 2 - one["made"] - other["made"]
            for before, after, at, is_so in ((one, other, b, 1 * first), (other, one, a, 1 - first)):
                h.addConstr(before["start"] + before["length"] <= after["start"] + self.big * (1 - is_so + unused))
                counted = self.variable()
                h.addConstr(counted <= before["amount"])
                h.addConstr(counted <= huge * is_so)
                h.addConstr(counted >= before["amount"] - huge * (1 - is_so))
                earlier[at] += counted
        for run, made_before in zip(runs, earlier, strict=True):
            level = stock + made_before - product["draw"] * (run["start"] - begins)
            h.addConstr(level >= product.get("min_stock", 0) - huge * (1 - run["made"]))
            top = level + run["amount"] - product["draw"] * run["length"]
            h.addConstr(top <= product.get("max_stock", huge) + huge * (1 - run["made"]))
