"""What calibration does to an estimate, to first order: it leaves a regression's residuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.checks import Floats, Ints
from ..support.matrices import Matrix, by_group, dense, summed_columns, times_columns
from ..support.stack import Stack
from .adjustment import Adjustment

_DEPENDENT = 1e-11
"""A combination of constraints is left out when all but this share of it cancels."""

_MOST_DENSE = 2e7
"""Features times units up to which leverages are worked out one by one, and not just averaged."""


class TargetShifts(NamedTuple):
    """How the totals that the weights must meet depend on what is uncertain."""

    with_errors: Floats
    """Of shape (feature, error), for the independent errors behind the estimated facts."""
    with_size: Floats
    """For each feature, per unit of the population's size."""
    size_loadings: Floats
    """How that size moves with each error."""
    keeps_size: bool
    """Whether that size is the sum of the weights before calibration."""


class Projection:
    """A regression, weighted by ``start``, on ``mixing.T @ features`` and on disjoint blocks.

    The blocks' indicators are appended to the features. They are eliminated by taking means, so
    there may be any number of them. ``weights`` are those after calibration.
    """

    def __init__(
        self,
        features: Stack,
        mixing: Floats,
        block: Ints,
        blocks: int,
        start: Floats,
        weights: Floats,
        shifts: TargetShifts,
    ) -> None:
        self.start, self._weights, self._shifts = start, weights, shifts
        self._count = features.height
        self._rank = blocks
        masses = np.bincount(block + 1, start, blocks + 1)[1:]
        self._per_mass = np.divide(1, masses, out=np.zeros(blocks), where=masses > 0)
        sums = features.each(lambda part: summed_columns(part, start, block, blocks))
        self._means = times_columns(sums, self._per_mass)
        products = features.times_columns(start).each(lambda part: (features @ part.T).T)
        lengths = np.sqrt(np.maximum((mixing * (products @ mixing)).sum(axis=0), 1e-300))
        mixing = mixing / lengths
        spreads, axes = np.linalg.eigh(mixing.T @ (products - dense(self._means @ sums.T)) @ mixing)
        kept = spreads > _DEPENDENT
        self._root = mixing @ axes[:, kept] / np.sqrt(spreads[kept])
        self._rank += int(kept.sum())
        self.features = features
        if blocks:
            self.features = Stack(features, by_group(np.ones(block.size), block, blocks))

    def adjustment(self) -> Adjustment:
        """The totals that decide the factors are those of the features, and last N."""
        shifts, start, weights = self._shifts, self.start, self._weights
        responses = self.features.times_columns(start)
        with_size = np.zeros(start.size)
        if shifts.keeps_size or shifts.size_loadings.any():
            growth = weights * (start > 0) / weights[start > 0].sum()
            missed = shifts.with_size - self.features @ growth
            with_size = growth + responses.combined(self.coefficients(missed))
        return Adjustment(
            weights,
            Stack(self.features.times_columns(weights), start[None] * shifts.keeps_size),
            Stack(responses, with_size[None]),
            self._mixing,
            np.vstack((-shifts.with_errors, shifts.size_loadings)),
        )

    def _mixing(self, sums: Floats) -> Floats:
        """Calibration takes back what the features' totals gained, and passes on what N gained."""
        return np.concatenate((-self.coefficients(sums[..., :-1]), sums[..., -1:]), axis=-1)

    def coefficients(self, sums: Floats) -> Floats:
        """From each feature's products with some responses, both of shape (response, feature)."""
        of_rows, of_blocks = sums[..., : self._count], sums[..., self._count :]
        slopes = (of_rows - of_blocks @ self._means.T) @ self._root @ self._root.T
        return np.concatenate((slopes, of_blocks * self._per_mass - slopes @ self._means), axis=-1)

    def leverages(self, totals: Matrix, masses: Floats) -> Floats:
        """Each unit's leverage, from its totals of the features and its weight.

        The units may be of several stages, so their weights need not add up to the sample's.
        """
        if self._count * masses.size > _MOST_DENSE:
            return self._rank * masses / self.start.sum()
        of_rows, of_blocks = totals[: self._count], totals[self._count :]
        centred = self._root.T @ (dense(of_rows) - dense(self._means @ of_blocks))
        squares = (centred**2).sum(axis=0) + self._per_mass @ (of_blocks * of_blocks)
        return np.divide(squares, masses, out=np.zeros(masses.size), where=masses > 0)
