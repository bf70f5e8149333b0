"""A model's predictions, averaged over the units: adjusted means, and average marginal effects."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..design.sample import Survey
from ..errors import InputError
from ..formulas.matrix import MAKE_FACTORS, ModelMatrix
from ..formulas.values import is_factor, is_logical, used_levels
from ..statistics.definition import (
    UNBOUNDED,
    Definition,
    Estimand,
    Evaluator,
    Limits,
    Side,
    signed_sides,
)
from ..statistics.influence import Linear, Shared
from ..statistics.scope import Groups
from ..statistics.totals import WeightSets
from ..support import checks
from ..support.checks import Floats, Ints
from ..support.notes import Note
from .estimands import ModelEstimand, OfModel
from .fitted import members_of
from .glm import mean_and_variance

_STEPS = 1e-5, 1e-7, 1e-9, 1e-11
"""The shares of a column's standard deviation over which a slope is measured, on either side."""

_SETTLED, _UNSETTLED = 1e-9, 0.01
"""A slope that moves by less than the first needs no smaller step, which would only lose digits."""


class Scenario(NamedTuple):
    """The model's columns and offset, were some of the data changed; and its part in the result."""

    factor: Floats
    """One for each row."""
    columns: dict[int, Floats]
    """By their places, without those that are 0 throughout. A factor's levels share most."""
    offset: Floats

    def on(self, rows: Ints) -> tuple[Floats, list[int], Floats, Floats]:
        """The factor, the columns' places, an array of (column, row), and the offset."""
        x = np.reshape([column[rows] for column in self.columns.values()], (-1, rows.size))
        return self.factor[rows], list(self.columns), x, self.offset[rows]


def _scenario(factor: Floats | float, x: Floats, offset: Floats) -> Scenario:
    columns = {k: x[:, k].copy() for k in np.flatnonzero(x.any(axis=0)).tolist()}
    return Scenario(np.full(len(x), factor), columns, offset)


def _set_to(survey: Survey, name: Hashable, value: Any, column: pd.Series) -> pd.Series:
    if is_factor(column):
        labels = survey.columns.labels(name)
        if (place := labels.find(value)) is None:
            raise InputError(
                f"There is no level {value!r} of {name!r}; there are {listing(labels.levels)}."
            )
        return pd.Series(pd.Categorical([labels.levels[place]] * len(column), dtype=column.dtype))
    number = checks.scalar(float(value) if is_logical(value) else value, f"The value for {name!r}")
    if is_logical(column) and number not in (0, 1):
        raise InputError(f"The value for {name!r} is {value!r}; give True or False.")
    return pd.Series(number, column.index).astype("boolean" if is_logical(column) else float)


def _with_values(
    matrix: ModelMatrix, survey: Survey, values: Mapping[Hashable, Any], factor: float = 1.0
) -> Scenario:
    changes = {name: functools.partial(_set_to, survey, name, values[name]) for name in values}
    return _scenario(factor, *matrix.with_changes(changes))


def _places(matrix: ModelMatrix, label: str) -> list[int]:
    """The columns of all the terms that have this variable."""
    return [k for term, places in matrix.terms.items() if label in term for k in places]


def _at_level(
    matrix: ModelMatrix, survey: Survey, name: Hashable, level: Any, first: Scenario
) -> Scenario:
    """For a factor that is only a term by itself, any row with the level shows its columns."""
    (variable, _), *other_uses = matrix.uses_of(name)
    examples = (sampled := matrix.sampled(name)).index[sampled.isin([level])]
    places = _places(matrix, variable.label)
    is_alone = places == matrix.terms.get((variable.label,)) and variable.columns == [name]
    if other_uses or not is_alone or examples.empty:
        return _with_values(matrix, survey, {name: level})
    row, size = matrix.x[examples[0]], first.offset.size
    changed = {k: np.broadcast_to(row[k], size) for k in places if row[k] or k in first.columns}
    return Scenario(-first.factor, first.columns | changed, first.offset)


def _on_either_side(
    matrix: ModelMatrix, name: Hashable, step: Floats | float
) -> list[tuple[Floats, Floats, Floats]]:
    """A central difference: each side's factor, columns and offset."""
    above, below = matrix.frame[name] + step, matrix.frame[name] - step
    per_width = np.nan_to_num(1 / (above - below).to_numpy())
    return [
        (per_width, *matrix.with_changes({name: lambda _: above})),
        (-per_width, *matrix.with_changes({name: lambda _: below})),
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
        (per_width, *above), (_, *below) = _on_either_side(matrix, name, step)
        slopes.append((np.column_stack(above) - np.column_stack(below)) * per_width[:, None])
    for variable, _ in matrix.uses_of(name):
        places = _places(matrix, variable.label)
        if places and not slopes[0][:, places].any():
            raise _changes_in_steps(variable.label, name)
    usual = np.nan_to_num(np.abs(np.column_stack((matrix.x, matrix.offset))), posinf=0).max(axis=0)
    floor = 1e-3 * usual * _STEPS[0] / steps[0] + 1e-300
    moves = [np.max(np.abs(a - b) / (np.abs(a) + floor), axis=1) for a, b in pairwise(slopes)]
    unsettled = np.nan_to_num(np.array(moves), nan=np.inf, posinf=np.inf)
    sides = _on_either_side(matrix, name, steps[np.maximum(unsettled, _SETTLED).argmin(axis=0)])
    found = [_scenario(*side) for side in sides]
    found[0].offset[unsettled.min(axis=0) > _UNSETTLED] = np.nan  # Refused if that row counts.
    return found


class Prediction(OfModel):
    """The mean prediction, were some columns set to the values in ``part`` for everyone."""

    def possible(self, limits: Limits) -> tuple[float, float]:
        ranges = {"binomial": (0.0, 1.0), "poisson": (0.0, np.inf)}
        return ranges.get(self.fit.family, UNBOUNDED)

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        scenario = _with_values(self.matrix(survey), survey, dict(cast(Any, self.part)))
        return _Averaged(self, survey, groups or Groups.by(survey), [scenario])


class Effect(OfModel):
    """The mean change in the prediction with the column ``part[0]``.

    For a number that is a slope. For a factor it is the change between two levels, which a row of
    a table has as the rest of ``part``.
    """

    def _levels(self, survey: Survey) -> list[Any] | None:
        """The column's levels, if the model takes it as a factor."""
        name, *pair = self.part
        if pair:
            return pair
        matrix = self.matrix(survey)
        uses, column = matrix.uses_of(name), matrix.sampled(name).dropna()
        if is_factor(column):
            return matrix.in_order_of_levels(name, used_levels(column))
        if is_logical(column):
            return [False, True]
        levels = np.unique(column.to_numpy(float))
        as_factor = all(variable.variable.function in MAKE_FACTORS for variable, _ in uses)
        if as_factor or (levels.size == 2 and all(has_levels for _, has_levels in uses)):
            sampled = [int(k) if k.is_integer() else k for k in levels.tolist()]
            return matrix.in_order_of_levels(name, sampled)
        if survey.profile(name).is_indicator:
            return [0, 1]
        for variable, has_levels in uses:
            if has_levels or variable.has_steps:
                raise _changes_in_steps(variable.label, name)
        return None

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        levels = self._levels(survey)
        if levels is None or len(levels) == 2:
            return [self]
        name, (first, *others) = self.part[0], levels
        return [
            self.derived(Effect, f"effect({name}: {level!r} less {first!r})", name, first, level)
            for level in others
        ]

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        matrix, name = self.matrix(survey), self.part[0]
        groups, levels = groups or Groups.by(survey), self._levels(survey)
        if levels is None:
            return _Averaged(self, survey, groups, _for_a_slope(matrix, name))
        if len(levels) != 2:
            raise InputError(f"{self} is a row for each level of {name!r}; use summary.")
        at_first = functools.partial(_with_values, matrix, survey, {name: levels[0]}, -1.0)
        first = groups.once((self.fit.settings, name, levels[0]), at_first)
        scenarios = [_at_level(matrix, survey, name, levels[1], first), first]
        found = _Averaged(self, survey, groups, scenarios)
        if len(self.part) == 1:
            reference, level = map(repr, levels)
            note = Note("effect_levels", name=repr(name), level=level, reference=reference)
            found.notes += (note,)
        return found


class _Averaged(ModelEstimand):
    """The mean, over each group's units, of a sum of predictions under some scenarios."""

    def __init__(
        self, definition: OfModel, survey: Survey, groups: Groups, scenarios: Sequence[Scenario]
    ) -> None:
        fitted, self._shares_fit = definition.fitted(survey, groups), definition.involves_overall
        units = definition.fit.everywhere().within(definition.domain)
        scope = groups.once(("scope", units.identity), lambda: units.scope(survey, groups))
        super().__init__(definition, fitted, scope)
        if self._shares_fit:  # Doubtful values and gaps in any of its rows bear on every group.
            self.notes += tuple(note.about(None) for note in fitted.scope.notes)
        elif groups.names:
            self.notes += (Note("refitted"),)
        self._scenarios = scenarios
        self._groups = {g: rows for g, rows in enumerate(members_of(scope)) if g not in self.empty}
        for g, rows in self._groups.items():
            for _, places, x, offset in (scenario.on(rows) for scenario in scenarios):
                if not (np.isfinite(x).all() and np.isfinite(offset).all()):
                    raise InputError(
                        f"{definition} is not finite: a term cannot take that value, or has no "
                        "slope at some sampled value, as with the logarithm or the root of 0, "
                        "or a jump."
                    )
                self._require_estimable(g, places, x.T)

    def evaluator(self) -> Evaluator:
        @np.errstate(divide="ignore", invalid="ignore")
        def evaluate(weights: WeightSets) -> Floats:
            coefficients = self._fitted.coefficients(weights.whole if self._shares_fit else weights)
            found = np.full((len(coefficients), self.scope.count), np.nan)
            for g, rows in self._groups.items():
                fit, of_rows = coefficients[:, self._fit_of(g)], weights.rows.take(rows, axis=1)
                means = sum(
                    factor * mean_and_variance(self._family, fit[:, places] @ x + offset)[0]
                    for factor, places, x, offset in (each.on(rows) for each in self._scenarios)
                )
                found[:, g] = np.einsum("sr,sr->s", of_rows, means) / of_rows.sum(axis=1)
            return found

        return evaluate

    def linearise(self, weights: Floats) -> Linear:
        """Both the units that are averaged over and the coefficients have an influence."""
        values, influence, loadings = self._first_order(weights)
        pairs = zip(self._fitted.linearise(weights)[1], loadings)
        linear = Linear(values, influence, tuple(Shared(*pair) for pair in pairs if pair[1].any()))
        return linear if self._shares_fit else Linear(values, linear.on_own_group(self.scope))

    def sides(self, weights: Floats) -> list[Side]:
        """The groups that share one fit take the mean of their pulls on it."""
        loadings, pulls = self._first_order(weights)[2], self._fitted.linearise(weights)[2]
        if self._shares_fit:
            shared = signed_sides(self._fitted.scope, loadings.mean(axis=1) @ pulls, weights)
            return [Side(self.scope), *shared]
        terms = (
            pull * self.scope.for_rows(loading)
            for pull, loading in zip(pulls, loadings)
            if loading.any()
        )
        return signed_sides(self.scope, sum(terms, np.zeros(weights.size)), weights)

    def _first_order(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The values, the units' own influence, and the slopes by (coefficient, group)."""
        coefficients, of_coefficients, _ = self._fitted.linearise(weights)
        values, influence = np.full(self.scope.count, np.nan), np.zeros(weights.size)
        loadings = np.zeros((len(of_coefficients), self.scope.count))
        for g, rows in self._groups.items():
            size, means = weights[rows].sum(), np.zeros(rows.size)
            for factor, places, x, offset in (each.on(rows) for each in self._scenarios):
                predictor = coefficients[self._fit_of(g), places] @ x + offset
                predicted, slopes = mean_and_variance(self._family, predictor)
                means += factor * predicted
                loadings[places, g] += x @ (factor * weights[rows] * slopes) / size
            values[g] = weights[rows] @ means / size
            influence[rows] = (means - values[g]) / size
        return values, influence, loadings
