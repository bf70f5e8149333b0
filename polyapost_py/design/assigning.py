"""Read a column that a user adds to a sample."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataWarning, InputError, InputTypeError
from ..support.notices import warn
from .columns import Columns
from .frames import as_pandas


def _warn_of_comparisons_with_gaps(
    name: str, function: Callable[[pd.DataFrame], Any], rows: pd.DataFrame, found: pd.Series
) -> None:
    """With pandas' nullable types, such a comparison is missing, as in R. So they show them."""
    incomplete = rows.columns[rows.isna().any().to_numpy()]
    if found.nunique() > 2 or incomplete.empty or not rows.columns.is_unique:
        return
    for own in incomplete:
        rows[own] = rows[own].convert_dtypes()
    try:
        lost = np.count_nonzero(np.asarray(pd.isna(function(rows))) & found.notna().to_numpy())
    except Exception:  # The function need not work on those types.
        return
    if lost:
        warn(
            f"{name!r} has a value in {lost:,} rows only because pandas takes a comparison with a "
            "missing value as False. To keep them missing, as R does, write it as in "
            '(rows["x"] >= 30).where(rows["x"].notna()).',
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
        _warn_of_comparisons_with_gaps(name, given, columns.for_users(), found)
    return found
