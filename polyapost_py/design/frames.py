"""Take in data frames. Those of other libraries are converted a column at a time, when needed."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..errors import InputError, InputTypeError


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
        return column.to_frame().to_pandas().iloc[:, 0]
    except ModuleNotFoundError:  # Polars converts through PyArrow, which it does not install.
        series = pd.Series(column.to_numpy())
    if isinstance(column.dtype, narwhals.Enum):
        return series.astype(pd.CategoricalDtype(column.dtype.categories, True))
    return series


class Table:
    """A user's frame, which later changes to theirs do not reach."""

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
        self.names = pd.Index(frame.collect_schema().names())
        rows = frame.select(narwhals.len()).collect().item() if self._lazy else len(frame)
        self.index = pd.RangeIndex(rows)

    def read(self, names: Sequence[Hashable]) -> None:
        """Convert these columns, in one pass over a lazy frame's source."""
        fresh = [name for name in names if name in self.names and name not in self._read]
        if self._whole is not None or not fresh:
            return
        frame = self._source
        if self._lazy:
            frame = frame.select([*self._read, *fresh]).collect()
            # Its rows may come in another order each time. The columns read before would show it.
            same = (old.equals(_converted(frame[name])) for name, old in self._read.items())
            if len(frame) != len(self.index) or not all(same):
                raise InputError(
                    "The lazy frame gave other rows, or another order, when it was read again. "
                    "Sort it, or collect it first."
                )
        self._read |= {name: _converted(frame[name]) for name in fresh}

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
