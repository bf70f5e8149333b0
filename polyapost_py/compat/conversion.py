"""Python's values as R's, and back. The caller has started R, and set rpy2's plain rules."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError, InputTypeError
from .values import FROM_R, MismatchError, beyond_doubles, label_text, read_entries

_NA_BITS = 0x7FF80000000007A2
"""R's numeric NA is one particular NaN. To ``factor`` and ``table``, any other is a value."""
_DAY = pd.Timedelta(days=1)


class RError(RuntimeError):
    """R signalled an error."""


def _r(name: str, /, *args: Any, **kwargs: Any) -> Any:
    from rpy2 import rinterface

    return rinterface.baseenv[name](*args, **kwargs)


def _with(value: Any, **attributes: Any) -> Any:
    for name, attribute in attributes.items():
        value = _r("attr<-", value, name.strip("_").replace("_", "."), to_r(attribute))
    return value


def to_r(value: Any) -> Any:
    """A Python value as an R object."""
    from rpy2 import rinterface

    if value is None or isinstance(value, rinterface.Sexp):
        return rinterface.NULL if value is None else value
    if isinstance(value, pd.DataFrame):
        return _frame_to_r(value)
    if isinstance(value, Mapping):
        return _with(_r("list", *map(to_r, value.values())), names=_texts(value))
    if isinstance(value, pd.Series):
        return _with(_vector_to_r(value), names=_row_names(value.index))
    return _vector_to_r(value)


def _texts(labels: Any) -> NDArray[Any]:
    return np.array([label_text(label) for label in labels], dtype=object)


def _row_names(index: pd.Index) -> NDArray[Any] | None:
    """None for whole numbers without a name, which only say where the rows once stood."""
    if index.empty or (index.name is None and index.dtype.kind in "iu"):
        return None
    return _texts(index)


def _frame_to_r(frame: pd.DataFrame) -> Any:
    columns = []
    for name, column in frame.items():
        try:
            columns.append(_vector_to_r(column))
        except (InputError, InputTypeError) as error:
            raise type(error)(f"Column {name!r}: {error}") from None
    names = _row_names(frame.index)
    if names is not None and (len(set(names)) < len(names) or None in set(names)):
        raise InputError("R's row names cannot repeat or be missing; call reset_index() first.")
    rows = _r(".set_row_names", len(frame)) if names is None else names
    labels = _texts(frame.columns)
    return _with(_r("list", *columns), names=labels, row_names=rows, class_="data.frame")


def _vector_to_r(value: Any) -> Any:
    from rpy2 import rinterface

    dtype = getattr(value, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        factor = pd.Categorical(value)
        codes = _doubles(np.where(factor.codes < 0, np.nan, factor.codes))
        levels, names = _doubles(np.arange(len(factor.categories))), _texts(factor.categories)
        if len(set(names)) < len(names):
            raise InputError("Two categories have the same name as text; rename one.")
        return _r("factor", codes, levels, to_r(names), ordered=bool(factor.ordered))
    if isinstance(value, (list, tuple)) and any(isinstance(x, pd.DataFrame) for x in value):
        return _r("list", *map(to_r, value))
    try:
        array = read_entries(value)
    except MismatchError:
        return _r("list", *map(to_r, value))
    is_text = isinstance(dtype, pd.StringDtype) or getattr(dtype, "kind", "") in ("U", "T")
    flat = array.ravel(order="F")
    present = flat[~pd.isna(flat)] if flat.dtype == object else flat

    def all_are(*types: type) -> bool:
        return len(present) > 0 and all(isinstance(entry, types) for entry in present)

    kind = getattr(dtype, "kind", flat.dtype.kind)
    if kind == "M" or all_are(datetime.date, np.datetime64):
        vector = _times_to_r(pd.DatetimeIndex(flat))
    elif kind == "m" or all_are(datetime.timedelta, np.timedelta64):
        vector = _with(_doubles(pd.to_timedelta(flat) / _DAY), units="days", class_="difftime")
    elif kind == "b" or all_are(bool, np.bool_):
        vector = _r("as.logical", _doubles(flat))
    elif kind in "fiu":
        vector = _doubles(flat)
    elif all_are(Mapping, list, tuple, np.ndarray) and array.ndim == 1:
        return _r("list", *map(to_r, flat))
    elif len(present) and not all_are(str, numbers.Real, Decimal, np.bool_):
        found = ", ".join(sorted({type(entry).__name__ for entry in present}))
        raise InputTypeError(f"R cannot be given values of type {found}; give numbers or text.")
    elif is_text or any(isinstance(entry, (str, Fraction)) for entry in present):
        texts = [rinterface.NA_Character if entry is None else _text(entry) for entry in flat]
        vector = rinterface.StrSexpVector(texts)
    else:
        vector = _doubles(flat)
    return _with(vector, dim=array.shape) if array.ndim > 1 else vector


def _text(entry: Any) -> str:
    text = str(entry)
    if "\0" in text:
        raise InputError(f"R would cut {text!r} short at its NUL character; remove that.")
    return text


def _doubles(values: Any) -> Any:
    from rpy2 import rinterface

    given = np.asarray(values)
    absent = pd.isna(given)
    doubles = np.where(absent, 0, given).astype(np.float64)
    if rounded := beyond_doubles(given):
        raise InputError(f"R would round {rounded[0]}; give such whole numbers as text.")
    doubles.view(np.uint64)[absent] = _NA_BITS
    return rinterface.FloatSexpVector.from_memoryview(doubles.data)


def _times_to_r(times: pd.DatetimeIndex) -> Any:
    since = times - pd.Timestamp("1970-01-01", tz=None if times.tz is None else "UTC")
    if times.tz is None and times.dropna().is_normalized:
        return _with(_doubles(since / _DAY), class_="Date")
    zone = getattr(times.tz, "key", None) or getattr(times.tz, "zone", "UTC")
    return _with(_doubles(since.total_seconds()), tzone=zone, class_=["POSIXct", "POSIXt"])


def from_r(value: Any, names: bool = False) -> Any:
    """An R object as Python data. With ``names``, vectors and arrays keep theirs, in pandas."""
    from rpy2.rinterface import RTYPES

    if value.typeof == RTYPES.NILSXP:
        return None
    if "POSIXlt" in value.rclass:
        value = _r("as.POSIXct", value)
    if "ftable" in value.rclass:
        value = _r("as.table", value)
    if "data.frame" in value.rclass:
        return _frame_from_r(value)
    if value.typeof == RTYPES.VECSXP:
        return _list_from_r(value, names)
    vector, shape = _vector_from_r(value), _attribute(value, "dim")
    if shape is not None and len(shape) > 1:
        vector = np.asarray(vector).reshape(tuple(shape), order="F")
        return _labelled_array(vector, value) if names else vector
    labels = from_r(_r("names", value)) if names else None
    if labels is None:
        return vector
    series = pd.Series(vector, labels)
    series.attrs = {FROM_R: "values"} if "table" in value.rclass else {}
    return series


def _attribute(value: Any, name: str) -> Any:
    return from_r(_r("attr", value, name, exact=True))


def _elements(value: Any) -> list[Any]:
    return list(_r("unclass", value))


def _list_from_r(value: Any, names: bool) -> Any:
    labels, shape = from_r(_r("names", value)), _attribute(value, "dim")
    if shape is not None and len(shape) > 1:
        raise RError("R's value holds a matrix of lists; unlist its entries, or return c(x).")
    parts = [from_r(part, names) for part in _elements(value)]
    if labels is not None and len(set(labels)) == len(parts):
        return dict(zip(labels, parts))
    if labels is not None and names and any(labels):
        raise RError("R's list has names that repeat or are blank; name each part, or unname it.")
    return parts


def _frame_from_r(value: Any) -> pd.DataFrame:
    """A column that is a matrix or a frame becomes several, named as R prints them."""
    rows = _attribute(value, "row.names")
    labels, columns = [], []
    for name, part in zip(_attribute(value, "names"), _elements(value)):
        if len(shape := _r("as.integer", _r("dim", part))) > 2:
            raise RError(f"Column {name!r} of R's frame has {len(shape)} axes; return it apart.")
        if len(shape) == 2:
            inner = pd.DataFrame(from_r(part, True))
            for k, (label, column) in enumerate(inner.items(), 1):
                suffix = label if isinstance(label, str) and label else k
                labels.append(name if inner.shape[1] == 1 else f"{name}.{suffix}")
                columns.append(column.reset_index(drop=True))
        else:
            labels.append(name)
            columns.append(pd.Series(from_r(_r("unname", part))))
    frame = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(rows)))
    frame = frame.set_axis(labels, axis=1)
    if rows.dtype == object:
        return frame.set_axis(rows)
    frame.attrs[FROM_R] = "none"
    return frame


def _labelled_array(array: NDArray[Any], value: Any) -> Any:
    dimnames = _r("dimnames", value)
    if not _r("length", dimnames)[0]:
        return array
    titles = _attribute(dimnames, "names")
    axes = []
    for k, part in enumerate(_elements(dimnames)):
        labels, title = from_r(part), None if titles is None else titles[k] or None
        axes.append(
            pd.RangeIndex(array.shape[k]) if labels is None else pd.Index(labels, name=title)
        )
    if array.ndim == 2:
        return pd.DataFrame(array, *axes)
    return pd.Series(array.ravel(), pd.MultiIndex.from_product(axes))


def _vector_from_r(value: Any) -> Any:
    """The entries in R's order, without names or shape."""
    from rpy2.rinterface import RTYPES

    kind, classes = value.typeof, set(value.rclass)
    plain = (RTYPES.LGLSXP, RTYPES.INTSXP, RTYPES.REALSXP, RTYPES.STRSXP)
    if kind not in plain or "integer64" in classes:
        raise RError(
            f"R's value holds a {value.rclass[0]}, which has no form in Python; return vectors, "
            "matrices, data frames or lists of them, such as coef(fit)."
        )
    bare = _r("as.vector", _r("unclass", value))
    absent = np.array(_r("is.na", bare), dtype=bool)
    if kind == RTYPES.STRSXP:
        return np.where(absent, np.array(None), np.array(list(bare), object))
    entries = np.where(absent, np.nan, np.array(_r("as.double", bare), dtype=np.float64))
    if "factor" in classes:
        levels, codes = _attribute(value, "levels"), np.where(absent, 0, entries).astype(int) - 1
        if None in set(levels):
            raise RError("R's factor has NA as a level, which pandas cannot hold; rename it.")
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes)
    if "difftime" in classes:
        seconds = np.array(_r("as.double", value, units="secs"))
        return np.round(np.where(absent, np.nan, seconds) * 1e6).astype("m8[us]")
    if classes & {"Date", "POSIXct"}:
        if np.isinf(entries).any():
            raise RError("R's value holds an infinite date, which has no form in Python.")
        times = np.round(entries * (86_400e6 if "Date" in classes else 1e6)).astype("M8[us]")
        zone = _attribute(value, "tzone")
        zone = "" if zone is None else zone[0]
        if "Date" in classes or zone == "UTC":
            return times
        return pd.DatetimeIndex(times, tz="UTC").tz_convert(zone or "UTC").array
    if kind == RTYPES.LGLSXP:
        return pd.arrays.BooleanArray(entries == 1, absent) if absent.any() else entries == 1
    return entries if kind == RTYPES.REALSXP or absent.any() else entries.astype(np.int64)
