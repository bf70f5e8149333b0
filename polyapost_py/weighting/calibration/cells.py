"""Newton's method for a layout of constraints, on cells of units that no fact tells apart."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...facts.constraints import alike
from ...rstream.stream import pieces
from ...sampler.lane_check import verify_lanes
from ...support.checks import Bools, Floats, Ints
from ...support.matrices import entries
from . import newton
from .layout import Layout
from .newton import Link


class Solution(NamedTuple):
    """For each draw: the cells' factors, and the rest of what `newton.solve` finds."""

    factors: Floats
    met: Bools
    culprits: Ints
    log_determinants: Floats


class Targets(NamedTuple):
    """What differs between the sets of weights that are calibrated, with a row for each."""

    sizes: Floats | float
    """N, where the layout has one."""
    errors: Floats | None = None
    """The standard normal errors behind the estimated facts."""
    pinned: Floats | None = None
    """Values for the ranges. One that is NaN, or not given, is left free."""


class Calibrator:
    """Finds factors that make weights meet facts. Rows marked ``fixed`` take no part.

    ``held`` is weight that counts towards the facts, but is not among the masses that are adjusted.
    """

    def __init__(self, layout: Layout, held: Floats, fixed: Bools) -> None:
        verify_lanes()
        self.layout = layout
        cell, example = alike(layout.parts, held.size)
        block = layout.block[example] % (layout.blocks + 1)  # Cells in no block come last.
        order = np.flatnonzero(np.bincount(cell[~fixed], minlength=example.size))
        order = order[np.argsort(block[order], kind="stable")]
        renumbered = np.full(example.size, order.size)
        renumbered[order] = np.arange(order.size)
        self.cells, self.block = order.size, block[order]
        self.cell = np.where(fixed, order.size, renumbered[cell])
        """Each row's cell. The fixed rows have one more, which is not counted in ``cells``."""

        self.held_size, self._held = float(held.sum()), layout.features @ held
        self._held_in_blocks = np.bincount(layout.block + 1, held, layout.blocks + 1)[1:]
        self._features = layout.features.each(lambda part: part[:, example[order]]).T
        values, cells, features = entries(self._features)
        self._cost = 100 + 10 * values.size + self.cells + layout.rows**3 / 20
        in_order = np.lexsort((features, cells))
        self._system = newton.System(
            np.searchsorted(self.block, np.arange(layout.blocks + 2)).astype(np.uint64),
            np.searchsorted(cells[in_order], np.arange(self.cells + 1)).astype(np.uint64),
            features[in_order].astype(np.uint32),
            values[in_order],
            layout.divisor,
            (layout.low == layout.high)[: layout.rows],
            layout.vanishing,
            self._features.shape[1],
        )

    def masses(self, weights: Floats) -> Floats:
        """Each cell's total, for each row of weights."""
        sums = [np.bincount(self.cell, row, self.cells + 1)[:-1] for row in weights]
        return np.array(sums, dtype=np.float64)

    def applied(self, weights: Floats, factors: Floats) -> Floats:
        """One set of weights, times its cells' factors."""
        return weights * np.append(factors, 1.0)[self.cell]

    def _goals(self, draws: int, targets: Targets) -> tuple[Floats, Floats, Floats]:
        layout = self.layout
        values = np.tile(layout.low, (draws, 1))
        if targets.errors is not None:
            values += targets.errors @ layout.loadings.T
        values[:, layout.ranges] = np.nan if targets.pinned is None else targets.pinned
        values[:, layout.per_unit] *= np.reshape(targets.sizes, (-1, 1))
        rows, blocks = values[:, : layout.rows], values[:, layout.rows :]
        levels = rows * ~layout.is_total
        totals = rows * layout.is_total - self._held[: layout.rows]
        totals += levels * self._held[layout.divisor]
        left = blocks - self._held_in_blocks
        # A block that was sampled whole is met, apart from rounding.
        return np.where(np.abs(left) <= 1e-9 * blocks, 0.0, left), levels, totals

    @np.errstate(divide="ignore", invalid="ignore")
    def targets_met_by(self, masses: Floats) -> Targets:
        """The size and the errors that one row of the cells' masses, which meets the facts, has."""
        layout = self.layout
        size, totals = masses.sum() + self.held_size, masses[0] @ self._features + self._held
        blocks = np.bincount(self.block, masses[0], layout.blocks + 1)[:-1] + self._held_in_blocks
        rows = totals[: layout.rows] / np.where(layout.is_total, 1, totals[layout.divisor])
        values = np.append(rows, blocks) / np.where(layout.per_unit, size, 1)
        estimated = layout.loadings.any(axis=1)
        loadings, gaps = layout.loadings[estimated], (values - layout.low)[estimated]
        return Targets(size, np.linalg.lstsq(loadings, gaps, rcond=None)[0][None])

    def solve(
        self,
        masses: Floats,
        link: Link,
        targets: Targets,
        start: Floats | None = None,
        with_determinant: bool = False,
    ) -> Solution:
        """Meet the facts, for each row of the cells' masses."""
        draws = len(masses)
        unchanged = -1.0 if link.kind == newton.RECIPROCAL else 0.0  # The eta of a factor of 1.
        etas = np.full((1, self.cells), unchanged) if start is None else start
        found = Solution(
            np.empty((draws, self.cells)),
            np.empty(draws, dtype=bool),
            np.zeros(draws, dtype=np.int64),
            np.zeros(draws),
        )
        masses, goals = np.ascontiguousarray(masses), self._goals(draws, targets)
        for piece in pieces(draws, self._cost):
            start_here = etas if len(etas) == 1 else etas[piece]
            wanted = goals[0][piece], goals[1][piece], goals[2][piece]
            out = tuple(array[piece] for array in found)
            work = newton.Work.of(self._system)
            newton.solve(
                self._system, link, start_here, masses[piece], wanted, with_determinant, work, out
            )
        return found

    def range_values(self, masses: Floats) -> Floats:
        """The value of each range's row, for each row of the cells' masses."""
        return self.layout.range_values(masses @ self._features + self._held)

    def outside(self, masses: Floats) -> Bools:
        """For each row of the cells' masses, the ranges that it misses."""
        values, ranges = self.range_values(masses), self.layout.ranges
        return beyond(values, self.layout.low[ranges], self.layout.high[ranges])


def beyond(values: Floats, low: Floats, high: Floats) -> Bools:
    """Whether each value misses its range by more than rounding."""
    slack = 1e-9 * np.abs(values) + 1e-12
    return ~((values >= low - slack) & (values <= high + slack))
