"""Random factors for the sampling units, that give totals the variance of the design."""

from __future__ import annotations

import numpy as np

from ..design.design import Design
from ..design.stages import Stage
from ..sampler.independent import Partition, dirichlets
from ..sampler.variates import Key
from ..support.checks import Floats

LEAST_FACTOR = 1e-6
"""A unit that a draw would leave out keeps this much of its weight, so that a statistic or a fact
which rests on it alone still has something to go by."""


class StageFactors:
    """At each stage a unit's factor is ``1 - c + c * a``, where the a of a stratum average 1.

    The a give a stratum's total the variance of sampling with replacement. At the first stage
    c^2 is 1 - f. At a later one it is also times the fractions before it, and over the mean square
    of the earlier factors, which would otherwise inflate that stage's term.
    """

    def __init__(self, design: Design, fpc: bool = True) -> None:
        self._stages: list[tuple[Stage, Partition, Floats]] = []
        reached, mean_square = np.ones((2, design.psus_sampled.size))
        for stage in design.stages:
            fractions = stage.fractions * fpc
            squared = reached * (1 - fractions) * (stage.sampled > 1) / mean_square
            self._stages.append((stage, Partition.of(stage.stratum), np.sqrt(squared)))
            reached = (reached * fractions)[stage.stratum]
            mean_square = (mean_square * (1 + squared))[stage.stratum]
            if not reached.any():
                break
        self.unit = self._stages[-1][0].unit
        """Each row's unit, at the last stage that has a factor."""
        self.count = self._stages[-1][0].stratum.size

    def _product(self, factors: list[Floats]) -> Floats:
        """For each unit of the last stage, its own factor times those of the units that hold it."""
        product = factors[0]
        for (stage, _, _), of_stage in zip(self._stages[1:], factors[1:]):
            product = product.take(stage.stratum, axis=1) * of_stage
        return product

    def dirichlet(self, key: Key, numbers: range) -> Floats:
        """Of shape (draw, unit). Here a is n * Dirichlet((n - 2) / n); for n = 2, 0 or 2."""
        factors = []
        for depth, (stage, strata, c) in enumerate(self._stages):
            n, c = stage.sampled, c * (1 - LEAST_FACTOR)
            alpha, stage_key = np.where(n > 2, (n - 2) / n, 1.0), (key[0], key[1] ^ depth)
            drawn = dirichlets(stage_key, numbers, strata, alpha, 1 - c, c * n)
            if (paired := (n == 2)[stage.stratum]).any():
                drawn = np.where(paired, 1 + np.sign(drawn - 1) * c[stage.stratum], drawn)
            factors.append(drawn)
        return self._product(factors)

    def bootstrap(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """Rao and Wu's bootstrap: a counts n - 1 draws with replacement, times n / (n - 1)."""
        factors = []
        for stage, (start, order), c in self._stages:
            n = stage.sampled
            picks = np.repeat(start[:-1], n - 1) + rng.integers(np.repeat(n, n - 1))
            times = np.bincount(order[picks] if order.size else picks, minlength=n.sum())
            scale = c * n / np.maximum(n - 1, 1)
            factors.append(((1 - c)[stage.stratum] + scale[stage.stratum] * times)[None])
        return weights * self._product(factors)[0, self.unit]
