"""The checks against false certainty that every estimator's figures go through."""

from __future__ import annotations

import numpy as np

from ..errors import DataWarning, IntervalWarning, SmallSampleWarning
from ..facts.knowledge import Knowledge
from ..intervals.estimates import ROUNDING, Estimates
from ..statistics.formula import Estimand, Formula
from ..statistics.scope import Scope
from ..support.checks import Bools

NO_INTERVAL = "This method gives no standard error and no interval."


def mark_undefined(estimand: Estimand, estimates: Estimates, reason: str = "") -> None:
    """Where there is no estimate, leave NaN and one note that says why."""
    scope = estimand.scope
    reason = reason or " or ".join(dict.fromkeys(part.why_undefined for part in estimand.parts))
    for g in np.flatnonzero(~np.isfinite(estimates.value)).tolist():
        scope.empty.setdefault(g, f"{scope.describe(g)} is undefined here: {reason}.")
    gone = np.zeros(scope.count, dtype=bool)
    gone[list(scope.empty)] = True
    estimates.value[gone] = np.nan
    estimates.withhold(gone)


def _in_one_hidden_cluster(scope: Scope) -> Bools | bool:
    """Whether every replicate gives all of a domain's rows one factor, to the digits in a file."""
    replicates, weights = scope.design.replicates, scope.design.weights
    if replicates is None or (scope.count == 1 and 2 * scope.n[0] > weights.size):
        return False
    with np.errstate(divide="ignore", invalid="ignore"):
        expected = weights * scope.for_rows(scope.sums(replicates.signature) / scope.sums(weights))
        return scope.sums(np.abs(replicates.signature - expected)) < 1e-4 * scope.sums(weights)


def check_one_cluster(estimand: Estimand, estimates: Estimates, certain: Bools) -> Bools:
    """The one-cluster rule. It returns the groups to which it applied.

    A total's error does not vanish in one cluster, since the others count as zeros. It keeps its
    interval, as in R, but not without a warning.
    """
    scope = estimand.scope
    alone, blind = np.zeros((2, scope.count), dtype=bool)
    for part in estimand.parts:
        single = (part.scope.psus == 1) | _in_one_hidden_cluster(part.scope)
        single &= ~certain & np.isfinite(estimates.value)
        if part is not estimand:
            single &= ~part.scope.census
        alone |= single
        blind |= single & ~(part.formula.is_total & (estimates.se > 0))
    estimates.withhold(blind)
    cause = "These units lie in one sampled cluster or row, and one cluster shows no spread"
    for outcome, which in (
        ("there is no interval", blind),
        ("the interval is a rough guess", alone & ~blind),
    ):
        scope.caution(
            f"{cause}, so {outcome}. Merge the domain with another.", SmallSampleWarning, which
        )
    return alone


def check_width(
    estimand: Estimand, estimates: Estimates, exempt: Bools, knowledge: Knowledge
) -> None:
    """Warn of an interval with no width, unless the facts or the strata fix the statistic."""
    flat = (estimates.upper - estimates.lower <= ROUNDING * np.abs(estimates.value)) & ~exempt
    if flat.any():
        estimand.scope.caution(
            "The sample shows no spread here, so the interval has no width. For a share, pass "
            'share_interval="beta" or interval="guarded". Otherwise merge the domain with another.',
            IntervalWarning,
            flat & ~knowledge.determines(estimand, estimand.scope.design.weights),
        )


def check_divisor(
    estimand: Estimand, estimates: Estimates, divisor: Formula, of_divisor: Estimates
) -> None:
    """As a divisor passes through 0, the quotient runs out to infinity on both sides."""
    estimand.scope.caution(
        f"This divides by {divisor}, whose interval includes 0, so the truth may lie far outside "
        "these limits. Report the top and the bottom apart.",
        IntervalWarning,
        (of_divisor.lower < 0) & (of_divisor.upper > 0) & estimates.varies,
    )


def check_scale(estimand: Estimand) -> None:
    """Warn of a total from weights that were normalised."""
    if not estimand.scope.design.has_scale and any(p.formula.is_total for p in estimand.parts):
        estimand.scope.caution(
            "The weights average 1 or less, so a total or count describes the sample and not the "
            "population. Rescale them, or state the size with pp.count().equals(N).",
            DataWarning,
        )


def check_possible(estimand: Estimand, estimates: Estimates) -> None:
    """R's symmetric limits are kept even where they are impossible, but not without a warning."""
    least, most = estimand.formula.possible({})
    slack = ROUNDING * np.maximum(np.abs(estimates.value), 1)
    outside = (estimates.lower < least - slack) | (estimates.upper > most + slack)
    if outside.any():
        remedy = 'The interval="guarded" of PolyaPosterior stays inside.'
        if estimand.formula.is_share:
            remedy = (
                'DesignBased and RegressionEstimator take share_interval="logit" or "beta", '
                "which stay inside."
            )
        text = f"A limit lies outside {least:g} to {most:g}, so this interval is unreliable."
        estimand.scope.caution(f"{text} {remedy}", IntervalWarning, outside)
