"""The posterior of a simple or stratified sample when nothing else is known."""

from __future__ import annotations

import numpy as np

from ..sampler.independent import Partition, dirichlets, equal_urns
from ..sampler.variates import Key
from ..support.checks import Floats, Ints
from .base import BlockDraws


class UrnDraws(BlockDraws):
    """An urn in each stratum, run until it has its size; or if not ``finite``, its limit."""

    def __init__(self, stratum: Ints, sizes: Floats, finite: bool, count: int, key: Key) -> None:
        super().__init__(count, stratum.size)
        self._stratum, self._strata, self._key = stratum, Partition.of(stratum), key
        self._sizes, self._finite = sizes, finite
        self.method = "the Polya posterior" if finite else "the Bayesian bootstrap"

    def block(self, numbers: range) -> Floats:
        if not self._finite:
            ones = np.ones(self._sizes.size)
            return dirichlets(self._key, numbers, self._strata, ones, 0 * ones, self._sizes)
        # Past a size N that is not whole, the urn's spread is shrunk to a variance in N (N - n).
        sizes, whole, n = self._sizes, np.ceil(self._sizes), np.bincount(self._stratum)
        counts = equal_urns(self._key, numbers, self._strata, whole)
        if (whole == sizes).all():
            return counts
        shrink = np.sqrt(sizes * (sizes - n) / (whole * np.maximum(whole - n, 1)))
        return counts * shrink[self._stratum] + ((sizes - whole * shrink) / n)[self._stratum]

    def mean(self) -> Floats:
        return (self._sizes / np.bincount(self._stratum))[self._stratum]


class FixedDraws(BlockDraws):
    """The same weights every time: a census, or facts that leave no freedom."""

    def __init__(self, weights: Floats, count: int) -> None:
        super().__init__(count, weights.size)
        self._weights = weights

    def block(self, numbers: range) -> Floats:
        return np.tile(self._weights, (len(numbers), 1))

    def mean(self) -> Floats:
        return self._weights.copy()
