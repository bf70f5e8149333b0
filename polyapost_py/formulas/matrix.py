"""A formula worked out on a sample: from its variables to a matrix with named columns."""

from __future__ import annotations

import ast
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.columns import Columns
from ..design.labels import listing
from ..errors import InputError
from ..support.checks import Bools, Floats, Ints
from ..support.notes import Note
from . import coding
from .terms import Specification
from .values import (
    Coded,
    codes_and_levels,
    is_factor,
    is_logical,
    is_text,
    numbers,
    plain,
    read_column,
    used_levels,
)
from .variables import BoundVariable, Frame

OUTCOME = "outcome"

MAKE_FACTORS = "C", "factor", "as.factor", "relevel"

_REMEDY = "For one level or a cut-off write it as in \"I(answer == 'yes') ~ ...\"."


def _is_missing(value: Any) -> Bools:
    value = plain(value)
    return np.asarray(value.array.isna() if value.ndim == 1 else value.isna().any(axis=1))


def _in_any(masks: Iterable[Bools], rows: int) -> Bools:
    return functools.reduce(np.logical_or, masks, np.zeros(rows, dtype=bool))


def _has_levels(value: Any) -> bool:
    return is_factor(plain(value)) or is_logical(value)


def _row_by_row(first: Floats, second: Floats) -> Floats:
    """Every product of a row of each. The first's rows change fastest."""
    return (second[:, None] * first).reshape(-1, first.shape[1])


class ModelMatrix:
    """The outcome, offset and columns on every row that has them, and 0 on the others.

    It is made from the whole sample, so a coefficient means the same in every domain. Given
    ``like``, it takes the levels, knots and means that another matrix learnt.
    """

    def __init__(
        self,
        specification: Specification,
        columns: Columns,
        family: str,
        like: ModelMatrix | None = None,
    ) -> None:
        self._text, self._family = specification.text, family
        self._predictors = list(specification.variables)
        every = {OUTCOME: specification.outcome, **specification.variables}
        self._variables: dict[str, BoundVariable] = (
            like._variables
            if like
            else {k: BoundVariable(v, columns.table.names) for k, v in every.items()}
        )
        self._evaluate(columns)
        self._levels: dict[str, list[Any]] = like._levels if like else self._find_levels()
        self._offsets = [key for key in self._predictors if every[key].function == "offset"]
        terms = [term for term in specification.terms if set(term).isdisjoint(self._offsets)]
        self._require_room(terms)
        labels = {key: variable.label for key, variable in self._variables.items()}
        self.notes = coding.against_r(self._text, terms, list(self._levels), labels)
        self._codings: dict[Hashable, coding.Coding] = dict(like._codings if like else {})
        self._blocks: list[tuple[coding.Block, slice]] = []
        self.names: list[str] = []
        self.parts: dict[str, list[tuple[str, str, str]]] = {}
        """For each coefficient, each of its variables, with the level and the reference level."""
        self.terms: dict[tuple[str, ...], list[int]] = {}
        """For each term, as the labels of its variables, the places of its coefficients."""
        self._lay_out(terms)
        self.x, self.offset = self._built(self._values)
        self.y = self._outcome(self._values[OUTCOME])

    def _evaluate(self, columns: Columns) -> None:
        """Read the columns, work the variables out, and find the rows that lack nothing."""
        names = [name for variable in self._variables.values() for name in variable.columns]
        columns.table.read(names)
        self.frame: Frame = {name: read_column(columns, name) for name in dict.fromkeys(names)}
        self._index = pd.RangeIndex(len(columns.index))
        self._complete = ~_in_any(map(_is_missing, self.frame.values()), len(self._index))
        self._values = {key: self._worked_out(v, self.frame) for key, v in self._variables.items()}
        self.absent = self._find_absent()
        self._rows = ~_in_any(self.absent.values(), len(self._index))
        if not self._rows.any():
            raise InputError(f"No sampled row has all the columns of {self._text!r}.")
        for key in self._predictors:
            self._variables[key].refuse_numbers_as_text(self._values[key])
        as_numbers = (key for key, value in self._values.items() if not is_factor(plain(value)))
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
        for key in (key for key in self._predictors if _has_levels(self._values[key])):
            value, label = plain(self._values[key]), self._variables[key].label
            found[key] = [False, True] if is_logical(value) else used_levels(value, self._rows)
            if len(found[key]) < 2:
                raise InputError(f"{label} has only one level, so it cannot be a factor; drop it.")
        return found

    def _require_room(self, terms: list[Sequence[str]]) -> None:
        """Work the model's size out before anything is built."""
        widths = {key: math.prod(plain(value).shape[1:]) for key, value in self._values.items()}
        widths |= {key: len(levels) for key, levels in self._levels.items()}
        count = max((math.prod(map(widths.__getitem__, term)) for term in terms), default=0)
        if count <= coding.MOST_COEFFICIENTS:  # Otherwise even the effects may be too many to list.
            effects = coding.effects(terms, self._levels)
            count = sum(math.prod(widths[k] - (k in self._levels) for k in e) for e in effects)
        coding.require_room(f"The model {self._text!r}", count, len(self._index))

    def _shown_levels(self, key: str) -> list[Any]:
        """The levels as the coefficients' names have them.

        One that starts with two underscores is quoted. ``C`` shows whole numbers as floats, unless
        they are codes below 100, and True as 1.
        """
        levels, variable = self._levels[key], self._variables[key]
        are_whole = all(isinstance(level, (int, np.bool_)) for level in levels)
        if not (isinstance(self._values[key], Coded) and are_whole):
            shown = [repr(level) if str(level).startswith("__") else level for level in levels]
            return list(pd.Index(shown, tupleize_cols=False))  # Beside 1.5, 1 is 1.0.
        read = [self.frame[name] for name in variable.columns if not is_factor(self.frame[name])]
        if is_logical(levels[0]):
            is_a_column = any(map(is_logical, read)) and len(variable.variable.names) == 2
            return list(map(int, levels)) if is_a_column else levels
        known = (column.to_numpy(float, na_value=0.0) for column in read)
        are_codes = all(((abs(x) < 100) & (x == np.floor(x))).all() for x in known)
        divides = "/" in variable.label.replace("//", "")
        return levels if are_codes and not divides else list(map(float, levels))

    def _names_of(self, key: str, reduced: bool) -> list[tuple[str, tuple[str, str, str]]]:
        """Of a variable's columns, with their `parts`. A condition is named without its True."""
        value, label = self._values[key], self._variables[key].label
        if key not in self._levels:
            if value.ndim == 2:
                return [(f"{label}[{column}]", (label, str(column), "")) for column in value]
            return [(label, (label, "", ""))]
        if (key, reduced) not in self._codings:
            chosen = value.contrasts if isinstance(value, Coded) else None
            try:
                found = coding.code(self._shown_levels(key), chosen, reduced)
            except (ValueError, TypeError, AttributeError, LookupError) as error:
                raise InputError(f"{label} cannot be worked out: {error}") from None
            self._codings[key, reduced] = found
        if reduced and is_logical(value):
            return [(label, (label, "", ""))]
        variable, found = self._variables[key], self._codings[key, reduced]
        first = getattr(variable.variable.tree, "args", None) or [None]
        is_a_column = variable.variable.function in MAKE_FACTORS and isinstance(first[0], ast.Name)
        name = str(variable.columns[0]) if is_a_column else label
        levels, reference = found.levels(self._levels[key])
        return [(label + end, (name, at, reference)) for end, at in zip(found.suffixes, levels)]

    def _lay_out(self, terms: list[Sequence[str]]) -> None:
        for term, blocks in zip(terms, coding.blocks_of(terms, self._levels)):
            first = len(self.names)
            for block in blocks:
                parts, start = [self._names_of(*part) for part in block.items()], len(self.names)
                for names in itertools.product(*reversed(parts)):
                    name = ":".join(name for name, _ in reversed(names)) if block else "Intercept"
                    self.names.append(name)
                    self.parts[name] = [part for _, part in reversed(names)]
                self._blocks.append((block, slice(start, len(self.names))))
            labels = tuple(self._variables[key].label for key in term)
            self.terms[labels or ("1",)] = list(range(first, len(self.names)))
        if not self.names:
            raise InputError(f"The formula {self._text!r} has no coefficient to estimate.")
        if len(set(self.names)) < len(self.names):
            raise InputError(
                f"Two coefficients of {self._text!r} have one name; rename a level or a column."
            )

    def _level_places(self, key: str, value: pd.Series) -> Ints:
        codes, met = codes_and_levels(value)
        place = {level: k for k, level in enumerate(self._levels[key])}
        places = np.array([*(place.get(level, -1) for level in met), -1]).take(codes)
        if (unknown := (places < 0) & self._rows).any():
            raise InputError(
                f"There is no level {value.astype(object).iloc[unknown.argmax()]!r} of "
                f"{self._variables[key].label}; there are {listing(self._levels[key])}."
            )
        return places

    @np.errstate(all="ignore")
    def _built(self, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """The columns and the offset. Each column is worked out as a row, which is faster."""

        @functools.cache
        def columns_of(key: str, reduced: bool) -> Floats:
            value, label = plain(values[key]), self._variables[key].label
            if key in self._levels:
                places = self._level_places(key, value)
                return self._codings[key, reduced].by_level.take(places, axis=1)
            if value.ndim == 2 and not value.columns.equals(self._values[key].columns):
                raise InputError(f"{label} has other columns when its values are changed.")
            return np.atleast_2d(value.to_numpy(float, na_value=np.nan).T)

        x, offset = np.empty((len(self.names), self._rows.size)), np.zeros(self._rows.size)
        for block, places in self._blocks:
            parts = [columns_of(*part) for part in block.items()]
            x[places] = functools.reduce(_row_by_row, parts) if parts else 1.0
        for key in self._offsets:
            offset += columns_of(key, False).sum(axis=0)
        absent = np.flatnonzero(~self._rows)
        x[:, absent], offset[absent] = 0.0, 0.0
        return x.T, offset

    def _outcome(self, value: Any) -> Floats:
        value = plain(value)
        is_two_levels = is_factor(value) and not is_text(value) and value.cat.categories.size == 2
        if self._family == "binomial" and is_two_levels:
            self.notes.append(Note("outcome_level", level=repr(value.cat.categories[1])))
            value = value.cat.codes
        try:
            y = np.reshape(np.asarray(numbers(value)), self._rows.size)
        except ValueError:
            raise InputError(f"The outcome of {self._text!r} is not a number. {_REMEDY}") from None
        return np.where(self._rows, y, 0.0)

    def require_valid(self, rows: Bools) -> None:
        """Refuse values in these rows that the model cannot be fitted to."""
        y = self.y[rows]
        if self._family == "binomial" and (others := y[(y != 0) & (y != 1)]).size:
            raise InputError(
                f"The outcome of {self._text!r} must be 0 or 1, and holds {others.max():g}. "
                + _REMEDY
            )
        if self._family == "poisson" and (y < 0).any():
            raise InputError(f"The outcome of {self._text!r} is a count, and holds {y.min():g}.")
        named = [("The outcome", self.y), ("The offset", self.offset), *zip(self.names, self.x.T)]
        for name, values in named:
            if count := np.count_nonzero(~np.isfinite(values) & rows):
                raise InputError(
                    f"{name} of {self._text!r} is not a finite number in {count} rows, as with the "
                    "logarithm of 0. Change the formula, or leave those rows out with .where."
                )

    @property
    def learnt(self) -> list[str]:
        """The variables that took a mean, a scale, knots or the numbers of levels from the data."""
        return [variable.label for variable in self._variables.values() if variable.has_learnt]

    def uses_of(self, name: Hashable) -> list[tuple[BoundVariable, bool]]:
        """The predictors that read a column, and whether each has levels."""
        predictors = {key: self._variables[key] for key in self._predictors}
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

    def with_changes(
        self, changes: Mapping[Hashable, Callable[[pd.Series], pd.Series]]
    ) -> tuple[Floats, Floats]:
        """The columns and the offset, were some of the data's columns changed."""
        frame, values = dict(self.frame), dict(self._values)
        for name, change in changes.items():
            self.uses_of(name)
            frame[name] = change(frame[name].copy()).copy(deep=False)
            frame[name].attrs = self.frame[name].attrs
        for key in self._predictors:
            if changes.keys() & set(self._variables[key].columns):
                self._require_rowwise(key)
                values[key] = self._worked_out(self._variables[key], frame)
        return self._built(values)
