"""A regression's coefficients and predictions, as statistics."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np

from ...design.labels import listing
from ...design.sample import Survey
from ...errors import InputError, ModelWarning
from ...support.checks import Bools, Floats, Ints
from ...support.sorting import sort_by_group
from ..first_order import Tangent
from ..formula import Estimand, Evaluated, Evaluator, Formula
from ..influence import Linear
from ..narrowing import narrowed
from ..notes import Note
from ..scope import Groups
from ..totals import WeightSets
from .glm import Glm, mean_and_variance
from .matrix import ModelMatrix, Specification
from .one_step import MOST_NUMBERS, OneStep


class _Fitted:
    """One model in each group of a table. Its coefficients and predictions share it."""

    def __init__(self, model: Regression, survey: Survey, groups: Groups) -> None:
        self.matrix = matrix = model.matrix(survey)
        label, absent = f"regression({model.specification.text})", list(matrix.absent.items())
        scope = narrowed(survey, groups, label, model.domain, absent, matrix.numeric)
        if survey.design.replicates is not None and scope.dropped:
            scope = dataclasses.replace(scope, df_counts_missing=True)
        self.scope = scope
        self.refusals: dict[int, str] = {}
        """Why there is no fit, for each group that has rows but no fit."""
        weights = survey.design.weights
        counted = np.flatnonzero(scope.rows & (weights > 0))
        matrix.require_finite(scope.rows & (weights > 0))
        order, start = sort_by_group(counted, groups.codes, scope.count)
        self.members: list[Ints] = np.split(order, start[1:-1])
        self.glms: dict[int, Glm] = {}
        self.ranks = np.ones(scope.count)
        for g, rows in enumerate(self.members):
            if g not in scope.empty:
                arrays = matrix.x[rows], matrix.y[rows], matrix.offset[rows], weights[rows]
                glm = Glm(model.family, *arrays)
                self.ranks[g] = glm.rank
                if glm.diverging.any():
                    self.refusals[g] = (
                        f"The model has no finite fit: {self.separation(glm.diverging)}. Merge "
                        "rare levels, or drop the term."
                    )
                else:
                    self.glms[g] = glm
        self.diverged = np.zeros(len(matrix.names), dtype=bool)
        """The coefficients that have run away in some draw or replicate."""
        self._one_step: tuple[Floats, OneStep] | None = None
        self._linearised: tuple[Floats, Floats, Floats] | None = None

    def separation(self, diverging: Bools) -> str:
        names = listing(name for name, own in zip(self.matrix.names, diverging) if own)
        return f"the outcome is separated, and the coefficient of {names} runs away"

    def coefficients(self, weights: WeightSets) -> Floats:
        """An array of (set, group, column)."""

        def fit() -> Floats:
            found = np.full((len(weights.rows), self.scope.count, self.diverged.size), np.nan)
            for g, glm in self.glms.items():
                found[:, g], diverging = glm.fit(weights.rows.take(self.members[g], axis=1))
                self.diverged[diverging] = True
            return found

        return weights.once(self, fit)

    def linearise(self, weights: Floats) -> tuple[Floats, Floats]:
        """The coefficients, of shape (group, column), and the influences, (column, row)."""
        if self._linearised is None or self._linearised[0] is not weights:
            values = np.full((self.scope.count, self.diverged.size), np.nan)
            influences = np.zeros((self.diverged.size, weights.size))
            for g, glm in self.glms.items():
                values[g], influences[:, self.members[g]] = glm.linearise(weights[self.members[g]])
            self._linearised = weights, values, influences
        return self._linearised[1:]

    def one_step(self, centre: Floats) -> OneStep | None:
        """None if the model is too large for it."""
        if self.diverged.size * (self.diverged.size + 3) / 2 * centre.size > MOST_NUMBERS:
            return None
        if self._one_step is None or self._one_step[0] is not centre:
            fit = self.linearise(centre)[0]
            self._one_step = centre, OneStep(self.glms, self.members, self.scope, centre, fit)
        return self._one_step[1]


class Regression(Formula):
    """All of a model's coefficients, or all those of one ``term``."""

    def __init__(
        self, specification: Specification, family: str, name: str, part: tuple[Hashable, ...] = ()
    ) -> None:
        super().__init__(name, settings=(specification.text, family, *part))
        self.specification, self.family, self.part = specification, family, part

    @property
    def columns(self) -> set[Hashable]:
        return {*super().columns, *self.specification.columns}

    def derived(self, kind: type[Regression], name: str, *part: Hashable) -> Regression:
        """Another statistic of the same model, in the same domain."""
        return kind(self.specification, self.family, name, part).within(self.domain)

    def matrix(self, survey: Survey) -> ModelMatrix:
        def build() -> ModelMatrix:
            return ModelMatrix(self.specification, survey, self.family)

        return survey.columns.once("model", self.settings[:2], build)

    def fitted(self, survey: Survey, groups: Groups | None) -> _Fitted:
        groups = groups or Groups.by(survey)
        key = *self.settings[:2], frozenset(self.domain)
        if key not in groups.shared:
            groups.shared[key] = _Fitted(self, survey, groups)
        return groups.shared[key]

    def entries(self, survey: Survey, groups: Groups) -> list[Formula]:
        if type(self) is not Regression:
            return [self]
        matrix, names = self.matrix(survey), self.matrix(survey).names
        if self.part:
            names = matrix.terms[_spelt_as(self.part[0], list(matrix.terms), "term")]
        return [self.derived(Coefficient, name, name) for name in names]

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        names = listing(entry.name for entry in self.entries(survey, groups or Groups.by(survey)))
        raise InputError(
            f"{self} is a row for each coefficient; use summary, or pick one of {names} as in "
            "model['Intercept']."
        )


def _spelt_as(wanted: Hashable, names: list[str], what: str) -> str:
    """The name that is the one wanted, whatever its spaces."""
    for name in names:
        if name.replace(" ", "") == str(wanted).replace(" ", ""):
            return name
    raise InputError(f"The model has no {what} {wanted!r}; it has {listing(names, 30)}.")


class Coefficient(Regression):
    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        return _CoefficientEstimand(self, self.fitted(survey, groups))


class Prediction(Regression):
    """The mean prediction, were some columns set to the values in ``part`` for everyone."""

    def possible(self, limits: Any) -> tuple[float, float]:
        return {"binomial": (0.0, 1.0), "poisson": (0.0, np.inf)}.get(
            self.family, (-np.inf, np.inf)
        )

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        return _PredictionEstimand(self, self.fitted(survey, groups))


class _OfModel(Estimand):
    formula: Regression

    def __init__(self, formula: Regression, fitted: _Fitted) -> None:
        super().__init__(formula, fitted.scope)
        self._fitted, self.df_spent = fitted, fitted.ranks - 1
        for g, reason in fitted.refusals.items():
            self._refuse(g, reason)

    def stand_in(self, centre: Floats) -> Estimand:
        return Tangent(self, centre)

    def _refuse(self, group: int, reason: str) -> None:
        self.empty = {**self.empty, group: reason}
        self.notes += (Note(reason, ModelWarning, [group]),)

    @property
    def why_undefined(self) -> str:
        if self._fitted.diverged.any():
            return self._fitted.separation(self._fitted.diverged)
        return "some level of the model has no weight"

    @property
    def magnitudes(self) -> list[Floats]:
        if self.formula.family == "binomial":
            return []
        return [np.where(self.scope.rows, self._fitted.matrix.y, 0.0)]

    def _require_estimable(self, group: int, combinations: Floats) -> None:
        """Say which columns stand in the way, if the group's rows cannot tell these values."""
        glm, matrix = self._fitted.glms[group], self._fitted.matrix
        if glm.estimable(combinations).all():
            return
        names = np.array(matrix.names, dtype=object)
        unseen = ~matrix.x[self._fitted.members[group]].any(axis=0)
        if (unseen & combinations.any(axis=0)).any():
            cause = (
                f"no sampled row here has {listing(names[unseen])}. Merge that level with another"
            )
        else:
            collinear = listing(names[~glm.estimable(np.eye(names.size)) & ~unseen])
            cause = (
                f"the columns {collinear} are collinear here. Drop a term; or if a reference level "
                "is missing from the domain, choose another with C(column, contr.treatment(level))"
            )
        self._refuse(group, f"{self.formula.name} cannot be estimated: {cause}.")


class _CoefficientEstimand(_OfModel):
    def __init__(self, formula: Regression, fitted: _Fitted) -> None:
        super().__init__(formula, fitted)
        names = fitted.matrix.names
        self._column = names.index(_spelt_as(formula.part[0], names, "coefficient"))
        for g in fitted.glms:
            self._require_estimable(g, np.eye(1, len(names), self._column))

    @property
    def magnitudes(self) -> list[Floats]:
        column = np.where(self.scope.rows, self._fitted.matrix.x[:, self._column], 0.0)
        is_level = ((column == 0) | (column == 1)).all()
        return super().magnitudes if is_level else [*super().magnitudes, column]

    def evaluator(self) -> Evaluator:
        return lambda weights: self._fitted.coefficients(weights)[:, :, self._column]

    def stand_in(self, centre: Floats) -> Estimand:
        if (step := self._fitted.one_step(centre)) is None:
            return Tangent(self, centre)
        return Evaluated(self, lambda sets: step.coefficients(sets)[:, :, self._column], True)

    def linearise(self, weights: Floats) -> Linear:
        values, influences = self._fitted.linearise(weights)
        return Linear(values[:, self._column].copy(), influences[self._column])


class _PredictionEstimand(_OfModel):
    def __init__(self, formula: Regression, fitted: _Fitted) -> None:
        super().__init__(formula, fitted)
        values: Any = formula.part
        x, offset = fitted.matrix.with_values(dict(values))
        self._rows = {
            g: (fitted.members[g], x[fitted.members[g]], offset[fitted.members[g]])
            for g in fitted.glms
        }
        for g, (_, own, _) in self._rows.items():
            self._require_estimable(g, own)

    def evaluator(self) -> Evaluator:
        @np.errstate(divide="ignore", invalid="ignore")
        def evaluate(weights: WeightSets) -> Floats:
            coefficients = self._fitted.coefficients(weights)
            found = np.full(coefficients.shape[:2], np.nan)
            for g, (rows, x, offset) in self._rows.items():
                means = mean_and_variance(self.formula.family, coefficients[:, g] @ x.T + offset)[0]
                own = weights.rows.take(rows, axis=1)
                found[:, g] = np.einsum("sr,sr->s", own, means) / own.sum(axis=1)
            return found

        return evaluate

    def linearise(self, weights: Floats) -> Linear:
        """Both the units that are averaged over and the coefficients have an influence."""
        coefficients, of_coefficients = self._fitted.linearise(weights)
        values, influence = np.full(self.scope.count, np.nan), np.zeros(weights.size)
        for g, (rows, x, offset) in self._rows.items():
            means, slopes = mean_and_variance(self.formula.family, x @ coefficients[g] + offset)
            size = weights[rows].sum()
            values[g] = weights[rows] @ means / size
            through_fit = (weights[rows] * slopes) @ x @ of_coefficients[:, rows]
            influence[rows] = (means - values[g] + through_fit) / size
        return Linear(values, influence)
