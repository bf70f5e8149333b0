"""From a source of draws to each statistic's estimate, error and middle interval."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...draws.base import Draws
from ...draws.chain import chain_count
from ...intervals.percentile import Middle, percentile
from ...intervals.spread import Rules
from ...statistics.definition import Estimand, Evaluated
from ...statistics.first_order import Tangent, needs_tangent
from ...support.checks import Floats


def _own_draws(source: Draws, estimand: Estimand) -> Floats:
    return source.values([estimand])[0]


def _stand_in(estimand: Estimand, centre: Floats, applies: Rules) -> Estimand:
    """What is worked out in each draw, to find the statistic's error."""
    if needs_tangent(estimand) and applies("a ratio's tangent"):
        return Tangent(estimand, centre)
    replaced = []

    def replace(part: Estimand, _: Estimand) -> Estimand:
        stand_in = part.stand_in(centre)
        if isinstance(stand_in, Evaluated) and not applies("one step of Newton's"):
            stand_in = Tangent(part, centre)
        replaced.append(stand_in is not part)
        return stand_in

    changed = estimand.replacing(replace, estimand)
    return changed if any(replaced) else estimand


def simulate(
    source: Draws,
    estimands: Sequence[Estimand],
    level: float,
    point: str,
    as_in_papers: bool,
    guard: bool,
    applies: Rules,
) -> list[Middle]:
    """A quantile's estimate is the mean of its draws. Any other's is its value at the mean weights,
    since the mean of its draws need not exist: a ratio's does not, if the divisor can be near 0."""
    stand_ins = [_stand_in(estimand, source.centre, applies) for estimand in estimands]
    tied = [
        guard and e.definition.involves_threshold and applies("a threshold's own draws")
        for e in estimands
    ]
    further = [
        estimand
        for estimand, stand_in, has_ties in zip(estimands, stand_ins, tied)
        if stand_in is not estimand and (as_in_papers or point == "median" or has_ties)
    ]
    draws = source.values([*stand_ins, *further])
    own_draws, found = dict(zip(further, draws[len(estimands) :])), []
    for estimand, stand_in, drawn, has_ties in zip(estimands, stand_ins, draws, tied):
        estimates = percentile(estimand, drawn, level, point).replace(
            chains=chain_count(len(drawn))
        )
        value, first_order, limits = estimates.value, isinstance(stand_in, Tangent), None
        keeps_mean = estimand.definition.involves_quantile and not first_order
        if point == "mean" and source.centre_is_mean and not keeps_mean:
            value = np.where(np.isfinite(value), estimand.at(source.centre), np.nan)
        if estimand in own_draws:
            real = percentile(estimand, own_draws[estimand], level, point)
            estimates = estimates.replace(own_draws=functools.partial(np.asarray, real.draws))
            limits = np.array([real.lower, real.upper]) if has_ties else None
            if point == "median":
                value, estimates = real.value, estimates.replace(notes=real.notes)
            if as_in_papers:
                estimates = estimates.replace(lower=real.lower, upper=real.upper, notes=real.notes)
        elif stand_in is not estimand:
            estimates = estimates.replace(own_draws=functools.partial(_own_draws, source, estimand))
        found.append(Middle(estimates, value, first_order, limits))
    return found
