"""Little's models for stratified samples: survey weights as a choice of model.

There is one effect a stratum (a mean) or two (a line). ``effects`` is (stratum, k), and ``errors``
holds their sampling covariances, (stratum, k, k).
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import optimize

from ...design.sample import Sample
from ...errors import InputError
from ...intervals.estimates import Estimates
from ...intervals.skewness import with_skewness
from ...statistics.definition import Estimand
from ...statistics.moments import AdjustedSlope, Slope
from ...support import checks
from ...support.checks import Floats
from ..base import Estimator, group_by_group


def _pool(effects: Floats, errors: Floats, between: Floats) -> tuple[Floats, Floats, Floats]:
    """Each stratum's precision, the covariance of the common mean, and the residuals from it."""
    precision: Floats = np.linalg.inv(errors + between).astype(np.float64, copy=False)
    covariance = np.linalg.inv(precision.sum(axis=0))
    return precision, covariance, effects - covariance @ np.einsum("jab,jb->a", precision, effects)


def between_one(effects: Floats, errors: Floats) -> Floats:
    """The variance between strata, from Carter and Rolph's equation; 0 if it has no root."""
    means, variances = effects[:, 0], errors[:, 0, 0]

    def surplus(between: float) -> float:
        precision = 1 / (variances + between)
        return precision @ (means - precision @ means / precision.sum()) ** 2 - (means.size - 1)

    if surplus(0) <= 0:
        return np.zeros((1, 1))
    most = means.var(ddof=1) * (1 + 1e-9)
    return np.array([[optimize.brentq(surplus, 0, most, xtol=1e-14 * most)]])


def between_two(effects: Floats, errors: Floats) -> Floats:
    """The covariance between strata, by restricted maximum likelihood."""
    unit = np.sqrt(effects.var(axis=0) + errors.mean(axis=0).diagonal())

    def matrix(root: Floats) -> Floats:
        lower = unit[:, None] * np.array([[root[0], 0], [root[1], root[2]]])
        return lower @ lower.T

    def deviance(root: Floats) -> float:
        precision, covariance, residuals = _pool(effects, errors, matrix(root))
        fit = np.einsum("ja,jab,jb->", residuals, precision, residuals)
        return fit - np.linalg.slogdet(precision)[1].sum() - np.linalg.slogdet(covariance)[1]

    return matrix(optimize.minimize(deviance, [0.7, 0, 0.7], method="BFGS").x)


class StratumEffects(Estimator):
    """Normal models in which the strata's means or regression lines are fixed, equal or random.

    These are Little's models; :doc:`/docs/estimators` has their formulas and his names for them. It
    takes means, totals, shares and both kinds of `slope`, and the mean in each stratum. For a mean,
    "fixed" gives the estimate of `DesignBased`. Variances count as known, so intervals run short
    when strata are small, and "null" is biased if the strata differ.

    Parameters
    ----------
    sample : Sample
        A stratified random sample.
    model : {"fixed", "null", "random"}
    pooled_variance : bool
        Whether all strata share one variance.
    between_variance : float, optional
        For "random", the variance of the strata's effects, in place of its estimate. For an
        unadjusted slope it applies to each line's height at the mean of x, and to its rise over
        one standard deviation of x.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    >>> round(pp.StratumEffects(sample).estimate(pp.mean("api00")).value, 2)
    662.29
    """

    def __init__(
        self,
        sample: Sample,
        model: str = "fixed",
        pooled_variance: bool = False,
        *,
        between_variance: float | None = None,
    ) -> None:
        super().__init__(sample)
        self._refusals.require_plain_strata()
        self._design = self._survey.design
        self._model = checks.choice(model, "model", ("fixed", "null", "random"))
        self._pooled = checks.flag(pooled_variance, "pooled_variance")
        self._between = between_variance
        if between_variance is not None:
            self._between = checks.scalar(between_variance, "between_variance")
            if model != "random" or self._between < 0:
                raise InputError('between_variance must be 0 or more, and needs model="random".')
        elif model == "random" and self._design.psus_sampled.size < 2:
            raise InputError('model="random" needs at least two strata; use model="fixed".')
        self._method = f"the {model} stratum-effects model"
        if self._pooled:
            self._method += ", pooled variance"
        self._shares = self._design.stratum_shares

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._design.stratum, values), dtype=np.float64)

    def _centred(self, values: Floats) -> tuple[Floats, Floats]:
        """Each stratum's mean, and each row's distance from it."""
        means = self._sums(values) / self._design.psus_sampled
        return means, values - means[self._design.stratum]

    def _variances(self, residuals: Floats, fitted: int) -> Floats:
        """Each stratum's variance, about a fit that used up ``fitted`` of its rows."""
        squares, df = self._sums(residuals**2), self._design.psus_sampled - fitted
        if self._pooled:
            squares, df = np.full(df.size, squares.sum()), np.full(df.size, df.sum())
        remedy = "merge strata" if self._pooled else "merge strata, or pass pooled_variance=True"
        short = (df < 1) & ((self._design.fractions < 1) | (self._model != "fixed"))
        if short.any():
            raise InputError(
                f"Too few units were sampled in {self._design.describe(short)} to estimate a "
                f"variance; {remedy}."
            )
        flat = squares <= 1e-24 * squares.max()
        if self._model != "fixed" and flat.any():
            raise InputError(
                f"The values do not vary in {self._design.describe(flat)}, which would get all the "
                f"weight; {remedy}."
            )
        return squares / np.maximum(df, 1)

    def _predict(
        self, effects: Floats, errors: Floats, loadings: Floats
    ) -> tuple[float, float, Floats]:
        """The posterior mean and variance of ``sum(loadings * the finite-population effects)``, and
        each effect's mean. The sampled part of each stratum is known, and the rest is shrunk."""
        k, unsampled = effects.shape[1], 1 - self._design.fractions
        unseen = unsampled[:, None] * loadings
        variance = float(np.einsum("ja,jab,jb->", unseen, errors, loadings))
        if self._model == "fixed":
            return float(np.sum(loadings * effects)), variance, effects
        if self._model == "null" or self._between is not None:
            between: Any = (self._between or 0.0) * np.eye(k)
        else:
            between = between_one(effects, errors) if k == 1 else between_two(effects, errors)
        precision, covariance, residuals = _pool(effects, errors, between)
        exposed = np.einsum("ja,jab->jb", unseen, errors)
        pull = np.einsum("ja,jab->jb", exposed, precision)
        shared = pull.sum(axis=0)
        variance += shared @ covariance @ shared - np.sum(pull * exposed)
        shrunk = effects - np.einsum("j,jab,jbc,jc->ja", unsampled, errors, precision, residuals)
        return float(np.sum(loadings * shrunk)), max(variance, 0.0), shrunk

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        one = functools.partial(self._estimate, level=level)
        return with_skewness(estimands, [group_by_group(e, one) for e in estimands], True)

    def _estimate(self, estimand: Estimand, level: float) -> Estimates:
        definition = estimand.definition
        if definition.is_mean or definition.is_total:
            value, variance = self._mean(estimand)
        elif isinstance(definition, (Slope, AdjustedSlope)):
            self._refusals.require_everyone(estimand)
            y, x = map(estimand.scope.numbers, definition.numeric)
            adjusted = isinstance(definition, AdjustedSlope)
            fit = self._common_slope if self._model == "null" else self._slope
            value, variance = fit(y, x, adjusted) if np.ptp(x) else (math.nan, math.nan)
        else:
            raise self._refusals.of(str(definition), self._refusals.general_estimators)
        return Estimates.around(value, math.sqrt(variance), level)

    def _mean(self, estimand: Estimand) -> tuple[float, float]:
        """A domain must be made of whole strata, which borrow from all the rest."""
        definition, scope = estimand.definition, estimand.scope
        if any(part.column != self._design.strata.name for part in definition.domain):
            self._refusals.require_everyone(estimand)
        everyone = definition.everywhere().bind(self._survey) if definition.domain else estimand
        self._refusals.require_everyone(everyone)
        values = everyone.as_ratio()[0]
        means, residuals = self._centred(values)
        n, one_mean = len(self.sample), self._model == "null" and self._pooled
        if one_mean:  # So there is one sum of squares, about it.
            residuals = (values - values.mean()) * math.sqrt(n / max(n - 1, 1))
        variances = self._variances(residuals, 0 if one_mean else 1)
        loadings = self._sums(self._design.weights * scope.rows)
        loadings = loadings if definition.is_total else loadings / loadings.sum()
        errors = (variances / self._design.psus_sampled)[:, None, None]
        return self._predict(means[:, None], errors, loadings[:, None])[:2]

    def _lines(self, y: Floats, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Each stratum's own slope, the sum of squares of its x, and its residual variance."""
        dx, dy = self._centred(x)[1], self._centred(y)[1]
        squares = self._sums(dx * dx)
        flat = squares <= 1e-24 * self._sums(x * x)
        if flat.any():
            raise InputError(f"x does not vary in {self._design.describe(flat)}; merge strata.")
        slopes = self._sums(dx * dy) / squares
        return slopes, squares, self._variances(dy - slopes[self._design.stratum] * dx, 2)

    def _linearised_variance(self, y: Floats, x: Floats) -> tuple[float, float]:
        """The weighted slope and its linearised variance, for x of mean 0 and variance 1."""
        weights = self._design.weights / self._design.weights.sum()
        slope = weights @ (x * y)
        deviations = self._centred(x * (y - weights @ y - slope * x))[1]
        if self._model == "fixed":
            spread = self._variances(deviations, 1)
        else:  # Fitted values may well not vary, which is no fault here.
            spread = self._sums(deviations**2) / (self._design.psus_sampled - 1)
        return slope, np.sum(
            self._shares**2 * (1 - self._design.fractions) * spread / self._design.psus_sampled
        )

    def _slope(self, y: Floats, x: Floats, adjusted: bool) -> tuple[float, float]:
        """Each stratum has its own line. Random effects shrink those towards a common one."""
        shares = self._shares
        if adjusted:
            slopes, squares, variances = self._lines(y, x)
            errors = (variances / squares)[:, None, None]
            return self._predict(slopes[:, None], errors, shares[:, None])[:2]
        x = x - np.average(x, weights=self._design.weights)
        unit = math.sqrt(np.average(x * x, weights=self._design.weights))
        x = x / unit
        if self._model == "fixed":
            value, variance = self._linearised_variance(y, x)
            return value / unit, variance / unit**2
        slopes, squares, variances = self._lines(y, x)
        x_bar, n = self._centred(x)[0], self._design.psus_sampled
        heights = self._centred(y)[0] - slopes * x_bar
        inverse = np.array([[squares / n + x_bar**2, -x_bar], [-x_bar, np.ones(n.size)]]) / squares
        loadings = shares[:, None] * np.column_stack((x_bar, squares / n + x_bar**2))
        effects = np.column_stack((heights, slopes))
        errors = (inverse * variances).transpose(2, 0, 1)
        value, variance, lines = self._predict(effects, errors, loadings)
        # Where the lines differ, the slope depends on the strata's x too, which is uncertain.
        line = lines[self._design.stratum]
        variance += self._linearised_variance(line[:, 0] + line[:, 1] * x, x)[1]
        return value / unit, variance / unit**2

    def _common_slope(self, y: Floats, x: Floats, adjusted: bool) -> tuple[float, float]:
        """Least squares for one line, or if adjusted for parallel lines, one in each stratum."""
        weights = (
            np.ones(x.size) if self._pooled else 1 / self._lines(y, x)[2][self._design.stratum]
        )
        if adjusted:
            dx, dy = self._centred(x)[1], self._centred(y)[1]
        else:
            dx, dy = (v - np.average(v, weights=weights) for v in (x, y))
        squares, df = weights @ (dx * dx), x.size - 1 - (self._shares.size if adjusted else 1)
        if df < 1 or squares <= 0:
            raise InputError("Too few different values of x were sampled to fit a common slope.")
        slope = weights @ (dx * dy) / squares
        scale = np.sum((dy - slope * dx) ** 2) / df if self._pooled else 1
        return float(slope), float((1 - self._shares @ self._design.fractions) * scale / squares)
