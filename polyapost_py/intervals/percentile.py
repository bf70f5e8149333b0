"""The posterior interval as the papers have it: the middle of the draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..statistics.definition import Estimand
from ..support.checks import Floats
from ..variances.replicated import undefined_notes
from .estimates import Estimates, moments


class Middle(NamedTuple):
    """The middle of a statistic's draws, and the value that is to be its estimate."""

    estimates: Estimates
    value: Floats
    first_order: bool
    """Whether the draws are those of the whole statistic's tangent."""
    drawn_limits: Floats | None = None
    """For a statistic with a threshold, the middle of its own draws."""


def quantiles(draws: Floats, p: float) -> Floats:
    """For each column, the smallest draw with at least a share p of the defined ones up to it."""
    ordered = draws.T.copy()
    ordered[np.isinf(ordered)] = np.nan
    ordered.sort()
    counts = (~np.isnan(ordered)).sum(axis=1)
    places = np.maximum(np.ceil(counts * round(p, 15) * (1 - 1e-15)), 1).astype(np.int64) - 1
    return ordered[np.arange(len(ordered)), places]


def equal_tails(lows: Floats, highs: Floats, level: float) -> tuple[Floats, Floats]:
    """The lower limit from ``lows`` and the upper from ``highs``, both of shape (draw, group)."""
    tail = (1 - level) / 2
    return quantiles(lows, tail), -quantiles(-highs, tail)


def percentile(estimand: Estimand, draws: Floats, level: float, point: str) -> Estimates:
    """From draws of shape (draw, group), whose "mean" or "median" is the estimate."""
    kept, value, variance = moments(draws)
    if point == "median":
        value = np.where(kept > 1, quantiles(draws, 0.5), np.nan)
    found = Estimates(value, np.sqrt(variance), *equal_tails(draws, draws, level), draws)
    return found.with_notes(undefined_notes(estimand, len(draws) - kept, len(draws), "draws"))
