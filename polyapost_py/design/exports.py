"""A sample's weights, in the form that other software reads."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..support.memory import require_memory
from ..support.notes import Note, warn_of
from .design import Design


def replicate_table(design: Design, index: pd.Index, prefix: str) -> pd.DataFrame:
    """A column for each replicate, after any weighting steps."""
    replicates = design.replicates
    if replicates is None:
        raise InputError("This sample has no replicate weights; make some with with_replicates.")
    columns = design.final_replicates
    count, further = len(columns), len(columns) - len(replicates.columns)
    require_memory(8 * count * index.size, f"A table of {count:,} replicates", "make fewer")
    values = np.empty((count, index.size))
    for r, row in enumerate(values):
        row[:] = columns[r]
    coefficients, mse = replicates.coefficients, replicates.about_estimate
    if design.weighting is not None:
        warn_of(columns.notes)
        if values.min() < 0 <= min(column.min() for column in replicates.columns):
            warn_of([Note("negative_replicates")])
    if further:
        coefficients = np.append(coefficients, np.full(further, columns.error_coefficient))
        if not mse:
            warn_of([Note("export_needs_mse", further=further)])
    names = [f"{prefix}{r + 1}" for r in range(count)]
    table = pd.DataFrame(values.T, index, names, copy=False)
    scale = float(replicates.coefficients.max())
    rscales = (coefficients / scale).tolist()
    table.attrs = {"scale": scale, "rscales": rscales, "mse": mse or bool(further)}
    return table


def weighted_frame(data: pd.DataFrame, design: Design, weight: str, prefix: str) -> pd.DataFrame:
    added = pd.DataFrame({weight: design.weights}, data.index)
    attrs: dict[str, Any] = {}
    if design.replicates is not None:
        replicates = replicate_table(design, data.index, prefix)
        added, attrs = pd.concat([added, replicates], axis=1), replicates.attrs
        attrs["df"] = float(design.replicates.degrees_of_freedom(np.flatnonzero(design.counted)))
    elif design.weighting is not None:
        warn_of([Note("export_without_replicates")])
    taken = [name for name in data.columns if name == weight or name in added.columns]
    if taken or not added.columns.is_unique:
        raise InputError(
            f"There is a column {(taken or [weight])[0]!r} already; choose other names with "
            "weight= and prefix=."
        )
    frame = pd.concat([data, added], axis=1)
    frame.attrs = attrs
    return frame
