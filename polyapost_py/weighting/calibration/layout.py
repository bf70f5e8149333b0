"""Constraints laid out as one system: a set of disjoint blocks, and the other rows."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from ...errors import SizeError
from ...facts.constraints import SIZE, Constraint
from ...support.checks import Floats
from ...support.memory import require_memory
from ...support.stack import Stack

_MOST_ROWS = 3000
"""Beyond this many dense rows, one Newton step takes seconds."""


def _require_few(rows: int) -> None:
    cause = f"Meeting {rows:,} facts and levels, besides the largest set of known counts,"
    if rows > _MOST_ROWS:
        raise SizeError(
            f"{cause} would take hours; merge some levels, or if the population's size is not "
            "stated add pp.count().equals(N)."
        )
    require_memory(64 * rows**2, cause, "merge some levels")


class Layout:
    """The largest set of known counts forms the *blocks*, which cost little however many they are.

    Row j is feature j, over feature ``divisor[j]`` if it is a ratio. ``names``, ``low``, ``high``,
    ``per_unit`` and ``loadings`` have an entry for each row, and then for each block.

    With ``has_size`` the weights must add up to some N. An exact mean or share of everyone is then
    a total, whose value is ``per_unit``: it has yet to be multiplied by N.
    """

    def __init__(
        self, constraints: Sequence[Constraint], units: int, has_size: bool, errors: int = 0
    ) -> None:
        def is_per_unit(part: Constraint) -> bool:
            return has_size and part.exact and part.about_everyone

        def is_total(part: Constraint) -> bool:
            says_zero = not (part.low.any() or part.high.any() or part.loadings is not None)
            return part.bottom is None or is_per_unit(part) or says_zero

        counts = [part for part in constraints if part.disjoint and is_total(part)]
        blocks = max(counts, key=lambda part: part.low.size, default=None)
        if has_size and (blocks is None or blocks.tops.sum() < units):
            one, everyone = np.ones(1), np.ones(units)
            size = Constraint(SIZE, everyone[None], everyone, one, one, disjoint=True)
            constraints, blocks = [size, *constraints], blocks or size
        others = sorted((c for c in constraints if c is not blocks), key=lambda c: not c.exact)
        self.rows = sum(part.low.size for part in others)
        _require_few(self.rows)

        self.parts = parts = others if blocks is None else [*others, blocks]
        sizes = [part.low.size for part in parts]
        self.names = [part.name for part in parts for _ in range(part.low.size)]
        self.low = np.concatenate([[], *(part.low for part in parts)])
        self.high = np.concatenate([[], *(part.high for part in parts)])
        self.per_unit = np.array([is_per_unit(part) for part in parts], dtype=bool).repeat(sizes)
        self.loadings: Floats = np.zeros((self.low.size, errors))
        for part, end in zip(parts, itertools.accumulate(sizes)):
            if part.loadings is not None:
                self.loadings[end - part.low.size : end] = part.loadings
        self.ranges = np.flatnonzero(self.low < self.high)

        bottoms: dict[bytes, Floats] = {}
        divisors = []
        for part in others:
            place = -1
            if part.bottom is not None and not is_total(part):
                bottoms[part.bottom.tobytes()] = part.bottom
                place = self.rows + list(bottoms).index(part.bottom.tobytes())
            divisors += [place] * part.low.size
        self.is_total = np.array(divisors, dtype=np.int64) < 0
        self.divisor = np.where(self.is_total, self.rows + len(bottoms), divisors).astype(np.int64)
        """For a total it points at the last feature, which is all 0."""
        tops = [part.tops for part in others]
        self.features = Stack(*tops, np.array([*bottoms.values(), np.zeros(units)]))
        counts_nobody = [c.positive and not c.origin for c in others for _ in range(c.low.size)]
        self.vanishing = (self.high[: self.rows] == 0) & np.array(counts_nobody, dtype=bool)

        self.blocks = self.low.size - self.rows
        self.block = np.full(units, -1)
        """Each unit's block, or -1."""
        if blocks is not None:
            self.block = (blocks.tops.T @ np.arange(1.0, self.blocks + 1)).astype(np.int64) - 1

    @np.errstate(divide="ignore", invalid="ignore")
    def range_values(self, totals: Floats) -> Floats:
        """The value of each range's row, from the features' totals along the last axis."""
        bottoms = np.where(self.is_total[self.ranges], 1, totals[..., self.divisor[self.ranges]])
        return totals[..., self.ranges] / bottoms
