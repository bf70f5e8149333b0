"""Statistics of second moments: slopes, variances and correlations."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ..design.sample import Survey
from ..errors import UnsupportedError
from ..support.checks import Floats
from ..support.sorting import crossed
from .definition import Definition, Estimand, Evaluator, Limits, Side, signed_sides
from .influence import Linear
from .scope import Groups, Scope
from .smooth import Smooth, SmoothEstimand
from .totals import Features, WeightSets


def _about_mean(squares: Floats, total: Floats, size: Floats) -> Floats:
    """A sum of squares about the mean; NaN where only rounding keeps it from 0."""
    centred = squares - total * total / size
    return np.where(centred > 1e-13 * squares, centred, np.nan)


class _Centred(Smooth):
    """Unchanged by a shift. So it measures from a sampled unit, which keeps its sums' digits."""

    def read(self, scope: Scope) -> dict[Hashable, Floats]:
        rows = np.flatnonzero(scope.rows & scope.design.counted)
        origin = np.zeros(scope.count, dtype=np.int64)
        origin[scope.codes[rows]] = rows
        return {name: v - scope.for_rows(v[origin]) for name, v in super().read(scope).items()}


class Slope(_Centred):
    def bind(self, survey: Survey, groups: Groups | None = None) -> SmoothEstimand:
        return _SlopeEstimand(self, self.scope(survey, groups))

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        y, x = (columns[name] for name in self.numeric)
        return [1.0, x, y, x * x, x * y]

    def combine(self, totals: Floats) -> Floats:
        n, x, y, xx, xy = totals[:5]
        return (xy - x * y / n) / _about_mean(xx, x, n)

    def gradient(self, totals: Floats) -> list[Floats]:
        x, y = totals[1:3] / totals[0]
        b, squares = self.combine(totals), totals[3] - x * totals[1]
        return [term / squares for term in (x * (y - b * x), 2 * b * x - y, -x, -b, 1)]


class _SlopeEstimand(SmoothEstimand):
    df_spent = 1

    @np.errstate(divide="ignore", invalid="ignore")
    def sides(self, weights: Floats) -> list[Side]:
        scope, x = self.scope, self.features.values[1]
        mean = scope.sums(weights * x) / scope.sums(weights)
        return signed_sides(scope, x - scope.for_rows(mean), weights)


class Correlation(_Centred):
    bounds = -1.0, 1.0

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        x, y = (columns[name] for name in self.numeric)
        return [1.0, x, y, x * x, y * y, x * y]

    def combine(self, totals: Floats) -> Floats:
        n, x, y, xx, yy, xy = totals[:6]
        return (xy - x * y / n) / np.sqrt(_about_mean(xx, x, n) * _about_mean(yy, y, n))

    def gradient(self, totals: Floats) -> list[Floats]:
        r, (x, y) = self.combine(totals), totals[1:3] / totals[0]
        of_x, of_y = totals[3] - x * totals[1], totals[4] - y * totals[2]
        # A unit adds c * dx * dy + a * dx^2 + b * dy^2, for its deviations from the means.
        a, b, c = -r / (2 * of_x), -r / (2 * of_y), 1 / np.sqrt(of_x * of_y)
        return [c * x * y + a * x * x + b * y * y, -c * y - 2 * a * x, -c * x - 2 * b * y, a, b, c]


class Variance(_Centred):
    """With n rows it is n / (n - 1) times the mean squared deviation, as in R."""

    bounds = 0.0, np.inf

    def is_multiplicative(self, signs: Limits) -> bool:
        return True

    def bind(self, survey: Survey, groups: Groups | None = None) -> SmoothEstimand:
        return _VarianceEstimand(self, self.scope(survey, groups))

    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        return np.var(columns[self.numeric[0]], axis=1, ddof=1)

    def features(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> list[Any]:
        y = columns[self.numeric[0]]
        return [1.0, y, y * y]

    def combine(self, totals: Floats) -> Floats:
        mean, square = totals[1:] / totals[0]
        return np.maximum(square - mean**2, 0)

    def gradient(self, totals: Floats) -> list[Floats]:
        mean, square = totals[1:] / totals[0]
        return [term / totals[0] for term in (2 * mean**2 - square, -2 * mean, 1)]


class _VarianceEstimand(SmoothEstimand):
    """It brings in the factor n / (n - 1), for the rows that are in the domain."""

    def evaluator(self) -> Evaluator:
        mean_square, scope = super().evaluator(), self.scope
        rows = Features([1.0 * (scope.rows & scope.design.counted)], scope.codes, scope.count)

        @np.errstate(divide="ignore", invalid="ignore")
        def evaluate(weights: WeightSets) -> Floats:
            inside = weights.inside
            n = scope.n if inside is True else WeightSets(np.asarray(inside, float)).totals(rows)[0]
            return mean_square(weights) * np.where(n > 1, n / (n - 1), np.nan)

        return evaluate

    @np.errstate(divide="ignore", invalid="ignore")
    def linearise(self, weights: Floats) -> Linear:
        linear, n = super().linearise(weights), self.scope.n
        influence = linear.influence * self.scope.for_rows(n / np.maximum(n - 1, 1))
        return Linear(linear.value * np.where(n > 1, n / (n - 1), np.nan), influence)


class AdjustedSlope(Definition):
    """The mean of the strata's own slopes, weighted by their sizes."""

    uses_strata = True

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        if survey.design.replicates is not None:
            raise UnsupportedError(f"{self} depends on strata, which replicate weights hide.")
        return _AdjustedSlopes(self, self.scope(survey, groups))


class _AdjustedSlopes(Estimand):
    from_totals = True
    df_spent = 1

    def __init__(self, definition: Definition, scope: Scope) -> None:
        super().__init__(definition, scope)
        self._plain = Slope(definition.name, definition.numeric)
        self._used = used = scope.rows & scope.design.counted
        cells = np.full(used.size, -1)
        cells[used], self._group, _ = crossed(scope.codes[used], scope.design.stratum[used])
        values = SmoothEstimand(self._plain, scope).features.values
        self._features = Features([value * used for value in values], cells, self._group.size)

    @np.errstate(divide="ignore", invalid="ignore")
    def _average(self, totals: Floats) -> Floats:
        """From totals of shape (feature, set, cell). A cell is one stratum of one group."""
        sums = np.zeros((self.scope.count, 2, totals.shape[1]))
        terms = np.array([totals[0] * self._plain.combine(totals), totals[0]])
        np.add.at(sums, self._group, terms.transpose(2, 0, 1))
        return (sums[:, 0] / sums[:, 1]).T

    def evaluator(self) -> Evaluator:
        return lambda weights: self._average(weights.totals(self._features))

    @np.errstate(divide="ignore", invalid="ignore")
    def linearise(self, weights: Floats) -> Linear:
        totals, cell = WeightSets(weights).totals(self._features), self._features.codes
        values, of_cells = self._average(totals)[0], totals[:, 0]
        influence = (self._plain.combine(of_cells) - values[self._group])[cell]
        for feature, slope in zip(self._features.values, self._plain.gradient(of_cells)):
            influence += feature * (of_cells[0] * slope)[cell]
        influence /= self.scope.for_rows(self.scope.sums(weights))
        return Linear(values, np.where(self._used, influence, 0.0))
