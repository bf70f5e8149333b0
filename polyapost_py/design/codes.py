"""Codes for missing answers, such as -9 and 9999999: those that were declared, and suspects."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_scalar

from ..errors import InputTypeError
from ..support.checks import Floats
from ..support.notes import Note
from .labels import factorize, in_single_precision, plain

_CODE = re.compile(r"-[1-9]|-?(9+[5-9]|6{2,}|7+|8+|9|9+\.9+)")

_NUMBERED_LABEL = re.compile(r"(-?\d+)\. ")

_GAPS = 8
"""A code lies at least this many times the widest of the last five gaps beyond the other values."""


def number_behind(value: Any) -> float | None:
    """The number that a value is, or that its label starts with, as in "-9. Refused"."""
    if isinstance(value, str) and (labelled := _NUMBERED_LABEL.match(value)):
        return float(labelled[1])
    with contextlib.suppress(TypeError, ValueError):
        return float(value)
    return None


def read_codes(missing_codes: Any) -> dict[Hashable, list[Any]]:
    if missing_codes is None:
        return {}
    if not isinstance(missing_codes, Mapping):
        raise InputTypeError("missing_codes must map each column to its codes: {'age': [-9, 99]}.")
    found = {}
    for name, given in missing_codes.items():
        several = isinstance(given, Iterable) and not isinstance(given, str)
        found[name] = codes = list(given) if several else [given]
        unusable = [code for code in codes if not is_scalar(code) or isinstance(code, pd.Interval)]
        if unusable or isinstance(given, Mapping):
            raise InputTypeError(
                f"missing_codes has {(unusable or [given])[0]!r} for {name!r}. List "
                "each code, as in [97, 98, 99] or range(97, 100); for a rule use Sample.assign."
            )
    return found


def without_codes(series: pd.Series, codes: list[Any]) -> pd.Series:
    """The column with its codes made missing. A number matches its text and its label too."""
    numbers = {number for code in codes if (number := number_behind(code)) is not None}
    numbers |= set(map(in_single_precision, numbers))

    def is_code(value: Any) -> bool:
        return plain(value) in map(plain, codes) or number_behind(plain(value)) in numbers

    if isinstance(series.dtype, pd.CategoricalDtype):
        return series.cat.remove_categories(list(filter(is_code, series.cat.categories)))
    if series.dtype.kind in "iu":
        series = series.convert_dtypes() if (abs(series) >= 2**53).any() else series
    if series.dtype.kind in "fiu":
        return series.mask(series.isin(numbers))
    places, distinct = factorize(series)
    return series.mask(np.array([*map(is_code, distinct), False])[places])


def unmatched_codes(codes: Mapping[Hashable, list[Any]], frame: pd.DataFrame) -> Iterator[Note]:
    """Warn of numbers that were declared for a column whose value labels have hidden them."""
    for name, listed in codes.items():
        levels = getattr(getattr(frame[name], "dtype", None), "categories", [0])
        if not any(isinstance(code, str) for code in listed) and all(
            number_behind(level) is None for level in levels
        ):
            yield Note("unmatched_codes", name=repr(name))


def _looks_like_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.7g}" if value % 1 else f"{value:.0f}"))


def suspects(values: Floats) -> list[float]:
    """The values at a column's ends that look like codes, and stand far from all the others."""
    ends = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isnan(ends[0]) or not (
        (ends[0] < 0 and _looks_like_code(ends[0])) or _looks_like_code(ends[1])
    ):
        return []
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    found = []
    negative = np.count_nonzero(distinct < 0)
    rest = distinct[negative:]
    # Negative codes stand below a column that is otherwise never negative.
    if negative and rest.size > 1 and all(map(_looks_like_code, distinct[:negative])):
        apart = rest[0] - distinct[negative - 1] > 1 or distinct[0] <= -2 - negative
        if apart and (counts[:negative].sum() > 1 or distinct[0] <= -9):
            found += distinct[:negative].tolist()
    first = distinct.size
    while first > negative + 2 and _looks_like_code(distinct[first - 1]):
        first -= 1
    for start in range(first, distinct.size):
        rest, times = distinct[negative:start], counts[start:].max()
        gap, usual = distinct[start] - rest[-1], np.diff(rest[-6:]).max()
        one_digit = distinct[start] < 10 and gap >= 3 and usual == 1 and times > 2
        if one_digit or (gap >= _GAPS * usual and times > 1) or gap > 3 * np.ptp(rest):
            return found + distinct[start:].tolist()
    return found
