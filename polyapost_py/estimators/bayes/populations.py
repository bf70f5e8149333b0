"""Turn weights into whole populations."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...design.design import Design
from ...errors import SizeError
from ...support import checks
from ...support.checks import Floats, Ints
from ...support.memory import require_memory


def whole_units(weights: Floats, design: Design, rng: np.random.Generator) -> Ints:
    """Round at random, without bias, and so that each stratum keeps its total if that is whole.

    In a simple sample of known size, every sampled row stays in the population.
    """
    if design.stratum_sizes is not None and design.simple_within_strata:
        extra = np.maximum(weights - 1, 0)
        left, given = design.stratum_sizes - design.psus_sampled, np.bincount(design.stratum, extra)
        weights = 1 + extra * (left / np.where(given > 0, given, 1))[design.stratum]
    order, whole = np.lexsort((design.stages[0].unit, design.stratum)), np.floor(weights)
    cuts = np.floor(np.cumsum((weights - whole)[order]) + rng.uniform(0.001, 0.999))
    whole[order] += np.diff(cuts, prepend=0)
    return whole.astype(np.int64)


def thinned(counts: Floats, rows: int, rng: np.random.Generator) -> Ints:
    """Scale the counts to add up to ``rows``, and round them at random without bias.

    A systematic sample in a random order gives each row its share to within one copy.
    """
    order = rng.permutation(counts.size)
    ends = np.cumsum(counts[order])
    marks_passed = np.floor(ends / ends[-1] * rows + rng.uniform(0.001, 0.999))
    copies = np.empty(counts.size, dtype=np.int64)
    copies[order] = np.diff(marks_passed, prepend=0)
    return copies


def completed(
    data: pd.DataFrame, size: float, repeats: Iterator[Ints], count: int, remedy: str
) -> Iterator[pd.DataFrame]:
    """``count`` populations: the sampled rows under their own index, each repeated so often."""
    each = data.memory_usage().sum() / len(data) + 24
    # Taking rows makes a second copy of each block of columns for a moment.
    require_memory(2 * each * size, f"A population of {size:,.0f}", remedy)
    rows, drawn = np.arange(len(data)), itertools.islice(repeats, checks.count(count, "count"))

    def repeated(times: Ints) -> pd.DataFrame:
        try:
            return data.iloc[np.repeat(rows, times)]
        except MemoryError:
            raise SizeError(
                f"A population of {size:,.0f} does not fit in the memory that is free; {remedy}."
            ) from None

    return map(repeated, drawn)
