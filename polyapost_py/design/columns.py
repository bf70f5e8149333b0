"""Find a frame's columns by name. All of the user's data comes through here."""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..support.checks import Floats, Ints
from .codes import without_codes
from .column import Column
from .crossing import Crossing
from .frames import Table, shared_copy
from .labels import SAS_ZERO, Labels, listing, plain


def _without_sas_zeros(columns: Iterable[tuple[Hashable, pd.Series]]) -> dict[Hashable, pd.Series]:
    """Those of the columns that have any, with 0 in their place."""
    return {
        name: series.mask(found, 0.0)
        for name, series in columns
        if series.dtype == np.float64 and (found := series.to_numpy() == SAS_ZERO).any()
    }


class Columns:
    """A frame's columns, each read once and then kept. They know nothing of any design."""

    def __init__(
        self, table: Table, missing_codes: dict[Hashable, list[Any]] | None = None
    ) -> None:
        self.table, self.index = table, table.index
        self.codes = missing_codes or {}
        self._kept: dict[Any, Any] = {}
        self._cleaned: dict[Hashable, pd.Series] | None = None
        """The columns that a user's function must not see as they are stored."""
        self.identity = os.urandom(16).hex()
        """It tells these rows from those of another survey."""
        self.copied_from: tuple[Columns, Ints] | None = None
        """For a synthetic population: the sample's columns, and the row that each row copies."""
        self.observed: Columns | None = None
        """For a sample whose gaps were imputed: its columns before that."""
        for name in self.codes:
            self._require(name)

    def assigned(self, columns: Mapping[Hashable, Any]) -> Columns:
        """The same rows, with these columns added or replaced."""
        fresh = {name: pd.Series(values, self.index) for name, values in columns.items()}
        codes = {name: listed for name, listed in self.codes.items() if name not in fresh}
        changed = Columns(self.table.assigned(fresh), codes)
        changed.identity = self.identity
        if self._cleaned is not None:
            kept = {name: series for name, series in self._cleaned.items() if name not in fresh}
            changed._cleaned = kept | _without_sas_zeros(fresh.items())
        return changed

    def once(self, form: str, name: Hashable, read: Callable[[], Any]) -> Any:
        """What ``read`` makes of the columns alone, which is kept for the next time."""
        if not isinstance(name, Hashable):
            raise InputTypeError(f"Give one column's name, not a {type(name).__name__}.")
        if (form, name) not in self._kept:
            self._kept[form, name] = read()
        return self._kept[form, name]

    @property
    def used(self) -> frozenset[Hashable]:
        """The columns that have been read so far."""
        return frozenset(name for form, name in self._kept if form == "column")

    def column(self, name: Hashable) -> Column:
        """The one column of this name."""
        return self.once("column", name, lambda: Column(name, self._find(name)))

    def series(self, name: Hashable) -> pd.Series:
        return self.column(name).series

    def numbers(self, name: Hashable) -> Floats:
        return self.column(name).numbers

    def labels(self, name: Hashable) -> Labels:
        if isinstance(name, Crossing):
            return self.once("labels", name, lambda: name.labels([*map(self.labels, name.columns)]))
        return self.column(name).labels

    def names(self, by: Any) -> list[Hashable]:
        """None, one name or several, as a list. A tuple is one name if a column has it."""
        if by is None:
            return []
        several = isinstance(by, list) or (isinstance(by, tuple) and by not in self.table.names)
        names = list(by) if several else [by]
        for name in names:
            if not isinstance(name, Hashable):
                given = f"{type(name).__name__} inside a list" if several else type(name).__name__
                raise InputTypeError(f"Give a column's name or a list of them, not a {given}.")
        return names

    def _require(self, name: Hashable) -> None:
        names = self.table.names
        if name not in names:
            by_text = {str(plain(c)).strip("\ufeff ").casefold(): c for c in names}
            near = difflib.get_close_matches(str(plain(name)).casefold(), by_text, 1)
            hint = f"did you mean {by_text[near[0]]!r}?" if near else f"there are {listing(names)}."
            raise InputError(f"There is no column {name!r}; {hint}")

    def _find(self, name: Hashable) -> pd.Series:
        self._require(name)
        found = self.table.column(name)
        if isinstance(found, pd.DataFrame):
            raise InputError(f"Several columns are named {name!r}; rename all but one.")
        return without_codes(found, self.codes[name]) if name in self.codes else found

    def for_users(self) -> pd.DataFrame:
        """A copy of the frame for a user's function, with SAS's zeros as 0, and codes missing."""
        frame = shared_copy(self.table.whole)
        if self._cleaned is None:
            coded = {name: self.series(name) for name in self.codes}
            distinct = frame.loc[:, ~frame.columns.duplicated(keep=False)]
            self._cleaned = coded | _without_sas_zeros((dict(distinct.items()) | coded).items())
        for name, series in self._cleaned.items():
            frame[name] = series
        return frame
