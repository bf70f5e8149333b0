"""What one column is and suggests. Statistics, formulas and facts all go by these records."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..support import checks
from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property
from ..support.notes import Note
from .codes import number_behind, suspects
from .labels import (
    R_NA,
    SAS_ZERO,
    Labels,
    factorize,
    in_single_precision,
    is_blank,
    listing,
    plain,
    read_labels,
)

Doubt = tuple[Note, Bools | bool]
"""Why some values may not mean what they seem to, and in which rows."""

_KINDS = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal", "empty"], "numbers"),
    "boolean": "conditions",
    "categorical": "categories",
}


def is_number(value: Any) -> bool:
    try:
        return not np.isnan(float(value)) and not (isinstance(value, str) and "_" in value)
    except (TypeError, ValueError):
        return False


class Column:
    """It depends on nothing but the stored values, so any number of samples may share it."""

    def __init__(self, name: Hashable, series: pd.Series) -> None:
        self.name, self.series = name, series

    @cached_property
    def kind(self) -> str:
        """One of "numbers", "conditions", "categories", "dates" and "text"."""
        if self.series.dtype.kind in "mM":
            return "dates"
        return _KINDS.get(pd.api.types.infer_dtype(self.series, skipna=True), "text")

    @cached_property
    def is_partly_labelled(self) -> bool:
        """Whether its categories are numbers, some behind labels such as "80. Age 80 or older"."""
        levels = self.series.cat.categories if self.kind == "categories" else ()
        has_numbers = any(isinstance(level, Real) for level in levels)
        return has_numbers and None not in map(number_behind, levels)

    @cached_property
    def labels(self) -> Labels:
        return read_labels(self.series, self.name)

    def _number(self, value: Any) -> float:
        if is_blank(value):
            return np.nan
        if is_number(value):
            return float(value)
        if self.is_partly_labelled:
            return number_behind(value) or 0.0
        remedy = "Convert it first: pandas.read_csv takes decimal=, thousands= and na_values=."
        if self.kind == "categories":
            remedy = (
                "For categories ask for pp.shares. For the numbers behind a file's value labels, "
                "read it with convert_categoricals=False."
            )
        raise InputError(f"Column {self.name!r} holds {value!r}, which is not a number. {remedy}")

    @cached_property
    def numbers(self) -> Floats:
        """Doubles, with NaN where a value is missing. They may be the series' own: do not write."""
        series, kind = self.series, self.series.dtype.kind
        if kind in "mMc":
            raise InputTypeError(
                f"Column {self.name!r} holds {series.dtype} values; convert it to numbers."
            )
        if kind in "fiub" and isinstance(series.dtype, np.dtype):
            values = np.ascontiguousarray(series.to_numpy(), dtype=np.float64).view()
            with contextlib.suppress(ValueError):  # Numba would compile again for read-only arrays.
                values.flags.writeable = True
        elif kind in "fiub":
            values = series.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            codes, distinct = factorize(series)
            values = np.array([*(self._number(plain(value)) for value in distinct), np.nan])[codes]
        least = np.fmin.reduce(values, initial=np.inf)
        most = np.fmax.reduce(values, initial=-np.inf)
        for stored, meant in ((R_NA, np.nan), (SAS_ZERO, 0.0)):
            if least <= stored <= most and (found := values == stored).any():
                values = np.where(found, meant, values)
        if least == -np.inf or most == np.inf:
            raise InputError(
                f"Column {self.name!r} holds {np.isinf(values).sum()} infinite values; fix them."
            )
        return values

    @cached_property
    def scale(self) -> list[Any] | None:
        """The categories of an ordered column whose values are not numbers, lowest first."""
        if not getattr(self.series.dtype, "ordered", False) or self.is_partly_labelled:
            return None
        return None if all(map(is_number, self.labels.declared)) else self.labels.declared

    @cached_property
    def ordinals(self) -> Floats:
        """For when order alone matters: its numbers, or their places on its `scale` from 0."""
        if self.scale is None:
            return self.numbers
        return np.array([*map(self.scale.index, self.labels.levels), np.nan])[self.labels.codes]

    @cached_property
    def order(self) -> Ints:
        return np.argsort(self.ordinals)

    @cached_property
    def is_single_precision(self) -> bool:
        """Many readers widen such a column to doubles. Its 0.2 then has more than nine digits,
        which are all that single precision could have been given."""
        if getattr(self.series.dtype, "numpy_dtype", self.series.dtype) == np.float32:
            return True
        fractional = self.numbers[self.numbers > np.floor(self.numbers)]
        if (fractional.astype(np.float32) != fractional).any():
            return False
        return any(float(f"{value:.9g}") != value for value in pd.unique(fractional))

    def cut_off(self, value: Any) -> float:
        """A value to compare with its `ordinals`, as this column would have stored it.

        A 0.2 kept in single precision is a little above 0.2, and must still count as at most 0.2.
        """
        if isinstance(value, float) and np.isinf(value):
            return value
        if self.scale is not None:
            if plain(value) not in self.scale:
                raise InputError(
                    f"Column {self.name!r} has the scale {listing(self.scale)}, not {value!r}."
                )
            return self.scale.index(plain(value))
        if isinstance(value, str) and number_behind(value) is not None:
            value = number_behind(value)
        value = checks.scalar(value, f"The cut-off for {self.name!r}")
        stored = in_single_precision(value)
        return stored if stored != value and self.is_single_precision else value


class Profile:
    """What the ``counted`` rows suggest of the population, unless `within` ``stated`` a range."""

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
        note = Note("suspect_codes", column=repr(column.name), shown=shown)
        return [(note, np.isin(column.numbers, codes))]
