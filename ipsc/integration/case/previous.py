"""The keys of an earlier plan that a new one starts from."""

from collections.abc import Iterator, Sequence
from typing import Annotated

from ipsc.core.data import Data
from ipsc.core.errors import Fault, unknown_names
from ipsc.core.fields import Count, Name, NonNegative, Number, Whole, about
from ipsc.integration.case.units import ONLY_UNIT, UnitCase


class _SlotRow(Data):
    unit: Annotated[Name, about("Needed if the case has `[units]`")] = ONLY_UNIT
    period: Annotated[Count, about("Its period")]
    slot: Annotated[Count, about("Its slot within the period")] = 1
    start: Annotated[Number | None, about("Not used", "time")] = None
    end: Annotated[Number | None, about("Not used", "time")] = None


class PreviousRun(_SlotRow):
    """A row of an earlier result's table `runs`."""

    product: Annotated[Name, about("What it makes")]
    duration: Annotated[NonNegative | None, about("Kept if the period is fixed; by default it is chosen", "time")] = (
        None
    )
    amount: Annotated[Number | None, about("Not used", "amount")] = None


class PreviousStop(_SlotRow):
    """A row of an earlier result's table `stops`."""

    uptime: Annotated[Number | None, about("Not used", "time")] = None
    duration: Annotated[Number | None, about("Not used", "time")] = None


class Previous(Data):
    """An earlier plan. The search starts from it, and its first periods can be held fixed."""

    runs: list[PreviousRun] = []
    stops: list[PreviousStop] = []
    fixed_through: Annotated[Whole, about("The last period whose runs and stops must stay as they are")] = 0

    def unit_faults(self, units: Sequence[UnitCase], periods: int) -> Iterator[Fault]:
        """A run that can no longer be made is passed over, unless it is to be held."""
        by_name = {unit.name: unit for unit in units}
        if self.fixed_through > periods:
            yield Fault("fixed_through", f"{self.fixed_through} is past planning.periods = {periods}; lower it")
        if self.fixed_through and not self.runs:
            yield Fault("runs", "is missing, so there is nothing to hold fixed; give the runs of the earlier plan")
        for key, rows in (("runs", self.runs), ("stops", self.stops)):
            yield from unknown_names(key, "unit", dict.fromkeys(row.unit for row in rows), by_name)
        seen = set()
        for at, run in enumerate(self.runs):
            unit = by_name.get(run.unit)
            if unit and unit.initial.period <= run.period <= self.fixed_through and run.product not in unit.products:
                yield Fault(f"runs[{at}].product", f"{run.product} is not made by {unit.place}; lower fixed_through")
            if (key_of_run := (run.unit, run.period, run.slot, run.product)) in seen:
                yield Fault(f"runs[{at}]", f"makes {run.product} twice in one slot; remove one, or give its slot")
            seen.add(key_of_run)
