"""The posterior's intervals that take the design into account: the stretched and the guarded."""

from __future__ import annotations

from ..statistics.formula import Estimand
from ..support.notes import notes_for
from . import ratios, unseen
from .estimates import Estimates, critical_value
from .guarded import beyond_the_sample, guarded
from .known import held_to_facts, to_the_ends_of_a_range
from .percentile import Middle
from .shortness import few_distinct_draws, noting_few_values
from .spread import Spread, Spreads
from .stretched import confined, stretched

_FEW_UNITS = 5


def on_natural_scale(
    estimand: Estimand, found: Estimates, spread: Spread, level: float
) -> Estimates:
    formula = estimand.formula
    half_length = critical_value(level, spread.df) * spread.se
    if formula.is_log_of_ratio:
        return ratios.for_log_of_ratio(found, half_length)
    if formula.is_multiplicative(formula.signs(estimand.scope.survey)):
        return ratios.for_ratio(found, half_length)
    return found


def _guard(
    estimand: Estimand, found: Estimates, spread: Spread, spreads: Spreads, level: float
) -> Estimates:
    unit = unseen.unseen_unit(estimand, spread, spreads)
    bounded = unit.has_floor and unit.has_ceiling
    if not (spreads.exact and bounded):  # Between bounds the extra unit alone is enough.
        found = stretched(found, spread, level)
    found = guarded(found, spread, unit, level)
    notes = unseen.what_was_assumed(estimand, found.varies, spread, unit, spreads)
    if not estimand.formula.has_derivative:
        notes += few_distinct_draws(estimand, found, spreads.fpc)
    if not bounded:
        notes += unseen.unused_bounds(estimand, spreads)
        notes += notes_for(
            found.varies & (spread.units < _FEW_UNITS) & (spread.units > 1),
            f"This rests on fewer than {_FEW_UNITS} sampled clusters or rows, so the interval "
            "holds only if the values are not far from normal.",
        )
    return found.with_notes(notes)


def widened(
    estimand: Estimand, middle: Middle, spread: Spread, spreads: Spreads, guard: bool, level: float
) -> Estimates:
    found = middle.estimates.replace(df=spread.df)
    if middle.first_order:
        found = found.replace(value=middle.value)
    if guard:
        found = _guard(estimand, found, spread, spreads, level)
    else:
        found = stretched(found, spread, level)
    if middle.first_order:
        found = on_natural_scale(estimand, found, spread, level)
    found = confined(found.replace(value=middle.value), spread)
    found = held_to_facts(estimand, found, spreads.knowledge)
    if guard:
        found = beyond_the_sample(estimand, found, spreads.knowledge.limits, spreads.fpc, level)
        return to_the_ends_of_a_range(estimand, found, spreads.knowledge, spreads.fpc)
    if (quantile := estimand.as_quantile()) is not None:
        return noting_few_values(quantile, found, spreads.knowledge, spreads.fpc)
    # A share's draws are too narrow on one side as well, when it has few events.
    is_checked = any(part.smooth for part in estimand.parts)
    return found.replace(skewness=spread.skewness) if is_checked else found
