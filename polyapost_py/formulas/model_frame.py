"""A formula's variables, worked out on a sample: their values, their levels and their gaps."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..design.columns import Columns
from ..design.labels import listing
from ..errors import InputError
from ..support.checks import Bools
from .terms import Specification
from .values import Coded, is_factor, is_logical, is_text, read_column, used_levels
from .variables import BoundVariable, Frame

OUTCOME = "outcome"

_NUMBERS_AS_TEXT = 10
"""Text with more different numbers in it than this was surely meant as a number."""


def plain(value: Any) -> Any:
    return value.values if isinstance(value, Coded) else value


def _is_missing(value: Any) -> Bools:
    value = plain(value)
    return np.asarray(value.array.isna() if value.ndim == 1 else value.isna().any(axis=1))


def _in_any(masks: Iterable[Bools], rows: int) -> Bools:
    return functools.reduce(np.logical_or, masks, np.zeros(rows, dtype=bool))


def _has_levels(value: Any) -> bool:
    return is_factor(plain(value)) or is_logical(value)


def _refuse_numbers_as_text(variable: BoundVariable, value: Any) -> None:
    if not isinstance(variable.variable.tree, ast.Name) or not is_text(value):
        return
    levels, label = value.cat.categories, variable.label
    words = levels[pd.to_numeric(levels.to_series(), errors="coerce").isna()]
    if levels.size - words.size > max(_NUMBERS_AS_TEXT, 4 * words.size):
        cause = f"{listing(words)} among its numbers" if words.size else "numbers as text"
        raise InputError(
            f"Column {label!r} holds {cause}, so it would be a factor of {levels.size} levels. "
            f"Convert it, or declare missing_codes; if a factor is meant, write factor({label})."
        )


class ModelFrame:
    """Given ``like``, it takes the levels, knots and means that another frame learnt."""

    def __init__(
        self, specification: Specification, columns: Columns, like: ModelFrame | None
    ) -> None:
        self._specification, self._text = specification, specification.text
        every = {OUTCOME: specification.outcome, **specification.variables}
        self._variables: dict[str, BoundVariable] = (
            like._variables
            if like
            else {k: BoundVariable(v, columns.table.names) for k, v in every.items()}
        )
        names = dict.fromkeys(
            name for variable in self._variables.values() for name in variable.columns
        )
        columns.table.read(list(names))
        self.frame: Frame = {name: read_column(columns, name) for name in names}
        self._index = pd.RangeIndex(len(columns.index))
        self._complete = ~_in_any(map(_is_missing, self.frame.values()), len(self._index))
        self._values = values = {
            key: self._worked_out(variable, self.frame) for key, variable in self._variables.items()
        }
        self.absent = self._find_absent()
        self._rows = ~_in_any(self.absent.values(), len(self._index))
        if not self._rows.any():
            raise InputError(f"No sampled row has all the columns of {self._text!r}.")
        for key in specification.variables:
            _refuse_numbers_as_text(self._variables[key], values[key])
        self._levels: dict[str, list[Any]] = like._levels if like else self._find_levels()
        as_numbers = (key for key, value in values.items() if not is_factor(plain(value)))
        read = dict.fromkeys(name for key in as_numbers for name in self._variables[key].columns)
        self.numeric = [name for name in read if self.frame[name].dtype == float]

    def _worked_out(self, variable: BoundVariable, frame: Frame) -> Any:
        """As in R, on every row. A call of NumPy or pandas sees only the rows that lack nothing."""
        if not variable.calls_python or self._complete.all():
            return variable.on(frame, self._index)
        complete: Frame = {name: frame[name][self._complete] for name in variable.columns}
        found = variable.on(complete, self._index[self._complete])
        everywhere = plain(found).reindex(self._index)
        return found._replace(values=everywhere) if isinstance(found, Coded) else everywhere

    def _find_absent(self) -> dict[Hashable, Bools]:
        """The rows that each column leaves out; and then each variable that makes gaps itself."""
        gaps = {key: _is_missing(value) for key, value in self._values.items()}
        absent: dict[Hashable, Bools] = {}
        for name, column in self.frame.items():
            users = [
                gaps[key]
                for key, variable in self._variables.items()
                if name in variable.columns or variable.calls_python
            ]
            absent[name] = _is_missing(column) & _in_any(users, len(self._index))
        for key, variable in self._variables.items():
            if variable.makes_gaps or _has_levels(self._values[key]):
                absent.setdefault(variable.label, gaps[key])
        return absent

    def _find_levels(self) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {}
        for key in self._specification.variables:
            value = plain(self._values[key])
            if is_logical(value):
                found[key] = [False, True]
            elif is_factor(value):
                found[key] = used_levels(value, self._rows)
                if len(found[key]) < 2:
                    label = self._variables[key].label
                    raise InputError(
                        f"{label} has only one level, so it cannot be a factor; drop it."
                    )
        return found

    @property
    def learnt(self) -> list[str]:
        """The variables that took a mean, a scale, knots or the numbers of levels from the data."""
        return [variable.label for variable in self._variables.values() if variable.has_learnt]

    def uses_of(self, name: Hashable) -> list[tuple[BoundVariable, bool]]:
        """The predictors that read a column, and whether each has levels."""
        predictors = {key: self._variables[key] for key in self._specification.variables}
        found = [(v, key in self._levels) for key, v in predictors.items() if name in v.columns]
        if not found:
            known = listing(dict.fromkeys(c for v in predictors.values() for c in v.columns))
            raise InputError(f"{self._text!r} has no predictor {name!r}; it has {known}.")
        return found

    def sampled(self, name: Hashable) -> pd.Series:
        """A column, on the rows that the model has."""
        return self.frame[name][self._rows]

    def in_order_of_levels(self, name: Hashable, values: list[Any]) -> list[Any]:
        """Some values of a column, in the order of the first factor that the model makes of it."""
        for key in self._levels:
            made = plain(self._values[key])
            if self._variables[key].columns == [name] and is_factor(made):
                place = dict(zip(self.sampled(name), made[self._rows].cat.codes))
                return sorted(values, key=place.__getitem__)
        return values

    def _require_rowwise(self, key: str) -> None:
        """A rank or a running sum depends on the other rows, and so has no value for a new one."""
        if not (variable := self._variables[key]).calls_python:
            return
        some = self._index[self._rows & self._complete][:0:-2]
        half: Frame = {name: self.frame[name][some] for name in variable.columns}
        again, before = plain(variable.on(half, some)), plain(self._values[key]).loc[some]
        if _has_levels(before):
            same = np.array_equal(again.astype(object), before.astype(object))
        else:
            same = np.allclose(again, before, equal_nan=True)
        if not same:
            raise InputError(
                f"{variable.label} depends on the other rows, so it cannot be predicted from."
            )

    def _changed(
        self, changes: Mapping[Hashable, Callable[[pd.Series], pd.Series]]
    ) -> dict[str, Any]:
        """The variables' values, were some of the data's columns changed."""
        frame, values = dict(self.frame), dict(self._values)
        for name, change in changes.items():
            self.uses_of(name)
            frame[name] = change(frame[name].copy()).copy(deep=False)
            frame[name].attrs = self.frame[name].attrs
        for key in self._specification.variables:
            if changes.keys() & set(self._variables[key].columns):
                self._require_rowwise(key)
                values[key] = self._worked_out(self._variables[key], frame)
        return values
