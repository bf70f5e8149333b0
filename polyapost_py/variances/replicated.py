"""Variance from replicate weights: work the statistic out again with each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..design.design import Design
from ..design.jackknife import Jackknife
from ..statistics.definition import Estimand
from ..statistics.evaluation import Pieces, evaluate
from ..statistics.totals import Features, WeightSets
from ..support.checks import Floats, Ints
from ..support.notes import Note, notes_for
from .protocol import Moments


def undefined_notes(estimand: Estimand, lost: Ints, count: int, what: str) -> list[Note]:
    """Warn where the statistic was undefined in some, but not all, of the draws or replicates."""
    notes, fields = [], {"count": count, "what": what, "why": estimand.why_undefined}
    for number in sorted(set(lost.tolist()) - {0, count}):
        groups = (lost == number) & (estimand.scope.psus > 1)
        notes += notes_for(groups, "sometimes_undefined", number=number, **fields)
    return notes


class _JackknifeSets(WeightSets):
    """All of a jackknife's replicates at once. It has their totals, but no ``rows``."""

    def __init__(self, design: Design, jackknife: Jackknife) -> None:
        self._design, self._jackknife, self._shared = design, jackknife, {}

    def totals(self, features: Features) -> Floats:
        design, codes = self._design, np.maximum(features.codes, 0)
        of_groups = (design.final_replicates if design.weighting else self._jackknife).totals
        weighted = (design.base_weights * values for values in features.values)
        return np.array([of_groups(values, codes, features.count) for values in weighted])


class Replicated:
    """After the design's replicates come two more for each error behind any estimated facts: the
    full sample's weights, with that error moved up and moved down."""

    def __init__(self, design: Design) -> None:
        assert design.replicates is not None
        self._design, self.weights, self._replicates = design, design.weights, design.replicates
        self._columns, self._count = design.final_replicates, len(design.replicates.columns)

    @np.errstate(divide="ignore", invalid="ignore")
    def _effects(self, estimate: Floats, repeats: Floats) -> Floats:
        """Both of shape (replicate, quantity). As in R, undefined replicates are left out."""
        values, shifted = repeats[: self._count], repeats[self._count :]
        if len(shifted):
            shifted = np.sqrt(self._columns.error_coefficient) * (shifted - estimate)
        coefficients = self._replicates.coefficients[:, None]
        used = np.isfinite(values) & (coefficients > 0)
        if not self._replicates.about_estimate:
            estimate = values.sum(axis=0, where=used) / used.sum(axis=0)
        effects = np.where(used | ~used.any(axis=0), np.sqrt(coefficients) * (values - estimate), 0)
        return np.vstack((effects, shifted))

    def _repeats(self, estimands: Sequence[Estimand]) -> list[Floats]:
        """Each statistic in every replicate, and last at the full sample's weights."""
        count, jackknife = len(self._columns), self._replicates.jackknife
        at_once = jackknife is not None and all(each.from_totals for each in estimands)
        if at_once and self._design.weighting is not None:
            at_once = all(self._columns.has_totals(each.scope.count) for each in estimands)

        def piece(k: int) -> WeightSets:
            if jackknife and at_once and k == 0:
                return _JackknifeSets(self._design, jackknife)
            return WeightSets(self.weights if k + skipped == count else self._columns[k + skipped])

        skipped = self._count - 1 if at_once else 0
        pieces = Pieces(piece, count + 1 - skipped, self.weights.size, "replicates")
        return evaluate(pieces, estimands)

    @np.errstate(divide="ignore", invalid="ignore")
    def measure(self, estimands: Sequence[Estimand]) -> list[Moments]:
        found = []
        for estimand, repeats in zip(estimands, self._repeats(estimands)):
            effects = self._effects(repeats[-1], repeats[:-1])
            variance = np.sum(effects**2, axis=0)
            cubes = np.sum(effects[: self._count] ** 3, axis=0)  # The facts' errors are normal.
            lost = np.sum(~np.isfinite(repeats[: self._count]), axis=0)
            notes = undefined_notes(estimand, lost, self._count, "replicates")
            found.append(Moments(repeats[-1], variance, cubes / variance**1.5, notes))
        return found

    def deviations(self, estimands: Sequence[Estimand]) -> Floats:
        effects = [self._effects(values[-1], values[:-1]) for values in self._repeats(estimands)]
        return np.hstack(effects).T

    def covariance_of_groups(self, estimand: Estimand) -> Floats:
        deviations = self.deviations([estimand])
        return deviations @ deviations.T

    @np.errstate(divide="ignore", invalid="ignore")
    def along_cdf(self, order: Ints) -> Floats:
        def cdf(weights: Floats) -> Floats:
            below = np.cumsum(weights[order], dtype=np.float64)
            return below / below[-1]

        repeats = np.array([cdf(column) for column in self._columns])
        return np.sum(self._effects(cdf(self.weights), repeats) ** 2, axis=0)
