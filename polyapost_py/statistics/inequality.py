"""Gini's coefficient: the mean distance between two units' values, over twice the mean value."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np

from ..design.sample import Survey
from ..errors import InputError
from ..support.checks import Floats, Ints
from ..support.jit import light_kernel
from .definition import Definition, Estimand, Evaluator
from .influence import Linear
from .quantiles import OrderedEstimand
from .scope import Groups


@light_kernel(lambda weights, order, *_: 4e-6 * len(weights) * order.size)
def _ginis(weights: Floats, order: Ints, start: Ints, values: Floats, influence: Floats) -> Floats:
    """An array of (draw, group). An ``influence`` that has room is filled too."""
    out = np.empty((len(weights), start.size - 1))
    for d in range(len(weights)):
        for g in range(start.size - 1):
            size = total = distances = 0.0
            for k in range(start[g], start[g + 1]):
                weight = weights[d, order[k]]
                distances += weight * (values[k] * size - total)
                size, total = size + weight, total + weight * values[k]
            gini = out[d, g] = np.divide(distances, size * total)
            size_below = total_below = 0.0
            for k in range(start[g], start[g + 1] if influence.size and total > 0 else 0):
                apart = values[k] * (2 * size_below - size) + total - 2 * total_below
                influence[order[k]] = apart / (size * total) - gini * (1 / size + values[k] / total)
                size_below += weights[d, order[k]]
                total_below += weights[d, order[k]] * values[k]
    return out


class Gini(Definition):
    bounds = 0.0, 1.0

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        scope = self.scope(survey, groups)
        least = scope.numbers(self.numeric[0])[survey.design.counted].min()
        if least < 0:
            raise InputError(f"{self} needs values of 0 or more, and the column holds {least:g}.")
        return _GiniEstimand(self, scope)

    @np.errstate(divide="ignore", invalid="ignore")
    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        values = np.sort(columns[self.numeric[0]])
        size = values.shape[1]
        return values @ (2 * np.arange(size) + 1.0 - size) / (size * values.sum(axis=1))


class _GiniEstimand(OrderedEstimand):
    def evaluator(self) -> Evaluator:
        ordered = self.ordered
        return lambda weights: _ginis(weights.rows, *ordered, np.empty(0))

    def linearise(self, weights: Floats) -> Linear:
        influence = np.zeros(weights.size)
        return Linear(_ginis(weights[None], *self.ordered, influence)[0], influence)
