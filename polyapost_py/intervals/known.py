"""Hold a posterior's interval to what is known: the facts, and the statistic's own range."""

from __future__ import annotations

import numpy as np

from ..facts.knowledge import Knowledge
from ..statistics.formula import Estimand
from .estimates import ROUNDING, Estimates

_VALUES_TO_SHOW_A_SIGN = 30
"""A column with no negative value among this many is taken never to have one."""


def range_by_signs(estimand: Estimand) -> tuple[float, float]:
    """The values that a statistic can take, given the signs that the sample shows."""
    formula = estimand.formula
    return formula.possible(formula.signs(estimand.scope.survey, _VALUES_TO_SHOW_A_SIGN))


def held_to_facts(estimand: Estimand, estimates: Estimates, knowledge: Knowledge) -> Estimates:
    least, most = knowledge.allowed_values(estimand.formula, estimand.scope.groups)
    estimates = estimates.within(least, most).where(least == most, se=0.0)
    estimates = estimates.replace(explained=least == most)
    estimates = estimates.replace(uncut=(estimates.lower, estimates.upper))
    estimates = estimates.within(*estimand.formula.possible(knowledge.limits))
    estimates = estimates.within(*range_by_signs(estimand)).holding_value()
    return _without_rounding(estimand, estimates, knowledge)


def to_the_ends_of_a_range(
    estimand: Estimand, estimates: Estimates, knowledge: Knowledge, fpc: bool
) -> Estimates:
    """A quantile's draws sit on sampled values. If it is known to lie in a range, the outermost of
    them there also stand for all the unsampled values out to the range's ends."""
    if (quantile := estimand.as_quantile()) is None:
        return estimates
    least, most = knowledge.allowed_values(estimand.formula, estimand.scope.groups)
    lower, upper = estimates.lower.copy(), estimates.upper.copy()
    _, start, sampled = quantile.ordered
    has_range = np.isfinite(least) | np.isfinite(most)
    for g in np.flatnonzero(has_range & ~(estimand.scope.census & fpc)):
        own = sampled[start[g] : start[g + 1]]
        inside = own[(own >= least[g]) & (own <= most[g])]
        if np.isfinite(least[g]) and lower[g] <= inside.min(initial=np.inf):
            lower[g] = least[g]
        if np.isfinite(most[g]) and upper[g] >= inside.max(initial=-np.inf):
            upper[g] = most[g]
    return estimates.replace(lower=lower, upper=upper)


def _without_rounding(estimand: Estimand, estimates: Estimates, knowledge: Knowledge) -> Estimates:
    """The draws of a statistic that the facts fix differ by rounding, which is not an error.

    It is judged against the size of the rows' contributions, since the value itself may be 0.
    """
    weights, value = estimand.scope.design.weights, estimates.value
    if not (determined := knowledge.determines(estimand, weights)).any():
        return estimates
    size = estimand.scope.sums(np.abs(weights * estimand.linearise(weights).influence))
    fixed = determined & (estimates.upper - estimates.lower <= ROUNDING * size)
    return estimates.where(fixed, se=0.0, lower=value, upper=value)
