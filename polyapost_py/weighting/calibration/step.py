"""Calibrate weights to the facts, on cells of like units; or name the facts that conflict."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import filterfalse
from typing import NamedTuple

import numpy as np

from ...design.design import Design
from ...design.labels import listing
from ...errors import InfeasibleError
from ...facts.constraints import SIZE, STRATA, Constraint, alike, emptied, from_sizes
from ...facts.knowledge import Knowledge
from ...rstream.stream import pieces
from ...sampler.lanes import verify_lanes
from ...support.checks import Bools, Floats, Ints
from ...support.lazy import cached_property
from ...support.matrices import entries
from ...support.notes import Note
from ...variances.projection import Projection, TargetShifts
from . import newton
from .layout import Layout
from .newton import RAKING, Link

MAX_TILT_FACTOR = 1000
"""A factor this far above the rest can only be bringing back a cluster that a draw left out."""

_VANISHED = 1e-6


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


@dataclass(eq=False)
class Calibration:
    """The facts as they bear on one design. Rows marked ``fixed`` keep their weights.

    The weights add up to ``stratum_sizes`` if those are given, and otherwise as in `calibrate`.
    """

    knowledge: Knowledge
    design: Design
    fixed: Bools
    link: Link = RAKING
    stratum_sizes: Floats | None = None
    only: list[Constraint] | None = None
    """The constraints to meet, if not all that are known."""

    def __post_init__(self) -> None:
        knowledge, design, stratum_sizes = self.knowledge, self.design, self.stratum_sizes
        self._facts = self.only or knowledge.constraints
        size = knowledge.size if stratum_sizes is None else stratum_sizes.sum()
        scaled = any(part.exact and part.needs_scale for part in self._facts)
        self.keeps_size = size is None and bool(self._facts) and not scaled
        self.has_size = size is not None or self.keeps_size
        self.size = float(design.weights.sum() if size is None else size)
        strata = []
        if stratum_sizes is not None and design.stratified:
            strata = [from_sizes(STRATA, design.stratum, stratum_sizes)]
        self.errors = knowledge.size_loadings.size
        """How many independent errors lie behind the estimated facts."""
        self.layout = Layout(strata + self._facts, self.fixed.size, self.has_size, self.errors)

    @property
    def active(self) -> bool:
        """Whether there is anything for the weights to meet."""
        return bool(self.layout.low.size) and not self.fixed.all()

    @cached_property
    def calibrator(self) -> Calibrator:
        return Calibrator(self.layout, self.design.weights * self.fixed, self.fixed)

    def targets(self, sums: Floats | float, errors: Floats | None = None) -> Targets:
        """What weights that had these ``sums`` must meet, given the estimated facts' errors."""
        if self.keeps_size:
            return Targets(sums, errors)
        if errors is None:
            return Targets(self.size)
        return Targets(self.size + errors @ self.knowledge.size_loadings, errors)

    def adjust(
        self, weights: Floats, errors: Floats | None = None, pinned: Floats | None = None
    ) -> tuple[Floats, Solution]:
        """One set of weights, calibrated if the solution says so."""
        masses = self.calibrator.masses(weights[None])
        targets = self.targets(weights.sum(), None if errors is None else errors[None])
        solution = self.calibrator.solve(masses, self.link, targets._replace(pinned=pinned))
        return self.calibrator.applied(weights, solution.factors[0]), solution

    @cached_property
    def weights_if_feasible(self) -> Floats | None:
        """The design's weights, calibrated to the exact facts."""
        if not self.active:
            return self.design.weights
        weights, solution = self.adjust(self.design.weights)
        if self.errors and solution.met[0]:  # Facts that repeat each other must err together.
            slight = 1e-2 * np.random.default_rng(0).standard_normal(self.errors)
            solution = self.adjust(self.design.weights, slight)[1]
        return weights if solution.met[0] and not emptied(self._facts, weights) else None

    @property
    def weights(self) -> Floats:
        """As `weights_if_feasible`, or an error that names the facts at fault."""
        if self.weights_if_feasible is None:
            raise self._conflict()
        return self.weights_if_feasible

    @cached_property
    def cell_factors(self) -> Floats:
        """The factor by which each cell's design weights became the calibrated ones."""
        before, after = self.calibrator.masses(np.array([self.design.weights, self.weights]))
        return np.divide(after, before, out=np.ones(after.size), where=before != 0)

    @property
    def notes(self) -> list[Note]:
        """A warning, if the facts leave no weight for some rows, as for a level that they lack."""
        before, columns = self.design.weights, self.knowledge.survey.columns
        after = self.weights
        vanished = np.abs(after) < _VANISHED * np.abs(before) * after.sum() / before.sum()
        if not vanished.any() or self.link.low == 0:
            return []
        who = ""
        for name in sorted(filterfalse(callable, self.knowledge.columns), key=str):
            labels = columns.labels(name)
            gone = np.setdiff1d(labels.codes[vanished], labels.codes[~vanished & (before != 0)])
            if gone.min(initial=0) >= 0 and np.isin(labels.codes[vanished], gone).all():
                who = f", those with {name!r} of {listing(labels.levels[k] for k in gone)}"
        return [Note("weightless_rows", count=np.count_nonzero(vanished), who=who)]

    def _conflict(self) -> InfeasibleError:
        """Drop each fact in turn without which the rest still cannot be met."""
        guilty = self._facts
        for name in dict.fromkeys(part.name for part in reversed(guilty)):
            others = [part for part in guilty if part.name != name]
            if others and replace(self, only=others).weights_if_feasible is None:
                guilty = others
        names = list(dict.fromkeys(part.name for part in guilty)) or [SIZE]
        if STRATA in self.layout.names:
            names.append(STRATA)
        if np.isfinite([self.link.low, self.link.high]).any():
            return self.knowledge.infeasible(names, "No weights within the bounds meet", True)
        return self.knowledge.infeasible(names, "" if self.link == RAKING else "No weights meet")

    def range_values(self, weights: Floats) -> Floats:
        """The value of each range's row, under one set of weights."""
        return self.layout.range_values(self.layout.features @ weights)

    def projection(self, weights: Floats, pinned: Bools | None = None) -> Projection | None:
        """The linear form of the calibration at ``weights``, with some ranges taken as exact."""
        if not self.active:
            return None
        layout, rows = self.layout, np.arange(self.layout.rows)
        in_force = layout.low[rows] == layout.high[rows]
        in_force[layout.ranges] = False if pinned is None else pinned
        totals = layout.features @ weights
        bottoms = np.where(layout.is_total, 1.0, totals[layout.divisor])
        mixing = np.eye(totals.size, rows.size)
        mixing[layout.divisor, rows] = -totals[rows] / bottoms

        # A row's target moves with its fact's error, and with N if it is a mean or a share.
        per_value = np.where(layout.per_unit, self.size, np.append(bottoms, np.ones(layout.blocks)))
        places = np.append(rows, totals.size + np.arange(layout.blocks))
        with_errors = np.zeros((totals.size + layout.blocks, self.errors))
        with_size = np.zeros(totals.size + layout.blocks)
        with_errors[places] = per_value[:, None] * layout.loadings
        with_size[places] = layout.per_unit * np.where(layout.per_unit, layout.low, 0)
        shifts = TargetShifts(with_errors, with_size, self.knowledge.size_loadings, self.keeps_size)
        start, mixing = self.design.weights * ~self.fixed, mixing[:, in_force]
        return Projection(
            layout.features, mixing, layout.block, layout.blocks, start, weights, shifts
        )
