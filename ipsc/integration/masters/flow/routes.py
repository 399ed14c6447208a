"""Routes built without a solver, from the transitions that the flow relaxation uses."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping

from ipsc.integration.masters.totals import Period, Totals
from ipsc.integration.plant.plan import Route
from ipsc.integration.transitions.frontier import Leg
from ipsc.integration.transitions.known import KnownTransitions


def likely_routes(uses: Mapping[Leg, float], products: range, most: int) -> list[Route]:
    """Paths from an origin along the legs in use, those with the most use first."""
    leaving: dict[int, list[Leg]] = {}
    for leg in uses:
        leaving.setdefault(leg.origin, []).append(leg)
    tie = itertools.count()
    queue: list[tuple[float, int, Route]] = []
    for leg in uses:
        if leg.origin not in products:
            heapq.heappush(queue, (-min(1.0, uses[leg]), next(tie), (leg,)))
    routes: list[Route] = []
    while queue and len(routes) < most:
        weight, _, route = heapq.heappop(queue)
        routes.append(route)
        made = {leg.product for leg in route}
        for leg in leaving.get(route[-1].product, ()):
            if leg.product not in made:
                heapq.heappush(queue, (weight * 0.95 * min(1.0, uses[leg]), next(tie), (*route, leg)))
    return routes


def neighbours(route: Route, products: range, store: KnownTransitions, price: float) -> Iterator[Route]:
    """The route with one product left out, with one put in at its best place, and with both."""
    origin, order = route[0].origin, [leg.product for leg in route]

    def value(start: int, end: int | None) -> float:
        return 0.0 if end is None else store.least_value((start, end), price)

    for kept in (order, *(order[:at] + order[at + 1 :] for at in range(len(order)))):
        gaps = list(zip([origin, *kept], [*kept, None], strict=True))
        orders = [kept] if kept else []
        for product in products:
            if product not in order:
                detours = [value(a, product) + value(product, b) - min(value(a, b), 1e300) for a, b in gaps]
                at = detours.index(min(detours))
                orders.append([*kept[:at], product, *kept[at:]])
        for changed in orders:
            legs = tuple(leg for pair in itertools.pairwise([origin, *changed]) if (leg := store.best_leg(pair, price)))
            if len(legs) == len(changed):
                yield legs


def walk(uses: Mapping[Leg, float], origin: int) -> list[int]:
    """The products of one trip from the origin over legs with whole counts, by Hierholzer's method."""
    leaving: dict[int, list[Leg]] = {}
    for leg, count in uses.items():
        leaving.setdefault(leg.origin, []).extend([leg] * round(count))
    ahead: list[Leg] = []
    trip: list[Leg] = []
    while True:
        if waiting := leaving.get(ahead[-1].product if ahead else origin):
            ahead.append(waiting.pop())
        elif ahead:
            trip.append(ahead.pop())
        else:
            return [leg.product for leg in reversed(trip)]


def greedy_tour(
    uses: Mapping[Leg, float], wanted: list[int], origin: int, store: KnownTransitions, price: float
) -> list[int]:
    """Each wanted product once: on along the leg in most use, or else along the cheapest."""
    used: dict[tuple[int, int], float] = {}
    for leg, count in uses.items():
        used[leg.origin, leg.product] = used.get((leg.origin, leg.product), 0.0) + count
    tour, left = [origin], list(wanted)
    while left:
        pairs = [(tour[-1], product) for product in left]
        tour.append(min(pairs, key=lambda pair: (-round(used.get(pair, 0.0), 1), store.least_value(pair, price)))[1])
        left.remove(tour[-1])
    return tour[1:]


def cut_into_periods(
    order: list[int], run_times: list[float], totals: Totals, store: KnownTransitions, price: float, fill: float
) -> list[Route] | None:
    """Lay runs over the periods in that order. Each period gets an even share of the work, plus `fill` of its room."""
    visits, min_run = Counter(order), totals.min_run
    waiting = [(product, run_times[product] / visits[product]) for product in reversed(order)]
    periods: list[Route] = []
    for at, period in enumerate(totals.periods):
        periods_left = len(totals.periods) - at
        even_share = sum(run for _, run in waiting) / periods_left
        room = period.most_work if periods_left == 1 else _room(period, even_share, fill)
        route: list[Leg] = []
        here = periods[-1][-1].product if period.origin is None else period.origin
        while waiting or not route:
            # A period must make something, so once all runs are placed it repeats the last product.
            product, run = waiting[-1] if waiting else (order[-1], 0.0)
            leg = store.best_leg((here, product), price)
            duration = leg.piece.outer[0][0] if leg else math.inf
            is_repeated = any(made.product == product for made in route)
            if route and (is_repeated or duration + min_run > room):
                break
            if leg is None:
                return None
            route.append(leg)
            here = product
            waiting = waiting[:-1]
            room -= duration + run
            if room < -min_run:
                waiting.append((product, -room))
        periods.append(tuple(route))
    return periods


def _room(period: Period, even_share: float, fill: float) -> float:
    """The work that a period gets: from an even share up to twice that, within its limits."""
    most = min(period.most_work, 2 * even_share)
    return max(period.least_work, min(period.most_work, even_share + fill * (most - even_share)))
