"""A sample's columns, as the values of a formula."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..design.column import Column
from ..design.columns import Columns


def read_column(columns: Columns, name: Hashable) -> pd.Series:
    """A column as one of a formula's three kinds of value. Its ``attrs`` say what else it is."""
    column = columns.column(name)
    if column.kind == "conditions":
        return pd.Series(pd.arrays.BooleanArray(column.numbers == 1, np.isnan(column.numbers)))
    if column.kind in ("numbers", "dates") and not _too_long_for_floats(column):
        found = pd.Series(column.numbers)
        found.attrs = {"is_single": True} if column.is_single_precision else {}
        return found
    levels = pd.Index(column.labels.levels, dtype=object)
    found = pd.Series(pd.Categorical.from_codes(column.labels.codes, levels))
    if column.kind != "categories":
        found.attrs["is_text"] = True
        return found
    found = found.cat.set_categories(pd.Index(column.labels.declared, dtype=object))
    found = found.cat.as_ordered() if column.series.cat.ordered else found
    found.attrs = {"stands_for_numbers": True} if column.is_partly_labelled else {}
    return found


def _too_long_for_floats(column: Column) -> bool:
    is_large = (np.abs(column.numbers) > 2**53).any()
    return bool(is_large) and pd.api.types.infer_dtype(column.series, skipna=True) == "integer"


def as_decimals(column: pd.Series) -> pd.Series:
    """A column in single precision as the decimals that it stands for. Its 1.3 is below 1.3."""
    if not column.attrs.get("is_single"):
        return column
    codes, distinct = pd.factorize(column.to_numpy())
    single = distinct.astype(np.float32)
    rounded = (single == distinct) & (distinct % 1 > 0)  # A prediction may have set other values.
    decimals = np.where(rounded, single.astype(str).astype(float), distinct)
    return pd.Series(np.append(decimals, np.nan)[codes], column.index)
