"""Find the PSUs and strata behind replicate weights, where the weights still show them.

A jackknife, balanced or bootstrap replicate multiplies each PSU's weights by one factor, and the
factors of a stratum's PSUs have a fixed sum. Replicates that were calibrated afterwards have lost
both marks, and are left as they are.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from ..support.checks import Floats, Ints
from .design import Design, ReplicateWeights
from .labels import Labels
from .stages import Stage

_FACTOR_TOLERANCE = 5e-3
"""How far two factors may differ through a file's rounding, as a share of their spread."""

_PROJECTIONS = 3
"""Rows are told apart by this many random sums of their factors."""


def _psus(replicates: ReplicateWeights, weights: Floats, rows: Ints) -> Ints | None:
    """Number the sets of rows that have the same factor in every replicate."""
    mixes = np.random.default_rng(0).standard_normal((len(replicates.columns), _PROJECTIONS))
    sums, weights = np.zeros((_PROJECTIONS, rows.size)), weights[rows]
    for mix, column in zip(mixes, replicates.columns):
        sums += np.outer(mix, column[rows] / weights - 1)
    tolerance = _FACTOR_TOLERANCE * np.abs(sums).max()
    psu = np.zeros(rows.size, dtype=np.int64)
    for values in sums:
        order = np.lexsort((values, psu))
        starts_anew = (np.diff(psu[order]) > 0) | (np.diff(values[order]) > tolerance)
        psu[order] = np.append(0, np.cumsum(starts_anew))
    if psu.max() > 2 * len(replicates.columns):
        return None
    example = np.empty(psu.max() + 1, dtype=np.int64)
    example[psu] = np.arange(rows.size)
    return psu if np.abs(sums - sums[:, example[psu]]).max() <= 2 * tolerance else None


def _strata(deviations: Floats) -> Ints | None:
    """The sets of PSUs whose deviations, of shape (replicate, PSU), always add up to 0."""
    _, lengths, directions = np.linalg.svd(deviations, full_matrices=False)
    spanned = directions[lengths > _FACTOR_TOLERANCE * lengths[0]]
    # What the replicates cannot move should be the strata's means, and nothing else.
    unmoved = np.eye(deviations.shape[1]) - spanned.T @ spanned
    together = unmoved > unmoved.diagonal() / 2
    stratum = np.unique(together.argmax(axis=0), return_inverse=True)[1]
    means = (stratum[:, None] == stratum) / np.bincount(stratum)[stratum]
    return stratum if np.abs(unmoved - means).max() < _FACTOR_TOLERANCE else None


def _unsampled_shares(deviations: Floats, stratum: Ints, random: bool) -> Floats | None:
    """Each stratum's 1 - f, if the replicates give the variance that its PSUs would."""
    covariance, n = deviations.T @ deviations, np.bincount(stratum)
    unsampled = np.bincount(stratum, covariance.diagonal()) / n
    centring = np.eye(stratum.size) - (stratum[:, None] == stratum) / n[stratum]
    expected = (unsampled * n / np.maximum(n - 1, 1))[stratum] * centring
    miss = np.abs(covariance - expected).max()
    chance = miss if random else 0.0
    if max(miss, unsampled.max() - 1) > chance + 4 * _FACTOR_TOLERANCE:
        return None
    return np.where(unsampled > 1 - chance - _FACTOR_TOLERANCE, 1.0, unsampled * (n > 1))


def recovered(design: Design) -> Design:
    """The design with strata and PSUs in place of replicates, if they give the same variance."""
    replicates, weights = design.replicates, design.base_weights
    if replicates is None:
        return design
    rows = np.flatnonzero(weights > 0)
    found = _psus(replicates, weights, rows)
    if found is None or not found.any():
        return design
    psu = np.full(weights.size, found[0])  # A row of weight 0 may as well be in any.
    psu[rows] = found
    factors = np.array([np.bincount(psu, column) for column in replicates.columns])
    deviations = np.sqrt(replicates.coefficients)[:, None] * (
        factors / np.bincount(psu, weights) - 1
    )
    stratum = _strata(deviations)
    if stratum is None:
        return design
    unsampled = _unsampled_shares(deviations, stratum, replicates.random)
    if unsampled is None:
        return design
    with np.errstate(divide="ignore"):
        sizes = np.bincount(stratum) / (1 - unsampled)
    levels = list(range(sizes.size))
    strata = Labels("the replicates", stratum[psu], levels, levels)
    stages = (Stage("the replicates", psu, stratum, sizes),)
    return dataclasses.replace(design, strata=strata, stages=stages, replicates=None)
