"""Run a user's function once, for a domain or a new column, and see what may have gone wrong."""

from __future__ import annotations

import contextlib
import copy
import dis
import inspect
import pickle
import re
from collections.abc import Callable, Container, Hashable
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..support.checks import Bools
from ..support.notes import Note, warn_of
from .column import Doubt
from .columns import Columns
from .frames import as_pandas

_FEW_VALUES = 20
"""A column with more different values than this did not come from comparisons."""

_PLAIN = int, float, str, list, tuple, dict, set, np.ndarray, np.generic, type(None)


def _code_objects(function: Any) -> list[CodeType]:
    """Its own code, and that of the functions and comprehensions inside it."""
    codes = [function.__code__] if inspect.isfunction(function) else []
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
    return codes


def _outer_variables(function: Any, seen: tuple[Any, ...] = ()) -> dict[str, Any]:
    """The variables outside it that it reads and does not set, or that its helpers do."""
    if not inspect.isfunction(function) or function in seen:
        return {}
    loaded: set[str] = set()
    stored: set[str] = set()
    for step in (step for code in _code_objects(function) for step in dis.get_instructions(code)):
        if step.opname.endswith(("_GLOBAL", "_DEREF")):
            (loaded if step.opname.startswith("LOAD") else stored).add(step.argval)
    values = {
        name: function.__globals__[name] for name in sorted(loaded) if name in function.__globals__
    }
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # It has no value yet.
            values[name] = cell.cell_contents
    for value in list(values.values()):
        if inspect.isfunction(value) and value.__globals__ is function.__globals__:
            values = _outer_variables(value, (*seen, function)) | values
    return {name: value for name, value in values.items() if name not in stored}


class UserFunction:
    """A function, which remembers the variables around it as they were when it was given."""

    def __init__(self, call: Callable[..., Any], changed: tuple[str, ...] = ()) -> None:
        self.call, self._variables, self._changed = call, _outer_variables(call), changed

    def __eq__(self, other: object) -> bool:
        return isinstance(other, UserFunction) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, (self.call, self.changed)

    @property
    def _key(self) -> Hashable:
        return self.call if inspect.ismethod(self.call) else id(self.call)

    @property
    def state(self) -> bytes | None:
        """All that it can read besides the rows; None if that is more than plain values."""
        if not inspect.isfunction(self.call):
            return None
        variables = _outer_variables(self.call).values()
        helpers = [self.call, *filter(inspect.isfunction, variables)]
        values = [v for v in variables if not (inspect.isfunction(v) or inspect.ismodule(v))]
        for helper in helpers:
            values += [*(helper.__defaults__ or ()), helper.__kwdefaults__]
            if any({"eval", "query"} & {*code.co_names} for code in _code_objects(helper)):
                return None  # Their text can name any variable.
        with contextlib.suppress(Exception):  # A container may hold anything.
            if all(isinstance(value, _PLAIN) for value in values):
                return pickle.dumps((values, [id(helper) for helper in helpers]))
        return None

    @property
    def changed(self) -> tuple[str, ...]:
        """Those of its variables that have been given other values, as a loop's has."""
        now = _outer_variables(self.call) if self._variables else {}
        return self._changed or tuple(
            name
            for name, old in sorted(self._variables.items())
            if (new := now.get(name)) is not old
            and not (np.isscalar(old) and np.isscalar(new) and old == new)
        )

    @property
    def doubts(self) -> list[Doubt]:
        return [(Note("changed_variable", name=name), True) for name in self.changed]

    def named_columns(self, names: Container[Hashable]) -> list[Hashable]:
        """Those that it names: in its code or a helper's, or in a variable or a default."""
        function = getattr(self.call, "func", self.call)  # It may be a functools.partial.
        values = [
            *_outer_variables(function).values(),
            *(getattr(function, "__defaults__", None) or ()),
        ]
        values += [*getattr(self.call, "args", ()), *getattr(self.call, "keywords", {}).values()]
        for code in (code for helper in (function, *values) for code in _code_objects(helper)):
            values += [*code.co_consts, *code.co_names]
        lists = [value for value in values if isinstance(value, (list, tuple, dict, pd.Index))]
        texts = [
            entry for entries in (values, *lists) for entry in entries if isinstance(entry, str)
        ]
        texts += re.findall(r"\w+", " ".join(texts)) if {"eval", "query"} & {*texts} else []
        return [text for text in dict.fromkeys(texts) if text in names]

    def run(self, columns: Columns) -> tuple[Any, pd.DataFrame]:
        """What it makes of the rows, and the columns of them that it names."""
        rows = columns.for_users()
        read = rows[self.named_columns(rows.columns)]
        return self.call(rows), read


def values_at_gaps(values: pd.Series, read: pd.DataFrame) -> dict[Hashable, Bools]:
    """For each column, the rows that lack it and yet got a value that complete rows have too.

    There are none where a function only tests for gaps, or only fills them in.
    """
    gaps = {
        name: (column, column.isna().to_numpy()) for name, column in read.items() if column.hasnans
    }
    given = values.astype(object).to_numpy() if gaps else None
    could_fill = (
        pair for pair in gaps.values() if values.dtype.kind != "b" or pair[0].dtype.kind != "f"
    )
    if not gaps or any(
        (rows | column.astype(object).eq(given)).all() for column, rows in could_fill
    ):
        return {}
    complete = read.notna().all(axis=1).to_numpy()
    ordinary = values.isin(values[complete].dropna().unique()).to_numpy(bool)
    return {name: rows & ordinary for name, (_, rows) in gaps.items() if (rows & ordinary).any()}


def new_column(columns: Columns, name: str, given: Any) -> pd.Series:
    values, read = UserFunction(given).run(columns) if callable(given) else (given, pd.DataFrame())
    index = columns.index
    if type(values).__name__ == "Expr":
        raise InputTypeError(f"{name} is an expression; give a function of a pandas DataFrame.")
    if type(values).__name__ == "Series" and not isinstance(values, pd.Series):  # As from Polars.
        values = as_pandas(values.to_frame()).iloc[:, 0].array
    if np.shape(values) not in ((), index.shape) or isinstance(values, (dict, set)):
        raise InputError(f"{name} must be one value, or one for each of the {index.size:,} rows.")
    if isinstance(values, pd.Series) and not values.index.equals(index):
        if not (values.index.is_unique and index.is_unique and values.index.isin(index).all()):
            raise InputError(f"{name} has another index than the rows have; align it.")
        values = values.reindex(index)
    found = pd.Series(copy.deepcopy(values), index)
    gaps = values_at_gaps(found, read)
    if gaps and found.nunique() <= _FEW_VALUES:
        for column, rows in gaps.items():
            warn_of([Note("filled_gaps", name=repr(name), count=rows.sum(), column=repr(column))])
    return found
