"""The last step of a posterior's interval: one cut, to the values that are possible."""

from __future__ import annotations

import numpy as np

from ..facts.knowledge import Knowledge
from ..statistics.definition import Estimand
from ..support.checks import Bools, Floats
from ..support.notes import notes_for
from ..variances.protocol import NEGLIGIBLE
from .estimates import Estimates
from .spread import Rules, Spreads, every_rule

_VALUES_TO_SHOW_A_SIGN = 30
"""A column with no negative value among this many is taken never to have one."""


def range_by_signs(estimand: Estimand) -> tuple[float, float]:
    """The values that a statistic can take, given the signs that the sample shows."""
    definition = estimand.definition
    return definition.possible(definition.signs(estimand.scope.survey, _VALUES_TO_SHOW_A_SIGN))


def cut(
    estimand: Estimand, estimates: Estimates, knowledge: Knowledge, applies: Rules = every_rule
) -> Estimates:
    """To any fact about this very statistic, to its own range, and to its columns' signs."""
    least, most = knowledge.allowed_values(estimand.definition, estimand.scope.groups)
    known = least == most
    ranges = [estimand.definition.possible(knowledge.limits)]
    if (by_signs := range_by_signs(estimand)) != ranges[0] and applies("the columns' signs"):
        ranges.append(by_signs)
    for low, high in ranges:
        least, most = np.maximum(least, low), np.minimum(most, high)
    uncut = estimates.lower, estimates.upper
    estimates = estimates.replace(uncut=uncut, zero_width_expected=known)
    estimates = estimates.within(least, most).where(known, se=0.0).holding_value()

    # The draws of a statistic that the facts fix differ by rounding, which is not an error. It is
    # judged against the size of the rows' contributions, since the value itself may be 0.
    weights, value = estimand.scope.design.weights, estimates.value
    if not (determined := knowledge.determines(estimand, weights)).any():
        return estimates
    size = estimand.scope.sums(np.abs(weights * estimand.linearise(weights).influence))
    fixed = determined & (estimates.upper - estimates.lower <= NEGLIGIBLE * size)
    return estimates.where(fixed, se=0.0, lower=value, upper=value)


def uncertain(estimand: Estimand, estimates: Estimates, fpc: bool) -> Bools:
    """The groups that should have an interval of some width."""
    scope = estimand.scope
    return ~(scope.census & fpc) & ~np.asarray(estimates.zero_width_expected) & (scope.psus > 1)


def outermost_in_range(
    estimand: Estimand, estimates: Estimates, knowledge: Knowledge
) -> tuple[Floats, Floats]:
    """A quantile's draws sit on sampled values. If it is known to lie in a range, the outermost of
    them there stand for all the values out to the range's ends. These limits reach those."""
    least, most = knowledge.allowed_values(estimand.definition, estimand.scope.groups)
    lower, upper = estimates.lower.copy(), estimates.upper.copy()
    _, start, sampled = estimand.as_quantile().ordered
    for g in np.flatnonzero(np.isfinite(least) | np.isfinite(most)):
        values = sampled[start[g] : start[g + 1]]
        inside = values[(values >= least[g]) & (values <= most[g])]
        if np.isfinite(least[g]) and lower[g] <= inside.min(initial=np.inf):
            lower[g] = least[g]
        if np.isfinite(most[g]) and upper[g] >= inside.max(initial=-np.inf):
            upper[g] = most[g]
    return lower, upper


def to_known_ends(
    estimand: Estimand, estimates: Estimates, spreads: Spreads, level: float
) -> Estimates:
    """All the sampled units may well lie on one side of a quantile. Then only a known end helps."""
    knowledge, open_groups = spreads.knowledge, uncertain(estimand, estimates, spreads.fpc)
    lower, upper = outermost_in_range(estimand, estimates, knowledge)
    estimates = estimates.where(open_groups, lower=lower, upper=upper)
    guessed = np.zeros_like(open_groups)
    least, most = knowledge.allowed_values(estimand.definition, estimand.scope.groups)
    low, high = estimand.definition.possible(knowledge.limits)
    ends = {"lower": np.maximum(least, low), "upper": np.minimum(most, high)}
    p = estimand.as_quantile().definition.p
    for (side, end), share in zip(ends.items(), (1 - p, p)):
        beyond = open_groups & (share**estimand.n > (1 - level) / 2)  # All units on one side.
        estimates = estimates.where(beyond & np.isfinite(end), **{side: end})
        guessed |= beyond & ~np.isfinite(end)
    return estimates.with_notes(notes_for(guessed, "quantile_beyond_sample"))
