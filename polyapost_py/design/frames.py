"""Take in data frames. Those of other libraries are converted a column at a time, when needed."""

from __future__ import annotations

import contextlib
import copy
import os
import threading
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from ..errors import InputError, InputTypeError
from ..support.lazy import cached_property

_KEY_COLUMNS = 3

_MOST_BLOCKS = 16
"""After this many added columns the frame is built afresh, since pandas slows with each block."""

_READING = threading.RLock()


def shared_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that costs nothing with pandas 3, which shares the columns until either changes."""
    return frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)


def _converted(column: Any) -> pd.Series:
    """A Narwhals column in pandas. Long integers with a null would lose digits as floats."""
    import narwhals.stable.v1 as nw

    if column.dtype.is_integer() and column.null_count():
        absent, filled = column.is_null().to_numpy(), column.fill_null(0).to_numpy()
        if abs(filled).max() >= 2**53:
            return pd.Series(pd.arrays.IntegerArray(filled.copy(), absent.copy()))
    if column.dtype.is_numeric() and column.dtype != nw.Decimal:
        return pd.Series(column.to_numpy(), copy=False)
    native = column.to_native()
    dtype = native.dtype if hasattr(native, "dtype") else native.type  # As Arrow calls it.
    if column.dtype == nw.Categorical and not getattr(dtype, "ordered", False):
        return _converted(column.cast(nw.String))  # Its levels come as the rows do.
    try:
        return column.to_frame().to_pandas().iloc[:, 0].reset_index(drop=True)
    except ModuleNotFoundError:  # Polars converts through PyArrow, which it does not install.
        series = pd.Series(column.to_numpy())
    if column.dtype == nw.Enum:  # The stable interface does not give its categories.
        return series.astype(pd.CategoricalDtype(list(dtype.categories), True))
    return series


def _is_arrow_dictionary(dtype: Any) -> bool:
    return hasattr(getattr(dtype, "pyarrow_dtype", None), "ordered")


def _as_categorical(column: pd.Series) -> pd.Series:
    """Pandas ignores the order of an Arrow dictionary."""
    if not _is_arrow_dictionary(column.dtype):
        return column
    return column.array.__arrow_array__().to_pandas().set_axis(column.index)


def _with_columns(frame: pd.DataFrame, columns: Mapping[Hashable, pd.Series]) -> pd.DataFrame:
    """The new ones come in as one block, and the frame's own are not copied."""
    is_flat = frame.columns.nlevels == 1
    new = {k: values.array for k, values in columns.items() if is_flat and k not in frame.columns}
    found = pd.concat([frame, pd.DataFrame(new, frame.index)], axis=1) if new else frame.copy(False)
    for name in (name for name in columns if name not in new):
        found[name] = columns[name]
    return found


def _distinct_count(column: pd.Series) -> int:
    """About how many different values a column has."""
    return len(set(map(repr, column.iloc[:: 1 + len(column) // 1000])))


def _stamp(path: str) -> tuple[int, int] | None:
    with contextlib.suppress(OSError, ValueError):
        found = os.stat(path)
        return found.st_mtime_ns, found.st_size
    return None


def _scanned_files(frame: Any) -> list[str] | None:
    """The files in a Polars plan, by the walk that Polars gives other engines; None if unknown."""
    paths: list[Any] = []
    try:
        plan = frame._ldf.visit()
        nodes = [plan.get_node()]
        while nodes:
            plan.set_node(nodes.pop())
            nodes += (inputs := plan.get_inputs())
            paths += [] if inputs else getattr(plan.view_current_node(), "paths", [])
    except (AttributeError, NotImplementedError):  # As for Arrow's IPC files.
        return None
    return [os.path.abspath(str(path).removeprefix("file://")) for path in paths]


class Table:
    """A user's frame. Later changes to theirs do not reach it, unless that is lazy."""

    def __init__(self, data: Any, name: str = "data") -> None:
        self.has_index = isinstance(data, pd.DataFrame)
        self._added: dict[Hashable, pd.Series] = {}
        if self.has_index:
            self._source: Any = shared_copy(data)
            for k in (k for k, dtype in enumerate(data.dtypes) if _is_arrow_dictionary(dtype)):
                self._source.isetitem(k, _as_categorical(data.iloc[:, k]).array)
            self._given, self.index = self._source.columns, self._source.index
            return
        import narwhals.stable.v1 as nw  # Only now, so that users of pandas never wait for it.

        frame: Any = nw.from_native(data, pass_through=True)
        if isinstance(frame, nw.DataFrame) and nw.get_level(frame) == "interchange":
            try:
                frame = frame.lazy()  # As for a query from DuckDB.
            except NotImplementedError:
                frame = None
        if not isinstance(frame, (nw.DataFrame, nw.LazyFrame)):
            raise InputTypeError(
                f"{name} is a {type(data).__name__}; give a pandas, Polars or Arrow DataFrame."
            )
        self._given = pd.Index(frame.collect_schema().names())
        scans = isinstance(frame, nw.LazyFrame) and frame.implementation.is_polars()
        paths = _scanned_files(frame.to_native()) if scans else []
        self._files = {path: _stamp(path) for path in paths or ()}
        if paths is None:  # A change could not be seen, so all is read now.
            frame = frame.lazy().collect()
        self._lazy = isinstance(frame, nw.LazyFrame)
        self._source = frame if self._lazy else frame.clone()
        self._read: dict[Hashable, pd.Series] = {}
        """The source's columns so far. Tables from `assigned` share them, and the keys."""
        self._keys: list[Hashable] = []
        """The few of them that tell the rows apart best."""
        rows = frame.select(nw.len()).collect().item() if self._lazy else len(frame)
        self.index = pd.RangeIndex(rows)

    def _scan(self, names: list[Hashable]) -> Any:
        """A lazy frame's rows may come in another order each time. Columns read before show it."""
        try:
            frame = self._source.select([*self._keys, *names]).collect()
        finally:  # A change may also be why the file could not be read.
            for path, stamp in self._files.items():
                if _stamp(path) != stamp:
                    raise InputError(
                        f"{path} has changed since the sample was made from it. Make the sample "
                        "again, or collect the frame first."
                    )
        same = (self._read[name].equals(_converted(frame[name])) for name in self._keys)
        if len(frame) != len(self.index) or not all(same):
            raise InputError(
                "The lazy frame gave other rows, or another order, when it was read again. "
                "Sort it, or collect it first."
            )
        return frame

    def read(self, names: Iterable[Hashable]) -> None:
        """Convert these columns, in one pass over a lazy frame's source."""
        if self.has_index:
            return
        with _READING:
            wanted = (name for name in dict.fromkeys(names) if name not in self._added)
            fresh = [name for name in wanted if name in self._given and name not in self._read]
            if not fresh:
                return
            frame = self._scan(fresh) if self._lazy else self._source
            self._read.update({name: _converted(frame[name]) for name in fresh})
            if self._lazy:
                ranked = sorted(self._keys + fresh, key=lambda c: -_distinct_count(self._read[c]))
                self._keys[:] = ranked[:_KEY_COLUMNS]

    def assigned(self, columns: Mapping[Hashable, pd.Series]) -> Table:
        """A table with these columns too, in place of any of the same names."""
        changed, columns = copy.copy(self), {k: _as_categorical(v) for k, v in columns.items()}
        changed._added = self._added | columns
        vars(changed).pop("names", None)
        if vars(changed).pop("whole", None) is not None and len(changed._added) % _MOST_BLOCKS:
            changed.whole = _with_columns(self.whole, columns)
        return changed

    def column(self, name: Hashable) -> pd.Series | pd.DataFrame:
        if name in self._added:
            return self._added[name]
        self.read([name])
        return (self._source if self.has_index else self._read)[name]

    @cached_property
    def names(self) -> pd.Index:
        new = [name for name in self._added if name not in self._given]
        return self._given.append(pd.Index(new)) if new else self._given

    @cached_property
    def whole(self) -> pd.DataFrame:
        if not self.has_index:
            self.read(self.names)
            return pd.DataFrame({name: self.column(name) for name in self.names}, self.index)
        return _with_columns(self._source, self._added)


def as_pandas(data: Any, name: str = "data") -> pd.DataFrame:
    return Table(data, name).whole
