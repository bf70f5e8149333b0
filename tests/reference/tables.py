"""What pandas and pooling may do to a table before it is laid out, and what must survive."""

import importlib.util
import io
import warnings

import numpy as np
import pandas as pd

import polyapost_py as pp


def _through_parquet(table):
    return pd.read_parquet(io.BytesIO(table.to_parquet()))


def _renamed(table):
    if "statistic" in table:
        return table.assign(statistic=table["statistic"].str.upper())
    return table.rename(index=str.upper, level="statistic")


CHANGES = {
    "reverse": lambda table: table[::-1],
    "sort": lambda table: table.sort_values("value"),
    "filter": lambda table: table[1:] if len(table) > 1 else table,
    "rename": _renamed,
    "reset": lambda table: table if "statistic" in table else table.reset_index(),
    "pool": lambda table: pp.pool([table, table[::-1]]),
}
if importlib.util.find_spec("pyarrow"):  # It is in the dev extra.
    CHANGES["parquet"] = _through_parquet


def _cells(table, least):
    frame = pp.format_table(table, cell="{value}", digits=3, suppress=least).to_frame()
    return {(region, name.lower()): text for (region, name), text in frame["Estimate"].items()}


def assert_cells_follow_rows(table, changes, least):
    before = _cells(table, least)
    for ((_, name), row), text in zip(table.iterrows(), before.values()):
        if np.isfinite(row["value"]) and (name == "none" or row["n"] < least):
            assert (text == "*") == (row["n"] < least)
        if np.isfinite(row["value"]) and text != "*":
            assert abs(float(text.replace(",", "")) - row["value"]) <= 0.000501
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for name in changes:
                table = CHANGES[name](table)
        after = _cells(table, least)
    except pp.InputError as refusal:
        assert "rename" in changes and "tell them apart" in str(refusal)
    else:
        assert after.items() <= before.items()
