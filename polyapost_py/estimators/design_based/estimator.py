"""Design-based estimates: one set of weights, a variance and an interval."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...design.sample import Sample, Survey
from ...errors import InputError
from ...intervals.estimates import FIELDS, Estimates
from ...intervals.standard import StandardInterval
from ...intervals.woodruff import WeightedCdf
from ...results.answer import Answer
from ...statistics.definition import Estimand
from ...statistics.quantiles import Quantile, QuantileEstimand, probability
from ...statistics.scope import Scope
from ...statistics.smooth import Mean
from ...statistics.statistic import Statistic, definition_of
from ...statistics.vocabulary import iqr, mean, median, quantile
from ...support import checks
from ...support.checks import Floats
from ...support.notes import Note, warn_of
from ...variances.contrasts import StageContrasts
from ...variances.linearised import Linearised
from ...variances.protocol import Variance
from ...variances.replicated import Replicated
from ...weighting.chain import Chain
from ..base import Estimator, read_level
from .report import Report

_REPORT_POINTS = 25


def _extremes(scope: Scope, y: Hashable) -> pd.DataFrame:
    weights = scope.design.weights
    rows = np.flatnonzero(scope.rows & (weights > 0))
    values, first, ties = np.unique(scope.numbers(y)[rows], return_index=True, return_counts=True)
    ends = np.unique(np.r_[:3, values.size - 3 : values.size].clip(0, values.size - 1))
    chosen = rows[first[ends]]
    table = {"rows": ties[ends], "label": list(scope.survey.columns.index[chosen])}
    return pd.DataFrame({**table, "weight": weights[chosen]}, pd.Index(values[ends], name=y))


class Weighted(Estimator):
    """An estimator that works a statistic out at one set of weights."""

    _variance: Variance

    _honours_steps = True

    def __init__(
        self, sample: Sample, interval: StandardInterval, lonely: str, survey: Survey | None = None
    ) -> None:
        super().__init__(sample, survey)
        interval = dataclasses.replace(interval, facts_df=self._chain.errors.df.min(initial=np.inf))
        self._interval, self._fpc = interval, interval.fpc
        self._lonely = checks.choice(lonely, "lonely", ("error", "certainty", "adjust"))
        if self._survey.design.replicates is not None and (lonely != "error" or not self._fpc):
            raise InputError("lonely and fpc cannot change replicate weights; leave them out.")

    def _make_variance(self) -> Variance:
        design, rule = self._survey.design, self._lonely
        if design.replicates is not None:
            return Replicated(design)
        contrasts = StageContrasts(design, self._fpc, rule == "adjust")
        for depth, lonely in enumerate(contrasts.lonely):
            if not lonely.any():
                continue
            where = design.describe_at(depth, lonely)
            if rule == "error":
                raise InputError(
                    f"Only one sampling unit was drawn in {where}, so its variance cannot be "
                    "estimated. Filtering the rows first can cause this: give Sample all of them, "
                    "and pick out a domain with .where. Otherwise merge it with a similar stratum, "
                    'or choose a rule with lonely="adjust" or "certainty".'
                )
            self._notes.append(Note("lonely_rule", where=where, rule=repr(rule)))
        return Linearised(contrasts, design.weights, Chain.of(design).adjustments)

    def _shared_notes(self) -> list[Note]:
        design = self._survey.design
        if design.replicates is None or design.weighting is None:
            return self._notes
        return self._notes + design.final_replicates.notes

    def _design_df(self, estimand: Estimand) -> Floats:
        return self._interval.design_df(estimand)

    def _weights(self) -> Floats:
        return self._variance.weights

    def _design_variance(self) -> Variance | None:
        return self._variance

    def _as_measured(self, estimand: Estimand) -> Estimand:
        """The function of the weights by which this estimator estimates a statistic."""
        return estimand

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        return self._interval.estimates(self._variance, [*map(self._as_measured, estimands)], level)

    def _deviations(self, answers: list[Answer]) -> Floats:
        measured = (self._as_measured(answer.estimand) for answer in answers)
        lines = [
            self._interval.straightened(self._variance, estimand, 0.95) for estimand in measured
        ]
        return self._variance.deviations([line.estimand for line in lines])

    def _denominator_df(self, answers: list[Answer]) -> Callable[[int], float]:
        """As in R: a model gives up one for each coefficient but the first, and otherwise each
        hypothesis gives up one."""
        estimands = [answer.estimand for answer in answers]
        rows = np.logical_or.reduce([estimand.scope.rows for estimand in estimands])
        everyone = Scope(self._survey, estimands[0].scope.groups, rows)
        df = float(self._design_df(Estimand(estimands[0].definition, everyone))[0])
        if self._interval.df is not None:
            return lambda _: df
        spent = [float(np.max(e.df_spent)) for e in estimands if e.df_spent is not None]
        return lambda hypotheses: df - (max(spent) if spent else hypotheses)


class DesignBased(Weighted):
    """Weighted estimates with the design's standard errors, as R's survey gives them.

    Errors come from linearisation, or from the sample's replicate weights if it has them. A user's
    own `statistic` is linearised by perturbing the weights, so it must change smoothly with them.
    A domain keeps the whole design. :doc:`/docs/design-error` has the variance, and quantiles
    follow Francisco and Fuller (1986). To use known facts, see `RegressionEstimator`.

    Parameters
    ----------
    sample : Sample
    interval : {"woodruff", "test-inversion", "symmetric"}
        For quantiles: Woodruff's interval; the values at which a test of F = p does not reject,
        from monotone bounds; or the estimate plus and minus a multiple of Woodruff's error.
    fpc : bool
        Whether to apply the finite population correction, where the population's size is known.
        Without it the inference is about the process behind the population.
    form : {"r", "paper"}
        R centres Woodruff's interval at the estimated F(quantile), and gives NaN for a limit
        beyond 0 or 1. The paper centres it at p, always uses the normal distribution, and takes
        the extreme sampled value for such a limit.
    df : float or "design", optional
        Degrees of freedom for every interval; "design" for each domain's clusters less its strata.
        By default, as in R, those are used for quantiles, slopes, and logit and beta intervals, and
        all others are normal. With few clusters "design" covers better.
    lonely : {"error", "certainty", "adjust"}
        What a stratum with one sampled cluster adds to the variance: an error; nothing; or the
        square of its total's distance from the mean of all clusters', which errs on the wide side.
    share_interval : {"wald", "logit", "beta", "nchs"}
        For a share: the estimate plus and minus a multiple of its error; the same on the logit
        scale; Korn and Graubard's interval; or that interval as the US National Center for Health
        Statistics has it, with an effective sample size of at most the rows. All but the first stay
        between 0 and 1, and serve a weighted mean of one share in several domains too.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    >>> est = pp.DesignBased(sample).estimate(pp.median("api00"))
    >>> est.value, est.lower, est.upper
    (668.0, 642.0, 694.0)
    """

    _method = "design-based inference"

    def __init__(
        self,
        sample: Sample,
        interval: str = "woodruff",
        *,
        fpc: bool = True,
        form: str = "r",
        df: float | str | None = None,
        lonely: str = "error",
        share_interval: str = "wald",
    ) -> None:
        paper = checks.choice(form, "form", ("r", "paper")) == "paper"
        df = math.inf if df is None and paper else df
        chosen = StandardInterval(df, share_interval, interval, paper, checks.flag(fpc, "fpc"))
        super().__init__(sample, chosen, lonely)
        self._variance = self._make_variance()
        if self._survey.design.stratified and not self._survey.design.counts_units:
            self._notes.append(Note("equal_weights"))

    def _distribution(self, y: Hashable, points: Floats, level: float) -> list[Floats]:
        average = self._asked(Mean(f"distribution({y})", (y,))).bind(self._survey)
        if average.scope.psus[0] == 1 or not average.smooth or self._interval.for_shares != "wald":
            return super()._distribution(y, points, level)
        cdf = WeightedCdf(self._asked(Quantile("", y, 0.5)).bind(self._survey), self._variance)
        cuts = [self._survey.columns.column(y).cut_off(point) for point in points]
        places = np.searchsorted(cdf.values, cuts, "right")
        shares, errors = np.append(0, cdf.shares)[places], np.append(0, cdf.se)[places]
        df = self._interval.degrees_of_freedom(average)
        estimates = Estimates.around(shares, errors, level, df)
        warn_of(self._shared_notes())
        return [getattr(estimates, field) for field in FIELDS]

    def quantile_covariance(
        self, y: Hashable, p: Sequence[float], level: float = 0.95
    ) -> pd.DataFrame:
        """The joint covariance of several quantiles of column ``y``: the paper's Theorem 3.

        Each quantile's density is read off Woodruff's interval of this ``level``.
        """
        shares = [probability(share) for share in checks.vector(p, "p")]
        quantiles = [Quantile(f"quantile({y}, {share:.10g})", y, share) for share in shares]
        estimands = [self._asked(definition).bind(self._survey) for definition in quantiles]
        lines = [
            self._interval.straightened(self._variance, e, read_level(level)) for e in estimands
        ]
        deviations = self._variance.deviations([line.estimand for line in lines])
        covariance = deviations @ deviations.T
        of_lines = [note for line in lines for note in line.notes]
        warn_of([*self._shared_notes(), *estimands[0].notes, *of_lines])
        return pd.DataFrame(covariance, pd.Index(shares, name="p"), shares)

    def report(
        self,
        y: Hashable,
        *,
        where: Mapping[Hashable, Any] | None = None,
        p: Sequence[float] = (0.1, 0.25, 0.5, 0.75, 0.9),
        level: float = 0.95,
    ) -> Report:
        """Describe column ``y`` by the seven items of the paper's section 4.1.

        ``where`` maps columns to levels, to pick a domain. ``p`` lists the quantiles.
        """

        def narrowed(statistic: Statistic) -> Statistic:
            for column, chosen in (where or {}).items():
                statistic = statistic.where(column, chosen)
            return statistic

        middle = self._asked(definition_of(narrowed(median(y)))).bind(self._survey)
        if not isinstance(middle, QuantileEstimand):
            raise self._refusals.of("a report in a domain whose limit is a statistic", "summary")
        scope, cdf = middle.scope, WeightedCdf(middle, self._variance)
        average = narrowed(mean(y))
        n = int(scope.n[0])
        if n < 2:
            raise InputError(f"A report needs two sampled rows, and {average} has one.")
        table = self.summary(average, extras=["deff"])
        centre = table.iloc[0]
        squares = (scope.numbers(y) - centre["value"]) ** 2
        variance = np.average(squares, weights=scope.design.weights * scope.rows) * n / (n - 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            cv = np.array([centre["se"], np.sqrt(variance)]) / abs(centre["value"])
        shares = np.arange(1, _REPORT_POINTS + 1) / (_REPORT_POINTS + 1)
        places = np.unique([cdf.place(share) for share in shares])
        curve = {"value": cdf.shares[places], "se": cdf.se[places]}
        quantiles = (narrowed(quantile(y, q)) for q in checks.vector(p, "p"))
        return Report(
            str(average).replace(f"mean({y})", str(y), 1),
            n,
            pd.Series({**centre[["value", "se"]], "cv": cv[0], "design_effect": centre["deff"]}),
            pd.Series({"variance": variance, "cv": cv[1]}),
            _extremes(scope, y),
            pd.DataFrame(curve, pd.Index(cdf.values[places], name=y)),
            self.summary(*quantiles, level=level),
            self.summary(narrowed(iqr(y)), level=level),
            " ".join([centre["note"], *table.attrs["notes"]]).strip(),
        )
