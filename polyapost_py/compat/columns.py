"""Two sets of draws as arrays of (chain, draw, column), with their columns matched and named."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InputError
from ..support.checks import Floats
from ..support.memory import require_memory
from .values import as_array, draws_of, label_text, match_labels

_TOO_FEW = "draws must hold at least 4 draws a chain, all finite."


class Columns(NamedTuple):
    """An array of (chain, draw) for each column, and the columns' labels if they have any."""

    arrays: list[NDArray[Any]]
    labels: pd.Index | None

    @property
    def names(self) -> list[str]:
        labels = range(len(self.arrays)) if self.labels is None else self.labels
        return [f"column {label!r}" for label in labels]


def read_columns(result: Any) -> Columns:
    """Each column is read by itself, so that text in one leaves the others as numbers."""
    draws, labels = draws_of(result), None
    if isinstance(draws, (Mapping, pd.DataFrame)):
        labels = getattr(draws, "columns", pd.Index(list(draws), tupleize_cols=False))
        arrays = [as_array(column, exact=False)[None] for _, column in draws.items()]
        shapes = {array.shape[1:] for array in arrays}
        if len(shapes) != 1 or arrays[0].ndim != 2:
            raise InputError(f"A dict of draws needs vectors of one length, not {sorted(shapes)}.")
    else:
        array = as_array(draws, exact=False)
        if not array.ndim or not array.size:
            raise InputError(_TOO_FEW)
        chains = array if array.ndim == 3 else array.reshape(1, len(array), -1)
        arrays = [as_array(column, exact=False) for column in np.moveaxis(chains, 2, 0)]
    return Columns(arrays, labels)


def stack_numbers(arrays: list[NDArray[Any]]) -> Floats:
    if any(array.dtype == object for array in arrays):
        raise InputError("Text can be compared only with text, and cannot be summarised.")
    draws = np.stack(arrays, axis=2, dtype=float)
    if draws.shape[1] < 4 or not np.isfinite(draws).all():
        raise InputError(_TOO_FEW)
    return draws


def match_columns(ours: Columns, theirs: Columns) -> tuple[Floats, Floats, list[str], list[int]]:
    """Both sides' draws, the columns' names, and the places of those that were numbers.

    A column of text becomes a column of zeros and ones for each label that either side has.
    """
    others = theirs.arrays
    if ours.labels is not None and theirs.labels is not None:
        others = [others[k] for k in match_labels(ours.labels, theirs.labels)]
    if len(ours.arrays) != len(others):
        raise InputError(f"ours has {len(ours.arrays)} columns, and theirs {len(others)}.")
    pairs, names, numeric = [], [], []
    for a, b, name in zip(ours.arrays, others, (theirs if ours.labels is None else ours).names):
        if a.dtype == b.dtype == object:
            a, b = (np.vectorize(label_text, otypes=[object])(side) for side in (a, b))
            levels = sorted({*a.flat, *b.flat}, key=str)
            size = 64 * (a.size + b.size + len(levels)) * len(levels)
            require_memory(size, f"{name}, with {len(levels):,} labels,", "leave it out")
            pairs += [(np.equal(a, level), np.equal(b, level)) for level in levels]
            names += [f"{level!r} in {name}" for level in levels]
        else:
            numeric.append(len(pairs))
            pairs.append((a, b))
            names.append(name)
    x, y = (stack_numbers(list(side)) for side in zip(*pairs))
    return x, y, names, numeric
