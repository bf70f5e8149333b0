"""What a statistic rests on: the rows and PSUs that carry it, whatever their values.

A row's *pull* is how far the estimate moves when that row's value does. For a mean it is the row's
share of the weight. A comparison has a *side* for each thing that it compares, and is no better
supported than its weakest side.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..design.design import Design
from ..design.sample import Survey
from ..design.stages import Stage
from ..statistics.definition import Estimand, Side
from ..statistics.scope import Groups, Scope
from ..statistics.smooth import Count, SmoothEstimand
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import by_group, dense, entries, summed_columns
from ..support.sorting import crossed
from .adjustment import Adjustment
from .contrasts import Contrasts, StageContrasts
from .linearised import Linearised
from .protocol import in_chunks

_MOST_LEVERAGE = 0.9

_PLENTY = 500
"""A domain with this many PSUs is not looked at more closely."""

_MOST_PROBED = 512


@np.errstate(divide="ignore", invalid="ignore")
def visible_shares(survey: Survey, steps: Sequence[Adjustment]) -> Floats | float:
    """How much of each row's own variance still shows after some weighting steps.

    None shows for the only respondent of a class. In a large sample some of the rows are probed.
    """
    design = survey.design.as_drawn
    rows = np.flatnonzero(design.counted & ~design.take_all)
    if 100 * sum(step.sources.height for step in steps) < rows.size or not rows.size:
        return 1.0
    rows = rows[np.argsort(design.weights[rows], kind="stable")]
    places = np.unique(np.linspace(0, rows.size - 1, _MOST_PROBED).astype(int))
    codes = np.full(design.weights.size, -1)
    codes[rows[places]] = range(places.size)
    groups = Groups([], codes, [()] * places.size, True, {})
    each_row = SmoothEstimand(Count(""), Scope(survey, groups, codes >= 0))
    contrasts = StageContrasts(design)
    after, before = (
        Linearised(contrasts, design.weights, given).measure([each_row])[0].variance
        for given in (steps, ())
    )
    shares = np.ones(codes.size)
    shares[rows] = np.interp(range(rows.size), places, np.where(before > 0, after / before, 1))
    return shares


@np.errstate(divide="ignore", invalid="ignore")
def in_one_cluster(scope: Scope) -> Bools:
    """A hidden one shows if every replicate gives all the rows one factor, to a file's digits."""
    replicates, weights = scope.design.replicates, scope.design.base_weights
    if replicates is None or (scope.count == 1 and 2 * scope.n[0] > weights.size):
        return scope.psus == 1
    expected = weights * scope.for_rows(scope.sums(replicates.signature) / scope.sums(weights))
    hidden = scope.sums(np.abs(replicates.signature - expected)) < 1e-4 * scope.sums(weights)
    return (scope.psus == 1) | hidden


class Support:
    """For each group of one statistic, at these ``weights``."""

    def __init__(self, estimand: Estimand, weights: Floats, fpc: bool) -> None:
        self._estimand, self._weights, self._fpc = estimand, weights, fpc
        self._stage, self._sides = estimand.scope.survey.psus, estimand.sides(weights)

    @np.errstate(divide="ignore", invalid="ignore")
    def _least(self, measure: Callable[[Side], Floats], sides: Sequence[Side] = ()) -> Floats:
        start = np.full(self._estimand.scope.count, np.inf)
        return functools.reduce(np.fmin, map(measure, sides or self._sides), start)

    @cached_property
    def _carriers(self) -> Sequence[Side]:
        """Its sides. A total's are the rows that add to it, however its domain was written."""
        if not self._estimand.adds_totals:
            return self._sides
        events = ((part.scope, part.as_ratio()[0] != 0) for part in self._estimand.parts)
        return [Side(Scope(scope.survey, scope.groups, rows)) for scope, rows in events]

    def _variances(self, side: Side) -> Floats:
        """What each row would add to the variance, were the values alike and independent."""
        stage, squares = self._stage, (side.pulls * self._weights) ** 2
        if not (self._fpc and stage.fractions.any()):
            return squares
        return squares * (1 - stage.fractions)[stage.stratum[stage.unit]]

    @property
    def rows(self) -> Floats:
        """The number of rows on the weakest side. Those that pull little count for little."""

        def count(side: Side) -> Floats:
            if not side.is_uneven:
                return 1.0 * side.scope.n
            squares = side.pulls**2 * side.scope.design.counted
            return np.round(side.scope.sums(squares) ** 2 / side.scope.sums(squares * squares))

        if (estimand := self._estimand).is_share:  # A standardised share is one whole.
            return 1.0 * estimand.n
        parts = [Side(part.scope) for part in estimand.parts]
        return np.fmin(self._least(count, [*self._sides, *parts]), estimand.n)

    def _effective_psus(self, side: Side) -> Floats:
        scope, stage = side.scope, self._stage
        if not side.is_uneven and scope.psus.min() > _PLENTY:
            return 1.0 * scope.psus
        by_row = by_group(self._variances(side), scope.codes, scope.count)
        ones = np.ones(stage.unit.size)
        values, group, _ = entries(summed_columns(by_row, ones, stage.unit, stage.stratum.size))
        sums, squares = (np.bincount(group, values**k, scope.count) for k in (1, 2))
        return sums**2 / squares

    @cached_property
    def psus(self) -> Floats:
        """The effective number of PSUs: how many equal ones would carry it as evenly."""
        return self._least(self._effective_psus)

    @property
    def has_a_side_in_one_psu(self) -> Bools | bool:
        """As a coefficient has, if its level lies in one cluster of a large domain."""
        if not (self.psus < 1.02).any():
            return False
        uneven = [side for side in self._sides if side.is_uneven]
        return bool(uneven) and self._least(self._effective_psus, uneven) < 1.02

    def share_kept(self, of_rows: Floats | float) -> Floats:
        """The share of its variance that is left, if each row keeps this share of its own."""
        if np.ndim(of_rows) == 0:
            return np.full(self._estimand.scope.count, of_rows)

        def share(side: Side) -> Floats:
            variances = self._variances(side)
            return side.scope.sums(variances * of_rows) / side.scope.sums(variances)

        return np.minimum(self._least(share, self._carriers), 1)

    def leverages(
        self, contrasts: Contrasts, of_facts: Floats | float
    ) -> Iterator[tuple[slice, Floats]]:
        """For each run of groups, an array of (group, unit): each unit's effect on a side's share
        of the pull, plus its leverage among the facts. Of several sides, the most counts."""
        estimand, shares = self._estimand, []
        sides = [Side(estimand.scope.everyone)] if estimand.adds_totals else self._sides
        for scope, pulls in sides:
            per_pull = 1 / np.maximum(scope.sums(pulls * self._weights), 1e-300)
            of_rows = pulls * scope.for_rows(per_pull) * scope.rows
            members = by_group(of_rows, scope.codes, scope.count)
            shares.append(contrasts.totals(members, self._weights))
        for chunk in in_chunks(estimand.scope.count, contrasts.count):
            most = np.full((chunk.stop - chunk.start, 1), -np.inf)
            for totals in shares:  # A side that the groups share has one row for them all.
                totals = dense(totals[chunk] if totals.shape[0] > 1 else totals)
                most = np.maximum(most, contrasts.effects(totals))
            yield chunk, np.minimum(most + of_facts, _MOST_LEVERAGE)

    def degrees_of_freedom(self, design: Design, contrasts: Contrasts) -> Floats:
        """Satterthwaite's, were each PSU's variance to grow with its pull. R's are `Scope.df`."""

        def of_side(side: Side) -> Floats:
            scope, pulls = side
            df = contrasts.satterthwaite(by_group(pulls * design.weights, scope.codes, scope.count))
            if design.replicates is not None:
                most = scope.df
            else:
                if side.is_uneven:  # Only the rows whose pull is more than rounding count.
                    pulling = scope.rows & (pulls > 1e-9 * scope.for_rows(scope.sums(pulls)))
                    scope = Scope(scope.survey, scope.groups, pulling)
                most = scope.units(design.stages[0]) - 1.0
            return np.fmin(np.maximum(np.minimum(df, most), 1), np.inf)  # NaN where nothing varies.

        def of_total(side: Side) -> Floats:
            """It is 0 in the PSUs that chance left without its domain, and those are data too."""
            if (scope := side.scope).n.min() == scope.rows.size:
                return of_side(side)
            filled = np.nan_to_num(_share_in_filled_strata(scope, design.stages[0]))
            if design.replicates is not None:  # Hidden strata: a PSU or two are taken to be chance.
                filled = 1.0 * (scope.df > 1)
            return 1 / (filled / of_side(side) + (1 - filled) / of_side(Side(scope.everyone)))

        return self._least(of_total if self._estimand.adds_totals else of_side, self._carriers)


def _share_in_filled_strata(scope: Scope, stage: Stage) -> Floats:
    """Of each group's PSUs, the share whose stratum has the group in every PSU."""
    rows: Ints = np.flatnonzero(scope.rows & scope.design.counted)
    _, group, psu = crossed(scope.codes[rows], stage.unit[rows])
    pair, _, stratum = crossed(group, stage.stratum[psu])
    filled = (np.bincount(pair) == stage.sampled[stratum])[pair]
    return np.bincount(group, filled, scope.count) / np.bincount(group, minlength=scope.count)
