"""Statistics that are smooth functions of a few weighted totals: means, ratios and slopes."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..design.domains import indicator
from ..design.sample import Survey
from ..errors import InputError, InputTypeError, UnsupportedError
from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.memory import require_memory
from .definition import UNBOUNDED, Definition, Estimand, Evaluator, Headroom, Limits
from .influence import Linear, finite
from .scope import Groups, Scope
from .totals import Features, WeightSets


class Smooth(Definition):
    """A function of the weighted totals of some features of each unit."""

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        return [columns[name] for name in self.numeric]

    def combine(self, totals: Floats) -> Floats:
        """The statistic, from totals that run along the first axis."""
        raise NotImplementedError

    def gradient(self, totals: Floats) -> list[Floats]:
        raise NotImplementedError

    def read(self, scope: Scope) -> dict[Hashable, Floats]:
        """The columns that `features` needs."""
        return {name: self.values(scope.survey, name) for name in self.numeric}

    def bind(self, survey: Survey, groups: Groups | None = None) -> SmoothEstimand:
        definition, scope = self, self.scope(survey, groups)
        of_column = (self.is_mean or self.is_total) and self.magnitudes
        if of_column and survey.profile(self.numeric[0]).is_indicator:
            definition = copy.copy(self)  # It is a share or a count, and is treated as one.
            definition.magnitudes, definition.is_share = (), self.is_mean
        return SmoothEstimand(definition, scope)

    @np.errstate(divide="ignore", invalid="ignore")
    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        features = np.broadcast_arrays(*self.features(survey, columns), *columns.values())
        return self.combine(np.array([feature.sum(-1) for feature in features]))


class SmoothEstimand(Estimand):
    definition: Smooth
    from_totals = True

    @cached_property
    def features(self) -> Features:
        """Each feature of each row, with 0 outside the scope."""
        scope = self.scope
        found = self.definition.features(scope.survey, self.definition.read(scope))
        is_ones = [scope.has_all and np.isscalar(each) and each == 1 for each in found]
        given = [None if ones else scope.inside(each) for each, ones in zip(found, is_ones)]
        return Features(given, scope.codes, scope.count)

    @property
    def sensitive_to_outliers(self) -> bool:
        """A count has none, unless it is made of clusters."""
        of_clusters = self.definition.is_total and not self.scope.design.of_rows
        return bool(self.definition.magnitudes) or of_clusters

    def evaluator(self) -> Evaluator:
        features, combine = self.features, np.errstate(all="ignore")(self.definition.combine)
        return lambda weights: combine(weights.totals(features))

    @np.errstate(divide="ignore", invalid="ignore")
    def linearise(self, weights: Floats) -> Linear:
        totals = WeightSets(weights).totals(self.features)[:, 0]
        slopes = (self.scope.for_rows(finite(slope)) for slope in self.definition.gradient(totals))
        terms = map(np.multiply, self.features.values, slopes)
        return Linear(self.definition.combine(totals), functools.reduce(operator.iadd, terms))

    @np.errstate(divide="ignore", invalid="ignore")
    def headroom(self, weights: Floats, limits: Limits) -> Headroom:
        definition, scope, values = self.definition, self.scope, self.features.values[0]
        if not (definition.is_mean or definition.is_total):
            return Headroom()
        low, high = definition.unit_range(limits)
        if (low, high) == UNBOUNDED:
            if definition.magnitudes or not definition.numeric:
                return Headroom()
            # The total of an indicator has no record to beat, if it has no events.
            events = scope.sums(values * ~scope.design.take_all * weights)
            return Headroom(rise=scope.inside(scope.for_rows(events == 0)))
        fall, rise = (scope.inside(finite(end - values)) for end in (low, high))
        slope = finite(definition.gradient(WeightSets(weights).totals(self.features)[:, 0])[0])
        return Headroom(fall, rise, low > -np.inf, high < np.inf).times(scope.for_rows(slope))

    def as_ratio(self) -> tuple[Floats, Floats | None]:
        top, *bottom = self.features.values
        if bottom and bottom[0].min() < 0:
            raise UnsupportedError(
                f"{self.definition} can be a known fact only if its divisor is never negative."
            )
        return top, bottom[0] if bottom else None


class Ratio(Smooth):
    linear = True

    def combine(self, totals: Floats) -> Floats:
        return totals[0] / totals[1]

    def gradient(self, totals: Floats) -> list[Floats]:
        return [1 / totals[1], -totals[0] / totals[1] ** 2]

    @property
    def divisors(self) -> list[Definition]:
        return [Mean(f"mean({name})", (name,)).within(self.domain) for name in self.numeric[1:]]

    def possible(self, limits: Limits) -> tuple[float, float]:
        positive = all(limits.get(name, UNBOUNDED)[0] >= 0 for name in self.numeric)
        return (0.0, np.inf) if positive else UNBOUNDED

    def is_multiplicative(self, signs: Limits) -> bool:
        return not self.is_mean and self.possible(signs)[0] == 0


class Mean(Ratio):
    is_mean = True

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        return [columns[self.numeric[0]], 1.0]

    def possible(self, limits: Limits) -> tuple[float, float]:
        return self.unit_range(limits)


class Cdf(Mean):
    is_share = is_ordinal = True

    def __init__(self, y: Hashable, at: Any) -> None:
        name = f"cdf({y}, {at!r})" if isinstance(at, str) else f"cdf({y}, {at:.10g})"
        super().__init__(name, (y,), settings=(at,))
        self._at = at

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        (name,) = self.numeric
        return [columns[name] <= survey.columns.column(name).cut_off(self._at), 1.0]


class Share(Mean):
    is_share = True

    def __init__(self, column: Hashable, level: Any) -> None:
        levels = tuple(level) if isinstance(level, list) else (level,)
        if not levels or not all(isinstance(each, Hashable) for each in levels):
            raise InputTypeError(f"Give one level of {column!r}, or a list of them; not {level!r}.")
        super().__init__(f"share({column}, {level!r})", categorical=(column,), settings=levels)

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        return [indicator(survey.columns.labels(self.categorical[0]), self.settings), 1.0]

    def bind(self, survey: Survey, groups: Groups | None = None) -> SmoothEstimand:
        self.features(survey, {})  # A level that the column cannot hold is refused here.
        return super().bind(survey, groups)


class Shares(Definition):
    """The share of each level of a column."""

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        (column,) = self.categorical
        levels = survey.columns.labels(column).declared
        cause = f"A row for each of the {len(levels):,} levels of {column!r}"
        require_memory(24 * len(levels) * groups.codes.size, cause, "merge some levels")
        return [Share(column, level).within(self.domain) for level in levels] or [self]

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        self.scope(survey, groups)
        raise InputError(f"{self} is a row for each level; use summary, or pp.share for one level.")


class Total(Smooth):
    linear = is_total = True

    def bind(self, survey: Survey, groups: Groups | None = None) -> SmoothEstimand:
        if not survey.design.counts_units:
            raise InputError(
                f"{self} needs the population's size; pass Sample population or weights."
            )
        return super().bind(survey, groups)

    def combine(self, totals: Floats) -> Floats:
        return totals[0]

    def gradient(self, totals: Floats) -> list[Floats]:
        return [np.ones_like(totals[0])]

    def possible(self, limits: Limits) -> tuple[float, float]:
        low, high = self.unit_range(limits)
        least = 0.0 if low >= 0 or not self.magnitudes else -np.inf  # A count has no magnitudes.
        return least, 0.0 if high <= 0 else np.inf


class Count(Total):
    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        return [1.0]
