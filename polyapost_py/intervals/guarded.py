"""A posterior's interval, in four steps: the spread, the extra unit, the scale, and one cut.

The guarded interval takes all four. The posterior interval of a weighted design leaves out the
extra unit, and the papers' interval takes only the cut. docs/posterior.md has the definitions.

The extra unit, which under clusters is a cluster, is as extreme as the known bounds allow. With
none, it is where the next record would be.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..statistics.definition import UNBOUNDED, Estimand, Headroom
from ..statistics.scope import Scope
from ..support.checks import Bools, Floats, Ints
from ..support.notes import Note
from .cut import cut, to_known_ends
from .estimates import Estimates, critical_value
from .percentile import Middle, equal_tails
from .shortness import noting_few_values
from .skewness import too_skewed
from .spread import Spread, Spreads

GUARDED = ", with our guarded interval"

_FARTHEST_RATIO = 4
"""A ratio's own draws go beyond this factor only where they bring a rare part of it near 0."""


class Unseen(NamedTuple):
    """How far the extra unit moves each group's statistic, and whether bounds set that."""

    down: Floats
    up: Floats
    room: Headroom


def widened(
    estimand: Estimand, middle: Middle, spread: Spread, spreads: Spreads, guard: bool, level: float
) -> Estimates:
    applies, knowledge = spreads.applies, spreads.knowledge
    found = middle.estimates.replace(df=spread.df, kept=None)
    if middle.first_order:
        found = found.replace(value=middle.value)
    half_length = critical_value(level, spread.df) * spread.se
    unit = _unseen_unit(estimand, spread, spreads) if guard else None

    # 1. The spread. Between bounds, a simple sample's extra unit alone gives Clopper and Pearson's.
    is_bounded = unit and unit.room.has_floor and unit.room.has_ceiling
    if not (is_bounded and spreads.exact) and applies("the length of t"):
        found = _stretched(found, half_length)
    # 2. The extra unit.
    if unit and applies("the extra unit"):
        found = found.reaching(*_with_extra_unit(found, spread, unit, level))
        found = found.with_notes(_what_was_assumed(estimand, found.varies, spread, unit, spreads))
    # 3. The scale.
    definition = estimand.definition
    if middle.first_order:
        is_ratio = definition.is_multiplicative(definition.signs(estimand.scope.survey))
        if (is_ratio or definition.is_log_of_ratio) and applies("the log scale"):
            found = _on_log_scale(found, half_length, is_ratio)
    found = found.replace(value=middle.value)
    if guard and middle.drawn_limits is not None:
        normal = critical_value(level) * middle.estimates.se  # They are as short as the tangent's.
        limits = found.value + _stretch(half_length, normal) * (middle.drawn_limits - found.value)
        found = found.reaching(*_short_of_a_pole(estimand, found.value, limits))
    # 4. The cut.
    if np.any(spread.confined):
        draws = found.all_draws() if found.all_draws else np.asarray(found.draws)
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


def _stretch(wanted: Floats, length: Floats) -> Floats:
    """The factor that makes a positive ``length`` at least as long as is ``wanted``."""
    return np.fmax(np.divide(wanted, length, out=np.ones(length.size), where=length > 0), 1)


def _stretched(estimates: Estimates, half_length: Floats) -> Estimates:
    """Draws that reweight a few units cannot go beyond them. So both limits move out from the
    estimate, in proportion, which keeps the draws' skew."""
    value, lower, upper = estimates.value, estimates.lower, estimates.upper
    factor = _stretch(half_length, np.fmax((upper - lower) / 2, estimates.se))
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
    stretch = _stretch(spread.se * np.sqrt((n - 1) / (n + 1)), estimates.se)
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


def _largest_in_group(scope: Scope, values: Floats) -> Floats:
    largest = np.zeros(scope.count)
    np.fmax.at(largest, scope.codes[scope.rows], values[scope.rows])
    return largest


@np.errstate(divide="ignore", invalid="ignore")
def _unseen_unit(estimand: Estimand, spread: Spread, spreads: Spreads) -> Unseen:
    scope, found = estimand.scope, []
    room = estimand.headroom(spreads.weights, spreads.knowledge.limits)
    if (room.has_floor or room.has_ceiling or np.any(room.rise)) and not spreads.applies("bounds"):
        room = Headroom()
    sides = (-1, room.fall, room.has_floor), (1, room.rise, room.has_ceiling)
    for record, (sign, change, bounded) in zip(spread.records.T, sides):
        if bounded or np.count_nonzero(change):
            at_bound = sign * (spread.by_row() + spreads.weights * change) * spreads.root_unsampled
            at_bound = _largest_in_group(scope, at_bound)
            # No row can pass its bound, but a whole cluster can be heavier than one row.
            of_rows = spreads.design.of_rows
            record = at_bound if bounded and of_rows else np.maximum(record, at_bound)
        if not bounded:
            record = np.maximum(record, _of_largest_size(scope, spread, spreads))
        found.append(np.where(spread.fixed, 0.0, record))
    return Unseen(found[0], found[1], room)


def _unused_bounds(estimand: Estimand, room: Headroom, spreads: Spreads) -> list[Note]:
    """A note, where `within` bounds a column of the statistic and its interval cannot use that."""
    knowledge, definition = spreads.knowledge, estimand.definition
    bounded = set(knowledge.limits) - knowledge.columns  # The others may be measures of size.
    if definition.has_derivative or definition.numeric:  # Otherwise it may read any column.
        bounded &= {name for part in estimand.parts for name in part.definition.magnitudes}
    if not bounded or room.has_floor or room.has_ceiling or np.any(room.rise) or np.any(room.fall):
        return []
    return [Note("bounds_unused")]


def _of_largest_size(scope: Scope, spread: Spread, spreads: Spreads) -> Floats | float:
    """The effect of a unit with the largest x that `within` allows.

    Here x is a size whose mean or total is known. The unit's residual is in proportion to its x.
    """
    knowledge, weights = spreads.knowledge, spreads.weights
    largest: Floats | float = 0.0
    for definition in (fact.definition for fact in knowledge.ranges):
        if not ((definition.is_mean or definition.is_total) and definition.magnitudes):
            continue
        most = knowledge.limits.get(definition.numeric[0], UNBOUNDED)[1]
        if most == np.inf:
            continue
        x = np.nan_to_num(scope.numbers(definition.numeric[0]))
        if x.min() >= 0 and spreads.applies("the largest x"):
            residuals = np.where(weights > 0, spread.by_row() * spreads.root_unsampled / weights, 0)
            per_x = np.sqrt(scope.sums(residuals**2) / scope.sums(x**2))
            is_largest = x == scope.for_rows(_largest_in_group(scope, x))
            weight = _largest_in_group(scope, weights * is_largest)
            largest = np.fmax(largest, most * per_x * weight)
    return largest


@np.errstate(divide="ignore", invalid="ignore")
def _what_was_assumed(
    estimand: Estimand, varies: Bools, spread: Spread, unseen: Unseen, spreads: Spreads
) -> list[Note]:
    """For a skewed sample, say what was allowed for, in the user's own units."""
    scope, definition, of_rows = estimand.scope, estimand.definition, spreads.design.of_rows
    notes = _unused_bounds(estimand, unseen.room, spreads)
    if not any(part.sensitive_to_outliers for part in estimand.parts):
        return notes
    upwards = unseen.up >= unseen.down
    bounded = np.where(upwards, unseen.room.has_ceiling, unseen.room.has_floor) & of_rows
    skewed = too_skewed(estimand, spread.skewness) & varies & ~bounded
    if not skewed.any():
        return notes
    code, name = "unseen_unit" if of_rows else "unseen_cluster", definition.name
    amounts = np.where(upwards, unseen.up, -unseen.down)
    if of_rows and (definition.is_mean or definition.is_total):
        # As the value of a unit of average weight.
        weights, (column,) = spreads.weights, definition.numeric
        size = scope.sums(weights)
        slope = scope.sums(weights * spreads.root_unsampled) / scope.n
        mean = scope.sums(weights * scope.numbers(column)) / size
        values = mean + amounts / (slope / size if definition.is_mean else slope)
        if scope.numbers(column).min() < 0 or (values[skewed] >= 0).all():
            code, name, amounts = "unseen_value", repr(column), values
    for g in np.flatnonzero(skewed).tolist():
        amount = f"{float(f'{amounts[g]:.3g}'):,.12g}"
        notes.append(Note(code, name=name, amount=amount).about([g]))
    return notes
