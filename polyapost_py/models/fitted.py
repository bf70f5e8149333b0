"""One model, fitted in each group of a table. Its coefficients and predictions share the fits."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..design.domains import Condition
from ..design.labels import listing
from ..design.sample import Survey
from ..formulas.matrix import ModelMatrix
from ..statistics.narrowing import narrowed
from ..statistics.scope import Groups, Scope
from ..statistics.totals import WeightSets
from ..support.checks import Bools, Floats, Ints
from ..support.notes import Note
from ..support.sorting import sort_by_group
from .glm import Glm
from .one_step import MOST_NUMBERS, OneStep


def scope_of(
    matrix: ModelMatrix, survey: Survey, groups: Groups, label: str, domain: Sequence[Condition]
) -> Scope:
    scope = narrowed(survey, groups, label, domain, list(matrix.absent.items()), matrix.numeric)
    matrix.require_valid(scope.rows & survey.design.counted)
    notes = [*scope.notes, *matrix.notes]
    if matrix.learnt and (domain or groups.names):
        notes.append(
            Note(
                f"The knots, breaks, levels or scale of {listing(matrix.learnt)} come from the "
                "whole sample. R's subset would take them from the domain; to match it, state them."
            )
        )
    on_replicates = survey.design.replicates is not None and scope.dropped
    return dataclasses.replace(scope, notes=tuple(notes), df_counts_missing=on_replicates)


def members_of(scope: Scope) -> list[Ints]:
    """Each group's rows that have a weight."""
    counted = np.flatnonzero(scope.rows & scope.design.counted)
    order, start = sort_by_group(counted, scope.groups.codes, scope.count)
    return np.split(order, start[1:-1])


class Fitted:
    def __init__(self, matrix: ModelMatrix, family: str, scope: Scope) -> None:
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
                self.refusals[g] = (
                    f"The model has no finite fit: {self.separation(glm.diverging)}. Merge rare "
                    "levels, or drop the term."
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

    def why_not_estimable(self, group: int, combinations: Floats) -> str | None:
        """Which columns stand in the way, if the group's rows cannot tell these values."""
        glm, names = self.glms[group], np.array(self.matrix.names, dtype=object)
        if glm.estimable(combinations).all():
            return None
        unseen = ~self.matrix.x[self.members[group]].any(axis=0)
        if (unseen & combinations.any(axis=0)).any():
            return (
                f"no sampled row here has {listing(names[unseen])}. Merge that level with another"
            )
        collinear = listing(names[~glm.estimable(np.eye(names.size)) & ~unseen])
        return (
            f"the columns {collinear} are collinear here. Drop a term; or if a reference level is "
            "missing from the domain, choose another with relevel(column, ref = level)"
        )
