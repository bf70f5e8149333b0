"""Random changes to a design's weights, with its weighting steps repeated in each draw."""

from __future__ import annotations

import numpy as np

from ..design.design import Design
from ..sampler.variates import Key
from ..support.checks import Floats
from ..support.sorting import crossed
from ..variances.adjustment import Adjustments
from ..weighting.chain import Chain
from ..weighting.phase import Factors, Trouble, first_usable
from .stages import StageFactors

_RETRY_STREAM = 2**45


class ReweightedFactors:
    """Like `StageFactors`, but on the final weights. A unit is split by the steps' cells."""

    def __init__(self, stages: StageFactors, chain: Chain) -> None:
        self._stages, self._chain = stages, chain
        self.unit, self._of_stage, self._cell = crossed(stages.unit, chain.cell)
        self.count = self._cell.size
        self._masses = chain.masses_by(stages.unit, stages.count)
        before, after = chain.masses(np.array([chain.base, chain.weights]))
        self._per_factor = np.divide(before, after, out=np.zeros(chain.cells), where=after != 0)
        self.troubles: dict[int, Trouble] = {}
        """By the draw's number."""

    def _attempt(self, key: Key, numbers: range) -> Factors:
        factors = self._stages.dirichlet(key, numbers)
        rng = np.random.default_rng([*key, 6, numbers.start])
        errors = rng.standard_normal((len(numbers), self._chain.errors.count))
        of_cells, troubles = self._chain.factors(factors @ self._masses, errors, drawn=True)
        factors = factors.take(self._of_stage, axis=1)
        factors *= (of_cells * self._per_factor).take(self._cell, axis=1)
        return factors, troubles

    def _replacement(self, key: Key, number: int) -> Floats:
        def attempt(tried: int) -> Factors:
            other = number + (tried + 1) * _RETRY_STREAM
            return self._attempt(key, range(other, other + 1))

        return first_usable(attempt, "Almost every draw")[0]

    def dirichlet(self, key: Key, numbers: range) -> Floats:
        """A draw in which some step cannot be done is replaced."""
        factors, troubles = self._attempt(key, numbers)
        for k, trouble in troubles.items():
            self.troubles[numbers[k]] = trouble
            if trouble.culprit:
                factors[k] = self._replacement(key, numbers[k])
        return factors


def reweighted_deviations(design: Design) -> Floats:
    """`Design.deviations`, after the steps to first order; and one for each error in the facts."""
    if design.weighting is None:
        return design.deviations
    steps, deviations = Adjustments(Chain.of(design).adjustments), design.deviations
    found = np.empty((len(deviations) + steps.errors, deviations.shape[1]), dtype=np.float32)
    errors = np.eye(len(found), steps.errors, -len(deviations))
    for r, row in enumerate(found):
        relative = deviations[r].astype(np.float64) if r < len(deviations) else np.zeros(row.size)
        row[:] = steps.changes(relative[None], errors[r : r + 1])[0] * design.counted
    return found
