"""What a column's sampled values suggest of the population's, unless the user has stated it."""

from __future__ import annotations

from numbers import Real

import numpy as np

from ..support.checks import Bools
from ..support.lazy import cached_property
from ..support.notes import Note
from .codes import suspects
from .column import Column, is_number
from .labels import listing

Doubt = tuple[Note, Bools | bool]
"""Why some values may not mean what they seem to, and in which rows."""


class Profile:
    """It goes by the ``counted`` rows alone. ``stated`` is the range from `within`, if any."""

    def __init__(self, column: Column, counted: Bools, stated: tuple[float, float] | None) -> None:
        self._column, self._stated = column, [end for end in stated or () if np.isfinite(end)]
        self._values = column.ordinals if counted.all() else column.ordinals[counted]
        self.least, self.most = np.fmin.reduce(self._values), np.fmax.reduce(self._values)

    @cached_property
    def count(self) -> int:
        """How many values there are."""
        return self._values.size - int(np.count_nonzero(np.isnan(self._values)))

    @cached_property
    def is_indicator(self) -> bool:
        """Whether it is of True and False, or has both 0 and 1 and can have nothing else."""
        if self._column.kind == "conditions":
            return True
        if (self.least, self.most) != (0, 1) or not {*self._stated} <= {0, 1}:
            return False
        return not ((self._values > 0) & (self._values < 1)).any()

    @property
    def is_never_negative(self) -> bool:
        return bool(self.least >= 0) and min(self._stated, default=0) >= 0

    @cached_property
    def doubts(self) -> list[Doubt]:
        column = self._column
        if column.kind == "conditions":
            return []
        if column.scale is not None:
            if not any(isinstance(level, Real) for level in column.scale):
                return []
            labels = listing(level for level in column.scale if not is_number(level))
            return [(Note("mixed_labels", column=repr(column.name), labels=labels), True)]
        if not (codes := suspects(self._values)):
            return []
        shown = ", ".join(f"{code:.10g}" for code in codes)
        return [
            (
                Note("suspect_codes", column=repr(column.name), shown=shown),
                np.isin(column.numbers, codes),
            )
        ]
