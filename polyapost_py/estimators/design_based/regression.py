"""The regression estimator: design weights calibrated to the facts."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ...design.history import effective_size
from ...design.sample import IGNORES_DOMAIN, Sample, survey_of
from ...intervals.standard import StandardInterval
from ...statistics.records import Fact
from ...support.checks import Floats
from ...support.memory import refusing_excess
from ...support.notes import warn_of
from ...weighting.calibration.calibrating import calibrate
from .estimator import Weighted


def weight_summary(before: Floats, after: Floats) -> pd.Series:
    before, after = before[before > 0], after[before > 0]
    factors = np.quantile(after / after.sum() / (before / before.sum()), [0, 0.01, 0.5, 0.99, 1])
    names = "least factor", "1% factor", "median factor", "99% factor", "greatest factor"
    sizes = {
        "rows": before.size,
        "effective size before": effective_size(before),
        "effective size after": effective_size(after),
    }
    return pd.Series({**dict(zip(names, factors)), **sizes}, name="weights")


class RegressionEstimator(Weighted):
    """Design weights adjusted until they meet the facts: post-stratification, GREG and raking.

    This is `DesignBased` on ``sample.reweight(calibrate(known, method, bounds=bounds))``.
    `PolyaPosterior` takes ranges too, and any statistic.

    Parameters
    ----------
    sample : Sample
    known, method, bounds
        As in `calibrate`.
    lonely, df, share_interval
        As in `DesignBased`.

    Raises
    ------
    InfeasibleError
        If no weights meet the facts within the bounds. It names the facts at fault.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", population="fpc")
    >>> counts = pp.margins("stype", {"E": 4421, "H": 755, "M": 1018})
    >>> round(pp.RegressionEstimator(sample, counts).estimate(pp.total("api00")).value)
    3978473
    """

    _method = "the regression estimator"

    @refusing_excess()
    def __init__(
        self,
        sample: Sample,
        known: Fact | Iterable[Fact],
        *,
        method: str = "linear",
        bounds: Sequence[float | None] | None = None,
        lonely: str = "error",
        df: float | str | None = None,
        share_interval: str = "wald",
    ) -> None:
        step = calibrate(known, method, bounds=bounds)
        interval = StandardInterval(df, share_interval)
        survey = step.applied_to(survey_of(sample), type(self).__name__)
        super().__init__(sample, interval, lonely, survey)
        if self._domain:
            self._notes.append(IGNORES_DOMAIN)
        if method == "raking":
            self._method = "the raking estimator"
        self._variance = self._make_variance()

    @property
    def weights(self) -> pd.Series:
        """The calibrated weights, under the sample's index."""
        warn_of(self._notes)  # What goes wrong in replicates does not bear on these weights.
        return pd.Series(self._weights(), self._survey.columns.index, name="weight", copy=True)

    def weight_summary(self) -> pd.Series:
        """How far calibration moved the weights, and the effective sample size that is left.

        Returns
        -------
        pandas.Series
            The least, 1%, median, 99% and greatest factor by which a row's share of the weight
            changed; the number of rows; and Kish's effective sample size, ``sum(w)**2 /
            sum(w**2)``, before and after.
        """
        return weight_summary(survey_of(self.sample).design.weights, self.weights.to_numpy())
