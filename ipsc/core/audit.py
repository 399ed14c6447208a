"""What a replay check writes its findings to."""

from dataclasses import dataclass, field

TOLERANCE = 1e-6


@dataclass
class Audit:
    """The record of a replay check: how many conditions were tested, and a sentence for each that failed.

    Tolerances are relative to the limit, or absolute where the limit is smaller than 1.
    """

    tried: int = 0
    violations: list[str] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        """Whether something was tested and nothing failed."""
        return self.tried > 0 and not self.violations

    def require(self, holds: object, violation: str) -> bool:
        """Record `violation` unless the condition holds. Like all tests here, it returns whether it does."""
        self.tried += 1
        if not holds:
            self.violations.append(violation)
        return bool(holds)

    def equal(self, found: float, due: float, what: str, tolerance: float = TOLERANCE) -> bool:
        """Test that `found` equals `due`. `what` names the quantity in the message."""
        holds = found == due or abs(found - due) <= _slack(due, tolerance)
        return self.require(holds, "" if holds else f"{what} is {found:.10g}, but should be {due:.10g}")

    def at_most(self, found: float, limit: float, what: str, tolerance: float = TOLERANCE) -> bool:
        """Test that `found <= limit`."""
        holds = found <= limit + _slack(limit, tolerance)
        return self.require(holds, "" if holds else f"{what} is {found:.10g}, above its limit of {limit:.10g}")

    def at_least(self, found: float, limit: float, what: str, tolerance: float = TOLERANCE) -> bool:
        """Test that `found >= limit`."""
        holds = found >= limit - _slack(limit, tolerance)
        return self.require(holds, "" if holds else f"{what} is {found:.10g}, below its limit of {limit:.10g}")

    def between(self, found: float, low: float, high: float, what: str, tolerance: float = TOLERANCE) -> bool:
        """Test that `low <= found <= high`."""
        return self.at_least(found, low, what, tolerance) and self.at_most(found, high, what, tolerance)


def _slack(scale: float, tolerance: float) -> float:
    return tolerance * max(1.0, abs(scale)) if abs(scale) != float("inf") else 0.0
