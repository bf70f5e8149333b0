"""The checks against false certainty that every estimator's figures go through."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..facts.knowledge import Knowledge
from ..intervals.estimates import FILE_ROUNDING, ROUNDING, Estimates
from ..intervals.shortness import too_little_support
from ..intervals.skewness import too_skewed
from ..statistics.definition import Definition, Estimand
from ..support.checks import Bools, Floats
from ..support.notes import Note, notes_for
from ..variances.support import Support, in_one_cluster

_FEW_PSUS = 5
"""On fewer, even an interval that allows for its support falls short where values are skewed."""


class Setting(NamedTuple):
    """What the checks need to know of an estimator."""

    knowledge: Knowledge
    fpc: bool
    has_intervals: bool
    remedy: str
    level: float
    visible: Floats | float
    """How much of each row's variance still shows after the weighting steps."""


def reviewed(
    estimand: Estimand, estimates: Estimates, support: Support, setting: Setting
) -> Estimates:
    """With the notes that the figures call for, and without any interval that means nothing."""
    estimates = estimates.with_notes(_normalised_weights(estimand))
    if not setting.has_intervals:
        return estimates.with_notes([Note("no_interval")])
    certain = estimand.census & setting.fpc
    estimates, unsupported = _without_spread(estimand, estimates, support, setting.fpc)
    exempt = certain | unsupported | estimates.zero_width_expected
    notes = _no_width(estimand, estimates, exempt, setting.knowledge)
    notes += _impossible_limits(estimand, estimates)
    notes += notes_for(
        too_little_support(estimates, support, setting.visible, setting.level) & ~exempt,
        "few_units",
        remedy=setting.remedy,
    )
    if estimates.kept is None:
        psus = np.where(estimates.varies & ~exempt, support.psus.round(), np.inf)
        notes += notes_for(psus == 1, "one_psu_dominates", fewest=_FEW_PSUS)
        notes += notes_for((psus > 1) & (psus < _FEW_PSUS), "few_psus", fewest=_FEW_PSUS)
    if estimates.skewness is not None:
        is_skewed = estimates.varies & too_skewed(estimand, estimates.skewness)
        is_skewed &= estimates.se > FILE_ROUNDING * np.abs(estimates.value)
        notes += notes_for(is_skewed, "skewed", remedy=setting.remedy)
    return estimates.with_notes(notes)


def _without_spread(
    estimand: Estimand, estimates: Estimates, support: Support, fpc: bool
) -> tuple[Estimates, Bools]:
    """Rows that cannot show a spread give no interval. It also returns the groups that have such.

    A total's error does not vanish in one cluster, since the others count as zeros. It keeps its
    interval, and R's other errors are kept too, but not without a warning.
    """
    alone, blind, unseen = np.zeros((3, estimand.scope.count), dtype=bool)
    is_open = np.isfinite(estimates.value) & ~(estimand.census & fpc)
    for part in estimand.parts:
        uncertain = is_open & ~(part.scope.census & (fpc or part is not estimand))
        single = in_one_cluster(part.scope) & uncertain
        alone |= single
        blind |= single & ~(part.definition.is_total & (estimates.se > 0))
        unseen |= (
            uncertain & part.scope.all_certain & fpc & ~np.asarray(estimates.zero_width_expected)
        )
    alone |= (of_model := is_open & support.has_a_side_in_one_psu)
    is_simulated = estimates.draws is not None
    blind |= (of_model | unseen) & is_simulated
    lone = alone & ~unseen
    notes = notes_for(lone & blind, "one_cluster") + notes_for(lone & ~blind, "one_cluster_rough")
    estimates = estimates.with_notes(notes + notes_for(unseen, "all_certain"))
    return estimates.without_intervals(blind), alone | unseen


def _no_width(
    estimand: Estimand, estimates: Estimates, exempt: Bools, knowledge: Knowledge
) -> list[Note]:
    """Warn of an interval with no width, unless the facts or the strata fix the statistic."""
    flat = (estimates.upper - estimates.lower <= ROUNDING * np.abs(estimates.value)) & ~exempt
    if not flat.any():
        return []
    return notes_for(
        flat & ~knowledge.determines(estimand, estimand.scope.design.weights), "no_width"
    )


def divisor_notes(estimates: Estimates, divisor: Definition, of_divisor: Estimates) -> list[Note]:
    """As a divisor passes through 0, the quotient runs out to infinity on both sides."""
    return notes_for(
        (of_divisor.lower < 0) & (of_divisor.upper > 0) & estimates.varies,
        "divisor_near_zero",
        divisor=divisor,
    )


def _normalised_weights(estimand: Estimand) -> list[Note]:
    if estimand.scope.design.has_scale or not any(p.definition.is_total for p in estimand.parts):
        return []
    return [Note("normalised_weights")]


def _impossible_limits(estimand: Estimand, estimates: Estimates) -> list[Note]:
    """R's symmetric limits are kept even where they are impossible, but not without a warning."""
    definition = estimand.definition
    signs = definition.signs(estimand.scope.survey) if definition.divisors else {}
    is_ratio = bool(definition.divisors) and definition.is_multiplicative(signs)
    least, most = definition.possible(signs if is_ratio else {})
    slack = ROUNDING * np.maximum(np.abs(estimates.value), 1)
    outside = (estimates.lower < least - slack) | (estimates.upper > most + slack)
    remedy = 'The interval="guarded" of PolyaPosterior stays inside.'
    if is_ratio:
        remedy = "For a / b write pp.exp(pp.log(a) - pp.log(b)), whose limits are above 0."
    elif estimand.is_share:
        remedy = (
            'DesignBased and RegressionEstimator take share_interval="logit" or "beta", which stay '
            "inside."
        )
    return notes_for(
        outside, "impossible_limit", least=format(least, "g"), most=format(most, "g"), remedy=remedy
    )
