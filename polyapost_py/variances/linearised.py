"""Variance by linearisation: a statistic varies as the weighted total of its influence does."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..statistics.definition import Estimand
from ..statistics.scope import Scope
from ..support.checks import Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import Matrix, by_group, dense, entries, from_entries, stacked
from ..support.memory import require_memory
from .adjustment import Adjustment, Adjustments
from .contrasts import Contrasts, StageContrasts
from .jackknife import batched, batches, growth, jackknife
from .protocol import NEGLIGIBLE, Moments, in_chunks

_CANCELLATION = 1e-6
"""A variance below this share of the terms that cancel in it is worked out the slow, exact way."""


def _power_sums(effects: Floats, errors: int) -> tuple[Floats, Floats]:
    """The last columns are of the facts' ``errors``, which are normal and add no skewness."""
    squares, units = effects * effects, effects.shape[1] - errors
    return squares.sum(axis=1), np.einsum("gu,gu->g", squares[:, :units], effects[:, :units])


class _Perturbed:
    """Effects from the jackknife. Units may share a column of them: the ``column_of_unit``."""

    def __init__(self, estimand: Estimand, effects: Floats, variance: Linearised) -> None:
        self.value, self._effects = estimand.at(variance.weights), effects
        self.column_of_unit = batches(variance.contrasts.count)
        self._rows, self._errors = variance.weights.size, variance.errors
        shares_totals = variance.adjustments.width or estimand.definition.involves_overall
        if variance.adjusts_lonely and not shares_totals:
            self._centre_within_domains(estimand, variance)

    def _centre_within_domains(self, estimand: Estimand, variance: Linearised) -> None:
        """The perturbations measure a lonely unit from the mean of all units, but only the strata
        that a group reaches should count. The difference is in proportion to the `growth`."""
        contrasts, sums = variance.contrasts, growth(estimand, variance.weights)
        members = variance.members(estimand.scope)
        for g, rows in enumerate(estimand.scope.sums(np.ones(self._rows))):
            shares = dense(members[g : g + 1]) / max(rows, 1)
            change = contrasts.effects(shares, shares) - contrasts.effects(shares)
            self._effects[g] += sums[g] * batched(change[0])

    def of(self, groups: slice | Ints) -> Floats:
        return self._effects[groups]

    def by_row(self) -> Floats:
        return np.zeros(self._rows)

    def power_sums(self) -> tuple[Floats, Floats]:
        return _power_sums(self._effects, self._errors)


class _FromInfluence:
    """A unit's total is its own rows' part, plus loadings on the totals that all groups share.

    Those are the totals that the weighting steps depend on, and then the statistic's own shared
    parameters.
    """

    column_of_unit = None

    def __init__(self, estimand: Estimand, variance: Linearised) -> None:
        scope, weights, steps = estimand.scope, variance.weights, variance.adjustments
        self._scope, self._variance = scope, variance
        linear = estimand.linearise(weights)
        self.value, sizes = linear.value, scope.sums(np.abs(weights * linear.influence))
        for parameter in linear.shared:
            sizes += np.abs(parameter.loadings) * np.abs(weights * parameter.influence).sum()
        self._undefined, self._negligible = ~np.isfinite(sizes), (NEGLIGIBLE * sizes) ** 2
        self._linear = linear = linear.defined() if self._undefined.any() else linear
        by_row = by_group(linear.influence, scope.codes, scope.count)
        self._totals = variance.contrasts.totals(by_row, weights)
        self._loadings = steps.loadings(by_row, weights)
        self._shared_totals = variance.source_totals
        if linear.shared:
            influences = np.array([parameter.influence for parameter in linear.shared])
            loadings = np.column_stack([parameter.loadings for parameter in linear.shared])
            through_steps = self._loadings + loadings @ steps.loadings(influences, weights)
            self._loadings = np.hstack((through_steps, loadings))
            totals = variance.contrasts.totals(influences, weights)
            self._shared_totals = stacked([self._shared_totals, totals])
        self._of_errors = self._loadings[:, : steps.width] @ steps.error_shifts

    def of(self, groups: slice | Ints) -> Floats:
        """An array of (group, unit or error)."""
        contrasts = self._variance.contrasts
        totals = dense(self._totals[groups])
        if self._loadings.size:
            effects = contrasts.effects(totals + self._loadings[groups] @ self._shared_totals)
        elif self._variance.adjusts_lonely:
            effects = contrasts.effects(totals, dense(self._variance.members(self._scope, groups)))
        else:
            effects = contrasts.effects(totals.copy())
        effects[np.einsum("gu,gu->g", effects, effects) <= self._negligible[groups]] = 0
        effects[self._undefined[groups]] = np.nan
        return np.hstack((effects, self._of_errors[groups])) if self._of_errors.size else effects

    def by_row(self) -> Floats:
        """What each row adds to its own group's value, beyond what the facts explain."""
        scope, steps = self._scope, self._variance.adjustments
        parts = self._variance.weights * self._linear.on_own_group(scope)
        for span, sources in steps.sources if steps.width else ():
            values, source, row = entries(sources)
            loadings = self._loadings[:, span][scope.codes[row], source]
            parts += np.bincount(row, values * loadings, parts.size)
        return scope.inside(parts)

    def _sparse_contrasts(self) -> StageContrasts | None:
        """The design's contrasts, if most units have no part in most groups and can be skipped."""
        contrasts = self._variance.contrasts
        if isinstance(self._totals, np.ndarray) or not isinstance(contrasts, StageContrasts):
            return None
        return None if contrasts.adjusts_lonely else contrasts

    def power_sums(self) -> tuple[Floats, Floats]:
        """Each group's sums of the effects' squares and cubes. In a large table the cubes are
        scaled from the groups' own, whose skewness they have."""
        variance, count = self._variance, self._scope.count
        squares, cubes = np.empty((2, count), dtype=float)
        left = np.arange(count)
        if (contrasts := self._sparse_contrasts()) is not None:
            squares, cubes = contrasts.power_sums(self._totals)
            doubtful = (squares <= self._negligible) & (squares > 0) | self._undefined
            if self._loadings.size:
                terms, raw = np.empty(count), squares.copy()
                for chunk in in_chunks(count, contrasts.sampled.size):
                    squares[chunk], terms[chunk] = contrasts.residual_variances(
                        self._totals[chunk], self._shared_totals, -self._loadings[chunk]
                    )
                doubtful |= squares < _CANCELLATION * terms
                cubes *= (np.maximum(squares, 0) / np.maximum(raw, 1e-300)) ** 1.5
                squares += np.sum(self._of_errors**2, axis=1)
            left = np.flatnonzero(doubtful)
        for chunk in in_chunks(left.size, variance.contrasts.count):
            groups = chunk if left.size == count else left[chunk]
            squares[groups], cubes[groups] = _power_sums(self.of(groups), variance.errors)
        return squares, cubes

    def covariance(self) -> Floats:
        """Between the groups."""
        if (contrasts := self._sparse_contrasts()) is None:
            effects = self.of(slice(None))
            return effects @ effects.T
        mixing = np.hstack((np.eye(self._scope.count), self._loadings))
        covariance = contrasts.covariance(stacked([self._totals, self._shared_totals]))
        return mixing @ covariance @ mixing.T + self._of_errors @ self._of_errors.T


Effects = _Perturbed | _FromInfluence
"""The effects on one statistic: of the design's units, and then of the facts' errors."""


class Linearised:
    """Estimates made with ``weights``, which some weighting ``steps`` made from the design's."""

    def __init__(
        self, contrasts: Contrasts, weights: Floats, steps: Sequence[Adjustment] = ()
    ) -> None:
        self.contrasts, self.weights, self.adjustments = contrasts, weights, Adjustments(steps)
        self.errors = self.adjustments.errors
        """How many independent errors lie behind the estimated facts."""
        self.adjusts_lonely = isinstance(contrasts, StageContrasts) and contrasts.adjusts_lonely

    def members(self, scope: Scope, groups: slice | Ints = slice(None)) -> Matrix:
        """How many rows of each group each unit holds."""
        ones = np.ones(scope.codes.size)
        return self.contrasts.totals(by_group(ones, scope.codes, scope.count)[groups], ones)

    @cached_property
    def source_totals(self) -> Matrix:
        """Each unit's part in the totals that the steps depend on."""
        if not self.adjustments.width:
            return np.zeros((0, self.contrasts.width))
        ones = np.ones(self.weights.size)
        return self.adjustments.sources.each(lambda part: self.contrasts.totals(part, ones))

    def _changes(self, amounts: Floats) -> Floats:
        """The changes in the weights that move a total by these amounts of its effects."""
        of_units, of_errors = np.split(amounts, [self.contrasts.count], axis=1)
        relative = self.contrasts.perturbations(of_units)
        return self.weights * self.adjustments.changes(relative, of_errors)

    def effects(self, estimands: Sequence[Estimand]) -> Iterator[Effects]:
        """By formula where a statistic has one, and otherwise by the jackknife.

        They are made one at a time, since each holds a value for every row.
        """
        opaque = [estimand for estimand in estimands if not estimand.definition.has_derivative]
        found = jackknife(opaque, self.weights, self.contrasts.count, self.errors, self._changes)
        for estimand in estimands:
            if estimand.definition.has_derivative:
                yield _FromInfluence(estimand, self)
            else:
                yield _Perturbed(estimand, found.pop(0), self)

    def measure(self, estimands: Sequence[Estimand]) -> list[Moments]:
        found = []
        for effects in self.effects(estimands):
            squares, cubes = effects.power_sums()
            with np.errstate(divide="ignore", invalid="ignore"):
                found.append(Moments(effects.value, squares, cubes / squares**1.5))
        return found

    def deviations(self, estimands: Sequence[Estimand]) -> Floats:
        units, rows = self.contrasts.count, []
        require_memory(8 * units * len(estimands), "This covariance", "ask for fewer statistics")
        each = list(self.effects(estimands))
        any_batched = any(effects.column_of_unit is not None for effects in each)
        for effects in each:
            row = effects.of(slice(None))[0]
            if any_batched and effects.column_of_unit is None:
                row = np.append(batched(row[:units]), row[units:])
            rows.append(row)
        return np.array(rows)

    def covariance_of_groups(self, estimand: Estimand) -> Floats:
        return _FromInfluence(estimand, self).covariance()

    def along_cdf(self, order: Ints) -> Floats:
        assert isinstance(self.contrasts, StageContrasts)
        variances = self.contrasts.along_cdf(self.weights, order)
        if self.adjustments.width:
            variances += self._of_steps_along(order)
        return np.maximum(variances, 0)

    def _of_steps_along(self, order: Ints) -> Floats:
        """What the steps add: their own variance, and twice their covariance with the rest."""
        weights, steps = self.weights[order], self.adjustments
        shares = np.cumsum(weights)[:, None] / weights.sum()

        def along(of_rows: Floats) -> Floats:
            below = np.cumsum(of_rows, axis=0)
            return (below - shares * below[-1]) / weights.sum()

        shape = order.size, self.weights.size
        each_row = from_entries(np.ones(order.size), np.arange(order.size), order, shape)
        loadings = along(steps.loadings(each_row, self.weights))
        of_sources = self.contrasts.effects(dense(self.source_totals))
        with_rest = along((self.contrasts.perturbations(of_sources)[:, order] * weights).T)
        covariance = of_sources @ of_sources.T + steps.error_shifts @ steps.error_shifts.T
        return np.sum(loadings * (2 * with_rest + loadings @ covariance), axis=1)
