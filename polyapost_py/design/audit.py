"""Check a design's weights against the population sizes that were given with them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.notes import Note
from .design import Design
from .reading import implied_weights

_WEIGHT_TOLERANCE = 1e-3
"""How far weights that were rounded in a file may miss."""

_STANDARD_ERRORS = 5
"""How far unequal weights may miss by chance, since their sum is itself an estimate."""

_ADJUSTMENT = 2
"""The factor by which adjusting for nonresponse or to a census might move cluster weights."""


class Mismatch(NamedTuple):
    note: Note
    certain: bool
    """Whether neither chance nor an adjustment could explain it."""


def _of_rows(design: Design) -> Mismatch | None:
    sums, sizes, n = design.stratum_weights, design.best_stratum_sizes, design.psus_sampled
    squares = np.bincount(design.stratum, (design.weights - (sums / n)[design.stratum]) ** 2)
    variances = squares * n / np.maximum(n - 1, 1)
    wrong = np.abs(sums - sizes) > _WEIGHT_TOLERANCE * sizes + _STANDARD_ERRORS * np.sqrt(variances)
    if not wrong.any():
        return None
    total, size = sums[wrong].sum(), sizes[wrong].sum()
    note = Note("weights_miss_population", where=design.describe(wrong), total=total, size=size)
    return Mismatch(note, design.equal_within_strata)


def _of_clusters(design: Design) -> Mismatch | None:
    psu = design.stages[0].unit
    ratio = np.mean(np.bincount(psu, design.weights / implied_weights(design)) / np.bincount(psu))
    if abs(ratio - 1) <= _WEIGHT_TOLERANCE:
        return None
    # Larger weights may come from subsampling, which matters only where no cluster is left out.
    too_large = ratio > _ADJUSTMENT and design.fractions.max() * _ADJUSTMENT > 1
    complete = len(design.stages) > 1 and design.stages[-1].in_population is not None
    serious = ratio < 1 / _ADJUSTMENT or too_large or (complete and ratio > _ADJUSTMENT)
    if serious:
        return Mismatch(Note("weights_far_from_implied", ratio=ratio), False)
    return Mismatch(Note("weights_unlike_implied", ratio=ratio), False)


def weights_mismatch(design: Design) -> Mismatch | None:
    """How the weights disagree with ``population``, if they do."""
    if design.stages[0].in_population is None:
        return None
    return _of_clusters(design) if design.clustered else _of_rows(design)
