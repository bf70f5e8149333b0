"""A regression's coefficients, as statistics."""

from __future__ import annotations

import copy
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from ..design.domains import Condition
from ..design.labels import listing
from ..design.sample import Survey
from ..errors import InputError, ModelWarning
from ..formulas.matrix import ModelMatrix
from ..formulas.terms import Specification, parse
from ..formulas.variables import possible_columns
from ..statistics.first_order import Tangent
from ..statistics.formula import Estimand, Evaluated, Evaluator, Formula
from ..statistics.influence import Linear
from ..statistics.overall import Overall
from ..statistics.scope import Groups, Scope
from ..support.checks import Floats
from ..support.notes import Note
from .fitted import Fitted, scope_of

M = TypeVar("M", bound="OfModel")
T = TypeVar("T")


def _as_key(domain: Sequence[Condition] | None) -> Hashable:
    return None if domain is None else frozenset(domain)


class OfModel(Formula):
    """Any statistic of a model. ``part`` tells it from the others of its kind."""

    def __init__(
        self,
        specification: Specification,
        family: str,
        name: str,
        part: tuple[Hashable, ...] = (),
        fit_domain: tuple[Condition, ...] | None = None,
    ) -> None:
        super().__init__(name, settings=(specification.text, family, _as_key(fit_domain), *part))
        self.specification, self.family, self.part = specification, family, part
        self.fit_domain = fit_domain
        """If it has one fit for all groups and later domains, the domain of that fit."""

    @property
    def columns(self) -> set[Hashable]:
        variables = self.specification.outcome, *self.specification.variables.values()
        return super().columns.union(*map(possible_columns, variables))

    def derived(self, kind: type[M], name: str, *part: Hashable) -> M:
        """Another statistic of the same model, in the same domain."""
        return kind(self.specification, self.family, name, part, self.fit_domain).within(
            self.domain
        )

    def matrix(self, survey: Survey) -> ModelMatrix:
        """An imputed population keeps the levels, knots and means of the sample that it copies."""
        key, copied_from = self.settings[:2], survey.columns.copied_from

        def build() -> ModelMatrix:
            like = None if copied_from is None else copied_from[0].once("model", key, lambda: None)
            return ModelMatrix(self.specification, survey.columns, self.family, like)

        return survey.columns.once("model", key, build)

    def scope_in(self, survey: Survey, groups: Groups, domain: Sequence[Condition]) -> Scope:
        label = f"regression({self.specification.text})"
        return scope_of(self.matrix(survey), survey, groups, label, domain)

    def fitted(self, survey: Survey, groups: Groups) -> Fitted:
        domain = self.domain
        if self.fit_domain is not None:
            groups, domain = groups.together(survey), self.fit_domain
        key = *self.settings[:2], frozenset(domain)
        if key not in groups.shared:
            scope = self.scope_in(survey, groups, domain)
            groups.shared[key] = Fitted(self.matrix(survey), self.family, scope)
        return groups.shared[key]

    def coefficient(self, name: str, *part: Hashable) -> Formula:
        """One by its name; or with a ``part``, the combination that has those loadings."""
        if self.fit_domain is None:
            return self.derived(Coefficient, name, *(part or [name]))
        own = Coefficient(self.specification, self.family, name, part or (name,))
        return Overall(own.within(self.fit_domain))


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
        if self.fit_domain is not None:
            return self
        changed = copy.copy(self)
        changed.fit_domain = self.domain
        changed.settings = (*self.settings[:2], _as_key(self.domain), *self.part)
        return changed

    def entries(self, survey: Survey, groups: Groups) -> list[Formula]:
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
        terms = {":".join(labels): own for labels, own in matrix.terms.items()}
        if wanted in terms:
            return terms[wanted]
        named = parse(f"`the outcome` ~ 0 + {wanted}")
        meaning = {own.label: own.meaning for own in self.specification.variables.values()}
        in_order = {frozenset(map(meaning.get, own)): ":".join(own) for own in matrix.terms}
        places: list[int] = []
        for term in named.terms or [[]]:
            key = frozenset(named.variables[own].meaning for own in term)
            places += _lookup(in_order.get(key, wanted), terms, "term")
        return places

    def entries(self, survey: Survey, groups: Groups) -> list[Formula]:
        """For a test where some level is absent, the contrasts among the levels that are left."""
        matrix = self.matrix(survey)
        places = self.places(matrix)
        glm = None if groups.in_table else self.fitted(survey, groups).glms.get(0)
        if glm is None:
            return super().entries(survey, groups)
        coefficients: Floats = np.eye(len(matrix.names))[places]
        contrasts = coefficients
        if not glm.estimable(coefficients).all():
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
    formula: OfModel

    def __init__(self, formula: OfModel, fitted: Fitted, scope: Scope) -> None:
        super().__init__(formula, scope)
        self._fitted, self.df_spent = fitted, fitted.ranks - 1
        self.empty = {**self.empty}
        for g in range(scope.count):
            if (reason := fitted.refusals.get(self._fit_of(g))) is not None:
                self._refuse(g, reason)
            elif (reason := fitted.scope.empty.get(self._fit_of(g))) is not None:
                self.empty = {g: reason, **self.empty}

    def _fit_of(self, group: int) -> int:
        return group if self.formula.fit_domain is None else 0

    def _refuse(self, group: int, reason: str) -> None:
        self.empty = {**self.empty, group: reason}
        self.notes += (Note(reason, ModelWarning, [group]),)

    def _require_estimable(self, group: int, combinations: Floats) -> None:
        if (cause := self._fitted.why_not_estimable(self._fit_of(group), combinations)) is not None:
            self._refuse(group, f"{self.formula.name} cannot be estimated: {cause}.")

    def stand_in(self, centre: Floats) -> Estimand:
        return Tangent(self, centre)

    @property
    def why_undefined(self) -> str:
        if self._fitted.diverged.any():
            return self._fitted.separation(self._fitted.diverged)
        return "some level of the model has no weight"

    @property
    def magnitudes(self) -> list[Floats]:
        if self.formula.family == "binomial":
            return []
        return [np.where(self.scope.rows & self.scope.design.counted, self._fitted.matrix.y, 0.0)]


class _CoefficientEstimand(ModelEstimand):
    def __init__(self, formula: OfModel, fitted: Fitted) -> None:
        super().__init__(formula, fitted, fitted.scope)
        names, name = fitted.matrix.names, formula.part[0]
        if isinstance(name, str):
            place = _lookup(name, {own: k for k, own in enumerate(names)}, "coefficient")
            loadings = np.eye(1, len(names), place)[0]
        else:
            loadings = np.array(formula.part, dtype=float)
        self._columns = np.flatnonzero(loadings)
        self._loadings = loadings[self._columns]
        for g in fitted.glms:
            self._require_estimable(g, loadings[None])

    def _of(self, coefficients: Floats) -> Floats:
        return coefficients[..., self._columns] @ self._loadings

    @property
    def magnitudes(self) -> list[Floats]:
        column = np.where(self.scope.rows, self._fitted.matrix.x[:, self._columns[0]], 0.0)
        is_level = ((column == 0) | (column == 1)).all()
        return super().magnitudes if is_level else [*super().magnitudes, column]

    def evaluator(self) -> Evaluator:
        return lambda weights: self._of(self._fitted.coefficients(weights))

    def stand_in(self, centre: Floats) -> Estimand:
        if (step := self._fitted.one_step(centre)) is None:
            return Tangent(self, centre)
        return Evaluated(self, lambda weights: self._of(step.coefficients(weights)), True)

    def linearise(self, weights: Floats) -> Linear:
        values, influences = self._fitted.linearise(weights)
        return Linear(self._of(values), self._loadings @ influences[self._columns])
