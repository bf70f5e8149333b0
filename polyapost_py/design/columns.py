"""Read a frame's columns as numbers or as labels. All of the user's data comes through here."""

from __future__ import annotations

import contextlib
import difflib
import os
from collections.abc import Callable, Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..support import checks
from ..support.checks import Bools, Floats, Ints
from .codes import number_behind, suspects, without_codes
from .crossing import Crossing
from .frames import Table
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


def _is_number(value: Any) -> bool:
    try:
        return not np.isnan(float(value)) and not (isinstance(value, str) and "_" in value)
    except (TypeError, ValueError):
        return False


def _partly_labelled(levels: Any) -> bool:
    """Whether they are numbers, some of which stand behind labels such as "80. Age 80 or older"."""
    return any(isinstance(v, Real) for v in levels) and None not in map(number_behind, levels)


def _parse(value: Any, series: pd.Series, name: Hashable) -> float:
    if is_blank(value):
        return np.nan
    if _is_number(value):
        return float(value)
    remedy = "Convert it first: pandas.read_csv takes decimal=, thousands= and na_values=."
    if isinstance(series.dtype, pd.CategoricalDtype):
        if _partly_labelled(series.cat.categories):
            return number_behind(value) or 0.0
        remedy = (
            "For categories ask for pp.shares. For the numbers behind a file's value labels, "
            "read it with convert_categoricals=False."
        )
    raise InputError(f"Column {name!r} holds {value!r}, which is not a number. {remedy}")


def read_numbers(series: pd.Series, name: Hashable) -> Floats:
    """Doubles, with NaN where a value is missing. They may be the series' own: do not write."""
    kind = series.dtype.kind
    if kind in "mMc":
        raise InputTypeError(f"Column {name!r} holds {series.dtype} values; convert it to numbers.")
    if kind in "fiub" and isinstance(series.dtype, np.dtype):
        values = np.ascontiguousarray(series.to_numpy(), dtype=np.float64).view()
        with contextlib.suppress(ValueError):  # Numba would compile again for read-only arrays.
            values.flags.writeable = True
    elif kind in "fiub":
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
    else:
        codes, distinct = factorize(series)
        values = np.array([*(_parse(plain(v), series, name) for v in distinct), np.nan])[codes]
    least, most = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    for stored, meant in ((R_NA, np.nan), (SAS_ZERO, 0.0)):
        if least <= stored <= most and (found := values == stored).any():
            values = np.where(found, meant, values)
    if least == -np.inf or most == np.inf:
        raise InputError(
            f"Column {name!r} holds {np.isinf(values).sum()} infinite values; fix them."
        )
    return values


class Columns:
    """A frame's columns, each read once and then kept."""

    def __init__(
        self, table: Table, missing_codes: dict[Hashable, list[Any]] | None = None
    ) -> None:
        self.table, self.index = table, table.index
        self._codes = missing_codes or {}
        self._kept: dict[Any, Any] = {}
        self.identity = os.urandom(16).hex()
        """It tells facts that come from these rows from those of another survey."""
        self.copied_from: tuple[Columns, Ints] | None = None
        """For a synthetic population: the sample's columns, and the row that each row copies."""
        for name in self._codes:
            self._require(name)

    def assigned(self, columns: Mapping[Hashable, Any]) -> Columns:
        """The same rows, with these columns added or replaced."""
        fresh = {name: pd.Series(values, self.index) for name, values in columns.items()}
        codes = {name: own for name, own in self._codes.items() if name not in fresh}
        changed = Columns(self.table.assigned(fresh), codes)
        changed.identity = self.identity
        return changed

    def once(self, form: str, name: Hashable, read: Callable[[], Any]) -> Any:
        """What ``read`` makes of a column, which is kept for the next time."""
        if not isinstance(name, Hashable):
            raise InputTypeError(f"Give one column's name, not a {type(name).__name__}.")
        if (form, name) not in self._kept:
            self._kept[form, name] = read()
        return self._kept[form, name]

    @property
    def used(self) -> frozenset[Hashable]:
        """The columns that have been read so far."""
        return frozenset(name for form, name in self._kept if form == "series")

    def series(self, name: Hashable) -> pd.Series:
        """The one column of this name."""
        return self.once("series", name, lambda: self._find(name))

    def names(self, by: Any) -> list[Hashable]:
        """None, one name or several, as a list. A tuple is one name if a column has it."""
        if by is None:
            return []
        several = isinstance(by, list) or (isinstance(by, tuple) and by not in self.table.names)
        names = list(by) if several else [by]
        for name in names:
            if not isinstance(name, Hashable):
                given = type(name).__name__ + " inside a list" * several
                raise InputTypeError(f"Give a column's name or a list of them, not a {given}.")
        return names

    def _require(self, name: Hashable) -> None:
        names = self.table.names
        if name not in names:
            by_text = {str(plain(c)).strip("\ufeff ").casefold(): c for c in names}
            near = difflib.get_close_matches(str(plain(name)).casefold(), by_text, 1)
            hint = f"did you mean {by_text[near[0]]!r}?" if near else f"there are {listing(names)}."
            raise InputError(f"There is no column {name!r}; {hint}")

    def _find(self, name: Hashable) -> pd.Series:
        self._require(name)
        found = self.table.column(name)
        if isinstance(found, pd.DataFrame):
            raise InputError(f"Several columns are named {name!r}; rename all but one.")
        if hasattr(getattr(found.dtype, "pyarrow_dtype", None), "ordered"):  # An Arrow dictionary.
            found = found.array.__arrow_array__().to_pandas().set_axis(found.index)
        return without_codes(found, self._codes[name]) if name in self._codes else found

    def numbers(self, name: Hashable) -> Floats:
        return self.once("numbers", name, lambda: read_numbers(self.series(name), name))

    def doubts(self, name: Hashable) -> list[tuple[str, Bools | bool]]:
        """Why the `ordinals` of a column may not mean what they seem to, and in which rows."""
        return self.once("doubts", name, lambda: self._doubts(name))

    def _doubts(self, name: Hashable) -> list[tuple[str, Bools | bool]]:
        if self.series(name).dtype.kind in "mMb":
            return []
        scale, remedy = (
            self.scale(name),
            "Declare any codes for missing answers with Sample(missing_codes=).",
        )
        if scale is not None:
            if not any(isinstance(level, Real) for level in scale):
                return []
            texts = listing(level for level in scale if not _is_number(level))
            text = (
                f"Column {name!r} mixes numbers with the labels {texts}, so it is read as places "
                "on "
                f"a scale. {remedy} For the numbers, read the file with convert_categoricals=False."
            )
            return [(text, True)]
        values = self.numbers(name)
        if not (codes := suspects(values)):
            return []
        shown = ", ".join(f"{code:.10g}" for code in codes)
        text = (
            f"Column {name!r} holds {shown}, far from its other values, and that is counted as a "
            f"number. {remedy}"
        )
        return [(text, np.isin(values, codes))]

    def labels(self, name: Hashable) -> Labels:
        if isinstance(name, Crossing):
            return self.once("labels", name, lambda: name.labels([*map(self.labels, name.columns)]))
        return self.once("labels", name, lambda: read_labels(self.series(name), name))

    def scale(self, name: Hashable) -> list[Any] | None:
        """The categories of an ordered column whose values are not numbers, lowest first."""
        if not getattr(self.series(name).dtype, "ordered", False):
            return None
        declared = self.labels(name).declared
        return None if all(map(_is_number, declared)) or _partly_labelled(declared) else declared

    def ordinals(self, name: Hashable) -> Floats:
        """A column whose order alone matters: numbers, or places on its `scale` from 0."""
        scale = self.scale(name)
        if scale is None:
            return self.numbers(name)
        labels = self.labels(name)
        places = [*map(scale.index, labels.levels), np.nan]
        return self.once("ordinals", name, lambda: np.array(places)[labels.codes])

    def extremes(self, name: Hashable) -> tuple[float, float]:
        """The least and greatest of a column's `ordinals`."""
        values = self.ordinals(name)
        return self.once("extremes", name, lambda: (np.fmin.reduce(values), np.fmax.reduce(values)))

    def is_indicator(self, name: Hashable) -> bool:
        """Whether a column is of True and False, or has both 0 and 1 and nothing else."""

        def read() -> bool:
            if pd.api.types.infer_dtype(self.series(name), skipna=True) == "boolean":
                return True
            values = self.ordinals(name)
            return self.extremes(name) == (0, 1) and not ((values > 0) & (values < 1)).any()

        return self.once("indicator", name, read)

    def order(self, name: Hashable) -> Ints:
        return self.once("order", name, lambda: np.argsort(self.ordinals(name)))

    def cut_off(self, name: Hashable, value: Any) -> float:
        """A value to compare with a column's `ordinals`, as that column would have stored it.

        A 0.2 kept in single precision is a little above 0.2, and must still count as at most 0.2.
        """
        scale = self.scale(name)
        if scale is not None:
            if plain(value) not in scale:
                raise InputError(f"Column {name!r} has the scale {listing(scale)}, not {value!r}.")
            return scale.index(plain(value))
        if isinstance(value, float) and np.isinf(value):
            return value
        if isinstance(value, str) and number_behind(value) is not None:
            value = number_behind(value)
        value = checks.scalar(value, f"The cut-off for {name!r}")
        stored = in_single_precision(value)
        return stored if stored != value and self._single_precision(name) else value

    def _single_precision(self, name: Hashable) -> bool:
        """Judged by the values, since many readers widen such a column to doubles."""
        values = self.numbers(name)
        with np.errstate(over="ignore"):
            return self.once(
                "single", name, lambda: np.array_equal(values, np.float32(values), equal_nan=True)
            )

    def for_users(self) -> pd.DataFrame:
        """A copy of the frame for a user's own function, with SAS's zeros as 0, and codes
        missing."""
        frame = self.table.whole.copy()
        for name in self._codes:
            frame[name] = self.series(name)
        for k in np.flatnonzero(frame.dtypes == np.float64):
            if (found := frame.iloc[:, k] == SAS_ZERO).any():
                frame.isetitem(k, frame.iloc[:, k].mask(found.to_numpy(), 0.0))
        return frame
