"""The weighted finite population Bayesian bootstrap: resample the PSUs, and then run an urn."""

from __future__ import annotations

import dataclasses

import numpy as np

from ..design.design import Design
from ..sampler.independent import weighted_urns
from ..sampler.variates import Key
from ..support.checks import Floats, Ints
from ..support.jit import kernel
from ..weighting.chain import Chain
from ..weighting.phase import Factors, Trouble, first_usable
from .factored import LEAST_FACTOR, StageFactors


@kernel
def _add_copies(rows: Ints, stratum: Ints, extra: Floats, copies: Ints, out: Floats) -> None:
    """Add each draw's copies of some rows, scaled so that each stratum gets its own ``extra``."""
    sums = np.empty((2, stratum.max() + 1))
    for d in range(len(copies)):
        for h in range(sums.shape[1]):
            sums[0, h] = sums[1, h] = 0.0
        for k in range(rows.size):
            sums[0, stratum[k]] += extra[k]
            sums[1, stratum[k]] += copies[d, k]
        for k in range(rows.size):
            wanted, drawn = sums[0, stratum[k]], sums[1, stratum[k]]
            out[d, rows[k]] += copies[d, k] * wanted / drawn if drawn else extra[k]


class SyntheticCounts:
    """How many units each row stands for, in ``each`` population of every replicate."""

    def __init__(self, design: Design, each: int, key: Key) -> None:
        self._chain, self._factors = Chain.of(design), StageFactors(design)
        self._design = dataclasses.replace(design, weights=design.base_weights, weighting=None)
        self.each, self.key = each, key

    def resized(self, weights: Floats) -> Floats:
        """A replicate, scaled to the number of units that the weights count before any steps."""
        free = weights * ~self._design.take_all
        missing = round(self._design.best_stratum_sizes.sum()) - weights.sum()
        return weights + free * (missing / free.sum()) if free.any() else weights

    def resampled(self, number: int) -> Floats:
        """The weights of one bootstrap replicate."""
        design, rng = self._design, np.random.default_rng([*self.key, number])
        weights = self._factors.bootstrap(design.weights, rng)
        if design.stratum_sizes is not None:
            sums = np.bincount(design.stratum, weights)
            weights *= (design.stratum_sizes / np.where(sums > 0, sums, 1))[design.stratum]
        return weights

    def completed(self, weights: Floats, number: int, count: int) -> tuple[Floats, Trouble | None]:
        """``count`` populations, as counts of the rows, with any weighting steps done in each; and
        what went wrong in those."""
        counts, chain = self._from_urn(weights, number, count), self._chain
        if not chain.phases:
            return counts, None
        counts = np.maximum(counts, LEAST_FACTOR * chain.base)
        masses, rng = chain.masses(counts), np.random.default_rng([*self.key, 6, number])

        def attempt(_: int) -> Factors:  # The facts' errors belong to the replicate.
            errors = np.tile(rng.standard_normal(chain.errors.count), (count, 1))
            return chain.factors(masses, errors, drawn=True)

        factors, trouble = first_usable(attempt, "A synthetic population")
        return counts * factors.take(chain.cell, axis=1), trouble

    def _from_urn(self, weights: Floats, number: int, count: int) -> Floats:
        """On average the counts equal the weights."""
        sampled = np.where(self._design.take_all, weights, np.minimum(weights, 1))
        rows = np.flatnonzero(weights > sampled)
        extra = (weights - sampled)[rows]
        k = round(extra.sum())
        if k == 0:
            return np.tile(weights, (count, 1))
        numbers = range(number * self.each, number * self.each + count)
        copies = weighted_urns(self.key, numbers, extra * (rows.size / extra.sum()), k)
        counts = np.tile(sampled, (count, 1))
        _add_copies(rows, self._design.stratum[rows], extra, copies, counts)
        return counts
