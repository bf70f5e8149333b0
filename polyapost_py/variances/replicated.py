"""Variance from replicate weights: work the statistic out again with each."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..design.design import Design
from ..errors import SmallSampleWarning
from ..statistics.evaluation import Pieces, evaluate
from ..statistics.formula import Estimand
from ..statistics.totals import WeightSets
from ..support.checks import Floats, Ints
from ..support.notes import Note, notes_for
from .protocol import Moments


def undefined_notes(estimand: Estimand, lost: Ints, count: int, what: str) -> list[Note]:
    """Warn where the statistic was undefined in some, but not all, of the draws or replicates."""
    notes = []
    for number in sorted(set(lost.tolist()) - {0, count}):
        notes += notes_for(
            (lost == number) & (estimand.scope.psus > 1),
            f"The statistic is undefined in {number} of {count} {what}, where "
            f"{estimand.why_undefined}. They are left out, so the interval may be too short. Merge "
            "small groups or rare levels.",
            SmallSampleWarning,
        )
    return notes


class Replicated:
    """After the design's replicates come two more for each error behind any estimated facts: the
    full sample's weights, with that error moved up and moved down."""

    def __init__(self, design: Design) -> None:
        assert design.replicates is not None
        self.weights, self._replicates = design.weights, design.replicates
        self._columns, self._count = design.final_replicates, len(design.replicates.columns)

    @np.errstate(divide="ignore", invalid="ignore")
    def _effects(self, estimate: Floats, repeats: Floats) -> Floats:
        """Both of shape (replicate, quantity). As in R, undefined replicates are left out."""
        own, shifted = repeats[: self._count], repeats[self._count :]
        if len(shifted):
            shifted = np.sqrt(self._columns.error_coefficient) * (shifted - estimate)
        coefficients = self._replicates.coefficients[:, None]
        used = np.isfinite(own) & (coefficients > 0)
        if not self._replicates.about_estimate:
            estimate = own.sum(axis=0, where=used) / used.sum(axis=0)
        effects = np.where(used | ~used.any(axis=0), np.sqrt(coefficients) * (own - estimate), 0)
        return np.vstack((effects, shifted))

    def _repeats(self, estimands: Sequence[Estimand]) -> list[Floats]:
        """Each statistic in every replicate, and last at the full sample's weights."""
        count = len(self._columns)

        def piece(r: int) -> WeightSets:
            return WeightSets(self.weights if r == count else self._columns[r])

        return evaluate(Pieces(piece, count + 1, self.weights.size, "replicates"), estimands)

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
        return np.hstack([self._effects(own[-1], own[:-1]) for own in self._repeats(estimands)]).T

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
