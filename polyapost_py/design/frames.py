"""Take in data frames. Those of other libraries are converted a column at a time, when needed."""

from __future__ import annotations

import contextlib
import copy
import os
import re
import threading
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from ..errors import InputError, InputTypeError

_WITNESSES = 3

_READING = threading.RLock()


def shared_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that costs nothing with pandas 3, which shares the columns until either changes."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def _converted(column: Any) -> pd.Series:
    """A Narwhals column in pandas. Long integers with a null would lose digits as floats."""
    import narwhals

    if column.dtype.is_integer() and column.null_count():
        absent, filled = column.is_null().to_numpy(), column.fill_null(0).to_numpy()
        if abs(filled).max() >= 2**53:
            return pd.Series(pd.arrays.IntegerArray(filled.copy(), absent.copy()))
    if column.dtype.is_numeric() and column.dtype != narwhals.Decimal:
        return pd.Series(column.to_numpy(), copy=False)
    if column.dtype == narwhals.Categorical:  # Its levels' order is only that of the first rows.
        return _converted(column.cast(narwhals.String))
    try:
        return column.to_frame().to_pandas().iloc[:, 0].reset_index(drop=True)
    except ModuleNotFoundError:  # Polars converts through PyArrow, which it does not install.
        series = pd.Series(column.to_numpy())
    if isinstance(column.dtype, narwhals.Enum):
        return series.astype(pd.CategoricalDtype(column.dtype.categories, True))
    return series


def _variety(column: pd.Series) -> int:
    """About how many different values a column has."""
    return len(set(map(repr, column.iloc[:: 1 + len(column) // 1000])))


def _stamp(path: str) -> tuple[int, int] | None:
    with contextlib.suppress(OSError, ValueError):
        found = os.stat(path)
        return found.st_mtime_ns, found.st_size
    return None


def _scanned_files(frame: Any) -> dict[str, tuple[int, int] | None]:
    """The local files that a Polars plan names, and when each was last written."""
    plan = frame.explain(optimized=False) if type(frame).__module__.startswith("polars") else ""
    listed = re.findall(r"SCAN \[(.*)\]", plan)
    paths = (os.path.abspath(path) for own in listed for path in own.split(", "))
    return {path: stamp for path in paths if (stamp := _stamp(path))}


class Table:
    """A user's frame. Later changes to theirs do not reach it, unless that is lazy."""

    def __init__(self, data: Any, name: str = "data") -> None:
        self.has_index = isinstance(data, pd.DataFrame)
        self._read: dict[Hashable, pd.Series] = {}
        self._whole = shared_copy(data) if self.has_index else None
        if self._whole is not None:
            self.names, self.index = self._whole.columns, self._whole.index
            return
        import narwhals  # Only now, so that users of pandas never wait for it.

        frame = narwhals.from_native(data, pass_through=True)
        self._lazy = isinstance(frame, narwhals.LazyFrame)
        if not (self._lazy or isinstance(frame, narwhals.DataFrame)):
            raise InputTypeError(
                f"{name} is a {type(data).__name__}; give a pandas, Polars or Arrow DataFrame."
            )
        self._source = frame if self._lazy else frame.clone()
        self._files = _scanned_files(frame.to_native()) if self._lazy else {}
        self._witnesses: dict[Hashable, pd.Series] = {}
        """The few columns read so far that tell the rows apart best."""
        self.names = pd.Index(frame.collect_schema().names())
        rows = frame.select(narwhals.len()).collect().item() if self._lazy else len(frame)
        self.index = pd.RangeIndex(rows)

    def _scan(self, names: list[Hashable]) -> Any:
        """A lazy frame's rows may come in another order each time. Columns read before show it."""
        frame = self._source.select([*self._witnesses, *names]).collect()
        same = (old.equals(_converted(frame[name])) for name, old in self._witnesses.items())
        if len(frame) != len(self.index) or not all(same):
            raise InputError(
                "The lazy frame gave other rows, or another order, when it was read again. "
                "Sort it, or collect it first."
            )
        for path, stamp in self._files.items():
            if _stamp(path) != stamp:
                raise InputError(
                    f"{path} has changed since the sample was made from it. Make the sample again, "
                    "or collect the frame first."
                )
        return frame

    def read(self, names: Iterable[Hashable]) -> None:
        """Convert these columns, in one pass over a lazy frame's source."""
        if self._whole is not None:
            return
        with _READING:
            fresh = [
                own for own in dict.fromkeys(names) if own in self.names and own not in self._read
            ]
            if not fresh:
                return
            frame = self._scan(fresh) if self._lazy else self._source
            found = {name: _converted(frame[name]) for name in fresh}
            self._read = self._read | found
            if self._lazy:
                ranked = sorted(
                    (self._witnesses | found).items(), key=lambda own: -_variety(own[1])
                )
                self._witnesses = dict(ranked[:_WITNESSES])

    def assigned(self, columns: Mapping[Hashable, pd.Series]) -> Table:
        """A table with these columns too, in place of any of the same names."""
        changed = copy.copy(self)
        changed.names = self.names.append(pd.Index([c for c in columns if c not in self.names]))
        changed._read = self._read | dict(columns)
        if self._whole is not None:
            changed._whole = self._whole.copy(deep=False)
            for name, values in columns.items():
                changed._whole[name] = values
        return changed

    def column(self, name: Hashable) -> pd.Series | pd.DataFrame:
        self.read([name])
        return self._read[name] if self._whole is None else self._whole[name]

    @property
    def whole(self) -> pd.DataFrame:
        if self._whole is None:
            self.read(list(self.names))
            self._whole = pd.DataFrame({name: self._read[name] for name in self.names}, self.index)
        return self._whole


def as_pandas(data: Any, name: str = "data") -> pd.DataFrame:
    """A pandas frame as it is; a Polars or Arrow one converted."""
    return data if isinstance(data, pd.DataFrame) else Table(data, name).whole
