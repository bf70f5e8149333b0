"""The constrained posterior of a simple or stratified sample, by the fast sampler."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..facts.constraints import Constraint, alike, examples
from ..polytope.standard_form import Polytope
from ..sampler.independent import Partition, dirichlets
from ..sampler.sampler import Sampler
from ..sampler.variates import Key
from ..statistics.definition import Evaluator
from ..statistics.totals import WeightSets
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.notes import Note
from ..support.notices import collecting
from . import base
from .base import BlockDraws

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
        cell = alike(facts, dirichlet.base.size)[0][~dirichlet.fixed]
        seen = np.bincount(cell) > 0
        return cls(dirichlet, (np.cumsum(seen) - 1)[cell] if seen.sum() <= most else None)

    def _placed(self, extra: Floats) -> Floats:
        if self._free.size == self.dirichlet.base.size:
            extra += self.dirichlet.base
            return extra
        weights = np.tile(self.dirichlet.base, (len(extra), 1))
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


def chain_count(draws: int) -> int:
    return math.gcd(draws, 4)


class ChainDraws(BlockDraws):
    """``total`` times a point of the polytope gives the components' masses.

    The masses are kept if they fit, and are then split among the rows a block at a time.
    Otherwise the chains run again for each question.
    """

    def __init__(
        self, polytope: Polytope, components: Components, total: float, count: int, key: Key
    ) -> None:
        super().__init__(count, components.dirichlet.base.size)
        self._polytope, self._components, self._total, self._key = polytope, components, total, key
        self._replays = count * components.alpha.size > base.KEPT and not components.merged
        self._middle = polytope.point(polytope.centre)
        if self._replays:
            self.centre_is_mean, self.centre = False, components.mean_weights(total * self._middle)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._polytope, self._components.alpha, np.random.default_rng(self._key))

    def _run(
        self, reducer: Callable[[Floats, int], Floats] | None, threaded: bool = True
    ) -> Floats:
        chains = chain_count(self.count)
        with collecting() as held:
            threads = None if threaded else 1
            out = self._sampler.draw(chains, self.count // chains, reducer=reducer, threads=threads)
        self.notes += [Note("sampler", text=said, category=type(said).__name__) for said in held]
        return out.reshape(self.count, -1)

    @cached_property
    def _points(self) -> Floats:
        if not self._polytope.dimension:  # As with the margins of one column.
            return np.tile(self._middle, (self.count, 1))
        return self._run(None)

    def _weights(self, points: Floats, first: int = 0) -> Floats:
        return self._components.weights(self._total * points, self._key, first)

    def block(self, numbers: range) -> Floats:
        return self._weights(self._points[numbers.start : numbers.stop], numbers.start)

    def apply(self, evaluate: Evaluator, threaded: bool = True, by_row: bool = True) -> Floats:
        if self._replays:
            return self._run(
                lambda points, _: evaluate(WeightSets(self._weights(points))), threaded
            )
        _ = self._points  # Before any thread asks for them.
        return super().apply(evaluate, threaded)

    def _further_points(self) -> Iterator[Floats]:
        if not self._polytope.dimension:
            yield from itertools.repeat(self._middle)
        points = self._sampler.stream(np.random.default_rng([*self._key, 1]))
        with collecting() as held:
            first = next(points)
        self.notes += [Note("sampler", text=said, category=type(said).__name__) for said in held]
        yield first
        yield from points

    def stream(self) -> Iterator[Floats]:
        for numbers in () if self._replays else self._blocks:
            yield from self.block(numbers)
        for number, point in enumerate(self._further_points(), self.count):
            yield self._weights(point[None], number)[0]

    def mean(self) -> Floats:
        if self._replays:
            return base.Draws.mean(self)
        sums = np.einsum("dc->c", self._points)
        return self._components.mean_weights(self._total * (sums / self.count))
