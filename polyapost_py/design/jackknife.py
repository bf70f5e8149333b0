"""The jackknife's replicates, whose totals all follow from those of the PSUs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.checks import Floats, Ints
from ..support.matrices import by_group, dense, from_entries
from .stages import Stage


@dataclass(frozen=True, eq=False)
class Jackknife:
    """Each replicate leaves out one PSU, and gives its weight to the others in its stratum."""

    stage: Stage
    left_out: Ints

    def __call__(self, replicate: int) -> Floats:
        psu = self.left_out[replicate]
        h = self.stage.stratum[psu]
        n = self.stage.sampled[h]
        factors = np.where(self.stage.stratum == h, n / (n - 1), 1.0)
        factors[psu] = 0
        return factors

    def totals(self, weighted: Floats, codes: Ints, count: int) -> Floats:
        """Of shape (replicate, group): each group's total of some weighted values."""
        stratum, n = self.stage.stratum, self.stage.sampled
        sums = dense(from_entries(weighted, self.stage.unit, codes, (stratum.size, count)))
        of_strata = by_group(np.ones(stratum.size), stratum, n.size) @ sums
        lost, h = sums[self.left_out], stratum[self.left_out]
        totals = of_strata.sum(axis=0) - lost + (of_strata[h] - lost) / (n[h, None] - 1)
        # Subtraction would lose the digits of the rest where one PSU holds most of a group.
        for replicate, group in np.argwhere(np.abs(lost) > 0.9 * np.abs(sums).sum(axis=0)):
            totals[replicate, group] = self(replicate) @ sums[:, group]
        return totals
