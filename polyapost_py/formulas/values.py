"""The values in a formula, and R's arithmetic on them.

A value for each row is a Series of one of three kinds: floats, pandas' "boolean", whose missing
values behave as R's do, or a categorical. So nothing overflows, and True + True is 2.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design.codes import number_behind
from ..design.column import Column
from ..design.columns import Columns
from ..design.labels import listing
from ..errors import InputError
from ..support.checks import Ints


class Coded(NamedTuple):
    """A factor, with formulaic's contrasts for it."""

    values: pd.Series
    contrasts: Any


def plain(value: Any) -> Any:
    return value.values if isinstance(value, Coded) else value


def read_column(columns: Columns, name: Hashable) -> pd.Series:
    """A column as one of a formula's three kinds of value. Its ``attrs`` say what else it is."""
    column = columns.column(name)
    if column.kind == "conditions":
        return pd.Series(pd.arrays.BooleanArray(column.numbers == 1, np.isnan(column.numbers)))
    if column.kind in ("numbers", "dates") and not _too_long_for_floats(column):
        found = pd.Series(column.numbers)
        found.attrs = {"is_single": True} if column.is_single_precision else {}
        return found
    levels = pd.Index(column.labels.levels, dtype=object)
    found = pd.Series(pd.Categorical.from_codes(column.labels.codes, levels))
    if column.kind != "categories":
        found.attrs["is_text"] = True
        return found
    found = found.cat.set_categories(pd.Index(column.labels.declared, dtype=object))
    found = found.cat.as_ordered() if column.series.cat.ordered else found
    found.attrs = {"stands_for_numbers": True} if column.is_partly_labelled else {}
    return found


def _too_long_for_floats(column: Column) -> bool:
    is_large = (np.abs(column.numbers) > 2**53).any()
    return bool(is_large) and pd.api.types.infer_dtype(column.series, skipna=True) == "integer"


def as_decimals(column: pd.Series) -> pd.Series:
    """A column in single precision as the decimals that it stands for. Its 1.3 is below 1.3."""
    if not column.attrs.get("is_single"):
        return column
    codes, distinct = pd.factorize(column.to_numpy())
    single = distinct.astype(np.float32)
    rounded = (single == distinct) & (distinct % 1 > 0)  # A prediction may have set other values.
    decimals = np.where(rounded, single.astype(str).astype(float), distinct)
    return pd.Series(np.append(decimals, np.nan)[codes], column.index)


def is_factor(value: Any) -> bool:
    return isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)


def is_text(value: Any) -> bool:
    """Whether a factor was a column of text, and not a categorical."""
    return is_factor(value) and bool(value.attrs.get("is_text"))


def stands_for_numbers(value: Any) -> bool:
    """Whether a factor was a column of numbers, some behind labels such as "80. or older"."""
    return is_factor(value) and bool(value.attrs.get("stands_for_numbers"))


def as_text(values: pd.Series) -> pd.Series:
    """Text, as a factor that is marked as such. Its levels are in the order of the alphabet."""
    text = values.astype(object).astype("category")
    text.attrs = {"is_text": True}
    return text


def is_logical(value: Any) -> bool:
    return isinstance(value, (bool, np.bool_)) or (
        isinstance(value, pd.Series) and value.dtype.kind == "b"
    )


def codes_and_levels(value: pd.Series) -> tuple[Ints, list[Any]]:
    """Each row's place among a factor's levels, or among the values that occur; -1 if missing."""
    if is_factor(value):
        return value.array.codes, value.dtype.categories.tolist()
    codes, levels = pd.factorize(value.array if is_logical(value) else value.to_numpy())
    return codes, levels.tolist()


def used_levels(value: pd.Series, rows: Any = ...) -> list[Any]:
    codes, levels = codes_and_levels(value)
    counts = np.bincount(codes[rows].astype(np.intp) + 1, minlength=len(levels) + 1)
    return list(itertools.compress(levels, counts[1:]))


def as_rows(value: Any, index: pd.Index) -> Any:
    """What a function returned, as one of the three kinds if it has an entry for each row."""
    if not hasattr(value, "shape") or np.shape(value)[:1] != (len(index),):
        return value
    if np.ndim(value) == 2:
        return value if isinstance(value, pd.DataFrame) else pd.DataFrame(np.asarray(value), index)
    series = pd.Series(value.array if isinstance(value, pd.Series) else value, index)
    if series.dtype.kind == "b":
        return series.astype("boolean")
    if series.dtype.kind in "fiu":
        return pd.Series(series.to_numpy(float, na_value=np.nan), index)
    return series if is_factor(series) else as_text(series)


def numbers(value: Any) -> Any:
    """For arithmetic. A factor counts only if all its levels are numbers, or spell them."""
    if isinstance(value, (str, Coded)):
        shown = repr(value) if isinstance(value, str) else "C()"
        raise InputError(f"{shown} is not a number")
    if is_factor(value):
        levels = value.cat.categories.to_series()
        levels = levels.map(number_behind) if stands_for_numbers(value) else levels
        levels = pd.to_numeric(levels, errors="coerce")
        if levels.isna().any():
            words = listing(levels.index[levels.isna()], 3)
            raise InputError(f"it does arithmetic on categories, such as {words}")
        return pd.Series(np.append(levels.to_numpy(float), np.nan)[value.cat.codes], value.index)
    if isinstance(value, pd.Series) and value.dtype != float:
        return pd.Series(value.to_numpy(float, na_value=np.nan), value.index)
    return value if isinstance(value, (pd.Series, pd.DataFrame)) else np.asarray(value, float)[()]


def logical(value: Any) -> Any:
    """For "and", "or" and "not". Only 0 and 1 pass as False and True, since R and Python differ
    on the other numbers."""
    if is_logical(value):
        return value
    value = numbers(value)
    if not np.isin(value, [0, 1])[~np.isnan(value)].all():
        raise InputError(
            "&, |, ! and ifelse need conditions; compare the numbers first, as in (x > 0)"
        )
    return value.astype("boolean") if isinstance(value, pd.Series) else bool(value)


def negated(value: Any) -> Any:
    value = logical(value)
    return ~value if isinstance(value, pd.Series) else not value


def level_key(level: Any) -> str:
    """R compares a factor with anything as text, so the level "1" equals the number 1.

    It writes a number to 15 digits, so 0.1 + 0.2 is the level 0.3.
    """
    if isinstance(level, (bool, np.bool_)):
        return str(int(level))
    if isinstance(level, (float, np.floating)):
        return str(int(level)) if level.is_integer() else f"{level:.15g}"
    return str(level)


def level_text(level: Any) -> str:
    """A level as R writes it."""
    return str(level).upper() if is_logical(level) else level_key(level)


def key_for(*sides: Any) -> Callable[[Any], str]:
    """`level_key`; but beside a condition, the text "TRUE" is True, as it is in R."""

    def holds_conditions(side: Any) -> bool:
        if isinstance(side, pd.Series) and not is_factor(side):
            return is_logical(side)
        levels = side.cat.categories if is_factor(side) else np.array(side, dtype=object).flat
        return any(map(is_logical, levels))

    spelt = {"TRUE": True, "FALSE": False} if any(map(holds_conditions, sides)) else {}
    return lambda level: level_key(spelt.get(str(level), level))


def _keys(value: Any, key: Callable[[Any], str] = level_key) -> Any:
    if not isinstance(value, pd.Series):
        return key(value)
    codes, levels = codes_and_levels(value)
    return np.array([*map(key, levels), None], dtype=object)[codes]


def _places(value: Any, scale: pd.Series) -> Any:
    """Where each value stands on an ordered factor's scale."""
    place = {level_key(level): k for k, level in enumerate(scale.cat.categories)}
    if isinstance(value, pd.Series):
        return pd.Series(_keys(value), value.index).map(place).astype(float)
    if _keys(value) not in place:
        raise InputError(f"{value!r} is not on the scale {listing(scale.cat.categories)}")
    return place[_keys(value)]


def _holds_text(value: Any) -> bool:
    """Whole numbers that are too long for doubles are kept as text is, and are not text."""
    entries = value.cat.categories if is_text(value) else [value]
    return any(isinstance(entry, str) for entry in entries)


def compared(compare: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    if not any(isinstance(side, str) or is_text(side) for side in (left, right)):
        left, right = (numbers(x) if stands_for_numbers(x) else x for x in (left, right))
    sides = left, right
    rows = [side for side in sides if isinstance(side, pd.Series)]
    scale = next((side for side in rows if is_factor(side) and side.cat.ordered), None)
    as_text = any(is_factor(side) or isinstance(side, str) for side in sides)
    if compare in (operator.eq, operator.ne) and as_text:
        key = key_for(left, right)
        left, right = _keys(left, key), _keys(right, key)
    elif scale is not None:
        left, right = _places(left, scale), _places(right, scale)
    elif any(map(_holds_text, sides)):
        raise InputError(
            "text has no order; put numbers that are stored as text inside as.numeric, or make the "
            "column an ordered categorical"
        )
    else:
        left, right = numbers(left), numbers(right)
    if not rows:
        return bool(compare(left, right))
    unknown = np.asarray(pd.isna(sides[0])) | np.asarray(pd.isna(sides[1]))
    met = np.asarray(compare(left, right), dtype=bool)
    return pd.Series(met, rows[0].index, "boolean").mask(unknown)


def is_in(value: Any, choices: Any) -> Any:
    """R's ``%in%``, which is False for a missing value unless NA is among the choices."""
    choices = list(np.ravel(np.array(choices, dtype=object)))
    has_text = any(isinstance(entry, str) for entry in (value, *choices))
    value = numbers(value) if stands_for_numbers(value) and not has_text else value
    as_levels = is_factor(value) or has_text
    key = key_for(value, choices) if as_levels else lambda number: repr(float(number) + 0.0)
    keys = {None if pd.isna(choice) else key(choice) for choice in choices}
    if not isinstance(value, pd.Series):
        return key(value) in keys
    codes, levels = codes_and_levels(value)
    met = np.array([*(key(level) in keys for level in levels), None in keys])
    return pd.Series(met[codes], value.index, "boolean")
