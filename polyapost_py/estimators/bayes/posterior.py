"""What the posteriors share: a number of draws, and a choice of point estimate."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd

from ...design.sample import Sample
from ...intervals.shortness import USE_GUARDED
from ...results.estimate import Estimate
from ...statistics.definition import Estimand
from ...statistics.statistic import Statistic
from ...support import checks
from ...support.memory import require_memory
from ..base import Estimator


def is_guarded(interval: str) -> bool:
    return checks.choice(interval, "interval", ("posterior", "guarded")) == "guarded"


def _read_point(point: str) -> str:
    return checks.choice(point, "point", ("mean", "median"))


class Posterior(Estimator):
    """An estimator that simulates populations. Every statistic sees the same ones."""

    _remedy = USE_GUARDED

    def __init__(self, sample: Sample, draws: int) -> None:
        super().__init__(sample)
        self._draws = checks.count(draws, "draws", 8)
        require_memory(64 * self._draws, f"draws = {self._draws:,}", "ask for fewer")

    def estimate(
        self, statistic: Statistic, level: float = 0.95, *, point: str = "mean"
    ) -> Estimate:
        """Estimate by the posterior "mean" or "median", with an interval of this level.

        In `PolyaPosterior`, a smooth statistic's "mean" is its value at the mean weights.
        """
        return self._single(statistic, level, point=_read_point(point))

    def summary(
        self,
        *statistics: Statistic | Sequence[Statistic],
        by: Hashable | Sequence[Hashable] | None = None,
        level: float = 0.95,
        point: str = "mean",
        extras: Sequence[str] = (),
        total: bool | str = False,
        null: float | None = None,
        observed: bool = True,
    ) -> pd.DataFrame:
        """As `Estimator.summary`, with ``point`` as in `estimate`."""
        options = by, level, extras, total, null, observed
        return self._table(statistics, *options, point=_read_point(point))

    def _require_room(self, estimands: list[Estimand]) -> None:
        rows = sum(estimand.scope.count for estimand in estimands)
        cause = f"Holding {self._draws:,} draws of {rows:,} statistics"
        require_memory(48 * self._draws * rows, cause, "ask for fewer of either")
