"""Trimming: hold the weights within limits, and keep their sum."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..design.sample import Step, Survey
from ..errors import InputError
from ..facts.knowledge import read_end
from ..support import checks
from ..support.checks import Floats
from ..support.notes import Note
from ..support.stack import Stack
from ..variances.adjustment import Adjustment
from .chain import Chain
from .phase import Factors, Phase


def _common_factor(weights: Floats, lower: float, upper: float) -> float:
    """The factor with which the weights, once clipped, have their old sum. That rises with it."""
    target, low, high = weights.sum(), 0.0, 1.0
    for _ in range(1000):
        if np.clip(high * weights, lower, upper).sum() >= target * (1 - 1e-14):
            break
        low, high = high, 2 * high
    while high - low > 1e-15 * high and high >= 1e-300:
        middle = (low + high) / 2
        too_small = np.clip(middle * weights, lower, upper).sum() < target * (1 - 1e-14)
        low, high = (middle, high) if too_small else (low, middle)
    return high


class _Trimming(Phase):
    """Capping each set of weights afresh would undo the resampling, and make errors too small."""

    def __init__(self, before: Floats, factors: Floats, after: Floats) -> None:
        self._before = before
        self._factors, cell = np.unique(factors, return_inverse=True)
        super().__init__(cell, after)

    def factors(self, masses: Floats, errors: Floats | None, drawn: bool) -> Factors:
        sums, trimmed = masses.sum(axis=1), masses @ self._factors
        restoring = np.divide(sums, trimmed, out=np.ones(sums.size), where=trimmed != 0)
        return np.outer(restoring, self._factors), {}

    def adjustment(self) -> Adjustment:
        after = self.after
        cut_off, shares = self._before - after, after / after.sum()
        return Adjustment(after, Stack(cut_off[None]), Stack(shares[None]))


@dataclass(frozen=True, repr=False)
class Trim(Step):
    upper: float
    lower: float
    times_median: bool

    def __repr__(self) -> str:
        ends = {"upper": self.upper, "lower": self.lower}
        given = [f"{name}={end:g}" for name, end in ends.items() if np.isfinite(end)]
        if self.times_median:
            given.append("times_median=True")
        return f"trim({', '.join(given)})"

    def applied_to(self, survey: Survey) -> Survey:
        chain, before = Chain.of(survey.design), survey.design.weights
        weights = before[before != 0]
        unit = float(np.median(weights)) if self.times_median else 1.0
        lower, upper = unit * self.lower, unit * self.upper
        if not lower <= weights.mean() <= upper:
            raise InputError(
                f"{self} cannot keep the sum of the weights: their mean is {weights.mean():.6g}, "
                f"which is not between {lower:.6g} and {upper:.6g}. For multiples of the median "
                "weight, pass times_median=True."
            )
        if weights.min() < 0 and lower == -np.inf:
            raise InputError(f"{self} would leave negative weights; give lower too.")
        phases, notes = [], []
        if weights.min() < lower or weights.max() > upper:
            common = _common_factor(weights, lower, upper)
            after = np.where(before != 0, np.clip(common * before, lower, upper), 0.0)
            clipped = after != common * before
            factors = np.divide(after, before, out=np.full(before.size, common), where=clipped)
            phases = [_Trimming(before, factors, after)]
            if count := int(clipped.sum()):
                notes = [Note("trimmed", step=self, count=count, among=weights.size)]
        return survey.reweighted(chain.then(repr(self), phases, notes, chain.size))


def trim(
    upper: float | None = None, lower: float | None = None, *, times_median: bool = False
) -> Step:
    """A step for `Sample.reweight`: hold the weights within limits, and keep their sum.

    Parameters
    ----------
    upper, lower : float, optional
        The greatest and the least weight. A weight of 0 stays 0.
    times_median : bool
        Whether the limits are multiples of the median weight, among those that are not 0.

    Notes
    -----
    The weights within the limits are all multiplied by one factor, chosen so that the sum is kept
    and none passes a limit. R's ``trimWeights`` adds one amount to them instead.

    A replicate or a draw gets the full sample's factors, and is then brought back to its own sum.
    So its weights can pass the limits, as they must where it counts a row more than once.

    Trimming after `calibrate` moves the margins, and a warning says how far. To limit the weights
    and meet the margins too, give `calibrate` its ``bounds``.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", weights="pw")
    >>> trimmed = sample.reweight(pp.trim(upper=40)).weights
    >>> float(trimmed.max()), round(trimmed.sum())
    (40.0, 6194)
    """
    most, least = read_end(upper, np.inf, "upper"), read_end(lower, -np.inf, "lower")
    if most == np.inf and least == -np.inf:
        raise InputError("Give trim upper, lower or both.")
    if most <= max(least, 0) or -np.inf < least < 0:
        raise InputError(f"upper is {upper} and lower is {lower}; they need 0 <= lower < upper.")
    return Trim(most, least, checks.flag(times_median, "times_median"))
