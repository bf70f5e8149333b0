"""Check an auxiliary variable that is known for every unit of the population."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...design.column import Column
from ...design.sample import Survey
from ...errors import InputError
from ...support import checks
from ...support.checks import Floats


def split_auxiliary(survey: Survey, x: Hashable, population_x: ArrayLike) -> tuple[Floats, Floats]:
    """The x of the sampled units, in their order, and the x of all the others, sorted."""
    entries = pd.Series(checks.flat(checks.as_array(population_x, "population_x"), "population_x"))
    seen = survey.columns.numbers(x)
    everyone = np.sort(Column("population_x", entries).numbers)
    for name, values in ((f"Column {x!r}", seen), ("population_x", everyone)):
        if np.isnan(values).any():
            raise InputError(
                f"{name} has {np.isnan(values).sum()} missing values; x must be known."
            )
        if values.min(initial=1) <= 0:
            raise InputError(f"{name} holds {values.min():g}; x must be above 0 for every unit.")
    rule = "population_x must list every unit, the sampled ones included"
    design = survey.design
    size = round(design.best_stratum_sizes.sum()) if design.counts_units else everyone.size
    if everyone.size != size or size < seen.size:
        expected = (
            f"the population has {size:,} units" if size >= seen.size else "the sample has more"
        )
        raise InputError(f"population_x has {everyone.size:,} values, but {expected}; {rule}.")

    # Give each sampled value the first free slot that equals it, up to single precision.
    wanted, steps = np.sort(seen), np.arange(seen.size)
    slots = np.maximum.accumulate(np.searchsorted(everyone, wanted * (1 - 2e-7)) - steps) + steps
    unmatched = (slots >= size) | (everyone[np.minimum(slots, size - 1)] > wanted * (1 + 2e-7))
    if unmatched.any():
        raise InputError(
            f"The sample has {x!r} = {wanted[np.argmax(unmatched)]:.10g} more often than "
            f"population_x has; {rule}."
        )
    return seen, np.delete(everyone, slots)
