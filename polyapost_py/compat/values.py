"""What there is to compare in a result, how two results' labels are matched, and their hashes."""

from __future__ import annotations

import datetime
import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, InputTypeError
from ..r.constrained import ConstrppmnResult
from ..r.hitrun_result import HitrunResult
from ..sampler.dirichlet import DirichletDraws

_NOT_NUMBERS = (
    str,
    bytes,
    datetime.date,
    datetime.timedelta,
    np.timedelta64,
    pd.Interval,
    pd.Period,
)

_FIGURES = {
    "Estimate": ("value", "se", "lower", "upper"),
    "HypothesisTest": ("statistic", "df", "denominator_df", "p_value"),
}
"""What is compared of a survey's results. They go by name, so that they need no import."""

FROM_R = "polyapost_py.labels"
"""In ``attrs``: "none" where R's row numbers were left behind, and "values" for R's ``table``."""

_IN_ORDER = " (to match in order, pass .to_numpy())"


class MismatchError(InputError):
    """The entries of two results cannot be paired."""


def _comparable(entry: Any) -> Any:
    """One form for what is equal: a band as its text, a time in UTC, and 1.0 as 1."""
    if isinstance(entry, (pd.Interval, pd.Period)):
        return str(entry)
    if isinstance(entry, np.timedelta64):
        return pd.Timedelta(entry)
    if isinstance(entry, datetime.date):
        return pd.Timestamp(entry).to_datetime64().astype("M8[us]").item()
    if isinstance(entry, float) and entry.is_integer() and abs(entry) < 2**53:
        return int(entry)
    return entry.item() if isinstance(entry, (np.integer, np.floating, np.bool_)) else entry


def label_text(label: Any) -> str | None:
    """A label as a name in R, where names are text: 2.0 is "2", and True is "TRUE"."""
    if isinstance(label, tuple):
        return ".".join(str(label_text(part) if pd.notna(part) else "NA") for part in label)
    if pd.isna(label) is True:
        return None
    if isinstance(label, (bool, np.bool_)):
        return str(label).upper()
    if isinstance(label, (float, np.floating)):
        return f"{label + 0.0:.15g}".replace("inf", "Inf")
    if isinstance(label, datetime.datetime):
        return str(label).removesuffix(" 00:00:00")
    return str(label)


def label_key(label: Any) -> str | None:
    """The same for a label and for R's name of it, even where R writes 100000 as "1e+05"."""
    if isinstance(label, str) and re.fullmatch(r"-?\d(\.\d+)?e[+-]\d\d+", label):
        label = float(label)
    return label_text(label)


def read_entries(values: Any) -> NDArray[Any]:
    """How every comparison, and `evaluate`, reads a vector or an array.

    NumPy would drop a mask, and make text of a number or a gap that stands beside text. Here those
    are objects, each of its own type, with None for what is missing.
    """
    if isinstance(values, (list, tuple)) and any(map(np.ma.isMaskedArray, values)):
        values = [part.tolist() if np.ma.isMaskedArray(part) else part for part in values]
    elif np.ma.isMaskedArray(values) and values.mask.any():
        values = values.filled("NaT") if values.dtype.kind in "Mm" else values.tolist()
    try:
        array = np.asarray(values)
    except ValueError:
        raise MismatchError("one side has parts of different shapes") from None
    is_rounded = array.dtype.kind == "f" and (np.abs(array) >= 2.0**53).any()
    if array.dtype.kind in "UTO" or (is_rounded and not isinstance(values, np.ndarray)):
        array = np.asarray(values, dtype=object)
        return np.where(pd.isna(array), np.array(None), array)
    return array


def beyond_doubles(entries: NDArray[Any]) -> list[int]:
    """The whole numbers that a double would round."""
    if entries.dtype.kind in "iu":
        entries = entries[np.abs(entries.astype(float)) >= 2**53].astype(object)
    plain = map(_comparable, entries.flat) if entries.dtype == object else ()
    return [x for x in plain if isinstance(x, int) and float(x) != x]


def as_array(values: Any, exact: bool = True) -> NDArray[Any]:
    """Floats, with NaN for what is missing; or objects, if floats could not hold them all."""
    entries = read_entries(values)
    kind = entries.dtype.kind
    if kind in "Mm":
        return np.where(np.isnat(entries), np.array(None), entries.astype(f"{kind}8[us]"))
    has_labels = kind in "OS" and any(isinstance(entry, _NOT_NUMBERS) for entry in entries.flat)
    if has_labels or (exact and beyond_doubles(entries)):
        return np.vectorize(_comparable, otypes=[object])(entries.astype(object))
    try:
        return np.asarray(entries if kind in "fiub" else entries.astype(object), dtype=float)
    except (TypeError, ValueError):
        name = type(values).__name__
        raise InputTypeError(f"This {name} holds neither real numbers nor text.") from None


def _kind(result: Any) -> str:
    """The name of a class of this package, and otherwise nothing."""
    return type(result).__name__ if type(result).__module__.startswith("polyapost_py.") else ""


def draws_of(result: Any) -> Any:
    """The draws in a whole result. Anything else stands for itself."""
    fields = {ConstrppmnResult: "chain", HitrunResult: "batch", DirichletDraws: "draws"}
    for kind, field in fields.items():
        if isinstance(result, kind):
            return getattr(result, field)
    if _kind(result) == "Estimate":
        if result.draws is None:
            raise InputError(f"An estimate by {result.method} has no draws to compare.")
        return result.draws[..., None]
    return result


def values_of(result: Any) -> Any:
    """What `same_numbers` compares in a whole result, with its labels if it has any."""
    if isinstance(result, ConstrppmnResult):
        return np.hstack(result)
    if _kind(result) in _FIGURES:
        return pd.Series({field: getattr(result, field) for field in _FIGURES[_kind(result)]})
    if isinstance(result, pd.DataFrame) and "note" in result.columns:
        is_summary = "rows" in result.attrs or {"value", "se"} <= set(result.columns)
        return result.drop(columns="note") if is_summary else result  # R has no such notes.
    return draws_of(result)


def like(result: Any, other: Any) -> Any:
    """R's own list from a walk, cut down to what is compared of our ``other`` result."""
    if isinstance(other, ConstrppmnResult) and isinstance(result, list) and len(result) == 3:
        parts: list[Any] = [np.ravel(part) for part in result]
        return ConstrppmnResult(*parts)
    if isinstance(other, HitrunResult) and isinstance(result, Mapping) and "batch" in result:
        return result["batch"]
    return result


def _is_numbered(labels: pd.Index) -> bool:
    """Whether these are pandas' default numbers. Groups 0, 1, 2 differ by having a name."""
    is_range = isinstance(labels, pd.RangeIndex) and labels.name is None
    return is_range and labels.equals(pd.RangeIndex(len(labels)))


def _keys(labels: pd.Index, levels: int) -> list[tuple[Any, int]]:
    """Each label, with how often it came before, so that repeats are paired in order."""
    for level in reversed(range(labels.nlevels)):  # A lone statistic's name tells no rows apart.
        if labels.nlevels > levels and labels.get_level_values(level).nunique(dropna=False) == 1:
            labels = labels.droplevel(level)
    seen: dict[Any, int] = {}
    keys = []
    for label in labels:
        name = ".".join(str(label_key(part)) for part in _parts(label))  # As R joins levels.
        seen[name] = seen.get(name, 0) + 1
        keys.append((name, seen[name]))
    return keys


def _parts(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _are_plain_numbers(labels: pd.Index) -> bool:
    return labels.name is None and labels.dtype.kind in "iu"


def _are_row_numbers(labels: pd.Index, other: pd.Index) -> bool:
    """Whether ``labels`` only number the rows of a frame, which may have been cut or resampled."""
    if not _are_plain_numbers(labels):
        return False
    numbered_by_r = list(other) == [str(row + 1) for row in range(len(other))]
    return _is_numbered(labels) or labels.has_duplicates or numbered_by_r


def match_rows(ours: Any, theirs: Any) -> Any:
    """Their Series or table, in the order of our rows and under our labels."""
    labels = [ours.index, theirs.index]
    for side, other in (ours, 1), (theirs, 0):
        mark, are_numbers = side.attrs.get(FROM_R), _are_plain_numbers(labels[other])
        if are_numbers and mark == "none" and _is_numbered(side.index):
            labels[other] = pd.RangeIndex(len(labels[other]))
        elif (
            are_numbers
            and mark == "values"
            and pd.to_numeric(side.index, errors="coerce").notna().any()
        ):
            labels[other] = labels[other].rename("value")
    return theirs.iloc[match_labels(*labels)].set_axis(ours.index)


def match_labels(ours: pd.Index, theirs: pd.Index) -> list[int]:
    """The position in ``theirs`` of each of our labels. Rows that have none pair in order."""
    in_order = list(range(len(ours)))
    if ours.equals(theirs):
        return in_order
    for levels in sorted({ours.nlevels, theirs.nlevels}, reverse=True):
        keys = _keys(ours, levels)
        positions = {key: position for position, key in enumerate(_keys(theirs, levels))}
        if set(keys) == set(positions):
            return [positions[key] for key in keys]
    unlabelled = _are_row_numbers(ours, theirs) or _are_row_numbers(theirs, ours)
    if unlabelled and len(ours) == len(theirs):
        return in_order
    for label, key in zip(ours, keys):
        if key not in positions:
            raise MismatchError(f"only ours has the label {label!r}{_IN_ORDER}")
    extra = min(positions[key] for key in set(positions) - set(keys))
    raise MismatchError(f"only theirs has the label {theirs.tolist()[extra]!r}")


def fingerprint(value: Any) -> str:
    """A SHA-256 of the labels, shape and values, the same on every system, and for 1 and 1.0."""
    digest = hashlib.sha256()

    def add_text(text: Any) -> None:
        digest.update(json.dumps(text, default=str).encode())

    def add(part: Any) -> None:
        part = values_of(part)
        if isinstance(part, (pd.Series, pd.DataFrame)) and not _is_numbered(part.index):
            add_text(part.index.tolist())
        if isinstance(part, (Mapping, pd.DataFrame)):
            for name, column in part.items():
                add_text(name)
                add(column)
        elif is_ragged(part):
            for item in part:
                add(item)
        else:
            array = as_array(part)
            add_text(array.shape)
            if array.dtype == object:
                add_text(array.tolist())
            else:  # NaN and zero each have several patterns of bits.
                digest.update(
                    (np.where(np.isnan(array), np.nan, array) + 0.0).astype("<f8").tobytes()
                )

    add(value)
    return digest.hexdigest()


def is_ragged(value: Any) -> bool:
    """Whether this is a list of results or arrays, to be taken one by one, as R's lists are."""
    return isinstance(value, (list, tuple)) and not all(
        item is None or np.isscalar(item) for item in value
    )
