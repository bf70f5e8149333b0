"""What a table knows of its rows beyond their figures, in a form that survives pandas.

It is kept as one piece of text in ``attrs``, and a row is found by its own figures. So a table can
be renamed, sorted, filtered, reset or stored as Parquet, and each row still finds what is its own.
"""

from __future__ import annotations

import base64
import dataclasses
import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..intervals.estimates import FIELDS
from ..statistics import scales
from ..statistics.scales import Exp, Scale
from ..support.checks import Floats

ATTRIBUTE, _FORMAT = "rows", 1


class Rows(NamedTuple):
    """An entry for each row."""

    df: Floats
    null: Floats
    """The value that a p-value tests."""
    least: Floats
    most: Floats
    scales: Sequence[Scale]
    """The function of a logarithm that the figures are, if they are one. It starts with `Exp`."""


_NUMBERS = Rows._fields[:-1]


def encoded(table: pd.DataFrame, rows: Rows) -> str:
    distinct = {scale: k for k, scale in enumerate(dict.fromkeys(rows.scales))}
    places = [distinct[scale] for scale in rows.scales]
    numbers = np.column_stack([table[list(FIELDS)], *rows[:-1], places]).astype("<f8")
    steps = [
        [[type(step).__name__, *dataclasses.astuple(step)] for step in scale.steps]  # type: ignore[call-overload]
        for scale in distinct
    ]
    text = base64.b64encode(numbers.tobytes()).decode()
    return json.dumps({"format": _FORMAT, "columns": _NUMBERS, "scales": steps, "numbers": text})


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


def places_of(table: pd.DataFrame) -> list[int]:
    """Where each row stood when the table was made."""
    if ATTRIBUTE not in table.attrs:
        return list(range(len(table)))
    numbers = _stored_numbers(table)[1]
    stored, wanted = _keys(numbers[:, : len(FIELDS)]), _keys(table[list(FIELDS)].to_numpy(float))
    if wanted == stored:
        return list(range(len(table)))
    place = {key: k for k, key in enumerate(stored)}
    if not all(key in place for key in wanted):
        raise InputError(
            "A table's figures have been changed, as by rounding. Give it as summary made it, "
            "and change the result."
        )
    whole, defined = _keys(numbers), ~np.isnan(numbers[:, 0])
    ambiguous = {
        key for k, key in enumerate(stored) if defined[k] and whole[k] != whole[place[key]]
    }
    if ambiguous.intersection(wanted):
        raise InputError(
            "A table's rows were moved, and some have the same figures, so they cannot be told "
            "apart. Pool the tables first, and then sort or filter the result."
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
    return Rows(*(found[name] for name in _NUMBERS), [known[int(k)] for k in found["scale"]])  # type: ignore[call-arg]
