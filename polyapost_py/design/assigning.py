"""Read a column that a user adds to a sample."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, InputTypeError
from ..support.checks import Bools
from ..support.notices import warn
from .columns import Columns
from .frames import as_pandas, shared_copy

_FEW_VALUES = 20

_MOST_TRIALS = 60
"""A column with at most this many different values is tried with every one of them."""


def _filled(
    rows: pd.DataFrame, values: dict[Hashable, pd.Series], trial: int, trials: int
) -> pd.DataFrame:
    """With some columns' gaps filled: by the least of their ``values`` in the first trial, up to
    the greatest in the last."""
    filled = shared_copy(rows)
    for name, own in values.items():
        filled[name] = rows[name].fillna(own.iloc[trial * (own.size - 1) // (trials - 1)])
    return filled


def _guessed(
    function: Callable[[pd.DataFrame], Any],
    rows: pd.DataFrame,
    found: pd.Series,
    among: Bools | bool,
) -> int:
    """Count the rows ``among`` these whose answer is one that a missing value could have given.

    The function is tried again with the gaps filled in several ways.
    """
    code = getattr(function, "__code__", None)
    named = [own for own in rows if code and own in (*code.co_consts, *code.co_names)]
    names = [own for own in named or rows if 0 < rows[own].count() < len(rows)]
    has_gap = rows[names].isna().any(axis=1).to_numpy() & among
    if not has_gap.any():
        return 0
    given = found.to_numpy(object)
    only_fills = any((rows[own].isna() | rows[own].astype(object).eq(given)).all() for own in names)
    if found.nunique() > _FEW_VALUES or only_fills:
        return 0
    values = {name: rows[name].dropna().drop_duplicates().sort_values() for name in names}
    count = min(max(2, *map(len, values.values())), _MOST_TRIALS)
    trials = (function(_filled(rows, values, trial, count)) for trial in range(count))
    same = np.array([pd.Series(own, found.index).astype(object).eq(given) for own in trials])
    return int(np.sum(has_gap & same.any(axis=0) & ~same.all(axis=0)))


def warn_of_guesses(
    name: str,
    function: Callable[[pd.DataFrame], Any],
    rows: pd.DataFrame,
    found: pd.Series,
    among: Bools | bool = True,
) -> None:
    try:
        count = _guessed(function, rows, found, among)
    except Exception:  # The function need not work on such rows.
        return
    if count:
        warn(
            f"{name} has a value in {count:,} rows where it depends on one that is missing, as "
            "when pandas takes a comparison with NaN as False. To keep them missing, as R does, "
            'write it as in (rows["x"] >= 30).where(rows["x"].notna()).',
            DataWarning,
        )


def new_column(columns: Columns, name: str, given: Any) -> pd.Series:
    values, index = given(columns.for_users()) if callable(given) else given, columns.index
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
    if callable(given):
        warn_of_guesses(repr(name), given, columns.for_users(), found)
    return found
