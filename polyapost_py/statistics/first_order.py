"""A statistic's straight-line approximation near one set of weights.

It is defined for any weights, even those under which the statistic itself is not: a half-sample in
which a divisor is 0, or in which a model has no finite fit. And it needs only one total.
"""

from __future__ import annotations

import numpy as np

from ..support.checks import Bools, Floats
from .definition import Estimand, Evaluator
from .influence import Linear
from .totals import Features, WeightSets

_PROBES, _STEPS, _MOST_MISMATCH = 8, (1e-4, 0.05, 0.5), 0.3
"""A function is smooth if its slopes over a short step, and over a longer one, about agree.
A step function can be flat nearby, and move only over the longest."""


class Tangent(Estimand):
    """The statistic's value at ``centre``, plus the change in the total of its influence."""

    from_totals = True

    def __init__(self, estimand: Estimand, centre: Floats) -> None:
        super().__init__(estimand.definition, estimand.scope)
        self._linear = estimand.linearise(centre)
        self.value = self._linear.value

        scope, defined = self.scope, self._linear.defined()
        self._direct = Features([defined.influence], scope.codes, scope.count)
        influences = [parameter.influence for parameter in defined.shared]
        self._shared = Features(influences, np.zeros_like(scope.codes), 1)
        self._loadings = np.array([parameter.loadings for parameter in self._linear.shared])
        self._offset = self.value - self._totals(WeightSets(centre))[0]

    def _totals(self, weights: WeightSets) -> Floats:
        totals = weights.totals(self._direct)[0]
        if self._loadings.size:
            totals = totals + weights.totals(self._shared)[:, :, 0].T @ self._loadings
        return totals

    def evaluator(self) -> Evaluator:
        return lambda weights: self._offset + self._totals(weights)

    def linearise(self, weights: Floats) -> Linear:
        return self._linear


@np.errstate(invalid="ignore")
def moves_smoothly(estimand: Estimand, weights: Floats) -> Bools:
    """For a statistic with no formula for its influence: False where it has steps."""
    unit = estimand.scope.survey.psus.unit
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, unit.max() + 1))[:, unit]
    evaluate, value = estimand.evaluator(), estimand.at(weights)

    def slopes(step: float) -> Floats:
        up, down = (evaluate(WeightSets(weights * (1 + move * signs))) for move in (step, -step))
        return (up - down) / (2 * step)

    near, far, farthest = map(slopes, _STEPS)
    size, mismatch = np.linalg.norm(near, axis=0), np.linalg.norm(far - near, axis=0)
    is_constant = np.linalg.norm(farthest, axis=0) <= 1e-9 * np.abs(value)
    return (mismatch < _MOST_MISMATCH * size) | is_constant | ~np.isfinite(value)


def needs_tangent(estimand: Estimand) -> bool:
    """Whether its own draws could run off to 0 or infinity, as a ratio's do when one part is rare.

    A quantile is never drawn near 0 by chance, so a ratio of quantiles keeps its own draws.
    """
    definition = estimand.definition
    if not definition.has_derivative:
        return False
    has_poles = not all(pole.involves_quantile for pole in definition.poles)
    return has_poles or (not definition.poles and definition.is_multiplicative({}))
