"""A regression's coefficients, as statistics."""

from __future__ import annotations

import copy
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar, cast

import numpy as np

from ..design.labels import listing
from ..design.sample import Survey
from ..errors import InputError
from ..formulas.matrix import ModelMatrix
from ..formulas.terms import parse
from ..statistics.definition import Definition, Estimand, Evaluated, Evaluator, Side, signed_sides
from ..statistics.first_order import Tangent
from ..statistics.influence import Linear
from ..statistics.overall import Overall
from ..statistics.scope import Groups, Scope
from ..support.checks import Floats
from ..support.notes import Note
from .fitted import Fit, Fitted

M = TypeVar("M", bound="OfModel")
T = TypeVar("T")


class OfModel(Definition):
    """Any statistic of a model. ``part`` tells it from the others of its kind."""

    def __init__(self, fit: Definition, name: str, part: tuple[Hashable, ...] = ()) -> None:
        super().__init__(name, settings=part)
        self._fit, self.part = fit, part

    @property
    def fit(self) -> Fit:
        """In its domain; or if the fit is `Overall`, in the domain that it had then."""
        fit = self._fit.within(self.domain)
        return cast(Fit, fit.terms[0] if isinstance(fit, Overall) else fit)

    @property
    def identity(self) -> Hashable:
        return super().identity, self._fit.within(self.domain).identity

    @property
    def columns(self) -> set[Hashable]:
        return super().columns | self._fit.columns

    @property
    def involves_overall(self) -> bool:
        return self._fit.involves_overall

    def derived(self, kind: type[M], name: str, *part: Hashable) -> M:
        """Another statistic of the same model, in the same domain."""
        return kind(self._fit, name, part).within(self.domain)

    def matrix(self, survey: Survey) -> ModelMatrix:
        return self.fit.matrix(survey.columns)

    def fitted(self, survey: Survey, groups: Groups) -> Fitted:
        fit, groups = self.fit, groups.together(survey) if self.involves_overall else groups
        return groups.once(fit.identity, lambda: Fitted(fit, survey, groups))

    def coefficient(self, name: str, *part: Hashable) -> Definition:
        """One by its name; or with a ``part``, the combination that has those loadings."""
        found = Coefficient(self.fit.everywhere(), name, part or (name,)).within(self.fit.domain)
        return Overall(found) if self.involves_overall else found


def _lookup(wanted: str, choices: Mapping[str, T], what: str) -> T:
    """By its very name; or failing that, whatever the spaces and quotes."""
    if wanted in choices:
        return choices[wanted]
    alike = [name for name in choices if _squeezed(name) == _squeezed(wanted)]
    if len(alike) != 1:
        raise InputError(f"The model has no {what} {wanted!r}; it has {listing(choices, 30)}.")
    return choices[alike[0]]


def _squeezed(name: str) -> str:
    return re.sub(r"[\s`]", "", name).replace('"', "'")


class Coefficients(OfModel):
    """Several of a model's coefficients, a row each."""

    def places(self, matrix: ModelMatrix) -> Iterable[int]:
        return range(len(matrix.names))

    def with_one_fit(self: M) -> M:
        """The model, fitted once for all groups and later domains."""
        changed = copy.copy(self)
        changed._fit = Overall(self.fit)
        return changed

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        matrix = self.matrix(survey)
        return [self.coefficient(matrix.names[k]) for k in self.places(matrix)]

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        matrix = self.matrix(survey)
        names = listing(matrix.names[k] for k in self.places(matrix))
        raise InputError(
            f"{self} is a row for each coefficient; use summary, or pick one of {names} as in "
            "model['Intercept']."
        )


class Term(Coefficients):
    """The coefficients of the term that ``part`` names, whose variables may be in any order."""

    def places(self, matrix: ModelMatrix) -> list[int]:
        wanted = str(self.part[0]).lstrip("~ ")
        terms = {":".join(labels): places for labels, places in matrix.terms.items()}
        if wanted in terms:
            return terms[wanted]
        named = parse(f"`the outcome` ~ 0 + {wanted}")
        variables = self.fit.specification.variables.values()
        meaning = {variable.label: variable.meaning for variable in variables}
        in_order = {frozenset(map(meaning.get, term)): ":".join(term) for term in matrix.terms}
        places: list[int] = []
        for term in named.terms or [[]]:
            key = frozenset(named.variables[name].meaning for name in term)
            places += _lookup(in_order.get(key, wanted), terms, "term")
        return places

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        """For a test where some level is absent, the contrasts among the levels that are left."""
        glm = None if groups.in_table else self.fitted(survey, groups).glms.get(0)
        if glm is None:
            return super().entries(survey, groups)
        places = self.places(matrix := self.matrix(survey))
        coefficients: Floats = np.eye(len(matrix.names))[places]
        contrasts = coefficients
        if not glm.estimable(places).all():
            contrasts = glm.estimable_among(places)
            if len(contrasts) < max(glm.added_rank(places), 1):  # Another term repeats it.
                return super().entries(survey, groups)
        if (contrasts := glm.disentangled(contrasts)) is coefficients:
            return super().entries(survey, groups)
        return [
            self.coefficient(f"contrast {k + 1} of {self.part[0]}", *loadings)
            for k, loadings in enumerate(contrasts.tolist())
        ]


class Coefficient(OfModel):
    """``part`` is its name, or else its loadings on all the coefficients."""

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        return _CoefficientEstimand(self, self.fitted(survey, groups or Groups.by(survey)))


class ModelEstimand(Estimand):
    definition: OfModel

    def __init__(self, definition: OfModel, fitted: Fitted, scope: Scope) -> None:
        super().__init__(definition, scope)
        self._fitted, self._family, self.df_spent = fitted, definition.fit.family, fitted.ranks - 1
        for g in range(scope.count):
            if reason := fitted.refusals.get(self._fit_of(g)):
                self._refuse(g, reason)

    def _fit_of(self, group: int) -> int:
        return 0 if self.definition.involves_overall else group

    def _refuse(self, group: int, reason: str) -> None:
        self.empty = {**self.empty, group: reason}
        self.notes += (Note("model_not_fitted", reason=reason).about([group]),)

    def _require_estimable(self, group: int, places: list[int], combinations: Floats) -> None:
        if cause := self._fitted.why_not_estimable(self._fit_of(group), places, combinations):
            self._refuse(group, f"{self.definition.name} cannot be estimated: {cause}.")

    def stand_in(self, centre: Floats) -> Estimand:
        return Tangent(self, centre)

    @property
    def why_undefined(self) -> str:
        separated = "" if self._family == "gaussian" else "the outcome is separated or "
        return f"{separated}some level of the model has no weight"

    def _counted(self, values: Floats) -> Floats:
        """A row of weight 0 may hold anything."""
        return np.where(self.scope.rows & self.scope.design.counted, values, 0.0)

    @property
    def magnitudes(self) -> list[Floats]:
        return [] if self._family == "binomial" else [self._counted(self._fitted.matrix.y)]


class _CoefficientEstimand(ModelEstimand):
    def __init__(self, definition: OfModel, fitted: Fitted) -> None:
        super().__init__(definition, fitted, fitted.scope)
        if isinstance(name := definition.part[0], str):
            self._columns = [_lookup(name, fitted.places, "coefficient")]
            self._loadings = np.ones(1)
        else:
            self._columns = [k for k, loading in enumerate(definition.part) if loading]
            self._loadings = np.array(definition.part, dtype=float)[self._columns]
        for g in fitted.glms:
            self._require_estimable(g, self._columns, self._loadings[None])

    def _of(self, coefficients: Floats) -> Floats:
        return coefficients[..., self._columns] @ self._loadings

    @property
    def magnitudes(self) -> list[Floats]:
        column = self._counted(self._fitted.matrix.x[:, self._columns[0]])
        is_level = ((column == 0) | (column == 1)).all()
        return super().magnitudes if is_level else [*super().magnitudes, column]

    def evaluator(self) -> Evaluator:
        return lambda weights: self._of(self._fitted.coefficients(weights))

    def stand_in(self, centre: Floats) -> Estimand:
        if (step := self._fitted.one_step(centre)) is None:
            return Tangent(self, centre)
        return Evaluated(self, lambda weights: self._of(step.coefficients(weights)), True)

    def linearise(self, weights: Floats) -> Linear:
        values, influences, _ = self._fitted.linearise(weights)
        return Linear(self._of(values), self._loadings @ influences[self._columns])

    def sides(self, weights: Floats) -> list[Side]:
        pulls = self._loadings @ self._fitted.linearise(weights)[2][self._columns]
        return signed_sides(self.scope, pulls, weights)
