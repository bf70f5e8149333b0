"""Show that two results hold the same numbers."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError
from .values import (
    MismatchError,
    as_array,
    fingerprint,
    is_ragged,
    label_key,
    label_text,
    like,
    match_labels,
    match_rows,
    values_of,
)
from .verdicts import DIFFERENT, EQUIVALENT, Check, Scope

Gap = tuple[float, str]
"""The size of a difference, and its place."""


def read_margin(margin: Any, name: str) -> float:
    if margin is True or not 0 <= float(margin) < math.inf:
        raise InputError(f"{name} is {margin}; it must be a finite number, and at least 0.")
    return float(margin)


def _labels(value: Any) -> pd.Index | None:
    """The labels along which a result is taken apart first: names, columns or rows."""
    if isinstance(value, Mapping):
        return pd.Index(list(value), tupleize_cols=False)
    if isinstance(value, pd.DataFrame):
        return value.columns
    return value.index if isinstance(value, pd.Series) else None


def _parts(value: Any) -> list[Any]:
    return [part for _, part in value.items()]


def _against_plain(value: Any) -> Any:
    """A labelled result, ready to be paired in order with one that has no labels."""
    if isinstance(value, Mapping):
        return _parts(value)
    if isinstance(value, pd.DataFrame) and "value" in value.columns:
        return value.select_dtypes("number")  # A table from `summary`, less its groups.
    return value


def _size(a: Any, b: Any, relative: bool, is_mixed: bool) -> float:
    """Of two entries. R's vector makes text of a number that stands beside text."""
    if (pd.isna(a) and pd.isna(b)) or a == b:
        return 0
    text, number = (a, b) if isinstance(a, str) else (b, a)
    if is_mixed and isinstance(text, str) and isinstance(number, numbers.Real):
        forms = str(number), f"{number}.0", label_text(number)
        return 0 if text in forms or label_key(text) in forms else math.inf
    if not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in (a, b)):
        return math.inf
    return float(abs(Fraction(a) - Fraction(b)) / (max(abs(b), 1) if relative else 1))


def _is_mixed(entries: NDArray[Any]) -> bool:
    return len({isinstance(entry, str) for entry in entries.flat if pd.notna(entry)}) > 1


def _sizes(a: NDArray[Any], b: NDArray[Any], relative: bool) -> NDArray[Any]:
    if object in (a.dtype, b.dtype):
        is_mixed = _is_mixed(a) or _is_mixed(b)
        pairs = zip(a.ravel().tolist(), b.ravel().tolist())
        return np.reshape([_size(*pair, relative, is_mixed) for pair in pairs], a.shape)
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    with np.errstate(invalid="ignore", over="ignore"):
        sizes = np.abs(a - b) / (np.maximum(np.abs(b), 1) if relative else 1)
    return np.where(same, 0, np.where(np.isnan(sizes), np.inf, sizes))


def _array_gaps(ours: Any, theirs: Any, relative: bool, path: str) -> Iterator[Gap]:
    a, b = as_array(ours), as_array(theirs)
    # R has no scalars, and gives many a vector as a matrix of one column.
    if a.shape != b.shape and (a.ndim == b.ndim or a.squeeze().shape != b.squeeze().shape):
        raise MismatchError(f"ours{path} has shape {a.shape}, and theirs {b.shape}")
    if not a.size:
        return
    a, b = (x.reshape(b.shape if a.ndim == 0 else a.shape) for x in (a, b))
    sizes = _sizes(a, b, relative)
    worst = np.unravel_index(sizes.argmax(), sizes.shape)
    axes = getattr(ours, "axes", None) or list(map(range, a.shape))
    place = ", ".join(repr(next(iter(axis[k : k + 1]))) for axis, k in zip(axes, worst))
    place = f"{path}[{place}]" if place else path
    pair = f"{a.item(worst)!r} against {b.item(worst)!r}"
    yield float(sizes[worst]), f"{place}: {pair}" if place else pair


def _in_parts(ours: Any, theirs: Any) -> bool:
    """Whether one side is a list of parts, and the other can be taken apart in the same way."""
    lists = all(isinstance(side, (list, tuple)) or np.ndim(side) for side in (ours, theirs))
    tables = any(isinstance(side, pd.DataFrame) for side in (ours, theirs))
    return (is_ragged(ours) or is_ragged(theirs)) and lists and not tables


def _gaps(ours: Any, theirs: Any, relative: bool, path: str = "") -> Iterator[Gap]:
    """The worst difference in each part of two results."""
    if ours is None and theirs is None:
        return
    ours, theirs = values_of(like(ours, theirs)), values_of(like(theirs, ours))
    for kind in (pd.Series, pd.DataFrame):
        if isinstance(ours, kind) and isinstance(theirs, kind):
            theirs = match_rows(ours, theirs)
    if {type(ours), type(theirs)} == {pd.Series, pd.DataFrame}:
        ours, theirs = _as_series(ours), _as_series(theirs)
        yield from _gaps(ours, theirs, relative, path)
        return
    labels, other = _labels(ours), _labels(theirs)
    if isinstance(ours, pd.Series) and isinstance(theirs, pd.Series):
        yield from _array_gaps(ours, theirs, relative, path)
    elif labels is not None and other is not None:
        their_parts = _parts(theirs)
        for label, part, k in zip(labels, _parts(ours), match_labels(labels, other)):
            yield from _gaps(part, their_parts[k], relative, f"{path}[{label!r}]")
    else:
        ours, theirs = _against_plain(ours), _against_plain(theirs)
        if not _in_parts(ours, theirs):
            yield from _array_gaps(ours, theirs, relative, path)
        elif len(ours) != len(theirs):
            raise MismatchError(f"ours{path} has {len(ours)} parts, and theirs {len(theirs)}")
        else:
            for k, (a, b) in enumerate(zip(ours, theirs)):
                yield from _gaps(a, b, relative, f"{path}[{k}]")


def _as_series(value: pd.Series | pd.DataFrame) -> pd.Series:
    """A table's only column or row."""
    if isinstance(value, pd.Series):
        return value
    if 1 not in value.shape:
        raise MismatchError(f"one side is a Series, and the other a table of shape {value.shape}")
    return value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]


def same_numbers(
    ours: Any,
    theirs: Any,
    margin: float = 0.0,
    *,
    relative: bool = False,
    case: str = "",
    measure: str = "values",
) -> Check:
    """Bound the largest difference between two arrays, tables or whole results.

    Where both sides have labels (a Series, a table or a dict) entries are matched by label, and a
    label that one side lacks is a difference. Otherwise they are matched in order.

    Parameters
    ----------
    ours, theirs
        Numbers, text, results, or lists or dicts of them. NaN matches only NaN, and text must be
        equal. A number matches a vector of one. Of `hitrun`'s result the batches are compared.
    margin : float
        The largest difference that passes.
    relative : bool
        Divide each difference by the larger of 1 and their value.
    case, measure : str
        Labels for the row in `table`.

    Returns
    -------
    Check
        True only if the two are equivalent. Its ``where`` names the worst difference.

    Examples
    --------
    >>> from polyapost_py.compat import same_numbers
    >>> assert same_numbers([1, 2], [1, 2 + 1e-12], 1e-9)
    >>> same_numbers({"men": 1, "women": 2}, {"women": 2.5, "men": 1}).where
    "['women']: 2.0 against 2.5"
    """
    margin = read_margin(margin, "margin")
    try:
        nothing = math.inf, "there is nothing to compare"
        gaps = _gaps(ours, theirs, relative)
        difference, where = max(gaps, key=lambda gap: gap[0], default=nothing)
    except MismatchError as mismatch:
        difference, where = math.inf, str(mismatch)
    verdict = EQUIVALENT if difference <= margin else DIFFERENT
    check = Check(case, measure, difference, difference, margin, verdict)
    scope = Scope("the larger of 1 and their value" if relative else "the values' own")
    return check.detailed(
        where if difference else "", (fingerprint(ours), fingerprint(theirs)), scope
    )
