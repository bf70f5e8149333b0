"""Draws that are held as a few factors, and not as a weight for every row.

A row's weight is its centre, times a random factor for the design, times one for its cell of the
calibration. A total then needs only each unit's or replicate's sums by cell, worked out once.
"""

from __future__ import annotations

import numpy as np

from ..design.design import Design
from ..design.stages import Stage
from ..sampler.independent import Partition, dirichlets
from ..sampler.variates import Key
from ..statistics.totals import Features, WeightSets, group_totals
from ..support.checks import Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import Matrix, from_entries
from ..support.sorting import crossed
from ..variances.adjustment import Adjustments
from ..weighting.chain import Chain
from ..weighting.phase import Factors, Trouble, first_usable

LEAST_FACTOR = 1e-6
"""A unit that a draw would leave out keeps this much of its weight, so that a statistic or a fact
which rests on it alone still has something to go by."""

_RETRY_STREAM = 2**45

_RELATIVE_SD = 0.15
"""The most SD of a shrunken weight, as a share of its mean: 0 is then over six SDs away."""

_WORTH_SUMMING = 2
"""Rows to a pair of a factor and a cell, from which a perturbation is *compact*: its totals are
made from the pairs' sums."""


class StageFactors:
    """At each stage a unit's factor is ``1 - c + c * a``, where the a of a stratum average 1.

    The a give a stratum's total the variance of sampling with replacement. At the first stage
    c^2 is 1 - f. At a later one it is also times the fractions before it, and over the mean square
    of the earlier factors, which would otherwise inflate that stage's term.
    """

    def __init__(self, design: Design, fpc: bool = True) -> None:
        self._stages: list[tuple[Stage, Partition, Floats]] = []
        reached, mean_square = np.ones((2, design.psus_sampled.size))
        for stage in design.stages:
            fractions = stage.fractions * fpc
            squared = reached * (1 - fractions) * (stage.sampled > 1) / mean_square
            self._stages.append((stage, Partition.of(stage.stratum), np.sqrt(squared)))
            reached = (reached * fractions)[stage.stratum]
            mean_square = (mean_square * (1 + squared))[stage.stratum]
            if not reached.any():
                break
        self.unit = self._stages[-1][0].unit
        """Each row's unit, at the last stage that has a factor."""
        self.count = self._stages[-1][0].stratum.size

    def _product(self, factors: list[Floats]) -> Floats:
        """For each unit of the last stage, its own factor times those of the units that hold it."""
        product = factors[0]
        for (stage, _, _), of_stage in zip(self._stages[1:], factors[1:]):
            product = product.take(stage.stratum, axis=1) * of_stage
        return product

    def dirichlet(self, key: Key, numbers: range) -> Floats:
        """Of shape (draw, unit). Here a is n * Dirichlet((n - 2) / n); for n = 2, 0 or 2."""
        factors = []
        for depth, (stage, strata, c) in enumerate(self._stages):
            n, c = stage.sampled, c * (1 - LEAST_FACTOR)
            alpha, stage_key = np.where(n > 2, (n - 2) / n, 1.0), (key[0], key[1] ^ depth)
            drawn = dirichlets(stage_key, numbers, strata, alpha, 1 - c, c * n)
            if (paired := (n == 2)[stage.stratum]).any():
                drawn = np.where(paired, 1 + np.sign(drawn - 1) * c[stage.stratum], drawn)
            factors.append(drawn)
        return self._product(factors)

    def bootstrap(self, weights: Floats, rng: np.random.Generator) -> Floats:
        """Rao and Wu's bootstrap: a counts n - 1 draws with replacement, times n / (n - 1)."""
        factors = []
        for stage, (start, order), c in self._stages:
            n = stage.sampled
            picks = np.repeat(start[:-1], n - 1) + rng.integers(np.repeat(n, n - 1))
            times = np.bincount(order[picks] if order.size else picks, minlength=n.sum())
            scale = c * n / np.maximum(n - 1, 1)
            factors.append(((1 - c)[stage.stratum] + scale[stage.stratum] * times)[None])
        return weights * self._product(factors)[0, self.unit]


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


class ByStages:
    """A factor for each sampling unit."""

    shrinkage = 1.0
    """The changes to the weights are only this share of their full size."""

    def __init__(
        self, stages: StageFactors | ReweightedFactors, centre: Floats, cell: Ints
    ) -> None:
        self._stages, self.centre, self.cell = stages, centre, cell
        self.draw, self.width = stages.dirichlet, stages.count
        self._pair, self._unit, cells = crossed(stages.unit, cell)
        self.pairs = self._unit, cells
        """The factor and the cell of each pair of them that some row depends on."""
        self.compact = _WORTH_SUMMING * cells.size <= cell.size

    def rows(self, factors: Floats) -> Floats:
        """The weights that factors of (draw, width) give, as a fresh array of (draw, row)."""
        weights = factors.take(self._stages.unit, axis=1)
        weights *= self.centre
        return weights

    def summed(self, values: Floats, codes: Ints, count: int) -> Matrix:
        """Of shape (pair, group): the total of the values, were both of the pair's factors 1."""
        shape = self._unit.size, count
        return from_entries(values * self.centre, self._pair, np.maximum(codes, 0), shape)

    def rows_of_pairs(self, products: Floats) -> Floats:
        """The weights, from the product of the two factors of each pair."""
        return self.centre * products[self._pair]


class ByReplicates:
    """As `ByStages`, for a first factor of 1 and a normal one for each replicate's deviations.

    Such weights would often be negative. So the deviations are shrunk, as in Fay's method, and a
    statistic's deviations must afterwards be enlarged again.
    """

    def __init__(self, deviations: Floats, centre: Floats, cell: Ints) -> None:
        self._deviations, self.centre, self.cell = deviations, centre, cell
        self.width, self._cells = len(deviations) + 1, int(cell.max()) + 1
        self.compact = _WORTH_SUMMING * self.width * self._cells <= cell.size
        widest = np.sqrt(np.einsum("rj,rj->j", deviations, deviations).max())
        self.shrinkage = _RELATIVE_SD / max(float(widest), _RELATIVE_SD)

    @property
    def pairs(self) -> tuple[Ints, Ints]:
        return np.divmod(np.arange(self.width * self._cells), self._cells)

    def draw(self, key: Key, numbers: range) -> Floats:
        rng = np.random.default_rng([*key, numbers.start])
        factors = self.shrinkage * rng.standard_normal((len(numbers), self.width))
        factors[:, 0] = 1
        return factors

    def rows(self, factors: Floats) -> Floats:
        weights = np.empty((len(factors), self.centre.size))
        for first in range(0, self.centre.size, 2**12):  # Double precision, a piece at a time.
            piece = slice(first, first + 2**12)
            weights[:, piece] = factors[:, 1:] @ self._deviations[:, piece].astype(np.float64)
        weights += 1
        weights *= self.centre
        return weights

    def summed(self, values: Floats, codes: Ints, count: int) -> Matrix:
        place, weighted = self.cell * count + np.maximum(codes, 0), values * self.centre
        size = self._cells * count
        sums = [np.bincount(place, weighted * row, size) for row in (1, *self._deviations)]
        return np.reshape(sums, (-1, count))

    def rows_of_pairs(self, products: Floats) -> Floats:
        by_cell = zip((1, *self._deviations), products.reshape(self.width, self._cells))
        return self.centre * sum(row * of_cells[self.cell] for row, of_cells in by_cell)


Perturbation = ByStages | ByReplicates
"""Random changes to the weights ``centre`` that give a total the design's variance."""


class FactoredSets(WeightSets):
    """Some draws: the design's factors, and if they were calibrated the cells'."""

    def __init__(
        self, perturbation: Perturbation, factors: Floats, of_cells: Floats | None
    ) -> None:
        super().__init__(factors)
        self._perturbation, self._factors, self._of_cells = perturbation, factors, of_cells

    @cached_property
    def rows(self) -> Floats:
        weights = self._perturbation.rows(self._factors)
        if self._of_cells is not None:
            weights *= self._of_cells.take(self._perturbation.cell, axis=1)
        return weights

    @cached_property
    def _of_pairs(self) -> Floats:
        if self._of_cells is None:
            return self._factors
        factor, cell = self._perturbation.pairs
        return self._factors.take(factor, axis=1) * self._of_cells.take(cell, axis=1)

    def added_up(self) -> Floats:
        if not self._perturbation.compact:
            return super().added_up()
        return self._perturbation.rows_of_pairs(self._of_pairs.sum(axis=0))

    def totals(self, features: Features) -> Floats:
        perturbation = self._perturbation
        if not perturbation.compact:
            return group_totals(self.rows, features)
        with features.lock:
            if perturbation not in features.summed:
                features.summed[perturbation] = [
                    perturbation.summed(values, features.codes, features.count)
                    for values in features.values
                ]
        return np.array([self._of_pairs @ sums for sums in features.summed[perturbation]])
