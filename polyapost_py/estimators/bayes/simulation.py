"""From a source of draws to each statistic's estimate, error and middle interval."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...draws.base import Draws
from ...draws.chain import chain_count
from ...facts.knowledge import Knowledge
from ...intervals.percentile import Middle, percentile
from ...statistics.first_order import Tangent, needs_tangent
from ...statistics.formula import Estimand
from ...support.checks import Floats


def _own_draws(source: Draws, estimand: Estimand) -> Floats:
    return source.values([estimand])[0]


def _meets_a_range(estimand: Estimand, knowledge: Knowledge) -> bool:
    """A tangent would cross the ends of a range that the statistic itself never does."""
    if all(constraint.exact for constraint in knowledge.constraints):
        return False
    return bool(knowledge.determines(estimand, estimand.scope.design.weights).any())


def _stand_in(estimand: Estimand, centre: Floats, knowledge: Knowledge) -> Estimand:
    """What is worked out in each draw, to find the statistic's error."""
    if needs_tangent(estimand) and not _meets_a_range(estimand, knowledge):
        return Tangent(estimand, centre)
    replaced = []

    def replace(part: Estimand, _: Estimand) -> Estimand:
        replaced.append((own := part.stand_in(centre)) is not part)
        return own

    changed = estimand.replacing(replace, estimand)
    return changed if any(replaced) else estimand


def simulate(
    source: Draws,
    estimands: Sequence[Estimand],
    knowledge: Knowledge,
    level: float,
    point: str,
    limits_from_own_draws: bool,
) -> list[Middle]:
    """A quantile's estimate is the mean of its draws. Any other's is its value at the mean weights,
    since the mean of its draws need not exist: a ratio's does not, if the divisor can be near 0."""
    stand_ins = [_stand_in(own, source.centre, knowledge) for own in estimands]
    also_own = limits_from_own_draws or point == "median"
    further = [own for own, other in zip(estimands, stand_ins) if also_own and other is not own]
    draws = source.values([*stand_ins, *further])
    further_draws, found = iter(draws[len(estimands) :]), []
    for estimand, stand_in, drawn in zip(estimands, stand_ins, draws):
        estimates = percentile(estimand, drawn, level, point).replace(
            chains=chain_count(len(drawn))
        )
        value, first_order = estimates.value, isinstance(stand_in, Tangent)
        keeps_mean = estimand.formula.involves_quantile and not first_order
        if point == "mean" and source.centre_is_mean and not keeps_mean:
            value = np.where(np.isfinite(value), estimand.at(source.centre), np.nan)
        if stand_in is not estimand and also_own:
            own = percentile(estimand, next(further_draws), level, point)
            value = own.value if point == "median" else value
            own_draws = functools.partial(np.asarray, own.draws)
            estimates = estimates.replace(own_draws=own_draws, notes=own.notes)
            if limits_from_own_draws:
                estimates = estimates.replace(lower=own.lower, upper=own.upper)
        elif stand_in is not estimand:
            estimates = estimates.replace(own_draws=functools.partial(_own_draws, source, estimand))
        found.append(Middle(estimates, value, first_order))
    return found
