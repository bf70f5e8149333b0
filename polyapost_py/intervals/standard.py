"""The standard interval, as R's survey gives it: Wald's, a share's own, or Woodruff's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..statistics.definition import Estimand
from ..statistics.first_order import Tangent, moves_smoothly
from ..statistics.quantiles import QuantileEstimand
from ..support import checks
from ..support.checks import Floats
from ..support.notes import Note, notes_for
from ..variances.protocol import Moments, Variance
from .estimates import Estimates, critical_value
from .shares import SHARE_INTERVALS, with_share_limits
from .woodruff import WeightedCdf, woodruff

QUANTILE_INTERVALS = "woodruff", "test-inversion", "symmetric"


class Straightened(NamedTuple):
    estimand: Estimand
    notes: list[Note]


@dataclass(frozen=True)
class StandardInterval:
    """The arguments are those of `DesignBased`."""

    df: float | str | None = None
    for_shares: str = "wald"
    for_quantiles: str = "woodruff"
    paper: bool = False
    fpc: bool = True
    facts_df: float = math.inf
    """The fewest degrees of freedom of a survey that an estimated fact came from."""

    def __post_init__(self) -> None:
        if self.df not in (None, "design", math.inf) and checks.scalar(self.df, "df") <= 0:
            raise InputError(f"df is {self.df}; it must be above 0.")
        checks.choice(self.for_shares, "share_interval", SHARE_INTERVALS)
        checks.choice(self.for_quantiles, "interval", QUANTILE_INTERVALS)

    def design_df(self, estimand: Estimand) -> Floats:
        """Those that were stated, or else the domain's clusters less its strata."""
        if self.df is None:
            return estimand.scope.df
        if self.df == "design":
            return np.minimum(estimand.scope.df, self.facts_df)
        return np.full(estimand.scope.count, float(self.df))

    def degrees_of_freedom(self, estimand: Estimand) -> Floats:
        """By default R's: t for quantiles, models and logit or beta limits; else the normal."""
        if self.df not in (None, "design"):
            return self.design_df(estimand)
        if self.df is None and estimand.df_spent is None and not self._bounded_share(estimand):
            return np.full(estimand.scope.count, np.inf)
        df = self.design_df(estimand)
        if self.df is None and estimand.df_spent is not None:
            df = df - estimand.df_spent
        return np.where((df < 1) & estimand.census & self.fpc, np.inf, df)

    def _bounded_share(self, estimand: Estimand) -> bool:
        return estimand.is_share and self.for_shares != "wald"

    def estimates(
        self, variance: Variance, estimands: Sequence[Estimand], level: float
    ) -> list[Estimates]:
        found: dict[int, Estimates] = {}
        lines: dict[int, Straightened] = {}
        for k, estimand in enumerate(estimands):
            quantile = estimand.as_quantile()
            if quantile is not None and self.for_quantiles != "symmetric":
                found[k] = self._of_quantile(variance, quantile, level)
            else:
                lines[k] = self.straightened(variance, estimand, level)
        for k, moments in zip(lines, variance.measure([line.estimand for line in lines.values()])):
            symmetric = self._symmetric(variance, estimands[k], moments, level)
            found[k] = symmetric.with_notes(lines[k].notes)
        return [_noting_no_df(estimand, found[k]) for k, estimand in enumerate(estimands)]

    def _symmetric(
        self, variance: Variance, estimand: Estimand, moments: Moments, level: float
    ) -> Estimates:
        df = self.degrees_of_freedom(estimand)
        smooth = all(part.smooth for part in estimand.parts)
        value = moments.value if smooth else estimand.at(variance.weights)
        found = Estimates.around(value, np.sqrt(moments.variance), level, df)
        found = found.with_notes(moments.notes)
        if any(part.sensitive_to_outliers for part in estimand.parts):
            found = found.replace(skewness=moments.skewness)
        if self._bounded_share(estimand):
            found = with_share_limits(self.for_shares, estimand, found, variance.weights, level)
        if not smooth or estimand.definition.involves_threshold:
            found = found.with_notes(notes_for(estimand.jump(variance.weights) > found.se, "ties"))
        if estimand.definition.has_derivative:
            return found
        if estimand.scope.design.replicates is None:
            return found.with_notes(notes_for(np.isnan(moments.variance), "not_smooth"))
        stepped = ~moves_smoothly(estimand, variance.weights) & (found.se > 0)
        return found.with_notes(notes_for(stepped, "not_smooth_replicates"))

    def straightened(self, variance: Variance, estimand: Estimand, level: float) -> Straightened:
        """The statistic with Woodruff's line in place of each quantile, which makes it smooth."""
        notes: list[Note] = []

        def straighten(part: Estimand, whole: Estimand) -> Estimand:
            if (quantile := part.as_quantile()) is None:
                is_stepped = not part.smooth and part.definition.has_derivative
                return Tangent(part, variance.weights) if is_stepped else part
            multiplier = critical_value(level, self.degrees_of_freedom(whole))
            found = woodruff(quantile, variance, multiplier, self.paper)
            notes.extend(found.notes)
            return found.line

        return Straightened(estimand.replacing(straighten, estimand), notes)

    def _of_quantile(
        self, variance: Variance, quantile: QuantileEstimand, level: float
    ) -> Estimates:
        df = self.degrees_of_freedom(quantile)
        multiplier = critical_value(level, df)
        notes: Sequence[Note] = ()
        if self.for_quantiles == "woodruff":
            value, lower, upper, _, notes = woodruff(quantile, variance, multiplier, self.paper)
        else:
            value = quantile.at(variance.weights)
            lower, upper = np.full((2, value.size), np.nan)
            for g in np.flatnonzero(np.isfinite(value + multiplier)).tolist():
                cdf = WeightedCdf(quantile, variance, g)
                lower[g], upper[g] = cdf.invert(quantile.definition.p, multiplier[g])
        found = Estimates(value, (upper - lower) / (2 * multiplier), lower, upper, df=df)
        return found.holding_value().with_notes(notes)


def _noting_no_df(estimand: Estimand, estimates: Estimates) -> Estimates:
    if not (none_left := np.asarray(estimates.df) <= 0).any():
        return estimates
    several_psus = estimand.scope.psus > 1
    return estimates.with_notes(notes_for(none_left & several_psus, "no_df"))
