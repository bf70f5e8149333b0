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
from typing import Any

import numpy as np

from ..design.design import Design, ReplicateWeights, ResampledColumns
from ..errors import UnsupportedError
from ..facts.constraints import examples
from ..facts.errors import ErrorSpace
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import Matrix, by_group, from_entries
from ..support.notes import Note
from ..support.sorting import crossed
from ..variances.adjustment import Adjustment
from .phase import Factors, Phase, Scaling, Trouble, trouble_notes

_KEPT = 2**23
"""The cells' factors are kept up to this many numbers. More are worked out again when needed."""

_ERROR_STEPS = 1.0, 0.3, 0.1, 0.01
"""Standard errors by which an estimated fact may be moved. A small step would magnify the rounding
in a published file."""

_BLOCK = 2**19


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


class AdjustedReplicates(Sequence[Floats]):
    """Replicate weights with the steps repeated in each, made when they are asked for.

    As in `Replicated`, two for each of the estimated facts' ``errors`` follow the design's.
    """

    def __init__(self, steps: Chain, replicates: ReplicateWeights) -> None:
        self._steps, self._columns, self.errors = steps, replicates.columns, steps.errors.count
        self._jackknife = replicates.jackknife if len(self) * steps.cells <= _KEPT else None
        self._troubles: dict[int, Trouble] = {}

    def __len__(self) -> int:
        return len(self._columns) + 2 * self.errors

    @cached_property
    def _by_psu(self) -> Matrix:
        assert isinstance(self._columns, ResampledColumns)
        return self._steps.masses_by(self._columns.stage.unit, self._columns.stage.stratum.size)

    @cached_property
    def _jackknifed(self) -> Floats:
        assert self._jackknife is not None
        return self._jackknife.totals(self._steps.base, self._steps.cell, self._steps.cells)

    def _masses(self, numbers: range) -> Floats:
        columns, steps = self._columns, self._steps
        if numbers.start >= len(columns):
            return np.tile(steps.masses(steps.base[None]), (len(numbers), 1))
        if self._jackknife:
            return self._jackknifed[numbers]
        if isinstance(columns, ResampledColumns):
            return np.asarray(np.array([columns.factors(r) for r in numbers]) @ self._by_psu)
        return np.concatenate([steps.masses(columns[r][None]) for r in numbers])

    def _moved_errors(self, step: float) -> Floats:
        """Of shape (replicate, error), for the replicates after the design's."""
        return np.kron(np.eye(self.errors), [[step], [-step]])

    @cached_property
    def _error_step(self) -> float:
        """The largest at which the facts can still be met, with no weight changing its sign."""
        masses = self._masses(range(len(self._columns), len(self)))
        usual = self._steps.factors(masses[:1])[0]
        for step in _ERROR_STEPS[:-1]:
            moved, troubles = self._steps.factors(masses, self._moved_errors(step))
            if not troubles and (moved * usual >= 0).all():
                return step
        return _ERROR_STEPS[-1]

    @property
    def error_coefficient(self) -> float:
        """With this, those two add their error's variance as any replicate would."""
        return 1 / (2 * self._error_step**2)

    def _factors(self, numbers: range) -> Floats:
        """For some of the design's replicates, or for some of those after them."""
        errors = None
        if numbers.start >= len(self._columns):
            errors = self._moved_errors(self._error_step)[np.array(numbers) - len(self._columns)]
        factors, troubles = self._steps.factors(self._masses(numbers), errors)
        for k, trouble in sorted(troubles.items()):
            if trouble.culprit:
                raise trouble.error(f"Replicate {numbers[k] + 1}")
            self._troubles[numbers[k]] = trouble
        return factors

    @cached_property
    def _kept(self) -> Floats | None:
        if len(self) * self._steps.cells > _KEPT:
            return None
        columns, width = self._columns, self._steps.cells
        if isinstance(columns, ResampledColumns) and not self._jackknife:
            width += columns.stage.stratum.size
        step = max(1, _BLOCK // width)
        parts = range(len(columns)), range(len(columns), len(self))
        blocks = (part[k : k + step] for part in parts for k in range(0, len(part), step))
        return np.concatenate([self._factors(numbers) for numbers in blocks])

    def __getitem__(self, replicate: Any) -> Any:
        r, columns, steps = range(len(self))[replicate], self._columns, self._steps
        factors = self._factors(range(r, r + 1))[0] if self._kept is None else self._kept[r]
        weights = factors.take(steps.cell)
        weights *= columns[r] if r < len(columns) else steps.base
        return weights

    def has_totals(self, groups: int) -> bool:
        """Whether `totals` can hold a sum for every replicate, cell and group."""
        return self._jackknife is not None and len(self) * self._steps.cells * groups <= _KEPT

    def totals(self, weighted: Floats, codes: Ints, count: int) -> Floats:
        """As `Jackknife.totals`, of values times the weights before the steps."""
        assert self._jackknife is not None
        assert self._kept is not None
        cells, cell = self._steps.cells, self._steps.cell
        sums = self._jackknife.totals(weighted, cell * count + codes, cells * count)
        return np.einsum("rc,rcg->rg", self._kept[: len(sums)], sums.reshape(-1, cells, count))

    @property
    def notes(self) -> list[Note]:
        """About the replicates that have been made so far."""
        return trouble_notes(list(self._troubles.values()), len(self._columns), "replicates")
