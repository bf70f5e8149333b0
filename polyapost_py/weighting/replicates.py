"""Replicate weights with the weighting steps repeated in each. They are made when asked for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..design.design import ReplicateWeights, ResampledColumns
from ..support.checks import Floats, Ints
from ..support.lazy import cached_property
from ..support.matrices import Matrix
from ..support.notes import Note
from .phase import Trouble, trouble_notes

_KEPT = 2**23
"""The cells' factors are kept up to this many numbers. More are worked out again when needed."""

_ERROR_STEPS = 1.0, 0.3, 0.1, 0.01
"""Standard errors by which an estimated fact may be moved. A small step would magnify the rounding
in a published file."""

_BLOCK = 2**19


class AdjustedReplicates(Sequence[Floats]):
    """After the design's replicates come two for each of the estimated facts' ``errors``: the full
    sample's weights, with that error moved up and moved down."""

    def __init__(self, steps: Any, replicates: ReplicateWeights) -> None:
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
