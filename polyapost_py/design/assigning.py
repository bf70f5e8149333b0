"""Read a column that a user adds to a sample."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..support.notes import Note, warn_of
from .columns import Columns
from .frames import as_pandas
from .user_functions import UserFunction, values_at_gaps

_FEW_VALUES = 20
"""A column with more different values than this did not come from comparisons."""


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
    for column, rows in gaps.items() if gaps and found.nunique() <= _FEW_VALUES else ():
        warn_of([Note("filled_gaps", name=repr(name), count=rows.sum(), column=repr(column))])
    return found
