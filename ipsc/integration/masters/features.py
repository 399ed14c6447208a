"""The features of a plant that a master must support before it may be used.

The replay checks plans, but not bounds. A master that ignored a feature could therefore give a wrong bound unnoticed.
"""

from enum import Enum

import numpy as np

from ipsc.integration.plant.plant import Plant

# The patterns of more products than this are too many to list.
MOST_PATTERN_PRODUCTS = 10


class Feature(Enum):
    """With none of these, one unit starts from cold in each period, and all demand is due at the end."""

    SEVERAL_UNITS = "several units"
    SEVERAL_DUE_DATES = "several due dates"
    DEMAND_CLASSES = "orders with terms of their own"
    VALUES_BY_PERIOD = "prices or costs that change by period"
    TANKS = "tank limits"
    DRAWS = "steady draws"
    EMPTY_SLOTS = "outages, or units that may stand"
    FLOATING_STOPS = "floating maintenance"
    CREWS = "a limit on crews"
    HELD_PERIODS = "periods held from an earlier plan"
    RUNS_ON = "a unit that runs on from period to period"
    MANY_PRODUCTS = f"more than {MOST_PATTERN_PRODUCTS} products"
    WHEEL = "a product wheel"


def features_of(plant: Plant) -> frozenset[Feature]:
    """All features that a plant has."""
    if plant.problem.planning.cyclic:
        return frozenset([Feature.WHEEL])
    market, units = plant.market, plant.units
    products, periods = market.products, len(market.periods)
    present = {
        Feature.SEVERAL_UNITS: len(units) > 1,
        Feature.SEVERAL_DUE_DATES: any(len(terms.due_dates) > 1 for terms in products),
        Feature.DEMAND_CLASSES: len(market.classes) > len(products),
        Feature.VALUES_BY_PERIOD: any(np.ptp(terms.price) or np.ptp(terms.cost) for terms in products),
        Feature.TANKS: any(terms.min_stock or terms.max_stock is not None for terms in products),
        Feature.DRAWS: any(terms.draw for terms in products),
        Feature.EMPTY_SLOTS: any(len(unit.calendar.busy_periods) < periods for unit in units),
        Feature.FLOATING_STOPS: any(unit.case.maintenance.floats for unit in units),
        Feature.CREWS: plant.crews is not None,
        Feature.HELD_PERIODS: plant.problem.previous.fixed_through >= market.periods[0],
        Feature.RUNS_ON: periods > 1 and not all(unit.case.maintenance.ends_each_period for unit in units),
        Feature.MANY_PRODUCTS: len(products) > MOST_PATTERN_PRODUCTS,
    }
    return frozenset(feature for feature, is_present in present.items() if is_present)
