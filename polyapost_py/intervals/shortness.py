"""Warn where the middle of the draws is known to be too short an interval."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..errors import SmallSampleWarning
from ..facts.knowledge import Knowledge
from ..statistics.formula import Estimand
from ..statistics.quantiles import QuantileEstimand
from ..support.checks import Bools
from ..support.notes import Note, notes_for
from .estimates import Estimates, critical_value
from .known import to_the_ends_of_a_range
from .spread import kept_share

USE_GUARDED = 'For reporting, pass interval="guarded".'

_MOST_MISSES = 1.4
"""The interval warns when even with normal data it would miss this many times as often as its
level says: 7% for a 95% interval, which a simple sample reaches below n = 28."""

_FEW_UNITS = 5
"""Just under what the median of ten units rests on when nothing is known."""


def uncertain(estimand: Estimand, estimates: Estimates, fpc: bool) -> Bools:
    """The groups that should have an interval of some width."""
    scope = estimand.scope
    return ~(scope.census & fpc) & ~np.asarray(estimates.explained) & (scope.psus > 1)


@np.errstate(divide="ignore", invalid="ignore")
def too_few_units(
    estimand: Estimand, estimates: Estimates, knowledge: Knowledge, fpc: bool, level: float
) -> list[Note]:
    """The posterior has (n - 1)/(n + 1) of each stratum's variance, and not the tails of t."""
    scope, n = estimand.scope, estimand.scope.n
    left = 1 - knowledge.exact_rows / scope.rows.size
    kept = np.minimum(kept_share(scope, fpc), (n - 1) / (n + 1)) * left**2
    df = np.maximum((n - scope.strata) * left, 1)
    misses = 2 * special.stdtr(df, -critical_value(level) * np.sqrt(kept))
    return notes_for(
        estimates.varies & (misses > _MOST_MISSES * (1 - level)) & (n > 1),
        "With so few units, for the strata and facts, the posterior interval is too short. "
        + USE_GUARDED,
        SmallSampleWarning,
    )


def noting_few_values(
    quantile: QuantileEstimand, estimates: Estimates, knowledge: Knowledge, fpc: bool
) -> Estimates:
    """Count the sampled units that carry the posterior, sharing each value among its ties."""
    _, start, sampled = quantile.ordered
    few = np.zeros(quantile.scope.count, dtype=bool)
    for g in np.flatnonzero(uncertain(quantile, estimates, fpc) & np.isfinite(estimates.value)):
        values, hits = np.unique(np.asarray(estimates.draws)[:, g], return_counts=True)
        own = sampled[start[g] : start[g + 1]]
        ties = np.searchsorted(own, values, "right") - np.searchsorted(own, values)
        units = 1 / np.sum((hits / hits.sum()) ** 2 / np.maximum(ties, 1))
        few[g] = units < _FEW_UNITS or values.size == 1
    text = (
        "The posterior rests on only a few sampled values, so the interval may be much too short. "
        "This happens in small samples, above all when a quantile of a closely related variable is "
        f"known. {USE_GUARDED}"
    )
    noted = estimates.with_notes(notes_for(few, text, SmallSampleWarning))
    wider = to_the_ends_of_a_range(quantile, estimates, knowledge, fpc)
    stops_short = (wider.lower < estimates.lower) | (wider.upper > estimates.upper)
    text = (
        "A limit is the last sampled value within the known range, and the truth may lie between "
        f"it and the range's end. {USE_GUARDED}"
    )
    noted = noted.with_notes(notes_for(stops_short & ~few, text, SmallSampleWarning))
    return noted.replace(explained=few | estimates.explained)


def few_distinct_draws(estimand: Estimand, estimates: Estimates, fpc: bool) -> list[Note]:
    """For a user's statistic that moves in jumps. The guard can only stretch its draws."""
    few = np.zeros(estimand.scope.count, dtype=bool)
    for g in np.flatnonzero(uncertain(estimand, estimates, fpc) & estimates.varies):
        hits = np.unique(np.asarray(estimates.draws)[:, g], return_counts=True)[1]
        few[g] = hits.sum() ** 2 / np.sum(hits**2) < _FEW_UNITS
    text = (
        "The draws of this statistic take only a few values, so the interval may be much too "
        "short. For a quantile use pp.quantile, whose guarded interval allows for that."
    )
    return notes_for(few, text, SmallSampleWarning)


def noting_shortness(
    estimand: Estimand, estimates: Estimates, knowledge: Knowledge, fpc: bool, level: float
) -> Estimates:
    """For the papers' interval, which nothing has widened."""
    if (quantile := estimand.as_quantile()) is not None:
        return noting_few_values(quantile, estimates, knowledge, fpc)
    return estimates.with_notes(too_few_units(estimand, estimates, knowledge, fpc, level))
