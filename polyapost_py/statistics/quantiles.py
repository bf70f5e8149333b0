"""Statistics of a column in order: its quantiles, and Gini's coefficient."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..design.sample import Survey
from ..errors import InputError
from ..support import checks
from ..support.checks import Floats, Ints
from ..support.jit import light_kernel
from ..support.lazy import cached_property
from ..support.notes import Note
from .definition import WINDOW, Definition, Estimand, Evaluator, Headroom, Limits, LinearBound
from .influence import Linear
from .scope import Groups, Scope
from .totals import Features, WeightSets


def allowance(terms: int) -> float:
    """How far a sum of shares may fall short of p through rounding, and still reach it.

    Without it, rescaling the weights or shuffling the rows could move a quantile.
    """
    return max(1e-12, terms * 2e-16)


def rank(p: float, size: int) -> int:
    """The position of the p-quantile among ``size`` equal units, counting from 1."""
    return max(math.ceil(size * p * (1 - 1e-15)), 1)


def probability(p: float) -> float:
    """A checked ``p``."""
    p = checks.scalar(p, "p")
    if not 0 <= p <= 1:
        raise InputError(f"p is {p:g}; it must be from 0 to 1.")
    return p


@light_kernel(lambda weights, order, *_: 1e-6 * len(weights) * order.size)
def _invert(
    weights: Floats, order: Ints, start: Ints, values: Floats, shares: Floats, out: Floats
) -> None:
    """For shares of shape (group, k), the first values at which each set's F reaches them."""
    below = np.empty(order.size)
    for d in range(len(weights)):
        row = weights[d]
        for g in range(start.size - 1):
            total = 0.0
            for j in range(start[g], start[g + 1]):
                total += row[order[j]]
                below[j] = total
            for k in range(shares.shape[1]):
                needed = shares[g, k] * total
                if needed < 5e-324:  # The least value with any weight.
                    needed = 5e-324
                for j in range(start[g], start[g + 1]):
                    if below[j] >= needed:
                        out[d, g, k] = values[j]
                        break


class Quantile(Definition):
    """The smallest value with F >= p."""

    linear = is_ordinal = involves_quantile = True

    def __init__(self, name: str, y: Hashable, p: float) -> None:
        super().__init__(name, (y,), settings=(p,))
        self.p = p

    def possible(self, limits: Limits) -> tuple[float, float]:
        return self.unit_range(limits)

    def bind(self, survey: Survey, groups: Groups | None = None) -> QuantileEstimand:
        return QuantileEstimand(self, self.scope(survey, groups))

    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        values = columns[self.numeric[0]]
        place = rank(self.p, values.shape[1]) - 1
        return np.partition(values, place)[:, place]


class _OrderedEstimand(Estimand):
    @property
    def y(self) -> Floats:
        return self.definition.values(self.scope.survey, self.definition.numeric[0])

    @cached_property
    def ordered(self) -> tuple[Ints, Ints, Floats]:
        """The rows by group and then by value, where each group starts, and their values."""
        order, start = self.scope.ordered(self.definition.numeric[0])
        return order, start, self.y[order]


class QuantileEstimand(_OrderedEstimand):
    definition: Quantile
    df_spent = 0
    smooth = sensitive_to_outliers = False

    def __init__(self, definition: Quantile, scope: Scope) -> None:
        super().__init__(definition, scope)
        (name,) = definition.numeric
        if (scale := scope.survey.columns.column(name).scale) is not None:
            key = ", ".join(f"{place} is {level!r}" for place, level in enumerate(scale))
            self.notes += (Note("places_on_scale", name=repr(name), key=key),)

    def as_quantile(self) -> QuantileEstimand:
        return self

    def invert(self, weights: Floats, shares: Floats) -> Floats:
        """Quantiles of shape (set, group, k). A share beyond 0 or 1 gives the extreme value."""
        reachable = np.ascontiguousarray(np.minimum(shares, 1) - allowance(self.y.size))
        out = np.full((len(weights), *shares.shape), np.nan)
        _invert(weights, *self.ordered, reachable, out)
        return out

    def evaluator(self) -> Evaluator:
        shares = np.full((self.scope.count, 1), self.definition.p)
        return lambda weights: self.invert(weights.rows, shares)[:, :, 0]

    def enlarged(self, centre: Floats, factor: float) -> Evaluator:
        """It is the distribution function that is enlarged, so no group's weight can vanish."""
        scope, evaluate = self.scope, self.evaluator()
        sizes, wanted = Features([1.0 * scope.rows], scope.codes, scope.count), scope.sums(centre)

        @np.errstate(divide="ignore", invalid="ignore")
        def enlarge(weights: WeightSets) -> Floats:
            rescaling = factor * wanted / weights.totals(sizes)[0]
            by_row = rescaling if scope.count == 1 else rescaling[:, scope.groups.codes]
            return evaluate(WeightSets(weights.rows * by_row - (factor - 1) * centre))

        return enlarge

    def share_up_to(self, cuts: Floats, offset: Any = 0.0, factor: Any = 1.0) -> ShareUpTo:
        """The distribution function, at a value for each group."""
        below = self.scope.rows & (self.y <= self.scope.for_rows(cuts))
        return ShareUpTo(self.definition, self.scope, 1.0 * below, offset, factor)

    @np.errstate(divide="ignore", invalid="ignore")
    def _window_of_shares(self, weights: Floats) -> Floats:
        """For each group, p and a share on either side, as suits Kish's effective sample size."""
        p, scope = self.definition.p, self.scope
        per_unit = scope.sums(weights**2) / scope.sums(weights) ** 2
        half = WINDOW * np.sqrt(np.maximum(p * (1 - p), per_unit) * per_unit)
        return np.clip(p + np.outer(half, [-1, 0, 1]), 0, 1)

    def window(self, weights: Floats) -> tuple[Floats, Floats]:
        low, _, high = self.invert(weights[None], self._window_of_shares(weights))[0].T
        return low, high

    @np.errstate(divide="ignore", invalid="ignore")
    def _tangent(self, weights: Floats) -> tuple[Floats, ShareUpTo]:
        """The values, and a line in F that moves as they do over the `window`."""
        shares = self._window_of_shares(weights)
        low, values, high = self.invert(weights[None], shares)[0].T
        steepness = np.nan_to_num((high - low) / (shares[:, 2] - shares[:, 0]))
        return values, self.share_up_to(values, factor=-steepness)

    def linearise(self, weights: Floats) -> Linear:
        values, tangent = self._tangent(weights)
        return Linear(values, tangent.linearise(weights).influence)

    def headroom(self, weights: Floats, limits: Limits) -> Headroom:
        return self._tangent(weights)[1].headroom(weights, limits)

    def jump(self, weights: Floats) -> Floats:
        """To the farther of the next values, if five or more rows tie at its own."""
        scope, value = self.scope, self.at(weights)
        at = self.y == scope.for_rows(value)
        below, up_to = (scope.sums(weights * rows) for rows in (self.y < scope.for_rows(value), at))
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = np.column_stack((below, below + up_to)) / scope.sums(weights)[:, None]
        nearest = self.invert(weights[None], ends + np.array([0, 1e-9]))[0]
        return np.abs(nearest - value[:, None]).max(axis=1) * (scope.sums(at) >= 5)

    def bounded(self, low: float, high: float) -> list[LinearBound]:
        """At most b is F(b) >= p; at least a is F just below a <= p."""
        rows, p, columns = self.scope.rows, self.definition.p, self.scope.survey.columns
        low, high = (columns.column(self.definition.numeric[0]).cut_off(end) for end in (low, high))
        below, up_to = 1.0 * (rows & (self.y < low)), 1.0 * (rows & (self.y <= high))
        if np.isfinite([low, high]).all() and np.array_equal(below, up_to):
            return [LinearBound(up_to, 1.0 * rows, p, p)]
        sides = (
            LinearBound(up_to, 1.0 * rows, p, np.inf),
            LinearBound(below, 1.0 * rows, -np.inf, p),
        )
        return [side for side, end in zip(sides, (high, low)) if np.isfinite(end)]

    def extremes(self) -> tuple[float, float]:
        (order, _, values), design = self.ordered, self.scope.design
        if not (self.scope.rows.all() and design.simple_within_strata):
            return values[0], values[-1]
        weights = np.zeros((2, order.size))  # All of each stratum on its least or greatest unit.
        for row, ranked in zip(weights, (order, order[::-1])):
            first = np.unique(design.stratum[ranked], return_index=True)[1]
            row[ranked[first]] = design.stratum_shares
        least, most = self.evaluator()(WeightSets(weights))[:, 0]
        return least, most


class ShareUpTo(Estimand):
    """``offset + factor * F``, where F is the share of each group's weight that is ``below``.

    Near a quantile this straight line can stand in for it, and unlike it is smooth.
    """

    def __init__(
        self, definition: Definition, scope: Scope, below: Floats, offset: Any, factor: Any
    ) -> None:
        super().__init__(definition, scope)
        self.below, self._offset, self._factor = below, offset, factor
        self._features = Features([below, 1.0 * scope.rows], scope.codes, scope.count)

    def evaluator(self) -> Evaluator:
        @np.errstate(divide="ignore", invalid="ignore")
        def evaluate(weights: WeightSets) -> Floats:
            below, total = weights.totals(self._features)
            return self._offset + self._factor * below / total

        return evaluate

    @np.errstate(divide="ignore", invalid="ignore")
    def linearise(self, weights: Floats) -> Linear:
        scope = self.scope
        below, total = WeightSets(weights).totals(self._features)[:, 0]
        share = below / total
        influence = (self.below - scope.for_rows(share)) * scope.for_rows(self._factor / total)
        return Linear(self._offset + self._factor * share, scope.inside(influence))

    @np.errstate(divide="ignore", invalid="ignore")
    def headroom(self, weights: Floats, limits: Limits) -> Headroom:
        slope = np.nan_to_num(self._factor / self.scope.sums(weights))
        of_indicator = Headroom(-self.below, self.scope.rows - self.below, True, True)
        return of_indicator.times(self.scope.for_rows(slope))


@light_kernel(lambda weights, order, *_: 4e-6 * len(weights) * order.size)
def _ginis(weights: Floats, order: Ints, start: Ints, values: Floats, influence: Floats) -> Floats:
    """An array of (draw, group). An ``influence`` that has room is filled too."""
    out = np.empty((len(weights), start.size - 1))
    for d in range(len(weights)):
        for g in range(start.size - 1):
            size = total = distances = 0.0
            for k in range(start[g], start[g + 1]):
                weight = weights[d, order[k]]
                distances += weight * (values[k] * size - total)
                size, total = size + weight, total + weight * values[k]
            gini = out[d, g] = np.divide(distances, size * total)
            size_below = total_below = 0.0
            for k in range(start[g], start[g + 1] if influence.size and total > 0 else 0):
                apart = values[k] * (2 * size_below - size) + total - 2 * total_below
                influence[order[k]] = apart / (size * total) - gini * (1 / size + values[k] / total)
                size_below += weights[d, order[k]]
                total_below += weights[d, order[k]] * values[k]
    return out


class Gini(Definition):
    bounds = 0.0, 1.0

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        scope = self.scope(survey, groups)
        least = scope.numbers(self.numeric[0])[survey.design.counted].min()
        if least < 0:
            raise InputError(f"{self} needs values of 0 or more, and the column holds {least:g}.")
        return _GiniEstimand(self, scope)

    @np.errstate(divide="ignore", invalid="ignore")
    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        values = np.sort(columns[self.numeric[0]])
        size = values.shape[1]
        return values @ (2 * np.arange(size) + 1.0 - size) / (size * values.sum(axis=1))


class _GiniEstimand(_OrderedEstimand):
    def evaluator(self) -> Evaluator:
        ordered = self.ordered
        return lambda weights: _ginis(weights.rows, *ordered, np.empty(0))

    def linearise(self, weights: Floats) -> Linear:
        influence = np.zeros(weights.size)
        return Linear(_ginis(weights[None], *self.ordered, influence)[0], influence)
