"""Run a user's function once, and see from that one run what may have gone wrong."""

from __future__ import annotations

import contextlib
import dis
import inspect
import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..support.checks import Bools
from .columns import Columns
from .profile import Doubt


def _outer_variables(function: Any) -> dict[str, Any]:
    """The variables outside it that a function reads, and does not set itself."""
    if not inspect.isfunction(function):
        return {}
    loaded: set[str] = set()
    stored: set[str] = set()
    codes = [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        for step in dis.get_instructions(code):
            if step.opname.endswith(("_GLOBAL", "_DEREF")):
                (loaded if step.opname.startswith("LOAD") else stored).add(step.argval)
    values = {name: function.__globals__[name] for name in loaded if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # It has no value yet.
            values[name] = cell.cell_contents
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
    def changed(self) -> tuple[str, ...]:
        """Those of its variables that have other values now, as a loop's has."""
        now = _outer_variables(self.call) if self._variables else {}
        return self._changed or tuple(
            name
            for name, old in sorted(self._variables.items())
            if (new := now.get(name)) is not old
            and not (np.isscalar(old) and np.isscalar(new) and old == new)
        )

    @property
    def doubts(self) -> list[Doubt]:
        return [
            (
                f"The function reads {name}, which has changed since the function was given. The "
                f"value that it has now was used. To keep the old one, add the argument "
                f"{name}={name} to the function.",
                True,
            )
            for name in self.changed
        ]


class _WatchedRows(pd.DataFrame):
    """Rows that note which of their columns are read."""

    _asked_for: list[Any]

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __getitem__(self, key: Any) -> Any:
        self._asked_for.extend(key if isinstance(key, (list, pd.Index)) else [key])
        return super().__getitem__(key)

    def eval(self, expr: str, **options: Any) -> Any:
        self._asked_for.extend(re.findall(r"(?<=`)[^`]+(?=`)|\w+", expr))
        return super().eval(expr, **options | {"level": options.get("level", 0) + 1})


class Run(NamedTuple):
    """What a function of the rows gave."""

    answer: Any
    read: dict[Hashable, pd.Series]
    """The columns that it read by name."""

    def at_gaps(self, values: pd.Series) -> dict[Hashable, Bools]:
        """For each column, the rows that lack it and yet got a value that complete rows have too.

        There are none where the function tests for a gap, or only fills gaps in.
        """
        gaps = {name: column.isna().to_numpy() for name, column in self.read.items()}
        gaps = {name: rows for name, rows in gaps.items() if rows.any()}
        given = values.astype(object).to_numpy()
        if not gaps or any(
            (rows | self.read[name].astype(object).eq(given)).all() for name, rows in gaps.items()
        ):
            return {}
        complete = ~np.logical_or.reduce(list(gaps.values()))
        ordinary = values.isin(values[complete].dropna().unique()).to_numpy(bool)
        return {name: rows & ordinary for name, rows in gaps.items() if (rows & ordinary).any()}


def run(function: Callable[[pd.DataFrame], Any], columns: Columns) -> Run:
    rows = _WatchedRows(columns.for_users())
    vars(rows)["_asked_for"] = []
    answer = function(rows)
    names = [key for key in rows._asked_for if pd.api.types.is_scalar(key)]
    read = {name: rows.get(name) for name in names}
    return Run(answer, {name: x for name, x in read.items() if isinstance(x, pd.Series)})
