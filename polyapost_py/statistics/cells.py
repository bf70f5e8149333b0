"""The cells of a two-way table, and the hypothesis that its two columns are independent."""

from __future__ import annotations

import numpy as np

from ..design.sample import Survey
from ..errors import InputError
from ..support.checks import Floats
from ..support.sorting import renumbered
from .definition import Definition, Estimand, Evaluator
from .influence import Linear, Shared
from .scope import Groups, Scope
from .totals import Features, WeightSets


class Independence(Definition):
    """The hypothesis that two columns, whose crossing it has, are independent."""

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        raise InputError(f"{self} is a hypothesis; give it alone to the estimator's test.")


class CellShares(Estimand):
    """The share of each sampled cell in a domain, as one statistic with a group for each cell."""

    from_totals = True

    def __init__(self, definition: Independence, domain: Scope) -> None:
        labels = domain.survey.columns.labels(definition.categorical[0])
        rows = domain.rows & domain.design.counted
        codes = np.full(rows.size, -1)
        codes[rows], sampled = renumbered(labels.codes[rows], len(labels.levels))
        groups = Groups([], codes, [labels.levels[k] for k in sampled], True, {})
        super().__init__(definition, Scope(domain.survey, groups, rows))
        self._sizes = Features([1.0 * rows], codes, sampled.size)

    def evaluator(self) -> Evaluator:
        @np.errstate(divide="ignore", invalid="ignore")
        def evaluate(weights: WeightSets) -> Floats:
            (sizes,) = weights.totals(self._sizes)
            return sizes / sizes.sum(axis=1, keepdims=True)

        return evaluate

    def linearise(self, weights: Floats) -> Linear:
        sizes = self.scope.sums(weights)
        shares, per_weight = sizes / sizes.sum(), self.scope.rows / sizes.sum()
        return Linear(shares, per_weight, (Shared(per_weight, -shares),))
