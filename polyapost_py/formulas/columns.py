"""A sample's columns, as the values of a formula."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..design.columns import Columns


def read_column(columns: Columns, name: Hashable) -> pd.Series:
    """A column as one of a formula's three kinds of value."""
    series = columns.series(name)
    kind = pd.api.types.infer_dtype(series, skipna=True)
    if kind == "boolean":
        return pd.Series(columns.numbers(name)).astype("boolean")
    are_numbers = kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty")
    too_long_for_floats = kind == "integer" and max(map(abs, columns.extremes(name))) > 2**53
    if (are_numbers or series.dtype.kind in "mM") and not too_long_for_floats:
        return pd.Series(columns.numbers(name))
    labels = columns.labels(name)
    levels = pd.Index(labels.levels, dtype=object)
    found = pd.Series(pd.Categorical.from_codes(labels.codes, levels))
    if kind != "categorical":
        found.attrs["is_text"] = True
        return found
    found = found.cat.set_categories(pd.Index(labels.declared, dtype=object))
    return found.cat.as_ordered() if series.cat.ordered else found


def as_decimals(column: pd.Series) -> pd.Series:
    """A column in single precision as the decimals that it stands for. Its 1.3 is below 1.3."""
    if column.dtype != float:
        return column
    with np.errstate(over="ignore"):
        if not np.array_equal(column, np.float32(column), equal_nan=True):
            return column
    codes, distinct = pd.factorize(column.to_numpy())
    decimals = np.where(
        distinct % 1, distinct.astype(np.float32).astype(str).astype(float), distinct
    )
    return pd.Series(np.append(decimals, np.nan)[codes], column.index)
