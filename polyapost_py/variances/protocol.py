"""What the two ways to measure a design's variance have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from ..statistics.definition import Estimand
from ..support.checks import Floats, Ints
from ..support.notes import Note

NEGLIGIBLE = 1e-11
"""An error below this share of the terms that were added up is rounding, and no error at all."""


class Moments(NamedTuple):
    """Each group's estimate, and the variance and skewness of its sampling distribution."""

    value: Floats
    variance: Floats
    skewness: Floats
    notes: Sequence[Note] = ()


class Variance(Protocol):
    """The variance of estimates made with ``weights``: linearised, or from replicates."""

    weights: Floats

    def measure(self, estimands: Sequence[Estimand]) -> list[Moments]:
        """The moments of smooth statistics."""

    def deviations(self, estimands: Sequence[Estimand]) -> Floats:
        """A row for each smooth statistic of one group. Their products are the covariances."""

    def covariance_of_groups(self, estimand: Estimand) -> Floats:
        """The covariance of one smooth statistic's groups."""

    def along_cdf(self, order: Ints) -> Floats:
        """The variance of the distribution function after each of these rows."""


def in_chunks(groups: int, units: int) -> Iterator[slice]:
    """Runs of groups that are short enough for a dense array of (group, unit)."""
    step = max(1, 2**20 // units)
    return (slice(first, min(first + step, groups)) for first in range(0, groups, step))
