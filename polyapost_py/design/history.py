"""What a design must know of the weighting steps that made its weights. They are in `weighting`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..support.checks import Bools, Floats


@dataclass(frozen=True)
class Weighting(Protocol):
    """Some weighting steps, as they were done on one sample."""

    base: Floats
    """The weights before the first step."""
    weights: Floats
    """The weights after the last."""
    history: Sequence[tuple[str, Floats]]
    """Each step's name, and the weights after it."""
    counted: Bools
    """The rows that are still in the sample."""
    untouched: Bools
    """The rows whose factor is the same in every set of weights."""
    response_factors: Floats
    """The factor that each row got for nonresponse; 0 for a nonrespondent."""
    size: float | None
    """The number of units that the weights now describe, if that is known exactly."""
    has_scale: bool
    """Whether the weights count the population's units."""
    columns: frozenset[Hashable]
    """Those that the weights were calibrated on."""
    notes: Sequence[Any]
    """What must be said with every result."""

    def scaled(self, factor: float) -> Weighting:
        """With a last step that multiplies every weight by ``factor``, so that they count units."""

    def repeated_in(self, replicates: Any) -> Any:
        """These replicates of the base weights, with the steps repeated in each."""


def effective_size(weights: Floats) -> float:
    """Kish's: the size of a sample with equal weights that would be as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def step_table(base: Floats, history: Sequence[tuple[str, Floats]]) -> pd.DataFrame:
    """A row for the design's weights, and one for those after each step."""
    rows, before = [], base
    for name, after in [("design", base), *history]:
        kept = (before != 0) & (after != 0)
        factors = after[kept] / before[kept]
        rows.append(
            {
                "step": name,
                "rows": np.count_nonzero(after),
                "sum": after.sum(),
                "least factor": factors.min(),
                "greatest factor": factors.max(),
                "effective size": effective_size(after),
            }
        )
        before = after
    return pd.DataFrame(rows).set_index("step")
