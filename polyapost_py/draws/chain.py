"""The constrained posterior of a simple or stratified sample, by the fast sampler."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..polytope.standard_form import Polytope
from ..sampler.sampler import Sampler
from ..sampler.variates import Key
from ..statistics.definition import Evaluator
from ..statistics.totals import WeightSets
from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.notes import Note
from ..support.notices import collecting
from . import base
from .base import BlockDraws
from .components import Components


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
