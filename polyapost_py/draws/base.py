"""What every source of draws can do, and the usual way to do it: in independent blocks."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..statistics.definition import Estimand, Evaluator
from ..statistics.evaluation import evaluate, in_order
from ..statistics.totals import WeightSets
from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.notes import Note
from ..support.progress import Progress

KEPT = 2**24
"""Costly draws are kept up to this many numbers. More are made again, from the same seed."""

BLOCK = 2**18
"""Numbers in a block: enough to outweigh a call's overhead, and few enough to stay in cache."""

_STRIPES = 8
"""Partial sums in a mean. Fixing their number keeps the rounding the same on any machine."""


class Draws:
    """``count`` draws of how many units of the population each sampled row stands for."""

    method = ""
    exact = True
    """Whether this is the papers' posterior, and not one that is built to have the design's
    variance."""
    at_edge = False
    """Whether the facts leave the weights so little room that an interval may have no width."""
    centre_is_mean = True
    """False where the mean would take another pass through costly draws, so `centre` is set."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.notes: list[Note] = []
        """Notes for every result. Making the draws may add to them."""

    def apply(self, evaluate: Evaluator, threaded: bool = True, by_row: bool = True) -> Floats:
        """As in `Source`."""
        raise NotImplementedError

    def stream(self) -> Iterator[Floats]:
        """Draws without end."""
        raise NotImplementedError

    def mean(self) -> Floats:
        with Progress(self.count, "draws") as progress:
            total: Floats = np.zeros(1)
            for weights in itertools.islice(self.stream(), self.count):
                total = total + weights
                progress.advance(1)
        return total / self.count

    @cached_property
    def centre(self) -> Floats:
        """Weights in the middle of the draws, which meet the facts. Do not write to them."""
        return self.mean()

    def values(self, estimands: Sequence[Estimand]) -> list[Floats]:
        """Each statistic's draws, of shape (draw, group)."""
        return evaluate(self, estimands)

    def without_negatives(self, weights: Floats) -> Floats:
        """One draw, or if it has negative weights the nearest that has none and meets the facts."""
        return weights


class BlockDraws(Draws):
    """Draws that depend only on their numbers, so that threads cannot change them."""

    def __init__(self, count: int, width: int, *, costly: bool = False, most: int = BLOCK) -> None:
        """A draw is ``width`` numbers, and a block has at ``most`` so many draws."""
        super().__init__(count)
        self._step = min(max(1, BLOCK // width), count, most)
        self._keeps = count * width <= (KEPT if costly else min(KEPT, BLOCK))

    def block(self, numbers: range) -> Floats:
        """The draws with these numbers, as a fresh array."""
        raise NotImplementedError

    def weight_sets(self, block: Floats, by_row: bool = True) -> Iterator[WeightSets]:
        """The weights that a block stands for, in one or more pieces."""
        yield WeightSets(block)

    @property
    def _blocks(self) -> list[range]:
        return [range(k, min(k + self._step, self.count)) for k in range(0, self.count, self._step)]

    @cached_property
    def _kept(self) -> list[Floats] | None:
        if not self._keeps:
            return None
        blocks = self._blocks
        return in_order(lambda k: self.block(blocks[k]), len(blocks), True, "blocks of draws")

    def apply(self, evaluate: Evaluator, threaded: bool = True, by_row: bool = True) -> Floats:
        blocks, kept = self._blocks, self._kept

        def job(k: int) -> Floats:
            block = self.block(blocks[k]) if kept is None else kept[k]
            return np.concatenate([evaluate(sets) for sets in self.weight_sets(block, by_row)])

        return np.concatenate(in_order(job, len(blocks), threaded, "blocks of draws"))

    def stream(self) -> Iterator[Floats]:
        further = (range(k, k + self._step) for k in itertools.count(self.count, self._step))
        for numbers in itertools.chain(self._blocks, further):
            for sets in self.weight_sets(self.block(numbers)):
                yield from sets.rows

    def mean(self) -> Floats:
        blocks, kept = self._blocks, self._kept

        def total(stripe: int) -> Floats:
            found: Floats = np.zeros(1)
            for k in range(stripe, len(blocks), _STRIPES):
                block = self.block(blocks[k]) if kept is None else kept[k]
                for sets in self.weight_sets(block, by_row=False):
                    found = found + sets.added_up()
            return found

        return np.asarray(sum(in_order(total, _STRIPES, True, "draws"))) / self.count
