"""Calibrate a design's weights to the facts, or name the facts that conflict."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np

from ...design.design import Design
from ...design.labels import listing
from ...errors import InfeasibleError
from ...facts.constraints import SIZE, STRATA, Constraint, emptied, from_sizes
from ...facts.knowledge import Knowledge
from ...support.checks import Bools, Floats
from ...support.lazy import cached_property
from ...support.notes import Note
from ...variances.projection import Projection, TargetShifts
from .cells import Calibrator, Solution, Targets
from .layout import Layout
from .newton import EXPONENTIAL, RECIPROCAL, Link

RAKING, LIKELIHOOD = Link(EXPONENTIAL), Link(RECIPROCAL)

MAX_TILT_FACTOR = 1000
"""A factor this far above the rest can only be bringing back a cluster that a draw left out."""

_VANISHED = 1e-6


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
