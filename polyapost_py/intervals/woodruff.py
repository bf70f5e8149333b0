"""Francisco and Fuller's distribution function, and the quantiles' errors that follow from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..statistics.quantiles import QuantileEstimand, ShareUpTo, allowance
from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.notes import Note, notes_for
from ..variances.protocol import Variance


class Woodruff(NamedTuple):
    """Each group's quantile, with the interval of F there read back through the function."""

    value: Floats
    lower: Floats
    upper: Floats
    line: ShareUpTo
    """The line through the limits, whose variance is the quantile's: the paper's Theorem 3."""
    notes: list[Note]


def woodruff(
    quantile: QuantileEstimand, variance: Variance, multiplier: Floats, paper: bool
) -> Woodruff:
    """R centres the interval at the estimated F. The paper centres it at p, and clamps it."""
    value = quantile.at(variance.weights)
    ((share, share_variance, _, notes),) = variance.measure([quantile.share_up_to(value)])
    half = multiplier * np.sqrt(share_variance)
    centre = quantile.definition.p if paper else share
    ends = np.column_stack((centre - half, centre + half))
    outside = (ends < 0) | (ends > 1)
    limits = quantile.invert(variance.weights[None], ends)[0]
    lower, upper = np.where(outside & (not paper), np.nan, limits).T
    steepness = (upper - lower) / np.where(half > 0, 2 * half, 1)
    line = quantile.share_up_to(value, value + steepness * share, -steepness)
    beyond = outside[:, 0] | outside[:, 1]
    notes = [*notes, *notes_for(beyond, "limit_at_extreme" if paper else "limit_missing")]
    return Woodruff(value, lower, upper, line, notes)


class WeightedCdf:
    """The estimated distribution function in one group, at its distinct sampled values."""

    def __init__(self, quantile: QuantileEstimand, variance: Variance, group: int = 0) -> None:
        order, start, values = quantile.ordered
        span = slice(start[group], start[group + 1])
        counted = variance.weights[order[span]] != 0
        self._order, values, self._variance = order[span][counted], values[span][counted], variance
        self._last = np.append(values[1:] != values[:-1], True)
        below = np.cumsum(variance.weights[self._order])
        self.values, self.shares = values[self._last], below[self._last] / below[-1]

    @cached_property
    def se(self) -> Floats:
        return np.sqrt(self._variance.along_cdf(self._order)[self._last])

    def place(self, p: float) -> int:
        """The index of the p-quantile."""
        index = np.searchsorted(self.shares, p - allowance(self._order.size))
        return min(int(index), self.shares.size - 1)

    def invert(self, p: float, multiplier: float) -> tuple[float, float]:
        """Where the confidence bounds on the function, made monotone outwards, reach p."""
        needed = p - allowance(self._order.size)
        highest = np.maximum.accumulate(self.shares + multiplier * self.se)
        lowest = np.minimum.accumulate((self.shares - multiplier * self.se)[::-1])[::-1]
        lower, upper = (self.values[np.searchsorted(bound, needed)] for bound in (highest, lowest))
        return float(lower), float(upper)
