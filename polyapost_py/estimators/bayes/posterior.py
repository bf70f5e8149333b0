"""What the posteriors share: from a statistic's draws to an estimate."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Sequence

import pandas as pd

from ...design.sample import Sample
from ...draws.chain import chain_count
from ...intervals.estimates import Estimates
from ...intervals.percentile import USE_GUARDED, Percentile
from ...results.estimate import Estimate
from ...statistics.formula import Estimand
from ...statistics.statistic import Statistic
from ...support import checks
from ...support.checks import Floats
from ...support.memory import require_memory
from ..base import Estimator
from ..core import Estimation


def is_guarded(interval: str) -> bool:
    return checks.choice(interval, "interval", ("posterior", "guarded")) == "guarded"


class Posterior(Estimator):
    """An estimator that simulates populations. Every statistic sees the same ones."""

    _interval: Percentile
    _skewness_remedy = USE_GUARDED

    def __init__(self, sample: Sample, draws: int) -> None:
        super().__init__(sample)
        self._draws = checks.count(draws, "draws", 8)
        require_memory(64 * self._draws, f"draws = {self._draws:,}", "ask for fewer")

    def estimate(
        self, statistic: Statistic, level: float = 0.95, *, point: str = "mean"
    ) -> Estimate:
        """Estimate by the posterior "mean" or "median", with an interval of this level."""
        return self._single(statistic, level, self._estimation(point))

    def summary(
        self,
        *statistics: Statistic | Sequence[Statistic],
        by: Hashable | Sequence[Hashable] | None = None,
        level: float = 0.95,
        point: str = "mean",
        extras: Sequence[str] = (),
        total: bool = False,
    ) -> pd.DataFrame:
        """As `Estimator.summary`, with ``point`` as in `estimate`."""
        return self._table(statistics, by, level, extras, total, self._estimation(point))

    def _estimation(self, point: str) -> Estimation:
        point = checks.choice(point, "point", ("mean", "median"))
        return functools.partial(self._estimates, point=point)

    def _simulate(self, estimands: list[Estimand]) -> list[Floats]:
        """Each statistic's draws, of shape (draw, group), chain after chain."""
        raise NotImplementedError

    def _estimates(
        self, estimands: list[Estimand], level: float, point: str = "mean"
    ) -> list[Estimates]:
        rows = sum(estimand.scope.count for estimand in estimands)
        cause = f"Holding {self._draws:,} draws of {rows:,} statistics"
        require_memory(48 * self._draws * rows, cause, "ask for fewer of either")
        draws = self._simulate(estimands)
        found = self._interval.estimates(estimands, draws, level, point)
        for estimates, own in zip(found, draws):
            estimates.draws = own.reshape(chain_count(len(own)), -1, own.shape[1])
        return found

    def _checks_skewness(self, estimand: Estimand) -> bool:
        """A share's draws are too narrow on one side as well, when it has few events."""
        return self._interval.warns_of_skewness and any(part.smooth for part in estimand.parts)
