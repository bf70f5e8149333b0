"""The functions of a formula that make factors."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..errors import InputError, SizeError
from ..support.checks import Floats, Ints
from .splines import State
from .values import (
    Coded,
    codes_and_levels,
    is_factor,
    key_for,
    level_key,
    level_text,
    numbers,
    used_levels,
)

MOST_ITEMS = 100_000
"""In a sequence, or in the bands of ``cut``."""


def few_items(count: int) -> int:
    if count > MOST_ITEMS:
        raise SizeError(f"{count:,} items are beyond the limit of {MOST_ITEMS:,}")
    return count


def _one_to_a_level(values: list[Any]) -> list[Any]:
    """Numbers that differ only by rounding are one level. The shortest of them stands for all."""
    if all(float(value).is_integer() for value in values):
        return [value if isinstance(value, bool) else int(value) for value in values]
    shortest: dict[str, float] = {}
    for number in sorted(values, key=lambda number: len(repr(number))):
        shortest.setdefault(level_key(number), number)
    merged = [shortest[level_key(number)] for number in values]
    return list(map(int, merged)) if all(map(float.is_integer, merged)) else merged


def _recoded(x: pd.Series, codes: Ints, old: list[Any], new: Iterable[Any]) -> pd.Series:
    """A factor with the ``new`` levels, given its rows' places among the ``old``."""
    place = {level: k for k, level in enumerate(dict.fromkeys(new))}
    kind = pd.CategoricalDtype(pd.Index(place, dtype=object), is_factor(x) and x.dtype.ordered)
    codes = np.array([*(place.get(level, -1) for level in old), -1]).take(codes)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=kind), x.index, copy=False)


def as_factor(state: State, x: Any) -> pd.Series:
    """It keeps the levels that it first met, even where everyone is then given one value."""
    if not isinstance(x, pd.Series):
        raise InputError("a factor needs a value for each row")
    codes, met = codes_and_levels(x)
    met = met if is_factor(x) else _one_to_a_level(met)
    levels = met if is_factor(x) else sorted(set(met))
    return _recoded(x, codes, met, [*state.setdefault("levels", levels), *levels])


def _labelled(x: pd.Series, labels: Any) -> pd.Series:
    """Levels that get one label are merged."""
    codes, levels = codes_and_levels(x)
    labels = np.ravel(np.array(labels, dtype=object)).tolist()
    if len(labels) != len(levels):
        raise InputError(f"there are {len(labels)} labels for {listing(levels)}")
    return _recoded(x, codes, labels, filter(pd.notna, labels)).cat.as_unordered()


def factor(
    state: State,
    x: Any,
    levels: Any = None,
    labels: Any = None,
    exclude: Any = ...,
    ordered: bool = False,
) -> pd.Series:
    """As in R, a value that is not among the ``levels`` is missing."""
    if is_factor(x):
        x = _recoded(x, *codes_and_levels(x), used_levels(x))
    x = as_factor(state, x)
    if levels is not None or exclude is not ...:
        key = key_for(x, levels, exclude)
    if levels is not None:
        by_key = {key(level): level for level in x.cat.categories}
        wanted = [by_key.get(key(level), level) for level in np.array(levels, dtype=object).flat]
        if not any(key(level) in by_key for level in wanted):
            raise InputError(f"none of the levels occurs; there are {listing(by_key.values())}")
        x = x.cat.set_categories(wanted)
    if exclude is not ...:
        if exclude is None:
            raise InputError('make missing values a level first, as with fillna("unknown")')
        keys = set(map(key, np.array(exclude, dtype=object).flat))
        x = x.cat.set_categories([level for level in x.cat.categories if key(level) not in keys])
    x = x if labels is None else _labelled(x, labels)
    return x.cat.as_ordered() if ordered else x


def relevel(x: Any, ref: Any) -> pd.Series:
    """As in R, a number is a level's place, counting from 1, and text is the level itself."""
    if not is_factor(x):
        raise InputError("relevel needs a factor, as in relevel(factor(race), ref = '3')")
    levels = list(x.cat.categories)
    if isinstance(ref, str):
        keys = list(map(level_text, levels))
        place = keys.index(ref) if ref in keys else -1
    else:
        place = int(ref) - 1
    if not 0 <= place < len(levels):
        raise InputError(
            f"there is no level {ref!r} among {listing(levels)}. A number is a level's place, "
            "as in R, so put a level that is a number in quotes"
        )
    return _recoded(x, x.array.codes, levels, [levels[place], *levels])


def coded(x: Any, contrasts: Any = None, *, levels: Any = None) -> Coded:
    """Formulaic's ``C``."""
    return Coded(factor({}, x, levels), contrasts)


def _written(breaks: Floats, digits: int) -> list[str]:
    """As R writes them: to so many digits, or to as many more as tell them apart."""
    infinity = " Inf" if breaks[0] == -np.inf else "Inf"  # R pads it to the width of "-Inf".
    for count in range(digits, max(digits, 17) + 1):
        texts = [f"{end + 0.0:.{count}g}" for end in breaks]
        texts = [{"inf": infinity, "-inf": "-Inf"}.get(text, text) for text in texts]
        if len(set(texts)) == len(texts):
            break
    return texts


def cut(
    state: State,
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    ordered_result: bool = False,
) -> pd.Series:
    """Bands of a number. As in R, a value in none of them is missing."""
    x = numbers(x)
    if np.ndim(breaks) == 0:
        if "breaks" not in state:
            slack = (x.max() - x.min()) / 1000
            state["breaks"] = np.linspace(x.min(), x.max(), few_items(int(breaks)) + 1)
            state["breaks"][[0, -1]] += -slack, slack
        breaks = state["breaks"]
    breaks = np.sort(np.asarray(breaks, dtype=float))
    if (np.diff(breaks) == 0).any():
        raise InputError("two of the breaks are the same")
    band = np.searchsorted(breaks, x, "left" if right else "right") - 1
    pattern = "({},{}]" if right else "[{},{})"
    names = [pattern.format(*ends) for ends in pairwise(_written(breaks, int(dig_lab)))]
    if include_lowest:
        end = 0 if right else len(names) - 1
        band[x == breaks[0 if right else -1]] = end
        names[end] = f"[{names[end][1:-1]}]"
    band[(band >= len(names)) | x.isna()] = -1
    if labels is False:
        return pd.Series(np.where(band < 0, np.nan, band + 1), x.index)
    bands = pd.Series(pd.Categorical.from_codes(band, names), x.index)
    bands = bands if labels is None else _labelled(bands, labels)
    return bands.cat.as_ordered() if ordered_result else bands
