"""The regression estimator: design weights calibrated to the facts."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence, Sized

import numpy as np
import pandas as pd

from ...design.sample import Sample
from ...errors import FactWarning, InfeasibleError, InputError
from ...intervals.standard import StandardInterval
from ...results.extras import weight_summary
from ...statistics.notes import Note, warn_of
from ...statistics.records import Fact
from ...support import checks
from ...support.checks import Floats
from ...support.memory import refusing_excess
from ...variances.linearised import Linearised
from ...variances.replicated import ERROR_STEP, Replicated
from ...weighting.calibration.newton import EXPONENTIAL, LINEAR, Link
from ...weighting.calibration.step import Calibration
from .weighted import Weighted

_KEPT = 2**24
"""Calibrated replicates are kept up to this many numbers. More are calibrated again when needed."""


def _read_link(method: str, bounds: Sequence[float | None] | None) -> Link:
    kind = (
        LINEAR if checks.choice(method, "method", ("linear", "raking")) == "linear" else EXPONENTIAL
    )
    if bounds is None:
        return Link(kind)
    if not isinstance(bounds, Sized) or len(bounds) != 2:
        raise InputError(f"bounds is {bounds!r}; give a pair such as (0.5, 2).")
    low, high = (
        free if end is None or end == free else checks.scalar(end, "An end of bounds")
        for end, free in zip(bounds, (-np.inf, np.inf))
    )
    if not low < 1 < high:
        raise InputError(
            f"bounds is {bounds!r}. It limits the factor on each weight, so 1 must lie between."
        )
    return Link(kind, low, high)


class RegressionEstimator(Weighted):
    """Design weights adjusted until they meet the facts: post-stratification, GREG and raking.

    It takes any design, and any statistic that `DesignBased` does.

    Parameters
    ----------
    sample : Sample
    known : Fact or sequence of Fact
        Means, totals, counts, shares or margins: exact, or estimates with their errors.
    method : {"linear", "raking"}
        Each weight is multiplied by ``1 + x @ b``, which can be negative, or by ``exp(x @ b)``.
    bounds : pair of float, optional
        The least and greatest such factor, with None for no limit.
    lonely, df, share_interval
        As in `DesignBased`.

    Raises
    ------
    InfeasibleError
        If no weights meet the facts within the bounds. It names the facts at fault.

    Notes
    -----
    Here x is a unit's entries in the facts, and b is chosen so that they are met. The error is that
    of the calibrated total of the residuals from a regression on x. With replicate weights, each
    replicate is calibrated in turn. The results are those of ``calibrate`` in R's survey, except
    that strata which were sampled whole keep their weights.

    The weights are made to add up to the population's size if that is known: from ``population``
    in a sample without clusters, from ``count().equals``, or from `margins` that count every
    level. Means and shares say nothing of it, so if only they are known the weights keep their sum.

    See Also
    --------
    PolyaPosterior : Takes ranges too, and any statistic.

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
        super().__init__(sample, StandardInterval(df, share_interval), lonely)
        link, knowledge = _read_link(method, bounds), self._learn(known)
        facts_df = knowledge.errors.df.min(initial=np.inf)
        self._interval = dataclasses.replace(self._interval, facts_df=facts_df)
        if method == "raking":
            self._method = "the raking estimator"
        for constraint in knowledge.constraints:
            if not constraint.exact:
                raise self._refusals.of(
                    f"{constraint.name}, which is a bound and not an exact value"
                )
        design, self._calibration = self._survey.design, self._calibrate(link)
        weights, self._kept = self._calibration.weights, dict[int, Floats]()
        if design.replicates is None:
            projection = self._calibration.projection(weights)
            steps = [] if projection is None else [projection.adjustment()]
            self._variance = Linearised(self._contrasts(), weights, steps)
        else:
            errors = self._calibration.errors
            self._variance = Replicated(design.replicates, weights, self._replicate, errors)
        if (negative := np.count_nonzero(weights < 0)) > 0:
            text = (
                f"{negative} of the calibrated weights are negative, so an estimate can be "
                'impossible and its interval is unreliable. Pass method="raking" or bounds.'
            )
            self._notes.append(Note(text, FactWarning))

    def _calibrate(self, link: Link) -> Calibration:
        """Strata that were sampled whole keep their weights, if the facts can then be met."""
        design, fixed = self._survey.design, self._survey.design.as_drawn.take_all
        calibration = Calibration(self._knowledge, design, fixed, link)
        if fixed.all():
            self._notes += self._knowledge.against_census()
        elif fixed.any() and calibration.weights_if_feasible is None:
            text = (
                "The facts can be met only by changing the weights of strata sampled whole. Check "
                "the facts and the strata's sizes."
            )
            self._notes.append(Note(text, FactWarning))
            return Calibration(self._knowledge, design, np.zeros_like(fixed), link)
        return calibration

    def _replicate(self, r: int) -> Floats:
        """The r-th calibrated replicate, as `Replicated` asks for them."""
        calibration, replicates = self._calibration, self._survey.design.replicates
        assert replicates is not None
        if r in self._kept:
            return self._kept[r]
        start, errors = calibration.design.weights, None
        if r < len(replicates.columns):
            start = replicates.columns[r].astype(np.float64, copy=False)
        else:
            error, downwards = divmod(r - len(replicates.columns), 2)
            errors = np.zeros(calibration.errors)
            errors[error] = -ERROR_STEP if downwards else ERROR_STEP
        weights, solution = calibration.adjust(start, errors)
        if not solution.met[0]:
            name = calibration.layout.names[solution.culprits[0]]
            raise InfeasibleError(
                f"Replicate {r + 1} cannot meet {name}. Merge rare levels, or widen the bounds.",
                [name],
            )
        if len(replicates.columns) * weights.size <= _KEPT:
            self._kept[r] = weights
        return weights

    @property
    def weights(self) -> pd.Series:
        """The calibrated weights, under the sample's index."""
        warn_of(self._notes)
        return pd.Series(
            self._variance.weights, self._survey.columns.index, name="weight", copy=True
        )

    def weight_summary(self) -> pd.Series:
        """How far calibration moved the weights, and the effective sample size that is left.

        Returns
        -------
        pandas.Series
            The least, 1%, median, 99% and greatest factor by which a row's share of the weight
            changed; the number of rows; and Kish's effective sample size, ``sum(w)**2 /
            sum(w**2)``, before and after.
        """
        return weight_summary(self._survey.design.weights, self.weights.to_numpy())
