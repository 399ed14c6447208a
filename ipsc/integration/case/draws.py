"""Steady draws that are more than the units can make, however fast their transitions are."""

from collections.abc import Iterator, Mapping, Sequence

from ipsc.core.errors import Fault
from ipsc.integration.case.products import Product


def draw_faults(
    products: Mapping[str, Product], rates: Sequence[Mapping[str, float]], duration: float | None, time_unit: str
) -> Iterator[Fault]:
    """`rates` are by unit and product. `duration` is that of the plan, or None for a wheel, which has no end."""
    # For each drawn product, the share of the time that its fastest unit would have to spend on it.
    shares = {}
    for name, product in products.items():
        fastest = max((unit.get(name, 0.0) for unit in rates), default=0.0)
        if not product.draw or not fastest:
            continue
        from_stock = 0.0 if duration is None else max(0.0, product.initial_stock - product.min_stock) / duration
        shares[name] = max(0.0, product.draw - from_stock) / fastest
        if shares[name] > 1:
            above = f"{product.draw:g} per {time_unit} is above the capacity of {fastest:.6g} per {time_unit}"
            yield Fault(f"products.{name}.draw", f"{above}, and no stock makes up for it; lower it")
    if not shares or max(shares.values()) > 1:
        return
    units = sum(any(name in unit for name in shares) for unit in rates)
    if (load := sum(shares.values()) / units) > 1:
        largest = max(shares, key=shares.__getitem__)
        needs = f"the draws of {', '.join(shares)} need {load:.1%} of the capacity, with no time for transitions"
        yield Fault(f"products.{largest}.draw", f"is too high, as {needs}; lower one of them")
