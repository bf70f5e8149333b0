"""Condition draws on the facts that are ranges.

A draw that misses a range is not pulled to its edge, where the draws would pile up. It is tilted
to a value from the distribution that the draws have there, taken as normal and cut to the range.
"""

from __future__ import annotations

import numpy as np

from ..support.checks import Bools, Floats, Ints
from ..weighting.calibration.cells import Targets, beyond
from ..weighting.calibration.layout import Layout
from .truncated import truncated_normal

_POOL = 4096
"""How many values within the ranges are drawn, for the draws to take in turn."""


class RangeTargets:
    """From a ``pilot`` of the ranges' values in free draws, and the ``sizes`` of those draws.

    Draws that are shrunk towards the values ``middle`` must meet ranges that are shrunk too.
    """

    def __init__(
        self,
        layout: Layout,
        middle: Floats,
        shrinkage: float,
        pilot: Floats,
        sizes: Floats,
        rng: np.random.Generator,
    ) -> None:
        self._low, self._high = (
            middle + shrinkage * (limit[layout.ranges] - middle)
            for limit in (layout.low, layout.high)
        )
        self.binding = binding = self.outside(pilot).any(axis=0)
        self._pool = np.full((_POOL, binding.size), np.nan)
        if binding.any():
            limits = self._low[binding], self._high[binding]
            self._pool[:, binding] = truncated_normal(pilot[:, binding], *limits, _POOL, rng)
        # A range for a total says something of an uncertain N, which moves with it by regression.
        self._totals = binding & layout.is_total[layout.ranges]
        centred = pilot[:, self._totals] - pilot[:, self._totals].mean(axis=0)
        self._size_slopes = np.linalg.lstsq(centred, sizes - sizes.mean(), rcond=None)[0]

    def outside(self, values: Floats) -> Bools:
        return beyond(values, self._low, self._high)

    def retargeted(self, targets: Targets, values: Floats, which: Ints, first: int) -> Targets:
        """New targets for some of a block of draws, whose first has the number ``first``."""
        pinned = self._pool[(first % (_POOL - 3) + which) % _POOL]
        sizes = np.broadcast_to(targets.sizes, len(values))[which]
        growth = (pinned - values[which])[:, self._totals] @ self._size_slopes
        errors = None if targets.errors is None else targets.errors[which]
        return Targets(sizes + growth, errors, pinned)
