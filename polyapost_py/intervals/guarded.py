"""The guarded interval: allow for one unit that the sample has not seen.

A posterior believes that the population holds only values that were sampled. The upper limit here
comes from the posterior with one more unit, that pushes the statistic up, and the lower from one
that pushes it down. An extra unit takes a share B ~ Beta(1, n) of the weight, so a draw becomes
``(1 - B) * draw + B * (the statistic if all units were like the extra one)``.
"""

from __future__ import annotations

import math

import numpy as np

from ..errors import SmallSampleWarning
from ..statistics.formula import Estimand, Limits
from ..support.checks import Floats, Ints
from ..support.notes import notes_for
from .estimates import Estimates
from .percentile import equal_tails
from .shortness import uncertain
from .spread import Spread
from .unseen import Unseen

GUARDED = ", with our guarded interval"


def extra_shares(first: int, count: int, units: Ints) -> Floats:
    """B for the draws from number ``first`` on, of shape (draw, group).

    It comes from the golden-ratio sequence, which is evener than random numbers and needs no state.
    """
    steps = np.arange(first, first + count) * (math.sqrt(5) - 1) / 2 + 0.5
    uniforms = steps - np.floor(steps)
    return -np.expm1(np.log1p(-uniforms)[:, None] / units)


@np.errstate(divide="ignore", invalid="ignore")
def guarded(estimates: Estimates, spread: Spread, unseen: Unseen, level: float) -> Estimates:
    """It holds the interval that it is given, and so is never the shorter."""
    n, draws = np.maximum(spread.units, 1), np.asarray(estimates.draws)
    # Among n equal units the extra one makes up for the posterior's (n - 1)/(n + 1).
    wanted = spread.se * np.sqrt((n - 1) / (n + 1))
    stretch = np.where(estimates.se > 0, np.fmax(wanted / estimates.se, 1), 1)
    share, centre = extra_shares(0, len(draws), n), estimates.value
    rest = centre + (1 - share) * stretch * (draws - centre)
    lows, highs = rest - share * n * unseen.down, rest + share * n * unseen.up
    return estimates.reaching(*equal_tails(lows, highs, level))


def beyond_the_sample(
    estimand: Estimand, estimates: Estimates, limits: Limits, fpc: bool, level: float
) -> Estimates:
    """All the sampled units may well lie on one side of a quantile. Then only a bound helps."""
    if (quantile := estimand.as_quantile()) is None:
        return estimates
    open_groups = uncertain(estimand, estimates, fpc)
    guessed = np.zeros_like(open_groups)
    ends, chances = estimand.formula.possible(limits), quantile.chance_beyond_sample()
    for side, end, chance in zip(("lower", "upper"), ends, chances):
        beyond = open_groups & (chance > (1 - level) / 2)
        if np.isfinite(end):
            estimates = estimates.where(beyond, **{side: end})
        else:
            guessed = guessed | beyond
    text = (
        "With so few units this quantile may lie beyond all of them, so a limit is a guess. If the "
        "values have bounds, state them with pp.within."
    )
    return estimates.with_notes(notes_for(guessed, text, SmallSampleWarning))
