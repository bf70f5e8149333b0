"""What a design must know of the weighting steps that made its weights. They are in `weighting`."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ..support.checks import Bools, Floats


class Weighting(Protocol):
    """Some weighting steps, as they were done on one sample."""

    @property
    def base(self) -> Floats:
        """The weights before the first step."""

    @property
    def weights(self) -> Floats:
        """The weights after the last."""

    @property
    def history(self) -> Sequence[tuple[str, Floats]]:
        """Each step's name, and the weights after it."""

    @property
    def counted(self) -> Bools:
        """The rows that are still in the sample."""

    @property
    def untouched(self) -> Bools:
        """The rows whose factor is the same in every set of weights."""

    @property
    def response_factors(self) -> Floats:
        """The factor that each row got for nonresponse; 0 for a nonrespondent."""

    @property
    def size(self) -> float | None:
        """The number of units that the weights now describe, if that is known exactly."""

    @property
    def has_scale(self) -> bool:
        """Whether the weights count the population's units."""

    @property
    def columns(self) -> frozenset[Hashable]:
        """Those that the weights were calibrated on."""

    @property
    def notes(self) -> Sequence[Any]:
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
