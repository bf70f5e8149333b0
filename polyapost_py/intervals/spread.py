"""How far a posterior's statistic would vary between samples, as the design's units show it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..facts.errors import ErrorSpace
from ..statistics.formula import Estimand
from ..statistics.scope import Scope
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import dense
from ..variances import leverage
from ..variances.contrasts import contrasts_of
from ..variances.freedom import degrees_of_freedom
from ..variances.linearised import Blend, Effects, Linearised
from ..variances.projection import Projection
from ..weighting.calibration.step import Calibration
from ..weighting.chain import Chain
from .estimates import ROUNDING

_VARIANCE_PER_TAIL = 10
"""Cutting a small share off a normal's tail takes at most this times that share off its
variance."""

_CONTROLLED = 0.02
"""Replicates that leave less than this share of a simple sample's variance must have been
calibrated to the statistic, by the survey's producer."""

_FELT = 0.01
"""The chance of missing a range from which the draws can be trusted to reach its end."""


def kept_share(scope: Scope, fpc: bool) -> Floats:
    """The share of the design's variance that the papers' posterior has: (n - 1)/(n + 1)."""
    design = scope.design
    n = design.psus_sampled[design.stratum]
    error = design.weights**2 * (1 - design.fractions * fpc)[design.stratum]
    whole = scope.sums(error)
    kept = scope.sums(error * (n - 1) / (n + 1))
    return np.divide(kept, whole, out=np.ones(scope.count), where=kept > 0)


class Spread(NamedTuple):
    """For each group of one statistic."""

    se: Floats
    """The error that the interval must allow for."""
    df: Floats
    units: Ints
    """How many PSUs it rests on, or where they are hidden how many stand in for them."""
    records: Floats
    """Of shape (group, 2): the effect of the next record, downwards and upwards."""
    skewness: Floats
    by_row: Callable[[], Floats]
    """What each row adds to its group's value, beyond what the facts explain."""
    fixed: Bools
    """Whether the facts leave it no sampling error."""
    confined: Bools
    """Whether it is a function of facts that are ranges, whose ends its draws reach."""


def next_record(values: Floats, units: Ints | int) -> Floats:
    """Where an exponential tail would put the next record of each row of values.

    With k the root of ``units``, it is the largest, plus the mean excess of the k largest over the
    next one.
    """
    width = values.shape[-1]
    counts = np.maximum(np.minimum(np.sqrt(units).astype(int), width - 1), 1)
    kept = min(counts.max() + 1, width)
    top = -np.sort(np.partition(-values, kept - 1)[:, :kept])
    each = np.arange(len(values))
    mean = top.cumsum(axis=1)[each, counts - 1] / counts
    return top[:, 0] + mean - top[each, np.minimum(counts, width - 1)]


class _Sums(NamedTuple):
    """Over each group's effects."""

    sampling: Floats
    of_facts: Floats
    of_facts_per_df: Floats
    jackknife: Floats
    cubes: Floats
    records: Floats

    @classmethod
    def of(cls, effects: Floats, leverages: Floats, units: Ints, space: ErrorSpace) -> _Sums:
        effects, errors = effects[:, : leverages.shape[1]], effects[:, leverages.shape[1] :]
        squares = effects * effects
        records = next_record(np.concatenate((-effects, effects)), np.concatenate((units, units)))
        return cls(
            squares.sum(axis=1),
            (errors**2).sum(axis=1),
            space.squares_per_df(errors) if errors.size else np.zeros(len(errors)),
            (squares / (1 - leverages) ** 2).sum(axis=1),
            np.einsum("gu,gu->g", squares, effects),
            records.reshape(2, -1).T,
        )


@np.errstate(divide="ignore", invalid="ignore")
def with_facts(df: Floats, sums: _Sums) -> Floats:
    """Satterthwaite's degrees of freedom for the sample's variance plus the estimated facts'."""
    combined = (sums.sampling + sums.of_facts) ** 2 / (sums.sampling**2 / df + sums.of_facts_per_df)
    return np.where(sums.of_facts > 0, combined, df)


def _compares_whole_with_itself(estimand: Estimand) -> bool:
    """As in the "Total" row of a table of gaps from the whole."""
    sizes = {tuple(part.scope.n) for part in estimand.parts}
    return estimand.formula.involves_overall and len(estimand.parts) > 1 and len(sizes) == 1


def least_variance(drawn: Floats, linearised: Floats) -> Floats:
    """Draws that reweight a few units can have less spread than linearisation shows."""
    return np.fmax(drawn, linearised)


class Spreads:
    """Measures statistics at ``weights``, the centre of the draws of a design in standard form.

    ``exact`` says whether those draws are the papers' posterior.
    """

    def __init__(self, calibration: Calibration, weights: Floats, exact: bool, fpc: bool) -> None:
        self.design, self.knowledge = calibration.design, calibration.knowledge
        self.weights, self.exact, self.fpc = weights, exact, fpc
        self._calibration, self._chain = calibration, Chain.of(self.design)
        self._errors = self._chain.errors if self._chain.errors.count else self.knowledge.errors
        self._contrasts = contrasts = contrasts_of(self.design, fpc)
        projection = calibration.projection(weights)
        self.variance = self._linearised(projection)
        """The linearised variance, given the exact facts."""
        fixes_strata = self.design.stratum_sizes is not None or exact
        of_facts = leverage.of_facts(projection, contrasts, fixes_strata, calibration.has_size)
        for phase in self._chain.phases:
            of_facts = np.maximum(
                of_facts, leverage.of_facts(phase.projection, contrasts, False, True)
            )
        self._leverages = leverage.Leverages(contrasts, weights, of_facts)
        chances = self._chances_of_missing()
        self._missed = chances.sum()
        self._pinned: Linearised | None = None
        """As if the ranges that some draw could miss were exact."""
        if (near := chances > 1e-6).any():
            self._pinned = self._linearised(calibration.projection(weights, near))

    @cached_property
    def root_unsampled(self) -> Floats:
        """For each row, the root of its stratum's 1 - f."""
        return np.sqrt(1 - self.design.fractions * self.fpc)[self.design.stratum]

    def _linearised(self, projection: Projection | None) -> Linearised:
        steps = [] if projection is None else [projection.adjustment()]
        return Linearised(self._contrasts, self.weights, [*self._chain.adjustments, *steps])

    @np.errstate(divide="ignore", invalid="ignore")
    def _chances_of_missing(self) -> Floats:
        """For each range, about how often a draw that knew nothing of it would lie outside."""
        layout, chances = self._calibration.layout, []
        for row, value in zip(layout.ranges, self._calibration.range_values(self.weights)):
            chosen = np.array([[row], [layout.divisor[row]]]) == np.arange(layout.features.height)
            top, bottom = layout.features.combined(1.0 * chosen)
            divisor = 1.0 if layout.is_total[row] else bottom @ self.weights
            totals = self._contrasts.totals((top - value * bottom)[None] / divisor, self.weights)
            se = np.linalg.norm(self._contrasts.effects(dense(totals)))
            room = np.array([value - layout.low[row], layout.high[row] - value])
            chances.append(special.ndtr(-room / se).sum())
        return np.fmax(chances, 0.0)  # NaN, for a range that nothing can move, counts as 0.

    def measure(
        self, estimands: Sequence[Estimand], variances: Sequence[Floats]
    ) -> Iterator[Spread]:
        """``variances`` are those of each statistic's draws."""
        pinned = (
            [None] * len(estimands) if self._pinned is None else self._pinned.effects(estimands)
        )
        return map(self._measure, estimands, variances, self.variance.effects(estimands), pinned)

    def _loosening(self, drawn: Floats, free: Floats, pinned: Floats) -> Floats:
        """How much of what the ranges would explain, were they exact, the draws still have."""
        left = np.where(free > pinned, (drawn - pinned) / (free - pinned), 1)
        return np.sqrt(np.clip(left, max(1 - _VARIANCE_PER_TAIL * self._missed, 0), 1))

    @np.errstate(divide="ignore", invalid="ignore")
    def _measure(
        self, estimand: Estimand, drawn: Floats, free: Effects, pinned: Effects | None
    ) -> Spread:
        scope, design = estimand.scope, self.design
        rests_on = scope.everyone if estimand.adds_totals else scope
        units = np.full(scope.count, rests_on.units(design.stages[0]))
        if design.replicates is not None:
            units = np.minimum(units, self._contrasts.count)
        if self.exact:
            drawn = drawn / kept_share(scope, self.fpc)
        effects, confined = free, np.zeros(scope.count, dtype=bool)
        if pinned is not None:
            most, least = free.power_sums()[0], pinned.power_sums()[0]
            effects = Blend(pinned, free, self._loosening(drawn, most, least), scope)
            confined = (least == 0) & (most > 0) & (self._missed > _FELT)
        chunks = [
            _Sums.of(effects.of(chunk), leverages, units[chunk], self._errors)
            for chunk, leverages in self._leverages.of(estimand, free.column_of_unit)
        ]
        sums = _Sums(*map(np.concatenate, zip(*chunks)))

        linearised = sums.sampling + sums.of_facts
        if all(part.smooth for part in estimand.parts):
            drawn = least_variance(drawn, linearised)
        se = np.sqrt(
            drawn * np.where(linearised > 0, (sums.jackknife + sums.of_facts) / linearised, 1)
        )
        df = degrees_of_freedom(estimand, design, self._contrasts)
        df = with_facts(df, sums)
        # With no effects to go by, the next record is that of normal ones.
        normal = se * np.sqrt(2 * np.log(units + 1) / units)
        records = np.where(np.isnan(sums.records), normal[:, None], sums.records)
        determined = self.knowledge.determines(estimand, self.weights)
        skewness, by_row = sums.cubes / linearised**1.5, functools.cache(effects.by_row)
        fixed = (determined | _compares_whole_with_itself(estimand)) & (sums.sampling == 0)
        if design.replicates is not None:
            of_rows = scope.sums(by_row() ** 2)
            if (controlled := linearised < _CONTROLLED * of_rows).any():
                # Rows that all have one value differ from it by rounding, which shows nothing.
                size = sum(np.abs(part.at(self.weights)) for part in estimand.parts)
                fixed |= controlled & (of_rows > (ROUNDING * size) ** 2)
        return Spread(se, df, units, records, skewness, by_row, fixed, determined & confined)
