"""What a table knows of its rows beyond their figures, in a form that survives pandas.

It is kept as one piece of text in ``attrs``, and a row is found by its own figures. So a table can
be renamed, sorted, filtered, reset or stored as Parquet, and each row still finds what is its own.
"""

from __future__ import annotations

import base64
import dataclasses
import itertools
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..intervals.estimates import FIELDS
from ..statistics import scales
from ..statistics.scales import Exp, Scale
from ..support.checks import Bools, Floats
from .extras import EXTRAS

ATTRIBUTE, _FORMAT = "rows", 1

FIGURES = (
    *FIELDS,
    *EXTRAS,
    "ess",
    "mcse",
    "rhat",
    "missing_information",
    "count",
    "missing",
    "note",
)
"""The columns that our tables can have."""


def label_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that say what each row is, as `reset_index` makes them."""
    return table[[name for name in table.columns if name not in FIGURES]]


def was_reset(table: pd.DataFrame) -> bool:
    numbered = table.index.names == [None] and table.index.inferred_type == "integer"
    return numbered and not label_columns(table).columns.empty


class Sizes(NamedTuple):
    """What a rule of reliability needs to know of each row."""

    n: Floats
    df: Floats
    """The design's, whatever the interval used."""
    whole: Floats
    """1 for a share, 100 for a percentage, and NaN for anything else."""


class Rows(NamedTuple):
    """An entry for each row."""

    df: Floats
    null: Floats
    """The value that a p-value tests."""
    least: Floats
    most: Floats
    scales: Sequence[Scale]
    """The function of a logarithm that the figures are, if they are one. It starts with `Exp`."""
    sizes: Sizes | None = None


_NUMBERS, _SIZES = Rows._fields[:4], ("n", "design_df", "whole")


def encoded(table: pd.DataFrame, rows: Rows) -> str:
    distinct = {scale: k for k, scale in enumerate(dict.fromkeys(rows.scales))}
    places = [distinct[scale] for scale in rows.scales]
    columns = (*_NUMBERS, *(_SIZES if rows.sizes else ()))
    figures = (table[field].to_numpy() for field in FIELDS)
    numbers = np.column_stack([*figures, *rows[:4], *(rows.sizes or ()), places])
    steps = [
        [[type(step).__name__, *dataclasses.astuple(step)] for step in scale.steps]  # type: ignore[call-overload]
        for scale in distinct
    ]
    text = base64.b64encode(numbers.astype("<f8").tobytes()).decode()
    return json.dumps({"format": _FORMAT, "columns": columns, "scales": steps, "numbers": text})


def _keys(figures: Floats) -> list[bytes]:
    return [row.tobytes() for row in np.where(np.isnan(figures), np.nan, figures).astype("<f8")]


def _from_labels(table: pd.DataFrame) -> Rows:
    """Release 0.3 kept the ranges and the logarithms under the statistics' labels."""
    labels = table.index.get_level_values(-1)
    if table.index.names[-1] != "statistic" or not {*table.attrs["log_scale"]} <= {*labels}:
        raise InputError("This table's labels were changed; give it as summary made it.")
    ends = np.array([table.attrs["possible"].get(own, (-np.inf, np.inf)) for own in labels])
    # A range may have been stored backwards, or be that of another row with the same label.
    ends = np.sort(1.0 * ends, axis=1)
    ends[table.index.duplicated(keep=False)] = -np.inf, np.inf
    log = labels.isin(table.attrs["log_scale"])
    if (log & table.index.duplicated(keep=False)).any():
        raise InputError("Several rows of this table have one label; give each its own.")
    own_scales = [Scale((Exp(),)) if own else Scale() for own in log]
    # A function of an odds ratio, such as its reciprocal, was not marked, and did not test 0.
    null = np.where(~log & (ends == (0, np.inf)).all(axis=1), np.nan, 1.0 * log)
    return Rows(np.full(log.size, np.inf), null, ends[:, 0], ends[:, 1], own_scales)


def _stored_numbers(table: pd.DataFrame) -> tuple[list[str], Floats]:
    """The names of the numbers that were kept, and a row of them for each row that was made."""
    kept = json.loads(table.attrs[ATTRIBUTE])
    columns = [*FIELDS, *kept["columns"], "scale"]
    numbers = np.frombuffer(base64.b64decode(kept["numbers"]), "<f8")
    return columns, numbers.reshape(-1, len(columns))


def places_of(table: pd.DataFrame, needed: Sequence[str] = (*_NUMBERS, "scale")) -> list[int]:
    """Where each row stood when the table was made; or one that is the same in what is needed."""
    if ATTRIBUTE not in table.attrs:
        return list(range(len(table)))
    columns, numbers = _stored_numbers(table)
    stored, wanted = _keys(numbers[:, : len(FIELDS)]), _keys(table[list(FIELDS)].to_numpy(float))
    if wanted == stored:
        return list(range(len(table)))
    place = {key: k for k, key in enumerate(stored)}
    if not all(key in place for key in wanted):
        raise InputError(
            "A table's figures have been changed, as by rounding. Give it as summary made it, "
            "and change the result."
        )
    whole = _keys(numbers[:, [columns.index(name) for name in needed]])
    defined = ~np.isnan(numbers[:, 0])
    ambiguous = {
        key for k, key in enumerate(stored) if defined[k] and whole[k] != whole[place[key]]
    }
    if ambiguous.intersection(wanted):
        raise InputError(
            "A table's rows were moved, and some have the same figures, so they cannot be told "
            "apart. Use the table as summary made it, and then sort or filter the result."
        )
    return [place[key] for key in wanted]


def rows_of(table: pd.DataFrame) -> Rows:
    """What is known of each row of a table from `Estimator.summary` or `pool`."""
    complete = {*FIELDS, "note"} <= set(table.columns) and "level" in table.attrs
    if complete and "log_scale" in table.attrs:
        return _from_labels(table)
    if not complete or ATTRIBUTE not in table.attrs:
        raise InputError(
            "Give each table as summary made it, with all its columns and its attrs. Parquet keeps "
            "those, and CSV does not."
        )
    columns, numbers = _stored_numbers(table)
    known = [
        Scale(tuple(getattr(scales, name)(*settings) for name, *settings in steps))
        for steps in json.loads(table.attrs[ATTRIBUTE])["scales"]
    ]
    found = dict(zip(columns, numbers[places_of(table)].T))
    sizes = Sizes(*(found[name] for name in _SIZES)) if _SIZES[0] in found else None
    df, null, least, most = (found[name] for name in _NUMBERS)
    return Rows(df, null, least, most, [known[int(k)] for k in found["scale"]], sizes)


def sizes_of(table: pd.DataFrame) -> Sizes:
    columns, numbers = _stored_numbers(table) if ATTRIBUTE in table.attrs else ([], np.empty(0))
    if _SIZES[0] not in columns:
        raise InputError(
            "This table no longer says what its rows rest on, as after pd.concat or a CSV file. "
            "To stack several summaries, give format_table a list of them."
        )
    places = places_of(table, ["whole"])
    sizes = pd.DataFrame(numbers, columns=columns)[list(_SIZES)]
    if places != list(range(len(numbers))):  # Rows with the same figures may have changed places.
        sizes = sizes.groupby(
            pd.factorize(pd.Series(_keys(numbers[:, : len(FIELDS)])))[0]
        ).transform("min")
    found = Sizes(*sizes.to_numpy()[places].T)
    return (
        found._replace(n=np.minimum(found.n, table["n"].to_numpy(float))) if "n" in table else found
    )


def subset(table: pd.DataFrame, kept: Bools) -> pd.DataFrame:
    """Some of a table's rows, as if it had been made with only those."""
    known, smaller = rows_of(table), table[kept].copy()
    sizes = known.sizes and Sizes(*(own[kept] for own in known.sizes))
    df, null, least, most = (own[kept] for own in known[:4])
    scales_kept = list(itertools.compress(known.scales, kept))
    smaller.attrs[ATTRIBUTE] = encoded(smaller, Rows(df, null, least, most, scales_kept, sizes))
    return smaller
