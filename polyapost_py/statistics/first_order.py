"""A statistic's straight-line approximation near one set of weights.

It is defined for any weights, even those under which the statistic itself is not: a half-sample in
which a divisor is 0, or in which a model has no finite fit. And it needs only one total.
"""

from __future__ import annotations

import numpy as np

from ..support.checks import Bools, Floats
from .formula import Estimand, Evaluator
from .influence import Linear
from .totals import Features, WeightSets

_NUDGE = 1e-4
"""The share of a change in the weights over which a user's function is differentiated."""

_PROBES, _FARTHER, _MOST_MISMATCH = 8, 0.02, 0.3
"""A function is smooth if its slopes over a nudge, and over a farther step, about agree."""


class Tangent(Estimand):
    """The statistic's value at ``centre``, plus the change in the total of its influence."""

    from_totals = True

    def __init__(self, estimand: Estimand, centre: Floats) -> None:
        super().__init__(estimand.formula, estimand.scope)
        self._linear = estimand.linearise(centre)
        self.value = self._linear.value

        scope, defined = self.scope, self._linear.defined()
        self._own = Features([defined.influence], scope.codes, scope.count)
        influences = [parameter.influence for parameter in defined.shared]
        self._shared = Features(influences, np.zeros_like(scope.codes), 1)
        self._loadings = np.array([parameter.loadings for parameter in self._linear.shared])
        self._offset = self.value - self._totals(WeightSets(centre))[0]

    def _totals(self, weights: WeightSets) -> Floats:
        totals = weights.totals(self._own)[0]
        if self._loadings.size:
            totals = totals + weights.totals(self._shared)[:, :, 0].T @ self._loadings
        return totals

    def evaluator(self) -> Evaluator:
        return lambda weights: self._offset + self._totals(weights)

    def linearise(self, weights: Floats) -> Linear:
        return self._linear


class NudgedTangent(Estimand):
    """The same, for a statistic with no formula for its influence."""

    def __init__(self, estimand: Estimand, centre: Floats) -> None:
        super().__init__(estimand.formula, estimand.scope)
        self._evaluate, self._centre = estimand.evaluator(), centre
        self.value = estimand.at(centre)

    @np.errstate(invalid="ignore")
    def _slopes(self, weights: WeightSets, step: float) -> Floats:
        def nudged() -> WeightSets:
            return WeightSets(self._centre + step * (weights.rows - self._centre))

        return (self._evaluate(weights.once(("nudged", step), nudged)) - self.value) / step

    def evaluator(self) -> Evaluator:
        return lambda weights: self.value + self._slopes(weights, _NUDGE)

    @property
    def faithful(self) -> Bools:
        """False for the groups in which the statistic is flat nearby, or moves in steps."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, self._centre.size))
        probes = WeightSets(self._centre * (1 + signs))
        near, far = self._slopes(probes, _NUDGE), self._slopes(probes, _FARTHER)
        size, mismatch = np.linalg.norm(near, axis=0), np.linalg.norm(far - near, axis=0)
        return (mismatch < _MOST_MISMATCH * size) | ~np.isfinite(self.value)


def tangent_to(estimand: Estimand, centre: Floats) -> Tangent | NudgedTangent | None:
    """None where the statistic's own values are the better guide, as for a quantile."""
    if not estimand.formula.has_derivative:
        nudged = NudgedTangent(estimand, centre)
        return nudged if nudged.faithful.all() else None
    has_quantile = any(part.as_quantile() for part in estimand.parts)
    divisors = estimand.formula.divisors
    if has_quantile and all(divisor.involves_quantile for divisor in divisors):
        return None
    return Tangent(estimand, centre)
