"""The conditions that pick out a domain: levels, a range, or a user's function."""

from __future__ import annotations

import functools
import operator
import pickle
import re
import weakref
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from ..errors import InputError, InputTypeError
from ..support.checks import Bools
from ..support.notes import Note
from .column import Doubt
from .columns import Columns
from .labels import Labels, listing
from .user_functions import UserFunction, values_at_gaps

COMPARISONS = {
    "at_least": (">=", operator.ge),
    "above": (">", operator.gt),
    "at_most": ("<=", operator.le),
    "below": ("<", operator.lt),
}

_AS_TEXT = re.compile(r"\s*([<>]=?|[=!]=)\s*(.+?)\s*")


class EmptyScopeError(InputError):
    """No sampled row bears on a statistic. A table marks that row and goes on."""


class Selection(NamedTuple):
    """The rows that meet a condition, and those for which that is not known."""

    met: Bools
    unknown: Bools
    doubts: Sequence[Doubt] = ()


@dataclass(frozen=True, eq=False)
class _Labelled:
    said: bool = field(default=True, compare=False, kw_only=True)
    """Whether it is part of a statistic's label. A sample's own domain is said once instead."""


def domain_label(domain: Iterable[Condition]) -> str:
    return " and ".join(str(condition) for condition in domain if condition.said)


def without_label(domain: Iterable[Condition]) -> tuple[Condition, ...]:
    return tuple(replace(condition, said=False) for condition in domain)


@functools.singledispatch
def columns_of(limit: Any) -> set[Hashable]:
    """The columns from which a limit is worked out. Only a statistic has any."""
    return set()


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

    def select(self, columns: Columns) -> Selection:
        labels = columns.labels(self.column)
        return Selection(indicator(labels, self.levels), labels.codes < 0)


@dataclass(frozen=True)
class Compared(_Labelled):
    column: Hashable
    keyword: str
    limit: Any

    def __str__(self) -> str:
        return f"{self.column} {COMPARISONS[self.keyword][0]} {self.limit}"

    def select(self, columns: Columns) -> Selection:
        compare, column = COMPARISONS[self.keyword][1], columns.column(self.column)
        if column.kind == "dates":
            met = compare(column.series, self.limit).to_numpy(bool, na_value=False)
            return Selection(met, column.series.isna().to_numpy())
        values = column.ordinals
        return Selection(compare(values, column.cut_off(self.limit)), np.isnan(values))


@dataclass(frozen=True)
class Chosen(_Labelled):
    """A statistic's function. It runs once for each sample, unless what it reads may change."""

    function: UserFunction
    _runs: weakref.WeakKeyDictionary[Columns, tuple[Selection, Any]] = field(
        default_factory=weakref.WeakKeyDictionary, compare=False
    )

    @property
    def column(self) -> Hashable:
        return self.function.call

    def __str__(self) -> str:
        name = getattr(self.function.call, "__name__", "<lambda>")
        return name.replace("<lambda>", "a function holds")

    def __reduce__(self) -> tuple[Any, ...]:
        return Chosen, (self.function,)

    def select(self, columns: Columns) -> Selection:
        selection, state = self._runs.get(columns, (None, None))
        if selection is None or state is None or state != self.function.state:
            selection = self.run_on(columns)
            self._runs[columns] = selection, self.function.state
        if columns.copied_from is not None:  # A synthetic population ends with the sample's rows.
            expected = self.select(columns.copied_from[0]).met
            if (selection.met[-expected.size :] != expected).any():
                raise InputError(
                    "The function in .where depends on the other rows, so it would choose other "
                    "units in an imputed population. Make the column first, with Sample.assign."
                )
        return selection

    def run_on(self, columns: Columns) -> Selection:
        answer, read = self.function.run(columns)
        met, unknown, _ = _read_mask(answer, columns, "The function in .where gave")
        doubts = self.function.doubts
        # R's subset leaves out a row whose condition is missing, so only those let in differ.
        for name, rows in values_at_gaps(pd.Series(met).where(met), read).items():
            doubts.append((Note("where_admits_gaps", count=rows.sum(), column=repr(name)), rows))
        return Selection(met, unknown, doubts)


@dataclass(frozen=True, eq=False)
class Kept(_Labelled):
    """What a sample's function chose, when it was given.

    The function itself is needed again only for other rows: imputed ones, or another survey's.
    """

    selection: Selection
    rows: str
    """The `Columns.identity` of the rows that it ran on."""
    chosen: Chosen
    is_current: bool = True
    """False once a column that the function may read has been replaced."""

    def after_replacing(self, replaced: set[Hashable], names: pd.Index) -> Kept:
        read = self.chosen.function.named_columns(names) or names
        return self if replaced.isdisjoint(read) else replace(self, is_current=False)

    @property
    def column(self) -> Hashable:
        return self.chosen.column

    def __str__(self) -> str:
        return str(self.chosen)

    def __getstate__(self) -> dict[str, Any]:
        try:
            return vars(self) | {"chosen": pickle.dumps(self.chosen)}
        except (pickle.PicklingError, AttributeError):  # As for a lambda.
            return vars(self) | {"chosen": cloudpickle.dumps(self.chosen)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, chosen=pickle.loads(state["chosen"]))

    def __deepcopy__(self, memo: Any) -> Kept:
        return self

    def select(self, columns: Columns) -> Selection:
        if columns.identity == self.rows:
            return self.selection
        if self.chosen.function.changed or not self.is_current:
            raise InputError(
                "The function in Sample.where must run again on other rows, but a column or a "
                "variable that it reads has changed. State the domain by a column and its levels."
            )
        return self.chosen.select(columns)


@dataclass(frozen=True, eq=False)
class Masked(_Labelled):
    mask: Any

    @property
    def column(self) -> Hashable:
        return self.select

    def __str__(self) -> str:
        return "a mask holds"

    def select(self, columns: Columns) -> Selection:
        if columns.copied_from is not None:  # A mask is about the sample's rows.
            sampled, rows = columns.copied_from
            met, unknown, _ = self.select(sampled)
            return Selection(met[rows], unknown[rows])
        return _read_mask(self.mask, columns, "The mask in .where has")


class Marked(Masked):
    """Rows that we have picked out ourselves, in the very columns that it is used on."""

    def __str__(self) -> str:
        return "the threshold is met"

    def select(self, columns: Columns) -> Selection:
        return Selection(self.mask, np.zeros_like(self.mask))


Condition = OneOf | Compared | Chosen | Kept | Masked
"""One part of a domain. A function or a mask has something callable for its ``column``."""


def _read_mask(answer: Any, columns: Columns, subject: str) -> Selection:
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
    return Selection(met.to_numpy(bool, na_value=False), met.isna().to_numpy())


def read_conditions(column: Any, level: Any, limits: dict[str, Any]) -> tuple[Condition, ...]:
    """The conditions of one call of `Statistic.where`. A ``level`` of ``...`` was not given."""
    limits = {keyword: limit for keyword, limit in limits.items() if limit is not None}
    if level is ... and not limits:
        if callable(column):
            return (Chosen(UserFunction(column)),)
        if (hasattr(column, "__array__") or isinstance(column, list)) and np.ndim(column) == 1:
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
        # A limit that is a statistic comes last, so that the other limit does not narrow it.
        in_order = sorted(limits.items(), key=lambda pair: bool(columns_of(pair[1])))
        return tuple(Compared(column, keyword, limit) for keyword, limit in in_order)
    if isinstance(level, (str, bytes, tuple)) or not isinstance(level, Iterable):
        level = [level]
    levels = sorted(level, key=repr) if isinstance(level, (set, frozenset)) else list(level)
    if not levels:
        raise InputError(f"The list of levels of {column!r} is empty; give at least one.")
    if not all(map(is_hashable, levels)):
        raise InputTypeError(f"Give the levels of {column!r} as one flat list.")
    return (OneOf(column, tuple(v.item() if isinstance(v, np.number) else v for v in levels)),)
