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
from ..results.estimate import Estimate
from ..results.hypotheses import HypothesisTest
from ..sampler.dirichlet import DirichletDraws

_NOT_NUMBERS = (str, bytes, datetime.date, datetime.timedelta, pd.Interval, pd.Period)


_IN_ORDER = " (to match in order, pass .to_numpy())"


class MismatchError(InputError):
    """The entries of two results cannot be paired."""


def _comparable(entry: Any) -> Any:
    """A band as its text, and a date or time as a datetime, in UTC if it has a zone."""
    if isinstance(entry, (pd.Interval, pd.Period)):
        return str(entry)
    if isinstance(entry, datetime.date):
        return pd.Timestamp(entry).to_datetime64().astype("M8[us]").item()
    return entry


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


def _label_key(label: Any) -> str | None:
    """The same for a label and for R's name of it, even where R writes 100000 as "1e+05"."""
    if isinstance(label, str) and re.fullmatch(r"-?\d(\.\d+)?e[+-]\d\d+", label):
        label = float(label)
    return label_text(label)


def as_array(values: Any) -> NDArray[Any]:
    """Floats, with NaN for what is missing; or, if there are labels, objects with None."""
    try:
        array = np.asarray(values)
    except ValueError:
        raise MismatchError("one side has parts of different shapes") from None
    if array.dtype.kind in "fiub":
        return np.asarray(array, dtype=float)
    if array.dtype.kind in "Mm":
        return np.where(np.isnat(array), np.array(None), array.astype(f"{array.dtype.kind}8[us]"))
    entries = np.where(pd.isna(array), np.array(None), array.astype(object))
    if any(isinstance(entry, _NOT_NUMBERS) for entry in entries.flat):
        return np.vectorize(_comparable, otypes=[object])(entries)
    try:
        return entries.astype(float)
    except (TypeError, ValueError):
        kind = type(values).__name__
        raise InputTypeError(f"This {kind} holds neither real numbers nor text.") from None


def draws_of(result: Any) -> Any:
    """The draws in a whole result. Anything else stands for itself."""
    fields = {ConstrppmnResult: "chain", HitrunResult: "batch", DirichletDraws: "draws"}
    for kind, field in fields.items():
        if isinstance(result, kind):
            return getattr(result, field)
    if isinstance(result, Estimate):
        if result.draws is None:
            raise InputError(f"An estimate by {result.method} has no draws to compare.")
        return result.draws[..., None]
    return result


def table_of(draws: Any) -> Any:
    """A dict of draws, as R's named list comes back, as a table. Anything else as it is."""
    if not isinstance(draws, Mapping):
        return draws
    columns = {name: as_array(part) for name, part in draws.items()}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(next(iter(shapes))) != 1:
        raise InputError(f"A dict of draws needs vectors of one length, not {sorted(shapes)}.")
    return pd.DataFrame(columns)


def values_of(result: Any) -> Any:
    """What `same_numbers` compares in a whole result, with its labels if it has any."""
    if isinstance(result, ConstrppmnResult):
        return np.hstack(result)
    if isinstance(result, Estimate):
        fields = "value", "se", "lower", "upper"
        return pd.Series({field: getattr(result, field) for field in fields})
    if isinstance(result, HypothesisTest):
        fields = "statistic", "df", "denominator_df", "p_value"
        return pd.Series({field: getattr(result, field) for field in fields})
    if isinstance(result, pd.DataFrame) and {"value", "note"} <= set(result.columns):
        return result.drop(columns="note")  # A table from `summary`, whose notes R does not have.
    return draws_of(result)


def like(result: Any, other: Any) -> Any:
    """R's own list from a walk, cut down to what is compared of our ``other`` result."""
    if isinstance(other, ConstrppmnResult) and isinstance(result, list) and len(result) == 3:
        return np.hstack([np.ravel(part) for part in result])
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
        name = ".".join(str(_label_key(part)) for part in _parts(label))  # As R joins levels.
        seen[name] = seen.get(name, 0) + 1
        keys.append((name, seen[name]))
    return keys


def _parts(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _are_row_numbers(own: pd.Index, other: pd.Index) -> bool:
    """Whether ``own`` only numbers the rows of a frame, which may have been sorted or resampled."""
    if own.name is not None or own.dtype.kind not in "iu":
        return False
    numbered_by_r = list(other) == [str(row + 1) for row in range(len(other))]
    return _is_numbered(own) or own.has_duplicates or numbered_by_r


def match_labels(ours: pd.Index, theirs: pd.Index) -> list[int]:
    """The position in ``theirs`` of each of our labels. Rows that have none pair in order."""
    in_order = list(range(len(ours)))
    unlabelled = _are_row_numbers(ours, theirs) or _are_row_numbers(theirs, ours)
    unlabelled = unlabelled and len(ours) == len(theirs)
    both_unnamed_numbers = all(
        own.dtype.kind in "iu" and own.name is None for own in (ours, theirs)
    )
    if ours.equals(theirs) or (unlabelled and both_unnamed_numbers):
        return in_order
    for levels in sorted({ours.nlevels, theirs.nlevels}, reverse=True):
        own = _keys(ours, levels)
        positions = {key: position for position, key in enumerate(_keys(theirs, levels))}
        if set(own) == set(positions):  # Groups 0 and 1 look like row numbers, unless R names them.
            return [positions[key] for key in own]
    if unlabelled:
        return in_order
    for label, key in zip(ours, own):
        if key not in positions:
            raise MismatchError(f"only ours has the label {label!r}{_IN_ORDER}")
    extra = min(positions[key] for key in set(positions) - set(own))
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
