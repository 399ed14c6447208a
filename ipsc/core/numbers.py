"""Numbers without the noise of solvers and of binary fractions, so that 0.35 reads as 0.35."""

import math


def tidy(value: float, scale: float = 1.0, digits: int = 9) -> float:
    """Rounded `digits` places below `scale`, so that noise around 0 goes too."""
    return round(float(value), digits - math.floor(math.log10(scale))) + 0.0


def significant(value: float) -> float:
    """Rounded to twelve significant digits."""
    return float(f"{value:.12g}") + 0.0
