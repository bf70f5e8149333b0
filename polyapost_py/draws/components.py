"""The Dirichlet that stands for each stratum's urn when there are facts to meet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..facts.constraints import Constraint, alike, examples
from ..sampler.independent import Partition, dirichlets
from ..sampler.variates import Key
from ..support.checks import Bools, Floats, Ints

_NEARLY_FLAT = 0.95
"""An alpha above this is taken as 1, which the sampler is quickest at. The variance is kept."""

_LEAST_ALPHA = 0.3
"""Smaller alphas would slow the sampler, and matter only within a few units of a census."""


@dataclass(frozen=True)
class ShiftedDirichlet:
    """Each row's weight is its ``base`` plus its Dirichlet share of what its stratum has left."""

    base: Floats
    alpha: Floats
    fixed: Bools
    """The rows whose weight is just their base."""

    @classmethod
    def limit(cls, rows: int) -> ShiftedDirichlet:
        """The papers' limit for a large population."""
        return cls(np.zeros(rows), np.ones(rows), np.zeros(rows, dtype=bool))

    @classmethod
    def of_urns(cls, stratum: Ints, sizes: Floats) -> ShiftedDirichlet:
        """The one with the urns' means and covariances, and about their skewness.

        In a large urn a count is geometric, with skewness (2 - f) / sqrt(1 - f). A gamma has that
        for alpha = 4 (1 - f) / (2 - f)^2. The mass that is shared out then gives the variance.
        """
        n = np.bincount(stratum)
        f = n / sizes
        alpha = 4 * (1 - f) / (2 - f) ** 2
        alpha = np.where(alpha > _NEARLY_FLAT, 1, np.maximum(alpha, _LEAST_ALPHA))
        shared = sizes * np.sqrt((1 - f) * (n * alpha + 1) / (n + 1))
        return cls(((sizes - shared) / n)[stratum], alpha[stratum], (f >= 1)[stratum])


class Components:
    """The sampler's variables. With ``cell``, rows that no fact tells apart are merged into one.

    A sum of Dirichlet components is a component, and how it splits is independent of the rest.
    """

    def __init__(self, dirichlet: ShiftedDirichlet, cell: Ints | None = None) -> None:
        self.dirichlet, self._free = dirichlet, np.flatnonzero(~dirichlet.fixed)
        self._cell = np.arange(self._free.size) if cell is None else cell
        self.alpha = np.bincount(self._cell, dirichlet.alpha[self._free]).astype(float)
        self.example = self._free[examples(self._cell)]
        """One row of each component."""
        self.merged, self._cells = cell is not None, Partition.of(self._cell)

    @classmethod
    def merging(
        cls, dirichlet: ShiftedDirichlet, facts: Sequence[Constraint], most: float
    ) -> Components:
        """Merged if that leaves at most ``most`` components."""
        free = ~dirichlet.fixed
        measured = (part.tops[0, free] for part in facts if not part.disjoint)
        if any(np.unique(values).size > most for values in measured):
            return cls(dirichlet)
        cell = alike(facts, dirichlet.base.size)[0][free]
        seen = np.bincount(cell) > 0
        return cls(dirichlet, (np.cumsum(seen) - 1)[cell] if seen.sum() <= most else None)

    def _placed(self, extra: Floats) -> Floats:
        base = self.dirichlet.base
        if self._free.size == base.size:
            extra += base
            return extra
        weights = np.tile(base, (len(extra), 1))
        weights[:, self._free] += extra
        return weights

    def weights(self, masses: Floats, key: Key, first: int) -> Floats:
        """The rows' weights from the components' masses, a row a draw. It may reuse ``masses``."""
        if self.merged:
            numbers, alpha = range(first, first + len(masses)), self.dirichlet.alpha[self.example]
            masses = dirichlets(key, numbers, self._cells, alpha, 0 * alpha, masses)
        return self._placed(masses)

    def mean_weights(self, masses: Floats) -> Floats:
        """The rows' expected weights, given the components' masses."""
        return self._placed((masses / np.bincount(self._cell))[self._cell][None])[0]
