"""The posterior interval as the papers have it: the middle of the draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ..errors import SmallSampleWarning
from ..facts.knowledge import Knowledge
from ..statistics.formula import Estimand
from ..statistics.quantiles import QuantileEstimand
from ..support.checks import Bools, Floats
from ..variances.replicated import check_undefined
from .estimates import ROUNDING, Estimates, critical_value, moments
from .spread import kept_share

USE_GUARDED = 'For reporting, pass interval="guarded".'

_MOST_MISSES = 1.4
"""The interval warns when even with normal data it would miss this many times as often as its
level says: 7% for a 95% interval, which a simple sample reaches below n = 28."""

_FEW_UNITS = 5
"""Just under what the median of ten units rests on when nothing is known."""


def quantiles(draws: Floats, p: float) -> Floats:
    """For each column, the smallest draw with at least a share p of the defined ones up to it."""
    ordered = draws.T.copy()
    ordered[np.isinf(ordered)] = np.nan
    ordered.sort()
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)
    places = np.maximum(np.ceil(counts * round(p, 15) * (1 - 1e-15)), 1).astype(np.int64) - 1
    return ordered[np.arange(len(ordered)), places]


def equal_tails(lows: Floats, highs: Floats, level: float) -> tuple[Floats, Floats]:
    """The lower limit from ``lows`` and the upper from ``highs``, both of shape (draw, group)."""
    tail = (1 - level) / 2
    return quantiles(lows, tail), -quantiles(-highs, tail)


class Percentile:
    """From draws of shape (draw, group) to estimates. Other intervals widen its limits."""

    description = ""
    warns_of_skewness = True

    def __init__(self, knowledge: Knowledge, fpc: bool = True) -> None:
        self._knowledge, self._fpc = knowledge, fpc

    def estimates(
        self, estimands: Sequence[Estimand], draws: Sequence[Floats], level: float, point: str
    ) -> list[Estimates]:
        found = []
        for estimand, own in zip(estimands, draws):
            kept, value, variance = moments(own)
            check_undefined(estimand, len(own) - kept, len(own), "draws")
            if point == "median":
                value = np.where(kept > 1, quantiles(own, 0.5), np.nan)
            found.append(Estimates(value, np.sqrt(variance), *equal_tails(own, own, level), own))
        self._widen(estimands, found, level)
        for estimand, estimates in zip(estimands, found):
            least, most = self._knowledge.allowed_values(estimand.formula, estimand.scope.groups)
            estimates.keep_within(least, most)
            estimates.se[least == most] = 0
            estimates.explained = np.isfinite(least) | np.isfinite(most)
            estimates.keep_within(*estimand.formula.possible(self._knowledge.limits))
            estimates.hold_value()
            self._drop_rounding(estimand, estimates)
            self._check(estimand, estimates, level)
        return found

    def _widen(self, estimands: Sequence[Estimand], found: list[Estimates], level: float) -> None:
        """Move the limits outwards, in place. The papers' stay where they are."""

    def _drop_rounding(self, estimand: Estimand, estimates: Estimates) -> None:
        """The draws of a statistic that the facts fix differ by rounding, which is not an error.

        It is judged against the size of the rows' contributions, since the value itself may be 0.
        """
        weights = estimand.scope.design.weights
        if (determined := self._knowledge.determines(estimand, weights)).any():
            size = estimand.scope.sums(np.abs(weights * estimand.linearise(weights).influence))
            fixed = determined & (estimates.upper - estimates.lower <= ROUNDING * size)
            estimates.lower[fixed] = estimates.upper[fixed] = estimates.value[fixed]
            estimates.se[fixed] = 0

    def _uncertain(self, estimand: Estimand, estimates: Estimates) -> Bools:
        scope = estimand.scope
        return ~(scope.census & self._fpc) & ~np.asarray(estimates.explained) & (scope.psus > 1)

    def _check(self, estimand: Estimand, estimates: Estimates, level: float) -> None:
        """Warn where the interval is known to be too short."""
        if isinstance(estimand, QuantileEstimand):
            self._check_few_values(estimand, estimates)
        else:
            self._check_few_units(estimand, estimates, level)

    @np.errstate(divide="ignore", invalid="ignore")
    def _check_few_units(self, estimand: Estimand, estimates: Estimates, level: float) -> None:
        """The posterior has (n - 1)/(n + 1) of each stratum's variance, and not the tails of t."""
        scope, n = estimand.scope, estimand.scope.n
        left = 1 - self._knowledge.exact_rows / scope.rows.size
        kept = np.minimum(kept_share(scope, self._fpc), (n - 1) / (n + 1)) * left**2
        df = np.maximum((n - scope.strata) * left, 1)
        misses = 2 * special.stdtr(df, -critical_value(level) * np.sqrt(kept))
        scope.caution(
            "With so few units, for the strata and facts, the posterior interval is too short. "
            + USE_GUARDED,
            SmallSampleWarning,
            estimates.varies & (misses > _MOST_MISSES * (1 - level)) & (n > 1),
        )

    def _check_few_values(self, quantile: QuantileEstimand, estimates: Estimates) -> None:
        """Count the sampled units that carry the posterior, sharing each value among its ties."""
        _, start, sampled = quantile.ordered
        few = np.zeros(quantile.scope.count, dtype=bool)
        for g in np.flatnonzero(
            self._uncertain(quantile, estimates) & np.isfinite(estimates.value)
        ):
            values, hits = np.unique(np.asarray(estimates.draws)[:, g], return_counts=True)
            own = sampled[start[g] : start[g + 1]]
            ties = np.searchsorted(own, values, "right") - np.searchsorted(own, values)
            units = 1 / np.sum((hits / hits.sum()) ** 2 / np.maximum(ties, 1))
            few[g] = units < _FEW_UNITS or values.size == 1
        estimates.explained = few | estimates.explained
        quantile.scope.caution(
            "The posterior rests on only a few sampled values, so the interval may be much too "
            "short. This happens in small samples, above all when a quantile of a closely related "
            f"variable is known. {USE_GUARDED}",
            SmallSampleWarning,
            few,
        )
