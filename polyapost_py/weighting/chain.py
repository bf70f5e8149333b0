"""Weighting steps in turn, for the full sample and for any other set of its weights.

A step multiplies each weight by a factor that is the same throughout a *cell* of rows, and that
depends only on the cells' total weights, their *masses*. So a step is written once, on cells, and
serves replicates, draws and synthetic populations alike.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..design.design import Design, ReplicateWeights
from ..errors import UnsupportedError
from ..facts.constraints import examples
from ..facts.errors import ErrorSpace
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import Matrix, by_group, from_entries
from ..support.notes import Note
from ..support.sorting import crossed
from ..variances.adjustment import Adjustment
from .phase import Factors, Phase, Scaling, Trouble
from .replicates import AdjustedReplicates


@dataclass(frozen=True, eq=False)
class Chain:
    """The `Weighting` of a design. Most steps have one phase, and nonresponse may have two."""

    base: Floats
    size: float | None
    has_scale: bool
    phases: tuple[Phase, ...] = ()
    history: tuple[tuple[str, Floats], ...] = ()
    step_notes: tuple[Note, ...] = ()

    @classmethod
    def of(cls, design: Design) -> Chain:
        """The steps that a design has been through, which may be none."""
        if isinstance(design.weighting, Chain):
            return design.weighting
        return cls(design.weights, design.population_size, design.has_scale)

    def then(
        self, name: str, phases: Sequence[Phase], notes: Sequence[Note], size: float | None
    ) -> Chain:
        """With one more step, after which the population has this ``size``, if it is known."""
        history = *self.history, (name, phases[-1].after if phases else self.weights)
        phases, notes = (*self.phases, *phases), (*self.step_notes, *notes)
        return Chain(self.base, size, self.has_scale, phases, history, notes)

    def scaled(self, factor: float) -> Chain:
        phases = (*self.phases, Scaling(self.weights, np.full(self.base.size, factor)))
        return dataclasses.replace(self, phases=phases, has_scale=True)

    @property
    def weights(self) -> Floats:
        return self.phases[-1].after if self.phases else self.base

    @cached_property
    def response_factors(self) -> Floats:
        factors = (phase.response_factors for phase in self.phases)
        return np.ones(self.base.size) * math.prod(factors)

    @cached_property
    def counted(self) -> Bools:
        return np.logical_and.reduce([self.base > 0, *(phase.kept for phase in self.phases)])

    @cached_property
    def untouched(self) -> Bools:
        everyone = np.ones(self.base.size, dtype=bool)
        return np.logical_and.reduce([everyone, *(phase.untouched for phase in self.phases)])

    @property
    def columns(self) -> frozenset[Hashable]:
        return frozenset(name for phase in self.phases for name in phase.columns)

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Those of the steps, and how far any margins have moved since they were met."""
        moved = (phase.moved_by(self.weights) for phase in self.phases[:-1])
        return *self.step_notes, *(note for notes in moved for note in notes)

    @property
    def errors(self) -> ErrorSpace:
        """The errors behind any estimated facts. They are all in one step."""
        return next((phase.errors for phase in self.phases if phase.errors.count), Phase.errors)

    def require_one_source_of_errors(self, further: ErrorSpace) -> None:
        if further.count and self.errors.count:
            raise UnsupportedError(
                "The sample was calibrated to estimated facts already, and it is not known how "
                "their errors go with those of these. Give them all in one calibrate step."
            )

    @cached_property
    def adjustments(self) -> list[Adjustment]:
        """What the phases do to an estimate, to first order."""
        found = (phase.adjustment() for phase in self.phases)
        return [adjustment for adjustment in found if adjustment is not None]

    @cached_property
    def cell(self) -> Ints:
        """Each row's cell, among those that no phase tells apart."""
        cell = np.zeros(self.base.size, dtype=np.int64)
        for phase in self.phases:
            cell = crossed(cell, phase.cell)[0]
        return cell

    @cached_property
    def cells(self) -> int:
        return int(self.cell.max()) + 1

    @cached_property
    def _merging(self) -> list[tuple[Ints, Matrix]]:
        """For each phase, its cell for each of these, and the matrix that adds these up to its."""
        ones, rows = np.ones(self.cells), examples(self.cell)
        return [(p.cell[rows], by_group(ones, p.cell[rows], p.cells).T) for p in self.phases]

    def masses(self, weights: Floats) -> Floats:
        """Each cell's total, for each row of base weights."""
        return np.array([np.bincount(self.cell, row, self.cells) for row in weights])

    def masses_by(self, unit: Ints, count: int) -> Matrix:
        """Of shape (unit, cell): from these the masses follow, given a factor for each unit."""
        return from_entries(self.base, unit, self.cell, (count, self.cells))

    def factors(self, masses: Floats, errors: Floats | None = None, drawn: bool = False) -> Factors:
        """Do every step, for each row of the cells' base masses. The rest is as in `Phase`."""
        factors = np.ones(masses.shape)
        troubles: dict[int, Trouble] = {}
        for phase, (cell, merging) in zip(self.phases, self._merging):
            of_phase, further = phase.factors((masses * factors) @ merging, errors, drawn)
            factors = factors * of_phase.take(cell, axis=1)
            failed = {k: trouble for k, trouble in troubles.items() if trouble.culprit}
            troubles = troubles | further | failed
        return factors, troubles

    def repeated_in(self, replicates: ReplicateWeights) -> AdjustedReplicates:
        return AdjustedReplicates(self, replicates)
