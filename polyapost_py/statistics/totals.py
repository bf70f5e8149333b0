"""Sets of weights for the sampled rows, and the weighted totals of each group under them."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..support.checks import Bools, Floats, Ints
from ..support.jit import in_place_kernel, light_kernel, reordering
from ..support.lazy import cached_property

T = TypeVar("T")


_WORTH_COMPILING = 200_000
"""Weights from which one compiled pass is enough quicker than a product for each feature."""


class Features:
    """Some values that every row has, to be added up in each group.

    They are 0 where a row's code is negative, which puts it in no group. One that is 1 in every row
    may be ``given`` as None, and then need not be read beside each set of weights.
    """

    def __init__(self, given: Sequence[Floats | None], codes: Ints, count: int) -> None:
        self.given, self.codes, self.count = given, codes, count
        self.summed: dict[Hashable, Any] = {}
        """Partial sums, which a source of draws may keep here so that it reads the rows once."""
        self.lock = threading.Lock()

    @cached_property
    def values(self) -> list[Floats]:
        return [np.ones(self.codes.size) if each is None else each for each in self.given]


class WeightSets:
    """Several sets of weights: draws, replicates, or just the design's own."""

    inside: Bools | bool = True
    """Under a threshold, the rows that meet it in each set. The others have a weight of 0."""
    _whole: WeightSets | None = None

    def __init__(self, rows: Floats) -> None:
        self._rows = np.atleast_2d(rows)
        self._shared: dict[Hashable, Any] = {}

    @property
    def rows(self) -> Floats:
        """An array of (set, row). Do not write to it."""
        return self._rows.astype(np.float64, copy=False)

    def among(self, inside: Bools) -> WeightSets:
        """The same sets in a domain that differs between them, as one with a threshold does."""
        narrowed = WeightSets(self.rows * inside)
        narrowed.inside, narrowed._whole = inside, self
        return narrowed

    @property
    def whole(self) -> WeightSets:
        """The sets before `among`, for a part of a statistic that ignores the domain."""
        return self._whole or self

    def totals(self, features: Features) -> Floats:
        """An array of (feature, set, group)."""
        return group_totals(self._rows, features)  # Whole numbers need not be converted.

    def added_up(self) -> Floats:
        """Each row's weight, summed over the sets."""
        return self.rows.sum(axis=0)

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """Work that several statistics need for these weights, such as the fit of one model."""
        if key not in self._shared:
            self._shared[key] = work()
        return self._shared[key]


@light_kernel(lambda weights, *_: 1e-6 * weights.size)
def _totals_of_pair(
    weights: Floats, first: Floats, second: Floats, codes: Ints, out: Floats
) -> None:
    """Two features share one pass over the weights, which is what takes the time."""
    for d in range(len(weights)):
        row, totals = weights[d], out[d]
        for j in range(row.size):
            if codes[j] >= 0:
                totals[codes[j], 0] += row[j] * first[j]
                totals[codes[j], 1] += row[j] * second[j]


@reordering
def _two_dots(row: Floats, first: Floats, second: Floats | None) -> tuple[float, float]:
    one = other = 0.0
    for j in range(row.size):
        one += row[j] * first[j]
        other += row[j] if second is None else row[j] * second[j]
    return one, other


@in_place_kernel
def _totals_of_one_group(
    weights: Floats, first: Floats, second: Floats | None, out: Floats
) -> None:
    """As `_totals_of_pair`, where the sums can be vectorised."""
    for d in range(len(weights)):
        out[d, 0, 0], out[d, 0, 1] = _two_dots(weights[d], first, second)


def group_totals(weights: Floats, features: Features) -> Floats:
    """From weights of shape (set, row), an array of (feature, set, group)."""
    given, count = features.given, features.count
    if count == 1 and (weights.size < _WORTH_COMPILING or len(given) == 1):
        return np.array([weights @ feature for feature in features.values])[:, :, None]
    pairs = np.zeros((math.ceil(len(given) / 2), len(weights), count, 2))
    for out, k in zip(pairs, range(0, len(given), 2)):
        other = min(k + 1, len(given) - 1)
        if count == 1:
            first = features.values[k] if (feature := given[k]) is None else feature
            _totals_of_one_group(weights, first, given[other], out)
        else:
            _totals_of_pair(
                weights, features.values[k], features.values[other], features.codes, out
            )
    return pairs.transpose(0, 3, 1, 2).reshape(-1, len(weights), count)[: len(given)]
