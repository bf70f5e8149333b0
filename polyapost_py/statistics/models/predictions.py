"""A model's predictions, averaged over the units: adjusted means, and average marginal effects."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...design.labels import listing
from ...design.sample import Survey
from ...errors import InputError
from ...support import checks
from ...support.checks import Floats
from ..formula import UNBOUNDED, Estimand, Evaluator, Formula, Limits
from ..influence import Linear, Shared
from ..notes import Note
from ..scope import Groups
from ..totals import WeightSets
from .estimands import ModelEstimand, OfModel
from .fitted import members_of
from .glm import mean_and_variance
from .matrix import ModelMatrix
from .values import is_factor, is_logical

_STEP = 1e-5
"""The share of a column's standard deviation over which a slope is measured, on either side."""

_MAKE_FACTORS = "C", "factor", "as.factor", "relevel"

_REFITTED = (
    "The model was fitted again in each group. To fit it once, and average that fit within each "
    "group, use model.overall()."
)


class Scenario(NamedTuple):
    """The model's columns and offset, were some of the data changed; and its part in the result."""

    factor: float
    x: Floats
    offset: Floats


def _set_to(survey: Survey, name: Hashable, value: Any, column: pd.Series) -> pd.Series:
    if is_factor(column):
        labels = survey.columns.labels(name)
        if (place := labels.find(value)) is None:
            raise InputError(
                f"There is no level {value!r} of {name!r}; there are {listing(labels.levels)}."
            )
        return pd.Series(pd.Categorical([labels.levels[place]] * len(column), dtype=column.dtype))
    number = checks.scalar(float(value) if is_logical(value) else value, f"The value for {name!r}")
    is_condition = is_logical(column)
    if is_condition and number not in (0, 1):
        raise InputError(f"The value for {name!r} is {value!r}; give True or False.")
    return pd.Series(number, column.index).astype("boolean" if is_condition else float)


def _scenario(
    matrix: ModelMatrix, survey: Survey, values: Mapping[Hashable, Any], factor: float
) -> Scenario:
    changes = {name: functools.partial(_set_to, survey, name, own) for name, own in values.items()}
    return Scenario(factor, *matrix.with_changes(changes))


def _shifted(matrix: ModelMatrix, name: Hashable, shift: float) -> Scenario:
    """One side of a central difference."""
    return Scenario(0.5 / shift, *matrix.with_changes({name: lambda column: column + shift}))


class Prediction(OfModel):
    """The mean prediction, were some columns set to the values in ``part`` for everyone."""

    def possible(self, limits: Limits) -> tuple[float, float]:
        ranges = {"binomial": (0.0, 1.0), "poisson": (0.0, np.inf)}
        return ranges.get(self.family, UNBOUNDED)

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        values: Any = self.part
        scenario = _scenario(self.matrix(survey), survey, dict(values), 1.0)
        return _Averaged(self, survey, groups or Groups.by(survey), [scenario])


class Effect(OfModel):
    """The mean change in the prediction with the column ``part[0]``.

    For a number that is a slope. For a factor it is the change from the first level to ``part[1]``.
    """

    def _levels(self, matrix: ModelMatrix) -> list[Any] | None:
        """The column's levels, if the model takes it as a factor."""
        name = self.part[0]
        uses, column = matrix.uses_of(name), matrix.sampled(name).dropna()
        if is_factor(column):
            return list(column.cat.remove_unused_categories().cat.categories)
        levels = np.unique(column.to_numpy(float))
        if is_logical(column):
            return [False, True]
        as_factor = all(own.variable.function in _MAKE_FACTORS for own, _ in uses)
        if levels.tolist() == [0, 1] or as_factor:
            return [int(k) if k.is_integer() else k for k in levels.tolist()]
        for variable, has_levels in uses:
            if has_levels or variable.has_steps:
                raise InputError(
                    f"{variable.label} changes in steps, so {name!r} has no slope. Take the "
                    "difference of two predictions instead."
                )
        return None

    def entries(self, survey: Survey, groups: Groups) -> list[Formula]:
        levels = self._levels(self.matrix(survey))
        if levels is None or len(levels) == 2 or len(self.part) > 1:
            return [self]
        name = self.part[0]
        return [
            self.derived(Effect, f"effect({name}: {level!r} less {levels[0]!r})", name, level)
            for level in levels[1:]
        ]

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        matrix, name = self.matrix(survey), self.part[0]
        levels, notes = self._levels(matrix), []
        if levels is None:
            step = _STEP * (float(matrix.sampled(name).std()) or 1.0)
            scenarios = [_shifted(matrix, name, shift) for shift in (step, -step)]
        else:
            if len(levels) != 2 and len(self.part) == 1:
                raise InputError(f"{self} is a row for each level of {name!r}; use summary.")
            level = self.part[1] if len(self.part) > 1 else levels[1]
            scenarios = [
                _scenario(matrix, survey, {name: level}, 1.0),
                _scenario(matrix, survey, {name: levels[0]}, -1.0),
            ]
            if len(self.part) == 1:
                notes = [
                    Note(f"The effect is of {name!r} being {level!r} rather than {levels[0]!r}.")
                ]
        found = _Averaged(self, survey, groups or Groups.by(survey), scenarios)
        found.notes += tuple(notes)
        return found


class _Averaged(ModelEstimand):
    """The mean, over each group's units, of a sum of predictions under some scenarios."""

    def __init__(
        self, formula: OfModel, survey: Survey, groups: Groups, scenarios: Sequence[Scenario]
    ) -> None:
        fitted, self._shares_fit = formula.fitted(survey, groups), formula.fit_domain is not None
        scope = (
            formula.scope_in(survey, groups, formula.domain) if self._shares_fit else fitted.scope
        )
        super().__init__(formula, fitted, scope)
        if groups.names and not self._shares_fit:
            self.notes += (Note(_REFITTED),)
        self._groups = {
            g: (rows, [Scenario(own.factor, own.x[rows], own.offset[rows]) for own in scenarios])
            for g, rows in enumerate(members_of(scope))
            if g not in self.empty
        }
        for g, (_, own) in self._groups.items():
            x = np.vstack([scenario.x for scenario in own])
            if not (np.isfinite(x).all() and all(np.isfinite(s.offset).all() for s in own)):
                raise InputError(
                    f"{formula} is not finite: a term cannot take that value, as with the "
                    "logarithm of 0."
                )
            self._require_estimable(g, x)

    def evaluator(self) -> Evaluator:
        family = self.formula.family

        @np.errstate(divide="ignore", invalid="ignore")
        def evaluate(weights: WeightSets) -> Floats:
            coefficients = self._fitted.coefficients(weights)
            found = np.full((len(coefficients), self.scope.count), np.nan)
            for g, (rows, scenarios) in self._groups.items():
                fit, own = coefficients[:, self._fit_of(g)], weights.rows.take(rows, axis=1)
                means = sum(
                    factor * mean_and_variance(family, fit @ x.T + offset)[0]
                    for factor, x, offset in scenarios
                )
                found[:, g] = np.einsum("sr,sr->s", own, means) / own.sum(axis=1)
            return found

        return evaluate

    def linearise(self, weights: Floats) -> Linear:
        """Both the units that are averaged over and the coefficients have an influence."""
        coefficients, of_coefficients = self._fitted.linearise(weights)
        values, influence = np.full(self.scope.count, np.nan), np.zeros(weights.size)
        loadings = np.zeros((self.scope.count, len(of_coefficients)))
        for g, (rows, scenarios) in self._groups.items():
            size, means = weights[rows].sum(), np.zeros(rows.size)
            for factor, x, offset in scenarios:
                own, slopes = mean_and_variance(
                    self.formula.family, x @ coefficients[self._fit_of(g)] + offset
                )
                means += factor * own
                loadings[g] += factor * (weights[rows] * slopes) @ x / size
            values[g] = weights[rows] @ means / size
            influence[rows] = (means - values[g]) / size
            if not self._shares_fit:
                influence[rows] += loadings[g] @ of_coefficients[:, rows]
        shared = map(Shared, of_coefficients, loadings.T) if self._shares_fit else ()
        return Linear(values, influence, tuple(shared))
