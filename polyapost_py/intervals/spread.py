"""The first step: how far a statistic would vary between samples, as the design's units show it."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..design.design import Design
from ..statistics.definition import Estimand
from ..statistics.scope import Scope
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import dense
from ..variances.contrasts import Contrasts, StageContrasts, contrasts_of
from ..variances.linearised import Effects, Linearised
from ..variances.projection import Projection
from ..variances.protocol import NEGLIGIBLE
from ..variances.support import Support
from ..weighting.calibration.step import Calibration
from ..weighting.chain import Chain

_VARIANCE_PER_TAIL = 10
"""Cutting a small share off a normal's tail takes at most this times that share off its
variance."""

_CONTROLLED = 0.02
"""Replicates that leave less than this share of a simple sample's variance must have been
calibrated to the statistic, by the survey's producer."""

Rules = Callable[[str], bool]
"""Whether the rule of this name applies. The scoreboard switches each one off, to see its worth."""


def every_rule(name: str) -> bool:
    return True


def kept_by_posterior(design: Design) -> Floats | float:
    """The share of each row's variance that the papers' posterior has: (n - 1)/(n + 1)."""
    n = design.psus_sampled
    shares = np.where(n > 1, (n - 1) / (n + 1), 1.0)
    return shares[design.stratum] if design.stratified else float(shares[0])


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
    confined: Bools | bool
    """Whether it is a function of facts that are ranges, whose ends its draws reach."""


def next_record(values: Floats, units: Ints | int, excess: bool = True) -> Floats:
    """Where an exponential tail would put the next record of each row of values.

    With k the root of ``units``, it is the largest, plus the mean ``excess`` of the k largest over
    the next one.
    """
    width = values.shape[-1]
    counts = np.maximum(np.minimum(np.sqrt(units).astype(int), width - 1), 1)
    kept = min(counts.max() + 1, width)
    top = -np.sort(np.partition(-values, kept - 1)[:, :kept])
    each = np.arange(len(values))
    mean = top.cumsum(axis=1)[each, counts - 1] / counts
    return top[:, 0] + excess * (mean - top[each, np.minimum(counts, width - 1)])


class _GivenRanges:
    """Between the effects with no ranges and those with exact ones, as the draws' variance is."""

    def __init__(
        self, free: Effects, pinned: Effects, drawn: Floats, missed: float, scope: Scope
    ) -> None:
        most, least = free.power_sums()[0], pinned.power_sums()[0]
        left = np.where(most > least, (drawn - least) / (most - least), 1)
        self._share = np.sqrt(np.clip(left, max(1 - _VARIANCE_PER_TAIL * missed, 0), 1))
        self._free, self._pinned, self._scope = free, pinned, scope
        # From this chance of missing a range, the draws can be trusted to reach its end.
        self.confined = (least == 0) & (most > 0) & (missed > 0.01)

    def of(self, groups: slice | Ints) -> Floats:
        pinned = self._pinned.of(groups)
        return pinned + self._share[groups, None] * (self._free.of(groups) - pinned)

    def by_row(self) -> Floats:
        pinned = self._pinned.by_row()
        return pinned + self._scope.for_rows(self._share) * (self._free.by_row() - pinned)


def _leverages_among_facts(
    projection: Projection | None, contrasts: Contrasts, fixes_strata: bool, fixes_size: bool
) -> Floats | float:
    """Each unit's leverage in the regression on the exact facts, beyond that of a plain mean."""
    if projection is None or not isinstance(contrasts, StageContrasts):
        return 0.0
    start = projection.start
    masses = dense(contrasts.totals(np.ones((1, start.size)), start))[0]
    totals = projection.features.each(lambda part: contrasts.totals(part, start))
    leverages = projection.leverages(totals, masses)
    if fixes_strata:
        of_strata = np.maximum(np.bincount(contrasts.stratum, masses), 1e-300)
        leverages -= masses / of_strata[contrasts.stratum]
    elif fixes_size:
        leverages -= masses / start.sum()
    return np.maximum(leverages, 0)


def _compares_whole_with_itself(estimand: Estimand) -> bool:
    """As in the "Total" row of a table of gaps from the whole."""
    sizes = {tuple(part.scope.n) for part in estimand.parts}
    return estimand.definition.involves_overall and len(estimand.parts) > 1 and len(sizes) == 1


class Spreads:
    """Measures statistics at ``weights``, the centre of the draws of a design in standard form.

    ``exact`` says whether those draws are the papers' posterior, and ``visible`` how much of each
    row's variance the weighting steps leave them.
    """

    def __init__(
        self,
        calibration: Calibration,
        weights: Floats,
        exact: bool,
        fpc: bool,
        visible: Floats | float,
        applies: Rules,
    ) -> None:
        self.design, self.knowledge = calibration.design, calibration.knowledge
        self.weights, self.exact, self.fpc, self.applies = weights, exact, fpc, applies
        self._calibration, self._chain, self._visible = calibration, Chain.of(self.design), visible
        self._errors = self._chain.errors if self._chain.errors.count else self.knowledge.errors
        rotated = self.design.replicates is not None and applies("rotated replicates")
        self._contrasts = contrasts = contrasts_of(self.design, fpc, rotated)
        projection = calibration.projection(weights)
        self.variance = self._linearised(projection)
        """The linearised variance, given the exact facts."""
        fixes_strata = self.design.stratum_sizes is not None or exact
        fixes_size = calibration.has_size
        self._of_facts = _leverages_among_facts(projection, contrasts, fixes_strata, fixes_size)
        for phase in self._chain.phases:
            of_phase = _leverages_among_facts(phase.projection, contrasts, False, True)
            self._of_facts = np.maximum(self._of_facts, of_phase)
        chances = self._chances_of_missing()
        self._missed = chances.sum()
        self._pinned: Linearised | None = None
        """As if the ranges that some draw could miss were exact."""
        if (near := chances > 1e-6).any() and applies("ranges"):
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
        pinned = self._pinned.effects(estimands) if self._pinned else itertools.repeat(None)
        return map(self._measure, estimands, variances, self.variance.effects(estimands), pinned)

    def _sums(
        self, support: Support, effects: Effects | _GivenRanges, units: Ints, columns: Ints | None
    ) -> Iterator[tuple[Floats, ...]]:
        """For each run of groups, the sums over their effects that `_measure` names.

        ``columns`` says which column of the effects each unit has, where several share one.
        """
        has_facts = np.any(self._of_facts) and self.applies("the facts' leverage")
        of_facts = self._of_facts if has_facts else 0.0
        excess = self.applies("the record's excess")
        for groups, leverages in support.leverages(self._contrasts, of_facts):
            if columns is not None:
                pooled = np.full((columns.max() + 1, len(leverages)), -np.inf)
                np.maximum.at(pooled, columns, leverages.T)
                leverages = pooled.T
            of_units, errors = np.split(effects.of(groups), [leverages.shape[1]], axis=1)
            squares, both_ways = of_units * of_units, np.concatenate((-of_units, of_units))
            yield (
                squares.sum(axis=1),
                (errors**2).sum(axis=1),
                self._errors.squares_per_df(errors) if errors.size else np.zeros(len(errors)),
                (squares / (1 - leverages) ** 2).sum(axis=1),
                np.einsum("gu,gu->g", squares, of_units),
                next_record(both_ways, np.tile(units[groups], 2), excess).reshape(2, -1).T,
            )

    @np.errstate(divide="ignore", invalid="ignore")
    def _measure(
        self, estimand: Estimand, drawn: Floats, free: Effects, pinned: Effects | None
    ) -> Spread:
        scope, design, applies = estimand.scope, self.design, self.applies
        support = Support(estimand, self.weights, self.fpc)
        rests_on = scope.everyone if estimand.adds_totals else scope
        units = np.full(scope.count, rests_on.units(design.stages[0]))
        if design.replicates is not None:
            units = np.minimum(units, self._contrasts.count)
        if self.exact and applies("small strata"):
            drawn = drawn / support.share_kept(kept_by_posterior(design))
        effects = _GivenRanges(free, pinned, drawn, self._missed, scope) if pinned else free
        sums = map(np.concatenate, zip(*self._sums(support, effects, units, free.column_of_unit)))
        sampling, of_facts, of_facts_per_df, jackknife, cubes, records = sums

        linearised, hidden = sampling + of_facts, np.ones(scope.count)
        if all(part.smooth for part in estimand.parts) and applies("the linearised floor"):
            drawn = np.fmax(drawn, linearised)
        if applies("leverage"):
            hidden = np.where(linearised > 0, (jackknife + of_facts) / linearised, 1)
        df = np.full(scope.count, np.inf)
        if applies("degrees of freedom"):
            df = support.degrees_of_freedom(design, self._contrasts)
        if np.ndim(self._visible) and applies("small classes"):
            visible = np.maximum(support.share_kept(self._visible), 0.01)
            hidden, df = np.fmax(hidden, 1 / visible), np.maximum(df * visible, 1)
        se = np.sqrt(drawn * hidden)
        with_facts = linearised**2 / (sampling**2 / df + of_facts_per_df)
        df = np.where(of_facts > 0, with_facts, df)  # Satterthwaite's rule again.

        if np.isnan(records).any():  # With no effects to go by, the record is that of normal ones.
            normal = se * np.sqrt(2 * np.log(units + 1) / units) * applies("the normal record")
            records = np.where(np.isnan(records), normal[:, None], records)
        by_row = functools.cache(effects.by_row)
        determined = self.knowledge.determines(estimand, self.weights)
        confined = isinstance(effects, _GivenRanges) and effects.confined & determined
        fixed = (determined | _compares_whole_with_itself(estimand)) & (sampling == 0)
        if design.replicates is not None:
            of_rows = scope.sums(by_row() ** 2)
            # Rows that all have one value differ from it by rounding, which shows nothing.
            size = sum(np.abs(part.at(self.weights)) for part in estimand.parts)
            fixed |= (linearised < _CONTROLLED * of_rows) & (of_rows > (NEGLIGIBLE * size) ** 2)
        return Spread(se, df, units, records, cubes / linearised**1.5, by_row, fixed, confined)
