"""A column read as categories."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..support import checks
from ..support.checks import Floats, Ints
from ..support.lazy import cached_property
from ..support.sorting import renumbered

R_NA = -(2**31)
"""What R's missing integer looks like when rpy2 hands it over."""

SAS_ZERO = 16.0**-65
"""What `pandas.read_sas` gives for a 0 in a transport file."""

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2018\u2019\u02bc\u00b4`", "'")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2010\u2011\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u200b\ufeff", "")
    | {chr(0xFEE0 + k): chr(k) for k in range(0x21, 0x7F)}
)
"""Curly quotes, dashes, invisible spaces and full-width letters, to their plain forms."""

_DATES = datetime.date, np.datetime64


def as_text(label: Any) -> str:
    """A code that a file holds as a float is shown as a whole number."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def listing(values: Iterable[Any], most: int = 8) -> str:
    """A few values, for a message."""
    every = list(values)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    shown = (v.item() if isinstance(v, (np.number, np.bool_)) else v for v in every[:most])
    return ", ".join(map(repr, shown)) + more


def plain(value: Any) -> Any:
    """A stored value as its author meant it, whatever the file's format did to it."""
    if isinstance(value, bytes):  # `pandas.read_sas` leaves text undecoded.
        try:
            value = value.decode()
        except UnicodeDecodeError:
            value = value.decode("latin-1")
    if isinstance(value, decimal.Decimal):
        return int(value) if value.is_finite() and value == int(value) else float(value)
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return 0.0 if isinstance(value, float) and value == SAS_ZERO else value


def is_blank(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return checks.is_missing(value) or (
        isinstance(value, (int, float, np.number)) and value == R_NA
    )


def in_single_precision(value: float) -> float:
    """How a short decimal such as 0.2 is stored in single precision. Others are unchanged."""
    if not abs(value) < 1e38 or float(str(np.float32(value))) != value:
        return value
    return float(np.float32(value))


def _canonical(label: Any, fold: bool = True) -> str:
    """What is left of a label when case, spaces, type and typography are set aside."""
    text = " ".join(str(label).translate(_TYPOGRAPHY).split())
    text = text.removesuffix(".0") if text[:-2].isdigit() else text
    return text.casefold() if fold else text


@dataclass(frozen=True, eq=False)
class Labels:
    """Each row's index into ``levels``, or -1 where it is missing.

    ``declared`` lists what the column could hold, whether or not a row does.
    """

    name: Hashable
    codes: Ints
    levels: list[Any]
    declared: list[Any]

    @cached_property
    def _index(self) -> dict[Any, int]:
        """The index of each level; -1 for one that is only declared."""
        pairs = [*((level, -1) for level in self.declared), *zip(self.levels, range(2**62))]
        dates = [(pd.Timestamp(level), k) for level, k in pairs if isinstance(level, _DATES)]
        return dict(pairs + dates)

    @cached_property
    def _lookalikes(self) -> dict[str, Any]:
        return {_canonical(level): level for level in self.levels}

    def _spellings(self, label: Any) -> Iterable[Any]:
        """The label, and other forms in which this column could have stored the same thing."""
        yield label
        first = self.levels[0] if self.levels else None
        if isinstance(label, float):
            yield in_single_precision(label)
        if isinstance(label, _DATES) or (isinstance(label, str) and label[:4].isdigit()):
            with contextlib.suppress(ValueError):
                if isinstance(first, _DATES):
                    yield pd.Timestamp(label)
                elif isinstance(first, pd.Period):
                    yield pd.Period(label, first.freq)

    def _look_up(self, label: Any) -> int | None:
        if not isinstance(label, Hashable):
            raise InputTypeError(f"Give one level of {self.name!r}, not a {type(label).__name__}.")
        label = plain(label)
        for spelling in self._spellings(label):
            if spelling in self._index:
                return self._index[spelling]
        if _canonical(label) in self._lookalikes:
            raise InputError(
                f"Column {self.name!r} has no level {label!r}, but it has "
                f"{self._lookalikes[_canonical(label)]!r}; make their case, spaces and type agree."
            )
        return None

    def find(self, label: Any) -> int | None:
        """The index of a level, or None. A near miss is an error, since it is likely a slip."""
        k = self._look_up(label)
        return None if k == -1 else k

    def allows(self, label: Any) -> bool:
        """Whether the column could hold this level. One of zeros and ones could hold either."""
        binary = len(self.levels) == 1 and self.levels[0] in (0, 1) and label in (0, 1)
        return binary or self._look_up(label) is not None

    def per_level(self, mapping: Any, name: str) -> Floats:
        """A number for each level, from a mapping that has exactly those levels."""
        values = np.full(len(self.levels), np.nan)
        for level, value in mapping.items():
            k, number = self.find(level), checks.scalar(value, f"{name}[{level!r}]")
            if k is not None:
                values[k] = number
            elif number != 0:
                raise InputError(
                    f"{name} has {level!r}, but no row has that {self.name!r}; the rows have "
                    f"{listing(self.levels)}. Merge it with another stratum."
                )
        absent = [level for level, value in zip(self.levels, values) if np.isnan(value)]
        if absent:
            raise InputError(f"{name} has no entry for {listing(absent)} of column {self.name!r}.")
        return values


def factorize(series: pd.Series) -> tuple[Ints, pd.Index]:
    """Each row's place among the distinct values, which are sorted if they can be."""
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "i" and len(series):
        values = series.to_numpy(np.int64)
        least, most = int(values.min()), int(values.max())
        if most - least < 4 * values.size:  # Counting is quicker than hashing.
            codes, distinct = renumbered(values - least if least else values, most - least + 1)
            return codes, pd.Index(distinct + least)
    try:
        return pd.factorize(series, sort=True)
    except TypeError:  # Values of mixed types; or Stata's missing values, which have no hash.
        return pd.factorize(series.mask(series.map(checks.is_missing).astype(bool)))


def read_labels(series: pd.Series, name: Hashable, *, fold: bool = True) -> Labels:
    """The levels that occur, in order. Two that differ only in spaces or type are an error.

    So are two that differ only in case, unless ``fold`` is off, as it is for identifiers.
    """
    codes, distinct = factorize(series)
    stored = distinct.tolist()
    if series.dtype.kind == "f" and stored and 2**53 <= np.abs(stored).max() < np.inf:
        raise InputError(
            f"Column {name!r} holds labels too long for floats, so different ones may have merged. "
            'Read it as text, or as dtype "Int64".'
        )
    if series.dtype.kind in "fiu" and R_NA not in stored and SAS_ZERO not in stored:
        return Labels(name, codes.astype(np.int64, copy=False), stored, stored)
    index: dict[Any, int] = {}
    places = [-1 if is_blank(v) else index.setdefault(v, len(index)) for v in map(plain, stored)]
    seen: dict[str, Any] = {}
    for level in index:
        twin = seen.setdefault(_canonical(level, fold), level)
        if twin is not level:
            raise InputError(
                f"Column {name!r} has both {twin!r} and {level!r}; make them the same, or "
                "rename one if they really differ."
            )
    declared = [False, True] if series.dtype.kind == "b" else list(index)
    if isinstance(series.dtype, pd.CategoricalDtype):
        declared = [v for v in dict.fromkeys(map(plain, series.cat.categories)) if not is_blank(v)]
    return Labels(name, np.array([*places, -1])[codes], list(index), declared)
