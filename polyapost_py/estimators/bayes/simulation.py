"""From a source of draws to each statistic's estimate, error and middle interval."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...draws.base import Draws
from ...draws.chain import chain_count
from ...facts.knowledge import Knowledge
from ...intervals.estimates import Estimates
from ...intervals.percentile import percentile
from ...statistics.first_order import tangent_to
from ...statistics.formula import Estimand
from ...support.checks import Floats


class Simulated(NamedTuple):
    estimates: Estimates
    first_order: bool
    """Whether the limits come from the statistic's tangent, and not from its own draws."""


def _own_draws(source: Draws, estimand: Estimand) -> Floats:
    return source.values([estimand])[0]


def _meets_a_range(estimand: Estimand, knowledge: Knowledge) -> bool:
    """A tangent would cross the ends of a range that the statistic itself never does."""
    if all(constraint.exact for constraint in knowledge.constraints):
        return False
    return bool(knowledge.determines(estimand, estimand.scope.design.weights).any())


def simulate(
    source: Draws,
    estimands: Sequence[Estimand],
    knowledge: Knowledge,
    level: float,
    point: str,
    limits_from_own_draws: bool,
) -> list[Simulated]:
    """A smooth statistic takes its estimate at the mean weights, and its error from its tangent.

    The mean of its own draws need not exist: a ratio's does not, if the divisor can be near 0.
    """
    centre = source.centre
    tangents = [
        None if _meets_a_range(own, knowledge) else tangent_to(own, centre) for own in estimands
    ]
    always_own = limits_from_own_draws or point == "median"
    wanted = [own for own, line in zip(estimands, tangents) if line is None or always_own]
    lines = [line for line in tangents if line is not None]
    draws = source.values([*wanted, *lines])
    own_draws, line_draws = iter(draws[: len(wanted)]), iter(draws[len(wanted) :])
    found = []
    for estimand, tangent in zip(estimands, tangents):
        own = None
        if tangent is None or always_own:
            own = percentile(estimand, next(own_draws), level, point)
        if tangent is None:
            assert own is not None
            estimates = own
        else:
            estimates = percentile(estimand, next(line_draws), level, "mean")
            if source.centre_is_mean:
                estimates = estimates.where(np.isfinite(estimates.value), value=tangent.value)
            estimates = estimates.replace(own_draws=functools.partial(_own_draws, source, estimand))
        if own is not None and tangent is not None:
            estimates = estimates.replace(own_draws=functools.partial(np.asarray, own.draws))
            if point == "median":
                estimates = estimates.replace(value=own.value, notes=own.notes)
            if limits_from_own_draws:
                estimates = estimates.replace(lower=own.lower, upper=own.upper, notes=own.notes)
        first_order = tangent is not None and not limits_from_own_draws
        found.append(Simulated(estimates.replace(chains=chain_count(source.count)), first_order))
    return found
