"""A model's coefficients under other weights, by one step of Newton's method from its fit.

The step uses those weights' own curvature, so it shows how much the fit leans on a few clusters.
For a linear model it is exact. It needs only totals, and unlike a full fit it never runs away.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..statistics.scope import Scope
from ..statistics.totals import Features, WeightSets
from ..support.checks import Floats, Ints
from .glm import Glm

MOST_NUMBERS = 2**24
"""Rows times pairs of columns, beyond which a model's tangent is used instead."""

_RIDGE = 1e-11
"""This share of the fit's own curvature is added, so that a level with no weight stays put."""


class OneStep:
    def __init__(
        self,
        glms: Mapping[int, Glm],
        members: Sequence[Ints],
        scope: Scope,
        width: int,
        centre: Floats,
    ) -> None:
        self._glms, self._fit = glms, np.full((scope.count, width), np.nan)
        self._rank = rank = max((glm.rank for glm in glms.values()), default=1)
        columns, (variances, residuals) = np.zeros((rank, centre.size)), np.zeros((2, centre.size))
        for g, glm in glms.items():
            rows = members[g]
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
                found[:, g] += glm.in_columns(steps)
        return found

    def coefficients(self, weights: WeightSets) -> Floats:
        """An array of (set, group, column)."""
        return weights.once(self, lambda: self._step(weights))
