"""From the rows' contributions to a total, to the *effects* of the design's units on it.

The squares of the effects add up to the total's variance. A unit is a sampling unit of any stage,
or where those are hidden a combination of the replicates.

`Contrasts` map the rows linearly to ``count`` effects, by way of ``width`` totals.
"""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from ..design.design import Design
from ..support.checks import Floats, Ints
from ..support.matrices import Matrix, dense, entries, stacked, summed_columns, times_columns
from ..support.sorting import crossed, sort_by_group

GROWTH = 1.5
"""A PSU's variance is taken to grow as this power of its weight. It would be 1 if the PSU's units
were independent, and 2 if they were all alike."""

_MOST_ROWS, _MOST_ROTATED, _STEPS = 4096, 128, 30

_NOISE = 0.01
"""The smallest components, which hold this share of the variance together, are not rotated."""


class StageContrasts:
    """A unit's effect is its total less its stratum's mean, times sqrt((1 - f) n / (n - 1)).

    At a later stage the square is also times the sampling fractions before it. With
    ``adjust_lonely``, a stratum's only unit is measured from the mean of all units instead.
    """

    def __init__(self, design: Design, fpc: bool = True, adjust_lonely: bool = False) -> None:
        self.stages, self.lonely, shares = [], [], []
        reached = np.ones(design.psus_sampled.size)
        for stage in design.stages:
            fractions = stage.fractions * fpc
            self.stages.append(stage)
            shares.append(reached * (1 - fractions))
            self.lonely.append((stage.sampled == 1) & (shares[-1] > 0))
            if not (reached * fractions).any():
                break
            reached = (reached * fractions)[stage.stratum]
        strata = [stage.sampled.size for stage in self.stages]
        self._stage_of_stratum = np.repeat(np.arange(len(strata)), strata)
        firsts = itertools.accumulate(strata, initial=0)
        self.stratum: Ints = np.concatenate([s.stratum + k for s, k in zip(self.stages, firsts)])
        """The stratum of each unit, through all the stages."""
        self.sampled = n = np.concatenate([stage.sampled for stage in self.stages])
        correction = np.where(n > 1, n / np.maximum(n - 1, 1), adjust_lonely)
        self.scale = np.concatenate(shares) * correction
        self.adjusts_lonely = bool(((n == 1) & (self.scale > 0)).any())
        self.count = self.width = self.stratum.size

    def totals(self, values: Matrix, weights: Floats) -> Matrix:
        """From values of shape (quantity, row) to weighted totals of shape (quantity, unit)."""
        by_stage = [
            times_columns(values, weights)
            if stage.name is None
            else summed_columns(values, weights, stage.unit, stage.stratum.size)
            for stage in self.stages
        ]
        return by_stage[0] if len(by_stage) == 1 else stacked([part.T for part in by_stage]).T

    def _by_stratum(self, totals: Matrix) -> Floats:
        if self.sampled.size == 1:
            return totals.sum(axis=1).reshape(-1, 1)
        return dense(summed_columns(totals, np.ones(self.count), self.stratum, self.sampled.size))

    def _by_unit(self, of_strata: Floats) -> Floats:
        return of_strata if self.sampled.size == 1 else of_strata.take(self.stratum, axis=-1)

    def effects(self, totals: Floats, present: Floats | None = None) -> Floats:
        """``present`` is above 0 for the units that have rows of each quantity's domain."""
        sums = self._by_stratum(totals)
        centres = sums / self.sampled
        if self.adjusts_lonely:
            touched = np.ones_like(sums) if present is None else self._by_stratum(present)
            for depth in range(len(self.stages)):
                here = (touched > 0) & (self._stage_of_stratum == depth)
                grand_mean = (sums * here).sum(axis=1) / np.maximum(here @ self.sampled, 1)
                centres = np.where(here & (self.sampled == 1), grand_mean[:, None], centres)
        return (totals - self._by_unit(centres)) * self._by_unit(np.sqrt(self.scale))

    def perturbations(self, amounts: Floats) -> Floats:
        """The rows' relative changes in weight that move a total by ``amounts @ effects``."""
        by_unit = self.effects(amounts)
        if self.adjusts_lonely:
            lone = (self.sampled == 1)[self.stratum]
            of_lone = amounts * lone * np.sqrt(self.scale)[self.stratum]
            by_unit = np.where(lone, of_lone, by_unit)
            for depth in range(len(self.stages)):
                here = self._stage_of_stratum[self.stratum] == depth
                by_unit[:, here] -= of_lone[:, here].mean(axis=1, keepdims=True)
        firsts = np.cumsum([0, *(stage.stratum.size for stage in self.stages)])
        return np.asarray(sum(by_unit[:, k + s.unit] for s, k in zip(self.stages, firsts)))

    def power_sums(self, totals: Matrix) -> tuple[Floats, Floats]:
        """The sums of the effects' squares and cubes. A unit whose total is 0 costs no time."""
        if isinstance(totals, np.ndarray):
            effects = self.effects(totals)
            squares = effects * effects
            return squares.sum(axis=1), np.einsum("qu,qu->q", squares, effects)
        values, quantity, unit = entries(totals)
        pair, owner, stratum = crossed(quantity, self.stratum[unit])
        n, scale = self.sampled[stratum], self.scale[stratum]
        mean, zeros = np.bincount(pair, values) / n, n - np.bincount(pair)
        deviations = values - mean[pair]
        squares = scale * (np.bincount(pair, deviations**2) + zeros * mean**2)
        cubes = scale**1.5 * (np.bincount(pair, deviations**2 * deviations) - zeros * mean**3)
        count = totals.shape[0]
        return 1.0 * np.bincount(owner, squares, count), 1.0 * np.bincount(owner, cubes, count)

    def covariance(self, totals: Matrix) -> Floats:
        """Of some totals, which may be sparse. No stratum's only unit is adjusted."""
        products = dense(times_columns(totals, self.scale[self.stratum]) @ totals.T)
        sums = summed_columns(totals, np.ones(self.count), self.stratum, self.sampled.size)
        return products - dense(times_columns(sums, self.scale / self.sampled) @ sums.T)

    def residual_variances(
        self, totals: Matrix, features: Matrix, coefficients: Floats
    ) -> tuple[Floats, Floats]:
        """The variances of ``totals - coefficients @ features``, without forming those residuals.

        Also returns the size of the terms that cancel in each, which limits its precision.
        """
        scaled = times_columns(features, self.scale[self.stratum])
        fitted = np.sum(coefficients * (coefficients @ (scaled @ features.T)), axis=1)
        cross = np.sum(coefficients * dense(totals @ scaled.T), axis=1)
        ones, strata = np.ones(self.count), self.sampled.size
        fitted_sums = coefficients @ summed_columns(features, ones, self.stratum, strata)
        centring = fitted_sums * (fitted_sums - 2 * self._by_stratum(totals))
        plain = self.power_sums(totals)[0]
        variances = plain + fitted - 2 * cross - centring @ (self.scale / self.sampled)
        return np.maximum(variances, 0), plain + fitted

    def along_cdf(self, weights: Floats, order: Ints) -> Floats:
        """The variance of the share F of weight in the first k of these rows, for every k.

        With A a unit's weight so far and W all its weight, it is the variance of the total of
        A - F W. That is a quadratic in F, and each row changes two of its coefficients.
        """
        w = weights[order] / weights[order].sum()
        share, variances, first = np.cumsum(w), np.zeros(w.size), 0
        for stage in self.stages:
            unit = first + stage.unit[order]
            stratum, first = self.stratum[unit], first + stage.stratum.size
            centring = np.where(self.sampled > 1, 1 / self.sampled, 0)[stratum]
            in_unit, in_stratum = (pd.Series(w).groupby(by).cumsum() for by in (unit, stratum))
            aa = 2 * in_unit - w - centring * (2 * in_stratum - w)
            aw = np.bincount(unit, w)[unit] - centring * np.bincount(stratum, w)[stratum]
            aa, aw = np.cumsum(self.scale[stratum] * w * np.array([aa, aw]), axis=1)
            variances += aa - 2 * share * aw + share**2 * aw[-1]
        return np.append(np.maximum(variances[:-1], 0), 0)

    @np.errstate(divide="ignore", invalid="ignore")
    def satterthwaite(self, weights: Matrix) -> Floats:
        """The degrees of freedom of a variance in each domain, from weights of (domain, row)."""
        masses, quantity, unit = entries(self.totals(weights, np.ones(weights.shape[1])))
        values = (masses / masses.max(initial=0)) ** GROWTH
        pair, owner, stratum = crossed(quantity, self.stratum[unit])
        n = self.sampled[stratum]
        unsampled = self.scale[stratum] * (n - 1) / n
        sums, squares = (np.bincount(pair, values**k) * unsampled**k for k in (1, 2))
        spread = squares + (sums**2 - squares) / np.maximum(n - 1, 1) ** 2
        count = weights.shape[0]
        return np.bincount(owner, sums, count) ** 2 / np.bincount(owner, spread, count)


def _rotation(deviations: Floats, weights: Floats) -> Floats:
    """Orthonormal rows, of shape (replicate, unit), from deviations of shape (replicate, row).

    A balanced or bootstrap replicate moves all the PSUs at once, so none shows that one PSU is
    heavy or extreme. Any rotation of them gives the same variance, and the varimax rotation comes
    close to the PSUs. Each combination gives two units: the rows it raises, and those it lowers.
    """
    rows = np.flatnonzero(weights > 0)
    rows = rows[:: 1 + rows.size // _MOST_ROWS]
    deviations, shares = deviations[:, rows].astype(np.float64), weights[rows] / weights.sum()
    variances, rotation = np.linalg.eigh((deviations * shares) @ deviations.T)
    components = rotation.T @ deviations
    large = np.flatnonzero(np.cumsum(variances) > _NOISE * variances.sum())[-_MOST_ROTATED:]
    for _ in range(_STEPS):
        rotated = components[large]
        left, _, right = np.linalg.svd((rotated * rotated * rotated * shares) @ rotated.T)
        components[large] = left @ right @ rotated
        rotation[:, large] = rotation[:, large] @ (left @ right).T
    angles = np.arctan2(components.min(axis=1, initial=0), components.max(axis=1, initial=0))
    return np.hstack((rotation * np.cos(angles), rotation * np.sin(angles)))


class ReplicateContrasts:
    """A replicate's total is the change that it makes, times the root of its coefficient.

    The effects are combinations of those totals, which stand in for the hidden PSUs.
    """

    def __init__(self, design: Design, rotated: bool) -> None:
        self.deviations = design.deviations
        self._to_units: Floats = np.eye(len(design.deviations))
        if rotated:
            self._to_units = _rotation(design.deviations, design.base_weights)
        self.width, self.count = self._to_units.shape

    def totals(self, values: Matrix, weights: Floats) -> Matrix:
        step = max(1, 2**18 // weights.size)
        firsts = range(0, len(self.deviations), step)
        return np.hstack([values @ (self.deviations[r : r + step] * weights).T for r in firsts])

    def effects(self, totals: Floats, present: Floats | None = None) -> Floats:
        return totals @ self._to_units

    def perturbations(self, amounts: Floats) -> Floats:
        of_replicates = amounts @ self._to_units.T
        return (of_replicates.astype(np.float32) @ self.deviations).astype(np.float64)

    @np.errstate(divide="ignore", invalid="ignore")
    def satterthwaite(self, weights: Matrix) -> Floats:
        """The eigenvalues of the replicates' products stand in for the weights of the PSUs."""
        values, quantity, row = entries(weights)
        order, start = sort_by_group(np.arange(row.size), quantity, weights.shape[0])
        found = []
        for cells in np.split(order, start[1:-1]):
            roots = np.sqrt(values[cells] / values[cells].sum()).astype(np.float32)
            scaled = self.deviations[:, row[cells]] * roots
            masses = np.linalg.eigvalsh((scaled @ scaled.T).astype(np.float64))
            variances = np.maximum(masses, 0) ** GROWTH
            found.append(variances.sum() ** 2 / np.sum(variances**2))
        return np.array(found)


Contrasts = StageContrasts | ReplicateContrasts


def contrasts_of(design: Design, fpc: bool = True, rotated: bool = True) -> Contrasts:
    if design.replicates is None:
        return StageContrasts(design, fpc)
    return ReplicateContrasts(design, rotated)
