"""Warn where an interval is too short for what its statistic rests on."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..facts.knowledge import Knowledge
from ..statistics.definition import Estimand
from ..support.checks import Bools, Floats, Ints
from ..support.notes import notes_for
from ..variances.support import Support
from .cut import cut, outermost_in_range, uncertain
from .estimates import Estimates, critical_value
from .spread import kept_by_posterior

USE_GUARDED = 'For reporting, pass interval="guarded".'

_MOST_MISSES = {True: 1.4, False: 2.0}
"""An interval warns when even with normal data it would miss this many times as often as its level
says. The papers' posterior reaches that below 28 rows, and any other at about six PSUs."""

_FEW_VALUES = 5
"""Just under what the median of ten units rests on when nothing is known."""


@np.errstate(divide="ignore", invalid="ignore")
def too_little_support(
    estimates: Estimates, support: Support, visible: Floats | float, level: float
) -> Bools:
    """By the effective PSUs, and the share of the variance that the method and the weights show."""
    if estimates.kept is None:
        return np.zeros(estimates.value.size, dtype=bool)
    kept, in_papers = estimates.kept * support.share_kept(visible), np.any(estimates.kept < 1)
    multiplier = critical_value(level, estimates.df) * np.sqrt(kept)
    misses = 2 * special.stdtr(np.clip(support.psus - 1, 0.5, 1e6), -multiplier)
    return estimates.varies & (misses > _MOST_MISSES[bool(in_papers)] * (1 - level))


def noting_few_values(
    estimand: Estimand, estimates: Estimates, knowledge: Knowledge, fpc: bool
) -> Estimates:
    """For a statistic that moves in jumps. A quantile's value is shared among its ties."""
    quantile, few = estimand.as_quantile(), np.zeros(estimand.scope.count, dtype=bool)
    for g in np.flatnonzero(uncertain(estimand, estimates, fpc) & np.isfinite(estimates.value)):
        values, hits = np.unique(np.asarray(estimates.draws)[:, g], return_counts=True)
        ties: Ints | int = 1
        if quantile is not None:
            _, start, sampled = quantile.ordered
            sampled = sampled[start[g] : start[g + 1]]
            ties = np.searchsorted(sampled, values, "right") - np.searchsorted(sampled, values)
        units = 1 / np.sum((hits / hits.sum()) ** 2 / np.maximum(ties, 1))
        few[g] = units < _FEW_VALUES or values.size == 1
    if quantile is not None:
        lower, upper = outermost_in_range(estimand, estimates, knowledge)
        short = (lower < estimates.lower) | (upper > estimates.upper)
        few |= short & uncertain(estimand, estimates, fpc)
    noted = estimates.with_notes(notes_for(few, "few_values"))
    return noted.replace(zero_width_expected=few | estimates.zero_width_expected, kept=None)


def as_in_the_papers(
    estimand: Estimand, estimates: Estimates, knowledge: Knowledge, fpc: bool
) -> Estimates:
    """The middle of the draws, with (n - 1)/(n + 1) of the variance and without t's tails."""
    estimates, scope = cut(estimand, estimates, knowledge), estimand.scope
    if estimand.as_quantile() is not None:
        return noting_few_values(estimand, estimates, knowledge, fpc)
    support = Support(estimand, scope.design.weights, fpc)
    of_strata = support.share_kept(kept_by_posterior(scope.design))
    left = 1 - knowledge.exact_rows / scope.rows.size
    return estimates.replace(kept=np.minimum(of_strata, (scope.n - 1) / (scope.n + 1)) * left**2)
