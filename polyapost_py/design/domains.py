"""The conditions that pick out a domain: levels, a range, or a user's function."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from ..errors import InputError, InputTypeError
from ..support.checks import Bools
from .assigning import warn_of_guesses
from .columns import Columns
from .labels import Labels, listing

COMPARISONS = {
    "at_least": (">=", operator.ge),
    "above": (">", operator.gt),
    "at_most": ("<=", operator.le),
    "below": ("<", operator.lt),
}

_AS_TEXT = re.compile(r"\s*([<>]=?|[=!]=)\s*(.+?)\s*")


class EmptyScopeError(InputError):
    """No sampled row bears on a statistic. A table marks that row and goes on."""


class Condition(Protocol):
    """One part of a domain. A user's function stands as its own ``column``."""

    @property
    def column(self) -> Hashable: ...

    @property
    def said(self) -> bool: ...

    def select(self, columns: Columns) -> tuple[Bools, Bools]:
        """The rows that meet it, and those for which that is not known."""


@dataclass(frozen=True, eq=False)
class _Labelled:
    said: bool = field(default=True, compare=False, kw_only=True)
    """Whether it is part of a statistic's label. A sample's own domain is said once instead."""


def spoken(domain: Iterable[Condition]) -> str:
    return " and ".join(str(condition) for condition in domain if condition.said)


def unsaid(domain: Iterable[Any]) -> tuple[Condition, ...]:
    return tuple(replace(condition, said=False) for condition in domain)


def _refuse_text(column: Hashable, text: Any) -> None:
    """Show the right form of a condition that was written as text, such as ">=20"."""
    found = _AS_TEXT.fullmatch(text) if isinstance(text, str) else None
    if found:
        keyword = {sign: f"{name}=" for name, (sign, _) in COMPARISONS.items()}.get(found[1], "")
        right = f".where({column!r}, {keyword}{found[2]})"
        if found[1] == "!=":
            right = f".where(lambda rows: rows[{column!r}] != {found[2]})"
        raise InputError(f"Column {column!r} has no level {text!r}. For a condition write {right}.")


def indicator(labels: Labels, levels: Iterable[Any]) -> Bools:
    """The rows that have one of these levels, each of which the column must be able to hold."""
    wanted = np.zeros(len(labels.levels) + 1, dtype=bool)
    for level in levels:
        if not labels.allows(level):
            _refuse_text(labels.name, level)
            raise EmptyScopeError(
                f"There is no level {level!r} of column {labels.name!r}; the sample has only "
                f"{listing(labels.levels)}."
            )
        if (k := labels.find(level)) is not None:
            wanted[k] = True
    return wanted[labels.codes]


@dataclass(frozen=True)
class OneOf(_Labelled):
    column: Hashable
    levels: tuple[Any, ...]

    def __str__(self) -> str:
        if len(self.levels) == 1:
            return f"{self.column} = {self.levels[0]!r}"
        return f"{self.column} in [{listing(self.levels, len(self.levels))}]"

    def select(self, columns: Columns) -> tuple[Bools, Bools]:
        labels = columns.labels(self.column)
        return indicator(labels, self.levels), labels.codes < 0


@dataclass(frozen=True)
class Compared(_Labelled):
    column: Hashable
    keyword: str
    limit: Any

    def __str__(self) -> str:
        return f"{self.column} {COMPARISONS[self.keyword][0]} {self.limit}"

    def select(self, columns: Columns) -> tuple[Bools, Bools]:
        compare, series = COMPARISONS[self.keyword][1], columns.series(self.column)
        if series.dtype.kind in "mM":
            met = compare(series, self.limit).to_numpy(bool, na_value=False)
            return met, series.isna().to_numpy()
        values = columns.ordinals(self.column)
        return compare(values, columns.cut_off(self.column, self.limit)), np.isnan(values)


@dataclass(frozen=True)
class Chosen(_Labelled):
    function: Callable[[pd.DataFrame], Any]

    @property
    def column(self) -> Hashable:
        return self.function

    def __str__(self) -> str:
        return getattr(self.function, "__name__", "<lambda>").replace(
            "<lambda>", "a function holds"
        )

    def select(self, columns: Columns) -> tuple[Bools, Bools]:
        rows = columns.for_users()
        met, unknown = _read_mask(self.function(rows), columns, "The function in .where gave")
        # R's subset leaves out a row whose condition is missing, so only those let in differ.
        found = pd.Series(met, rows.index)
        warn_of_guesses("The function in .where", self.function, rows, found, among=met)
        return met, unknown


@dataclass(frozen=True, eq=False)
class Masked(_Labelled):
    mask: Any

    @property
    def column(self) -> Hashable:
        return self.select

    def __str__(self) -> str:
        return "a mask holds"

    def select(self, columns: Columns) -> tuple[Bools, Bools]:
        if columns.copied_from is not None:  # A mask is about the sample's rows.
            sampled, rows = columns.copied_from
            met, unknown = self.select(sampled)
            return met[rows], unknown[rows]
        return _read_mask(self.mask, columns, "The mask in .where has")


@dataclass(frozen=True, eq=False)
class Marked(_Labelled):
    """Rows that we have picked out ourselves, in the very columns that it is used on."""

    rows: Bools

    @property
    def column(self) -> Hashable:
        return self.select

    def __str__(self) -> str:
        return "the threshold is met"

    def select(self, columns: Columns) -> tuple[Bools, Bools]:
        return self.rows, np.zeros_like(self.rows)


def _read_mask(answer: Any, columns: Columns, subject: str) -> tuple[Bools, Bools]:
    if np.shape(answer) != (len(columns.index),):
        raise InputError(
            f"{subject} shape {np.shape(answer)}; it must have True or "
            f"False for each of the {len(columns.index):,} rows."
        )
    if isinstance(answer, pd.Series) and not answer.index.equals(columns.index):
        raise InputError(f"{subject} another index than the rows have.")
    met = pd.Series(answer).convert_dtypes()
    if met.dtype.kind != "b":
        raise InputTypeError(f"{subject} {met.dtype}; give True or False.")
    return met.to_numpy(bool, na_value=False), met.isna().to_numpy()


def read_conditions(column: Any, level: Any, limits: dict[str, Any]) -> tuple[Condition, ...]:
    """The conditions of one call of `Statistic.where`. A ``level`` of ``...`` was not given."""
    limits = {keyword: limit for keyword, limit in limits.items() if limit is not None}
    if callable(column) and level is ... and not limits:
        return (Chosen(column),)
    if (
        level is ...
        and not limits
        and (hasattr(column, "__array__") or isinstance(column, list))
        and np.ndim(column) == 1
    ):
        return (Masked(column.copy() if isinstance(column, pd.Series) else np.array(column)),)
    if (level is ...) == (not limits) or callable(column) or not isinstance(column, Hashable):
        raise InputError(
            'Write a domain as .where("race", 1), .where("race", [1, 3]), '
            '.where("age", at_least=20, below=40) or .where(lambda rows: rows.bmi >= 30).'
        )
    for limit in limits.values():
        if not isinstance(limit, Hashable):
            raise InputTypeError(f"Give one limit for {column!r}, not a {type(limit).__name__}.")
    if limits:
        return tuple(Compared(column, keyword, limit) for keyword, limit in limits.items())
    if isinstance(level, (str, bytes, tuple)) or not isinstance(level, Iterable):
        level = [level]
    levels = sorted(level, key=repr) if isinstance(level, (set, frozenset)) else list(level)
    if not levels:
        raise InputError(f"The list of levels of {column!r} is empty; give at least one.")
    if not all(map(is_hashable, levels)):
        raise InputTypeError(f"Give the levels of {column!r} as one flat list.")
    return (OneOf(column, tuple(v.item() if isinstance(v, np.number) else v for v in levels)),)
