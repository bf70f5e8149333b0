"""The posterior's intervals that take the design into account: the stretched and the guarded."""

from __future__ import annotations

from collections.abc import Sequence

from ..statistics.formula import Estimand
from . import unseen
from .estimates import Estimates
from .guarded import beyond_the_sample, guarded
from .known import held_to_facts
from .shortness import noting_few_values
from .spread import Spread, Spreads
from .stretched import confined, stretched


def _stretched(
    estimand: Estimand, found: Estimates, spread: Spread, spreads: Spreads, level: float
) -> Estimates:
    found = confined(stretched(found, spread, level), spread)
    found = held_to_facts(estimand, found, spreads.knowledge)
    if (quantile := estimand.as_quantile()) is not None:
        return noting_few_values(quantile, found, spreads.fpc)
    # A share's draws are too narrow on one side as well, when it has few events.
    is_checked = any(part.smooth for part in estimand.parts)
    return found.replace(skewness=spread.skewness) if is_checked else found


def _guarded(
    estimand: Estimand, found: Estimates, spread: Spread, spreads: Spreads, level: float
) -> Estimates:
    if not spreads.exact:
        found = stretched(found, spread, level)
    unit = unseen.unseen_unit(estimand, spread, spreads)
    found = guarded(found, spread, unit, level)
    found = found.with_notes(unseen.what_was_assumed(estimand, found.varies, spread, unit, spreads))
    found = held_to_facts(estimand, confined(found, spread), spreads.knowledge)
    return beyond_the_sample(estimand, found, spreads.knowledge.limits, spreads.fpc, level)


def widened(
    estimands: Sequence[Estimand],
    percentiles: Sequence[Estimates],
    spreads: Spreads,
    guard: bool,
    level: float,
) -> list[Estimates]:
    """From the middle of each statistic's draws."""
    widen = _guarded if guard else _stretched
    measured = spreads.measure(estimands, [found.se**2 for found in percentiles])
    return [
        widen(estimand, found.replace(df=spread.df), spread, spreads, level)
        for estimand, found, spread in zip(estimands, percentiles, measured)
    ]
