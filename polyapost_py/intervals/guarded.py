"""A posterior's interval, in four steps: the spread, the extra unit, the scale, and one cut.

The guarded interval takes all four. The posterior interval of a weighted design leaves out the
extra unit, and the papers' interval takes only the cut. docs/posterior.md has the definitions.
"""

from __future__ import annotations

import math

import numpy as np

from ..statistics.definition import Estimand
from ..support.checks import Floats, Ints
from .cut import cut, to_known_ends
from .estimates import Estimates, critical_value
from .percentile import Middle, equal_tails
from .shortness import noting_few_values
from .spread import Spread, Spreads
from .unseen import Unseen, unseen_unit, what_was_assumed

GUARDED = ", with our guarded interval"

_FARTHEST_RATIO = 4
"""A ratio's own draws go beyond this factor only where they bring a rare part of it near 0."""


def widened(
    estimand: Estimand, middle: Middle, spread: Spread, spreads: Spreads, guard: bool, level: float
) -> Estimates:
    applies, knowledge = spreads.applies, spreads.knowledge
    found = middle.estimates.replace(df=spread.df, kept=None)
    if middle.first_order:
        found = found.replace(value=middle.value)
    half_length = critical_value(level, spread.df) * spread.se
    unit = unseen_unit(estimand, spread, spreads) if guard else None

    # 1. The spread. Between bounds, a simple sample's extra unit alone gives Clopper and Pearson's.
    if not (unit and unit.is_bounded and spreads.exact) and applies("the length of t"):
        found = _stretched(found, half_length)
    # 2. The extra unit.
    if unit and applies("the extra unit"):
        found = found.reaching(*_with_extra_unit(found, spread, unit, level))
        found = found.with_notes(what_was_assumed(estimand, found.varies, spread, unit, spreads))
    # 3. The scale.
    definition = estimand.definition
    is_ratio = middle.first_order and definition.is_multiplicative(
        definition.signs(estimand.scope.survey)
    )
    if (is_ratio or (middle.first_order and definition.is_log_of_ratio)) and applies(
        "the log scale"
    ):
        found = _on_log_scale(found, half_length, is_ratio)
    found = found.replace(value=middle.value)
    if guard and middle.own_limits is not None:
        normal = critical_value(level) * middle.estimates.se  # They are as short as the tangent's.
        factor = np.fmax(
            np.divide(half_length, normal, out=np.ones(normal.size), where=normal > 0), 1
        )
        limits = found.value + factor * (middle.own_limits - found.value)
        found = found.reaching(*_short_of_a_pole(estimand, found.value, limits))
    # 4. The cut.
    if np.any(spread.confined):
        draws = found.own_draws() if found.own_draws else np.asarray(found.draws)
        least = np.where(spread.confined, np.fmin.reduce(draws), -np.inf)
        found = found.within(least, np.where(spread.confined, np.fmax.reduce(draws), np.inf))
    found = cut(estimand, found, knowledge, applies)

    if guard and estimand.as_quantile() is not None:
        has_ends = applies("a quantile's ends")
        return to_known_ends(estimand, found, spreads, level) if has_ends else found
    if estimand.as_quantile() is not None or (guard and not definition.has_derivative):
        return noting_few_values(estimand, found, knowledge, spreads.fpc)
    # A share's draws are too narrow on one side as well, when it has few events.
    is_checked = not guard and any(part.smooth for part in estimand.parts)
    return found.replace(skewness=spread.skewness) if is_checked else found


def _stretched(estimates: Estimates, half_length: Floats) -> Estimates:
    """Draws that reweight a few units cannot go beyond them. So both limits move out from the
    estimate, in proportion, which keeps the draws' skew."""
    value, lower, upper = estimates.value, estimates.lower, estimates.upper
    half = np.fmax((upper - lower) / 2, estimates.se)
    factor = np.fmax(np.divide(half_length, half, out=np.ones(half.size), where=half > 0), 1)
    lower, upper = (value + factor * (limit - value) for limit in (lower, upper))
    return estimates.replace(lower=lower, upper=upper)


def extra_shares(first: int, count: int, units: Ints) -> Floats:
    """The extra unit's share of the weight, B ~ Beta(1, n), in the draws from number ``first`` on.

    It comes from the golden-ratio sequence, which is evener than random numbers and needs no state.
    """
    steps = np.arange(first, first + count) * (math.sqrt(5) - 1) / 2 + 0.5
    uniforms = steps - np.floor(steps)
    return -np.expm1(np.log1p(-uniforms)[:, None] / units)


@np.errstate(divide="ignore", invalid="ignore")
def _with_extra_unit(
    estimates: Estimates, spread: Spread, unit: Unseen, level: float
) -> tuple[Floats, Floats]:
    """A draw becomes ``(1 - B) * draw + B * (its value, were all units like the extra one)``."""
    n, draws = np.maximum(spread.units, 1), np.asarray(estimates.draws)
    # Among n equal units the extra one makes up for the posterior's (n - 1)/(n + 1).
    wanted = spread.se * np.sqrt((n - 1) / (n + 1))
    stretch = np.where(estimates.se > 0, np.fmax(wanted / estimates.se, 1), 1)
    share, centre = extra_shares(0, len(draws), n), estimates.value
    rest = centre + (1 - share) * stretch * (draws - centre)
    return equal_tails(rest - share * n * unit.down, rest + share * n * unit.up, level)


@np.errstate(all="ignore")
def _on_log_scale(estimates: Estimates, half_length: Floats, is_ratio: bool) -> Estimates:
    """For a ratio, or for a logarithm of one. A ratio of 0 keeps its limits.

    A small relative change is a change in the logarithm. A large one is far less than that: one
    more event beside a single one doubles a ratio, and does not multiply it by e.
    """
    value, unit = estimates.value, estimates.value if is_ratio else 1
    below, above = (
        np.fmax(np.arcsinh(distance / unit), half_length / unit)
        for distance in (value - estimates.lower, estimates.upper - value)
    )
    if not is_ratio:
        return estimates.replace(lower=value - below, upper=value + above)
    changed = estimates.where(value > 0, lower=value * np.exp(-below), upper=value * np.exp(above))
    return changed.replace(log_scale=value > 0)


def _short_of_a_pole(estimand: Estimand, value: Floats, limits: Floats) -> Floats:
    """The middle of a statistic's own draws, which unlike its tangent see a threshold jump between
    tied values; but not where they run off to 0 or to infinity."""
    if not estimand.definition.poles:
        return limits
    if estimand.definition.is_log_of_ratio:
        return value + np.clip(limits - value, *np.log([1 / _FARTHEST_RATIO, _FARTHEST_RATIO]))
    reach = (_FARTHEST_RATIO - 1) * np.abs(value)
    least = np.where(limits[0] >= 0, value / _FARTHEST_RATIO, value - reach)
    return np.clip(limits, least, value + reach)
