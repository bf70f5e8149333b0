"""A model's predictions, averaged over the units: adjusted means, and average marginal effects."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..design.sample import Survey
from ..errors import InputError
from ..formulas.matrix import ModelMatrix
from ..formulas.values import is_factor, is_logical
from ..statistics.formula import UNBOUNDED, Estimand, Evaluator, Formula, Limits
from ..statistics.influence import Linear, Shared
from ..statistics.scope import Groups
from ..statistics.totals import WeightSets
from ..support import checks
from ..support.checks import Floats
from ..support.notes import Note
from .estimands import ModelEstimand, OfModel
from .fitted import members_of
from .glm import mean_and_variance

_STEPS = 1e-5, 1e-7, 1e-9, 1e-11
"""The shares of a column's standard deviation over which a slope is measured, on either side."""

_UNSETTLED = 0.01

_MAKE_FACTORS = "C", "factor", "as.factor", "relevel"

_REFITTED = (
    "The model was fitted again in each group. To fit it once, and average that fit within each "
    "group, use model.overall()."
)


class Scenario(NamedTuple):
    """The model's columns and offset, were some of the data changed; and its part in the result."""

    factor: Floats
    """One for each row."""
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
    return Scenario(np.full(len(matrix.x), factor), *matrix.with_changes(changes))


def _on_either_side(matrix: ModelMatrix, name: Hashable, step: Floats | float) -> list[Scenario]:
    """A central difference."""
    above, below = matrix.frame[name] + step, matrix.frame[name] - step
    per_width = np.nan_to_num(1 / (above - below).to_numpy())
    return [
        Scenario(per_width, *matrix.with_changes({name: lambda _: above})),
        Scenario(-per_width, *matrix.with_changes({name: lambda _: below})),
    ]


def _changes_in_steps(label: str, name: Hashable) -> InputError:
    return InputError(
        f"{label} changes in steps, so {name!r} has no slope. Take the difference of two "
        "predictions instead."
    )


@np.errstate(all="ignore")
def _for_a_slope(matrix: ModelMatrix, name: Hashable) -> list[Scenario]:
    """Each row gets the step at which its slopes have settled. No one step would serve a skewed
    column, whose logarithm bends sharply in some rows and hardly at all in others."""
    steps, slopes = (float(matrix.sampled(name).std()) or 1.0) * np.array(_STEPS), []
    for step in steps:
        above, below = _on_either_side(matrix, name, step)
        changes = np.column_stack((above.x - below.x, above.offset - below.offset))
        slopes.append(changes * above.factor[:, None])
    for variable, _ in matrix.uses_of(name):
        places = [
            k for labels, own in matrix.terms.items() if variable.label in labels for k in own
        ]
        if places and not slopes[0][:, places].any():
            raise _changes_in_steps(variable.label, name)
    usual = np.nan_to_num(np.abs(np.column_stack((matrix.x, matrix.offset))), posinf=0).max(axis=0)
    floor = 1e-3 * usual * _STEPS[0] / steps[0] + 1e-300
    moves = [np.max(np.abs(a - b) / (np.abs(a) + floor), axis=1) for a, b in pairwise(slopes)]
    unsettled = np.nan_to_num(np.array(moves), nan=np.inf, posinf=np.inf)
    above, below = _on_either_side(matrix, name, steps[unsettled.argmin(axis=0)])
    above.offset[unsettled.min(axis=0) > _UNSETTLED] = np.nan  # It is refused if that row counts.
    return [above, below]


class Prediction(OfModel):
    """The mean prediction, were some columns set to the values in ``part`` for everyone."""

    def possible(self, limits: Limits) -> tuple[float, float]:
        ranges = {"binomial": (0.0, 1.0), "poisson": (0.0, np.inf)}
        return ranges.get(self.model.family, UNBOUNDED)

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
            sampled = list(column.cat.remove_unused_categories().cat.categories)
            return matrix.in_order_of_levels(name, sampled)
        levels = np.unique(column.to_numpy(float))
        if is_logical(column):
            return [False, True]
        as_factor = all(own.variable.function in _MAKE_FACTORS for own, _ in uses)
        as_factor |= levels.size == 2 and all(has_levels for _, has_levels in uses)
        if levels.tolist() == [0, 1] or as_factor:
            sampled = [int(k) if k.is_integer() else k for k in levels.tolist()]
            return matrix.in_order_of_levels(name, sampled)
        for variable, has_levels in uses:
            if has_levels or variable.has_steps:
                raise _changes_in_steps(variable.label, name)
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
            scenarios = _for_a_slope(matrix, name)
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
        fitted, self._shares_fit = formula.fitted(survey, groups), formula.involves_overall
        scope = formula.model.everywhere().within(formula.domain).scope(survey, groups)
        super().__init__(formula, fitted, scope)
        if self._shares_fit:  # Doubtful values and gaps in any of its rows bear on every group.
            self.notes += tuple(Note(note.text, note.category) for note in fitted.scope.notes)
        elif groups.names:
            self.notes += (Note(_REFITTED),)
        self._groups = {
            g: (rows, [Scenario(*(part[rows] for part in own)) for own in scenarios])
            for g, rows in enumerate(members_of(scope))
            if g not in self.empty
        }
        for g, (_, own) in self._groups.items():
            x = np.vstack([scenario.x for scenario in own])
            if not (np.isfinite(x).all() and all(np.isfinite(s.offset).all() for s in own)):
                raise InputError(
                    f"{formula} is not finite: a term cannot take that value, or has no slope at "
                    "some sampled value, as with the logarithm or the root of 0, or a jump."
                )
            self._require_estimable(g, x)

    def evaluator(self) -> Evaluator:
        @np.errstate(divide="ignore", invalid="ignore")
        def evaluate(weights: WeightSets) -> Floats:
            coefficients = self._fitted.coefficients(weights.whole if self._shares_fit else weights)
            found = np.full((len(coefficients), self.scope.count), np.nan)
            for g, (rows, scenarios) in self._groups.items():
                fit, own = coefficients[:, self._fit_of(g)], weights.rows.take(rows, axis=1)
                means = sum(
                    factor * mean_and_variance(self._family, fit @ x.T + offset)[0]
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
                    self._family, x @ coefficients[self._fit_of(g)] + offset
                )
                means += factor * own
                loadings[g] += (factor * weights[rows] * slopes) @ x / size
            values[g] = weights[rows] @ means / size
            influence[rows] = (means - values[g]) / size
            if not self._shares_fit:
                influence[rows] += loadings[g] @ of_coefficients[:, rows]
        shared = map(Shared, of_coefficients, loadings.T) if self._shares_fit else ()
        return Linear(values, influence, tuple(shared))
