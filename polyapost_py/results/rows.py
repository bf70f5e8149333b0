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
    log = labels.isin(table.attrs["log_scale"])
    own_scales = [Scale((Exp(),)) if own else Scale() for own in log]
    return Rows(np.full(log.size, np.inf), 1.0 * log, ends[:, 0], ends[:, 1], own_scales)


def rows_of(table: pd.DataFrame) -> Rows:
    """What is known of each row of a table from `Estimator.summary` or `pool`."""
    complete = {*FIELDS, "note"} <= set(table.columns) and "level" in table.attrs
    if complete and "log_scale" in table.attrs:
        return _from_labels(table)
    if not complete or ATTRIBUTE not in table.attrs:
        raise InputError("Give each table as summary made it, with all its columns and its attrs.")
    kept = json.loads(table.attrs[ATTRIBUTE])
    columns = [*FIELDS, *kept["columns"], "scale"]
    numbers = np.frombuffer(base64.b64decode(kept["numbers"]), "<f8").reshape(-1, len(columns))
    stored, wanted = _keys(numbers[:, : len(FIELDS)]), _keys(table[list(FIELDS)].to_numpy(float))
    if wanted != stored:
        place = {key: k for k, key in enumerate(stored)}
        if not all(key in place for key in wanted):
            raise InputError(
                "A table's figures have been changed, as by rounding. Give it as summary made it, "
                "and change the result."
            )
        numbers = numbers[[place[key] for key in wanted]]
    known = [
        Scale(tuple(getattr(scales, name)(*settings) for name, *settings in steps))
        for steps in kept["scales"]
    ]
    found = dict(zip(columns, numbers.T))
    return Rows(*(found[name] for name in _NUMBERS), [known[int(k)] for k in found["scale"]])  # type: ignore[call-arg]
