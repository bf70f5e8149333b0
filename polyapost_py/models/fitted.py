"""One model, fitted in each group of a table. Its coefficients and predictions share the fits."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Hashable

import numpy as np

from ..design.columns import Columns
from ..design.labels import listing
from ..design.sample import Survey
from ..formulas.matrix import ModelMatrix
from ..formulas.terms import Specification
from ..formulas.variables import possible_columns
from ..statistics.definition import Definition
from ..statistics.narrowing import narrowed
from ..statistics.scope import Groups, Scope
from ..statistics.totals import Features, WeightSets
from ..support.checks import Floats, Ints
from ..support.notes import Note
from ..support.sorting import sort_by_group
from .glm import Glm

MOST_NUMBERS = 2**24
"""Rows times pairs of columns, beyond which a model's tangent is used instead."""

_RIDGE = 1e-11
"""This share of the fit's own curvature is added, so that a level with no weight stays put."""


class Fit(Definition):
    """A model and the domain that it is fitted in: a part of each of that model's statistics."""

    def __init__(self, specification: Specification, family: str) -> None:
        super().__init__(f"regression({specification.text})", settings=(specification.text, family))
        self.specification, self.family = specification, family
        variables = specification.outcome, *specification.variables.values()
        self._read = [name for variable in variables for name in possible_columns(variable)]

    @property
    def columns(self) -> set[Hashable]:
        return super().columns.union(self._read)

    def matrix(self, columns: Columns) -> ModelMatrix:
        """An imputed population keeps the levels, knots and means of the sample that it copies."""

        def build() -> ModelMatrix:
            like = None if columns.copied_from is None else self.matrix(columns.copied_from[0])
            return ModelMatrix(self.specification, columns, self.family, like)

        return columns.once("model", self.settings, build)

    def scope(self, survey: Survey, groups: Groups | None = None) -> Scope:
        groups, matrix = groups or Groups.by(survey), self.matrix(survey.columns)
        needed = list(matrix.absent.items())
        scope = narrowed(survey, groups, self.name, self.domain, needed, matrix.numeric)
        matrix.require_valid(scope.rows & survey.design.counted)
        notes = [*scope.notes, *matrix.notes]
        if matrix.learnt and (self.domain or groups.names):
            notes.append(Note("terms_from_whole_sample", terms=listing(matrix.learnt)))
        on_replicates = survey.design.replicates is not None and scope.dropped
        return dataclasses.replace(scope, notes=tuple(notes), df_counts_missing=on_replicates)


def members_of(scope: Scope) -> list[Ints]:
    """Each group's rows that have a weight."""
    counted = np.flatnonzero(scope.rows & scope.design.counted)
    order, start = sort_by_group(counted, scope.groups.codes, scope.count)
    return np.split(order, start[1:-1])


class Fitted:
    def __init__(self, fit: Fit, survey: Survey, groups: Groups) -> None:
        matrix, family, scope = fit.matrix(survey.columns), fit.family, fit.scope(survey, groups)
        self.matrix, self.scope, self.members = matrix, scope, members_of(scope)
        self.glms: dict[int, Glm] = {}
        self.refusals: dict[int, str] = {}
        """Why there is no fit, for each group that has rows but no fit."""
        self.ranks, weights = np.ones(scope.count), scope.design.weights
        for g, rows in enumerate(self.members):
            if g in scope.empty:
                continue
            glm = Glm(family, matrix.x[rows], matrix.y[rows], matrix.offset[rows], weights[rows])
            self.ranks[g] = glm.rank
            if glm.diverging.any():
                names = listing(itertools.compress(matrix.names, glm.diverging))
                self.refusals[g] = (
                    "The model has no finite fit: the outcome is separated, and the coefficient of "
                    f"{names} runs away. Merge rare levels, or drop the term."
                )
            else:
                self.glms[g] = glm
        self.places = {name: k for k, name in enumerate(matrix.names)}
        self._latest = WeightSets(weights)

    def _kept_for(self, weights: Floats) -> WeightSets:
        """The model's statistics ask in turn about the same weights, so the latest are kept."""
        if not np.array_equal((latest := self._latest).rows[0], weights):
            latest = self._latest = WeightSets(weights.copy())
        return latest

    def coefficients(self, weights: WeightSets) -> Floats:
        """An array of (set, group, column)."""

        def fit() -> Floats:
            found = np.full((len(weights.rows), self.scope.count, len(self.places)), np.nan)
            for g, glm in self.glms.items():
                found[:, g] = glm.fit(weights.rows.take(self.members[g], axis=1))
            return found

        return weights.once(self, fit)

    def linearise(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """The coefficients, of shape (group, column); the influences and pulls, (column, row)."""

        def work() -> tuple[Floats, Floats, Floats]:
            values = np.full((self.scope.count, len(self.places)), np.nan)
            influences, pulls = np.zeros((2, len(self.places), weights.size))
            for g, glm in self.glms.items():
                rows = self.members[g] if self.members[g].size < weights.size else slice(None)
                values[g], influences[:, rows], pulls[:, rows] = glm.linearise(weights[rows])
            return values, influences, pulls

        return self._kept_for(weights).once("influences", work)

    def one_step(self, centre: Floats) -> OneStep | None:
        """None if the model is too large for it."""
        if len(self.places) * (len(self.places) + 3) / 2 * centre.size > MOST_NUMBERS:
            return None
        return self._kept_for(centre).once("one step", lambda: OneStep(self, centre))

    def why_not_estimable(self, group: int, places: list[int], combinations: Floats) -> str | None:
        """Which columns stand in the way, if the group's rows cannot tell these values."""
        glm = self.glms[group]
        if glm.rank == len(self.places) or glm.estimable(places, combinations).all():
            return None
        names = np.array(self.matrix.names, dtype=object)
        unseen = np.count_nonzero(self.matrix.x[self.members[group]], axis=0) == 0
        if (unseen[places] & combinations.any(axis=0)).any():
            absent = listing(names[unseen])
            return f"no sampled row here has {absent}. Merge that level with another"
        collinear = listing(names[~glm.estimable(range(names.size)) & ~unseen])
        return (
            f"the columns {collinear} are collinear here. Drop a term; or if a reference level is "
            "missing from the domain, choose another with relevel(column, ref = level)"
        )


class OneStep:
    """The coefficients under other weights, by one step of Newton's method from the fit.

    The step uses those weights' curvature, so it shows how much the fit leans on a few clusters.
    For a linear model it is exact. It needs only totals, and unlike a full fit it never runs away.
    """

    def __init__(self, fitted: Fitted, centre: Floats) -> None:
        glms, scope = fitted.glms, fitted.scope
        self._glms, self._fit = glms, np.full((scope.count, len(fitted.places)), np.nan)
        self._rank = rank = max((glm.rank for glm in glms.values()), default=1)
        columns, (variances, residuals) = np.zeros((rank, centre.size)), np.zeros((2, centre.size))
        for g, glm in glms.items():
            rows = fitted.members[g]
            terms = glm.working_terms(centre[rows])
            self._fit[g], columns[: glm.rank, rows], variances[rows], residuals[rows] = terms
        self._pairs = np.triu_indices(rank)
        products = (columns[a] * columns[b] * variances for a, b in zip(*self._pairs))
        self._features = Features([*(columns * residuals), *products], scope.codes, scope.count)
        self._ridge = _RIDGE * WeightSets(centre).totals(self._features)[rank:]

    def _step(self, weights: WeightSets) -> Floats:
        totals = weights.totals(self._features)
        gradients, products = totals[: self._rank], totals[self._rank :] + self._ridge
        hessians = np.empty((self._rank, *gradients.shape))
        hessians[self._pairs] = hessians[self._pairs[::-1]] = products
        found = np.tile(self._fit, (totals.shape[1], 1, 1))
        for g, glm in self._glms.items():
            used = slice(glm.rank)
            hessian, gradient = hessians[used, used, :, g].T, gradients[used, :, g].T
            if np.isfinite(hessian).all():
                steps = np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
                found[:, g] += steps @ glm.to_columns
        return found

    def coefficients(self, weights: WeightSets) -> Floats:
        """An array of (set, group, column)."""
        return weights.once(self, lambda: self._step(weights))
