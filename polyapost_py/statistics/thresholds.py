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
from ..support.notes import Note
from .arithmetic import Compound, operand
from .cells import Independence
from .definition import Definition, Estimand, Evaluator, Headroom, Limits, Side
from .first_order import Tangent
from .influence import Linear, chain_rule
from .scope import Groups
from .smooth import Mean
from .totals import Features, WeightSets

_ON_THE_LINE = 1e-13
"""A value within this share of a threshold is on it. In doubles, 0.7 * 45,000 is below 31,500."""

_CLOSED = "above", "at_most"
"""The comparisons by which a value on the threshold goes with those below it."""

_MOST_STATISTICS = 20_000
"""A threshold's label spells out all those inside it, and so multiplies with each nesting."""


class _ShareOfRows(Mean):
    """The share of the units with a value in one column that a mask picks out."""

    is_share = is_ordinal = True

    def __init__(self, name: str, column: Hashable, mask: Bools | bool = True) -> None:
        super().__init__(name, (column,))
        self._mask = mask

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        return [self._mask, 1.0]


class Thresholded(Compound):
    """A plain statistic, among the units that meet some thresholds.

    Its first term is that statistic, and the others are the thresholds' limits.
    """

    def __init__(self, name: str, inner: Definition, thresholds: Sequence[Compared]) -> None:
        sides = tuple((t.column, t.keyword) for t in thresholds)
        super().__init__(name, [inner, *(t.limit for t in thresholds)], sides)
        self._sides, self.ignores_groups = sides, False
        self.involves_quantile, self.involves_threshold = inner.involves_quantile, True
        if self.size > _MOST_STATISTICS:
            raise SizeError(
                f"Written out, these thresholds hold {self.size:,} statistics. Nest fewer of them, "
                "or write the whole as your own function with pp.statistic."
            )

    @property
    def thresholds(self) -> list[Compared]:
        return [Compared(*side, limit) for side, limit in zip(self._sides, self.narrowed_terms[1:])]

    @property
    def columns(self) -> set[Hashable]:
        return {*super().columns, *(column for column, _ in self._sides)}

    @property
    def divisors(self) -> list[Definition]:
        return [beyond(divisor, self.thresholds) for divisor in self.narrowed_terms[0].divisors]

    def is_multiplicative(self, signs: Limits) -> bool:
        return self.terms[0].is_multiplicative(signs)

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        inner = self.narrowed_terms[0]
        entries = inner.entries(survey, groups)
        return [self] if entries == [inner] else [beyond(row, self.thresholds) for row in entries]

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
        super().__init__(name, _ShareOfRows(name, y), [Compared(y, "at_most", at)])
        self.needs_brackets = False

    def among(self, mask: Bools) -> Definition:
        return _ShareOfRows(self.name, self._sides[0][0], mask).within(self.domain)

    @np.errstate(divide="ignore", invalid="ignore")
    def under(self, unmasked: Estimand, weights: WeightSets, masks: Bools) -> Floats:
        scope = unmasked.scope
        sizes = Features([1.0 * scope.rows], scope.codes, scope.count)
        return weights.among(masks).totals(sizes)[0] / weights.totals(sizes)[0]


def beyond(definition: Definition, thresholds: Sequence[Compared]) -> Definition:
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
    if domain_label(definition.domain) or isinstance(definition, Thresholded):
        name = f"{definition} and "
    else:
        name = f"{operand(definition)} where "
    name += " and ".join(
        f"{t.column} {COMPARISONS[t.keyword][0]} {operand(t.limit)}" for t in thresholds
    )
    if isinstance(definition, Thresholded):
        inner, earlier = definition.narrowed_terms[0], definition.thresholds
        return Thresholded(name, inner, [*earlier, *thresholds])
    if isinstance(definition, Compound):
        terms = [beyond(term, thresholds) for term in definition.narrowed_terms]
        return definition.with_terms(name, terms)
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
        self._columns = [survey.columns.column(t.column).ordinals for t in thresholds]
        self._keywords = [threshold.keyword for threshold in thresholds]
        self._linearised: tuple[Floats, Linear] | None = None
        has_value = [Compared(t.column, "at_most", np.inf, said=False) for t in thresholds]
        unmasked = definition.narrowed_terms[0].within(has_value).bind(survey, groups)
        self._unmasked, self._under = unmasked, functools.partial(definition.under, unmasked)
        following = [limit for limit in self._limits if not limit.definition.ignores_groups]
        rows = np.logical_or.reduce([part.scope.rows for part in (unmasked, *following)])
        scope = dataclasses.replace(unmasked.scope, rows=rows, notes=(), empty={})
        super().__init__(definition, scope)

        cuts = [limit.at(survey.design.weights) for limit in self._limits]
        self._sampled = self._at(cuts, groups)
        self.df_spent = self._sampled.df_spent
        others = {id(note): note for part in (unmasked, *self._limits) for note in part.notes}
        self.notes = (*others.values(), *_notes_on_following(definition, groups))
        for part in (self._sampled, unmasked, *self._limits):
            self.empty = {**self.empty, **part.empty}

    def _masks(self, cuts: Sequence[Floats]) -> Bools:
        """From each threshold's values by group, along the last axis, to the rows that meet all."""
        met = []
        for keyword, values, cut in zip(self._keywords, self._columns, cuts):
            cut = cut + (_ON_THE_LINE if keyword in _CLOSED else -_ON_THE_LINE) * np.abs(cut)
            by_row = cut if cut.shape[-1] == 1 else cut[..., self.scope.groups.codes]
            met.append(COMPARISONS[keyword][1](values, by_row))
        return np.asarray(np.logical_and.reduce(met))

    def _at(self, cuts: Sequence[Floats], groups: Groups | None = None) -> Estimand:
        """The plain statistic, with the thresholds held at these values."""
        groups = groups or self.scope.groups._replace(in_table=True, shared={})
        return self.definition.among(self._masks(cuts)).bind(self.scope.survey, groups)

    def _moved(self, weights: Floats, cuts: Sequence[Floats], k: int, cut: Floats) -> Floats:
        """Its value with the thresholds at ``cuts``, but number k at ``cut``."""
        return self._under(WeightSets(weights), self._masks([*cuts[:k], cut, *cuts[k + 1 :]]))[0]

    @property
    def parts(self) -> list[Estimand]:
        return [self._sampled]

    @property
    def n(self) -> Ints:
        return self._sampled.n

    def _evaluate(self, weights: WeightSets) -> Floats:
        masks = self._masks([limit.evaluator()(weights) for limit in self._limits])
        return self._under(weights, masks)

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
        limits = [limit.linearise(weights) for limit in self._limits]
        cuts, slopes = [limit.value for limit in limits], []
        fixed = self._at(cuts).linearise(weights)
        for k, limit in enumerate(self._limits):
            ends = np.array(limit.window(weights))
            values = np.array([self._moved(weights, cuts, k, end) for end in ends])
            defined = np.isfinite(values)  # At one end the domain may be empty.
            low, high = np.where(defined, ends, cuts[k])
            at_low, at_high = np.where(defined, values, fixed.value)
            slopes.append(np.where(high != low, (at_high - at_low) / (high - low), 0.0))
        return chain_rule(fixed.value, [fixed, *limits], [1.0, *slopes], self.scope)

    def sides(self, weights: Floats) -> list[Side]:
        return self._sampled.sides(weights)

    def jump(self, weights: Floats) -> Floats:
        cuts, value = [limit.at(weights) for limit in self._limits], self.at(weights)
        largest = np.zeros(self.scope.count)
        for k, (keyword, column) in enumerate(zip(self._keywords, self._columns)):
            values = np.unique(column[self.scope.rows & ~np.isnan(column)])
            place = np.searchsorted(values, cuts[k], "right" if keyword in _CLOSED else "left")
            for step in (-2, 0) if keyword in _CLOSED else (-1, 1):
                moved = values.take(place + step, mode="clip") if values.size else cuts[k]
                largest = np.fmax(largest, np.abs(self._moved(weights, cuts, k, moved) - value))
        return largest

    def enlarged(self, centre: Floats, factor: float) -> Evaluator:
        """The thresholds are enlarged first. To enlarge its jumps would make them far too large."""
        limits = [limit.enlarged(centre, factor) for limit in self._limits]

        def enlarge(weights: WeightSets) -> Floats:
            masks = self._masks([limit(weights) for limit in limits])
            if not self._unmasked.smooth:
                return self._under(WeightSets(centre + factor * (weights.rows - centre)), masks)
            middle = self._under(WeightSets(np.tile(centre, (len(masks), 1))), masks)
            return middle + factor * (self._under(weights, masks) - middle)

        return enlarge

    def stand_in(self, centre: Floats) -> Estimand:
        return Tangent(self, centre) if self.definition.has_derivative else self

    def headroom(self, weights: Floats, limits: Limits) -> Headroom:
        return self._sampled.headroom(weights, limits)
