"""Statistics that depend on which side of another statistic a unit's value lies.

The threshold is worked out anew under every set of weights, so its error is in the result's.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..design.domains import COMPARISONS, Compared, Marked, domain_label
from ..design.sample import Survey
from ..errors import SizeError, UnsupportedError
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.notes import Note
from .arithmetic import Compound, operand
from .cells import Independence
from .definition import Definition, Estimand, Evaluator, Headroom, Limits, Side, Threshold
from .first_order import Tangent
from .influence import Linear, chain_rule
from .scope import Groups
from .smooth import Proportion
from .totals import Features, WeightSets

_ROUNDING = 1e-13
"""A value within this share of a threshold is on it. In doubles, 0.7 * 45,000 is below 31,500."""

_MOST_STATISTICS = 20_000
"""A threshold's label spells out all those inside it, and so multiplies with each nesting."""


def describe(thresholds: Sequence[Threshold]) -> str:
    return " and ".join(
        f"{own.column} {COMPARISONS[own.keyword][0]} {operand(own.statistic)}" for own in thresholds
    )


class _ShareOfRows(Proportion):
    """The share of the units with a value in one column that a mask picks out."""

    def __init__(self, name: str, column: Hashable, mask: Bools | bool = True) -> None:
        super().__init__(name, (column,))
        self._mask = mask

    def values(self, survey: Survey, name: Hashable) -> Floats:
        return survey.columns.column(name).ordinals

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        return [self._mask, 1.0]


class Thresholded(Compound):
    """A plain statistic, among the units that meet some thresholds.

    Its first term is that statistic, and the others are the thresholds' own.
    """

    def __init__(self, name: str, inner: Definition, thresholds: Sequence[Threshold]) -> None:
        sides = tuple((own.column, own.keyword) for own in thresholds)
        super().__init__(name, [inner, *(own.statistic for own in thresholds)], sides)
        self._sides, self.ignores_groups = sides, False
        if self.size > _MOST_STATISTICS:
            raise SizeError(
                f"Written out, these thresholds hold {self.size:,} statistics. Nest fewer of them, "
                "or write the whole as your own function with pp.statistic."
            )

    @property
    def thresholds(self) -> list[Threshold]:
        return [Threshold(*side, own) for side, own in zip(self._sides, self.narrowed_terms[1:])]

    @property
    def columns(self) -> set[Hashable]:
        return {*super().columns, *(column for column, _ in self._sides)}

    @property
    def involves_quantile(self) -> bool:
        return self.terms[0].involves_quantile

    @property
    def involves_threshold(self) -> bool:
        return True

    @property
    def divisors(self) -> list[Definition]:
        return [beyond(divisor, self.thresholds) for divisor in self.narrowed_terms[0].divisors]

    def possible(self, limits: Limits) -> tuple[float, float]:
        return self.terms[0].possible(limits)

    def is_multiplicative(self, signs: Limits) -> bool:
        return self.terms[0].is_multiplicative(signs)

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        inner = self.narrowed_terms[0]
        entries = inner.entries(survey, groups)
        return [self] if entries == [inner] else [beyond(own, self.thresholds) for own in entries]

    def among(self, mask: Bools) -> Definition:
        """The plain statistic, were these the rows that meet the thresholds."""
        return self.narrowed_terms[0].within([Marked(mask)])

    def under(self, unmasked: Estimand, weights: WeightSets, masks: Bools) -> Floats:
        """The statistic under each set of weights, given the rows that meet its thresholds."""
        return unmasked.evaluator()(weights.among(masks))

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        return _ThresholdedEstimand(self, survey, groups or Groups.by(survey))

    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        raise UnsupportedError(f"{self} has a statistic as a threshold; use PolyaPosterior.")


class CdfAtStatistic(Thresholded):
    """The share of the units that meet its threshold."""

    is_share = True

    def __init__(self, y: Hashable, at: Definition) -> None:
        name = f"cdf({y}, {at})"
        super().__init__(name, _ShareOfRows(name, y), [Threshold(y, "at_most", at)])
        self.needs_brackets = False

    def among(self, mask: Bools) -> Definition:
        return _ShareOfRows(self.name, self._sides[0][0], mask).within(self.domain)

    @np.errstate(divide="ignore", invalid="ignore")
    def under(self, unmasked: Estimand, weights: WeightSets, masks: Bools) -> Floats:
        scope = unmasked.scope
        sizes = Features([1.0 * scope.rows], scope.codes, scope.count)
        return weights.among(masks).totals(sizes)[0] / weights.totals(sizes)[0]


def beyond(definition: Definition, thresholds: Sequence[Threshold]) -> Definition:
    """A statistic among the units that meet some thresholds. They apply to each plain part of it.

    One threshold does not narrow the units from which another is worked out.
    """
    if definition.ignores_groups:
        return definition
    if isinstance(definition, CdfAtStatistic):
        raise UnsupportedError(
            f"{definition} has a statistic as its cut-off, so it cannot have one in its domain. "
            "Write it as a ratio of two counts."
        )
    if isinstance(definition, Independence):
        raise UnsupportedError(
            f"{definition} cannot have a statistic as a threshold; estimate it, and give its value."
        )
    word = (
        "and" if domain_label(definition.domain) or isinstance(definition, Thresholded) else "where"
    )
    shown = operand(definition) if word == "where" else definition
    name = f"{shown} {word} {describe(thresholds)}"
    if isinstance(definition, Thresholded):
        return Thresholded(
            name, definition.narrowed_terms[0], [*definition.thresholds, *thresholds]
        )
    if isinstance(definition, Compound):
        return definition.with_terms(
            name, [beyond(own, thresholds) for own in definition.narrowed_terms]
        )
    return Thresholded(name, definition, thresholds)


def _notes_on_following(definition: Thresholded, groups: Groups) -> Iterator[Note]:
    """Say among whom each threshold is worked out, where that could be mistaken."""
    where = "in each group" if groups.names else "in the domain" if definition.domain else ""
    for limit in (limit for limit in definition.terms[1:] if not limit.ignores_groups):
        if where:
            yield Note("threshold_local", limit=limit, where=where)
        if any(part.column not in limit.columns for part in definition.terms[0].domain):
            yield Note("threshold_ignores_domain", limit=limit)


class _ThresholdedEstimand(Estimand):
    definition: Thresholded
    smooth = False

    def __init__(self, definition: Thresholded, survey: Survey, groups: Groups) -> None:
        thresholds = definition.thresholds
        self._limits = [definition.bound(term, survey, groups) for term in definition.terms[1:]]
        self._columns = [survey.columns.column(own.column).ordinals for own in thresholds]
        self._keywords = [threshold.keyword for threshold in thresholds]
        self._is_closed = [keyword in ("above", "at_most") for keyword in self._keywords]
        """Whether a value on the threshold goes with those below it."""
        self._linearised: tuple[Floats, Linear] | None = None
        has_value = [Compared(own.column, "at_most", np.inf, said=False) for own in thresholds]
        self._unmasked = unmasked = (
            definition.narrowed_terms[0].within(has_value).bind(survey, groups)
        )
        following = [own.scope.rows for own in self._limits if not own.definition.ignores_groups]
        rows = functools.reduce(np.logical_or, following, unmasked.scope.rows)
        scope = dataclasses.replace(unmasked.scope, rows=rows, notes=(), empty={})
        super().__init__(definition, scope)

        self._sampled = self._at([own.at(survey.design.weights) for own in self._limits], groups)
        self.df_spent = self._sampled.df_spent
        others = {id(note): note for part in (unmasked, *self._limits) for note in part.notes}
        self.notes = (*others.values(), *_notes_on_following(definition, groups))
        for own in (self._sampled, unmasked, *self._limits):
            self.empty = {**self.empty, **own.empty}

    def _masks(self, cuts: Sequence[Floats]) -> Bools:
        """From each threshold's values by group, along the last axis, to the rows that meet all."""
        met = []
        for keyword, is_closed, values, cut in zip(
            self._keywords, self._is_closed, self._columns, cuts
        ):
            cut = cut + (_ROUNDING if is_closed else -_ROUNDING) * np.abs(cut)
            by_row = cut if cut.shape[-1] == 1 else cut[..., self.scope.groups.codes]
            met.append(COMPARISONS[keyword][1](values, by_row))
        return np.asarray(np.logical_and.reduce(met))

    def _at(self, cuts: Sequence[Floats], groups: Groups | None = None) -> Estimand:
        """The plain statistic, with the thresholds held at these values."""
        groups = groups or self.scope.groups._replace(in_table=True, shared={})
        return self.definition.among(self._masks(cuts)).bind(self.scope.survey, groups)

    @property
    def parts(self) -> list[Estimand]:
        return [self._sampled]

    @property
    def n(self) -> Ints:
        return self._sampled.n

    @cached_property
    def _limit_evaluators(self) -> list[Evaluator]:
        return [limit.evaluator() for limit in self._limits]

    def _evaluate(self, weights: WeightSets) -> Floats:
        masks = self._masks([limit(weights) for limit in self._limit_evaluators])
        return self.definition.under(self._unmasked, weights, masks)

    def evaluator(self) -> Evaluator:
        """It may be a threshold of several other statistics, and is worked out once for all."""
        return lambda weights: weights.once(self, lambda: self._evaluate(weights))

    def linearise(self, weights: Floats) -> Linear:
        if self._linearised is None or self._linearised[0] is not weights:
            self._linearised = weights, self._linearise(weights)
        return self._linearised[1]

    @np.errstate(divide="ignore", invalid="ignore")
    def _linearise(self, weights: Floats) -> Linear:
        """The slope on a threshold is measured over the window in which that one's error lies."""
        limits = [own.linearise(weights) for own in self._limits]
        cuts, slopes = [own.value for own in limits], []
        fixed = self._at(cuts).linearise(weights)
        for k, limit in enumerate(self._limits):
            ends, at_ends = limit.window(weights), []
            for end in ends:
                masks = self._masks([*cuts[:k], end, *cuts[k + 1 :]])
                value = self.definition.under(self._unmasked, WeightSets(weights), masks)[0]
                defined = np.isfinite(value)  # At one end the domain may be empty.
                at_ends.append(
                    (np.where(defined, end, cuts[k]), np.where(defined, value, fixed.value))
                )
            (low, at_low), (high, at_high) = at_ends
            slopes.append(np.where(high != low, (at_high - at_low) / (high - low), 0.0))
        return chain_rule(fixed.value, [fixed, *limits], [1.0, *slopes], self.scope)

    def sides(self, weights: Floats) -> list[Side]:
        return self._sampled.sides(weights)

    def jump(self, weights: Floats) -> Floats:
        cuts, value = [limit.at(weights) for limit in self._limits], self.at(weights)
        largest = np.zeros(self.scope.count)
        for k, column in enumerate(self._columns):
            values = np.unique(column[self.scope.rows & ~np.isnan(column)])
            place = np.searchsorted(values, cuts[k], "right" if self._is_closed[k] else "left")
            for step in (-2, 0) if self._is_closed[k] else (-1, 1):
                moved = values.take(place + step, mode="clip") if values.size else cuts[k]
                masks = self._masks([*cuts[:k], moved, *cuts[k + 1 :]])
                changed = self.definition.under(self._unmasked, WeightSets(weights), masks)[0]
                largest = np.fmax(largest, np.abs(changed - value))
        return largest

    def enlarged(self, centre: Floats, factor: float) -> Evaluator:
        """The thresholds are enlarged first. To enlarge its jumps would make them far too large."""
        limits = [limit.enlarged(centre, factor) for limit in self._limits]

        def enlarge(weights: WeightSets) -> Floats:
            masks = self._masks([limit(weights) for limit in limits])
            if not self._unmasked.smooth:
                full_size = WeightSets(centre + factor * (weights.rows - centre))
                return self.definition.under(self._unmasked, full_size, masks)
            centres = WeightSets(np.tile(centre, (len(masks), 1)))
            middle, moved = (
                self.definition.under(self._unmasked, w, masks) for w in (centres, weights)
            )
            return middle + factor * (moved - middle)

        return enlarge

    def stand_in(self, centre: Floats) -> Estimand:
        return Tangent(self, centre) if self.definition.has_derivative else self

    def headroom(self, weights: Floats, limits: Limits) -> Headroom:
        return self._sampled.headroom(weights, limits)
