"""The posterior interval of a weighted design: the middle of the draws, as long as t's at least.

Draws that reweight a few units cannot go beyond them, so their middle alone would be too short.
"""

from __future__ import annotations

import numpy as np

from .estimates import Estimates, critical_value
from .spread import Spread


def stretched(estimates: Estimates, spread: Spread, level: float) -> Estimates:
    """Both limits move out from the estimate in proportion, which keeps the draws' skew."""
    value, lower, upper = estimates.value, estimates.lower, estimates.upper
    half = np.fmax((upper - lower) / 2, estimates.se)
    wanted = critical_value(level, spread.df) * spread.se
    factor = np.fmax(np.divide(wanted, half, out=np.ones(half.size), where=half > 0), 1)
    return estimates.replace(
        lower=value + factor * (lower - value), upper=value + factor * (upper - value)
    )


def confined(estimates: Estimates, spread: Spread) -> Estimates:
    """A function of facts that are ranges cannot go beyond its draws, which reach their ends."""
    if not spread.confined.any():
        return estimates
    draws = np.asarray(estimates.draws)
    least = np.where(spread.confined, np.fmin.reduce(draws), -np.inf)
    return estimates.within(least, np.where(spread.confined, np.fmax.reduce(draws), np.inf))
