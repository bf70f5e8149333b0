"""The point estimators of a quantile that Meeden (1995) compares with his posterior."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from ...design.sample import Sample
from ...errors import InputError
from ...facts.knowledge import read_facts
from ...intervals.estimates import Estimates
from ...statistics.definition import Estimand
from ...statistics.quantiles import Quantile, allowance, rank
from ...statistics.records import Fact, Range
from ...support import checks
from ...support.checks import Floats
from ...support.memory import require_memory
from ..base import Estimator, group_by_group
from .ratio_posterior import split_auxiliary


def _sample_quantile(values: Floats, p: float) -> float:
    return float(np.sort(values)[rank(p, values.size) - 1])


def _invert(points: list[Floats], masses: list[float], p: float) -> float:
    """The smallest t at which the mass up to t reaches p. Each array has one mass for all of it."""
    values = np.concatenate([part.ravel() for part in points])
    order = np.argsort(values)
    below = np.cumsum(np.repeat(masses, [part.size for part in points])[order])
    values = values[order]
    reached = (below >= p - allowance(values.size)) & np.append(values[1:] != values[:-1], True)
    return float(values[np.argmax(reached)])


class _PointQuantile(Estimator):
    """An estimator of quantiles from a simple random sample, with no interval."""

    _has_intervals = False

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self._refusals.require_simple()

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        return [group_by_group(estimand, self._estimate) for estimand in estimands]

    def _estimate(self, estimand: Estimand) -> Estimates:
        definition = estimand.definition
        if not isinstance(definition, Quantile):
            what = f"{definition}, which is not a quantile"
            raise self._refusals.of(what, self._refusals.general_estimators)
        self._refusals.require_everyone(estimand)
        y = estimand.scope.numbers(definition.numeric[0])
        return Estimates.points(self._quantile(y, definition.p))

    def _quantile(self, y: Floats, p: float) -> float:
        return _sample_quantile(y, p)


class SampleQuantile(_PointQuantile):
    """The sample's own quantile: Meeden's ``estsm``. It has no interval."""

    _method = "the sample quantile"


class _GivenQuantile(_PointQuantile):
    def __init__(self, sample: Sample, known: Fact) -> None:
        super().__init__(sample)
        facts = read_facts(known)
        fact = facts[0] if len(facts) == 1 else None
        if (
            not (isinstance(fact, Range) and isinstance(fact.definition, Quantile))
            or fact.low != fact.high
        ):
            what = f"{known}, as it needs one exact quantile such as pp.median('x').equals(5)"
            raise self._refusals.of(what)
        self._learn(fact)
        x = fact.definition.bind(self._survey)
        self._refusals.require_everyone(x)
        name = fact.definition.numeric[0]
        self._x = x.scope.numbers(name)
        self._known = self._survey.columns.column(name).cut_off(fact.low)
        self._sampled = _sample_quantile(self._x, fact.definition.p)


class QuantileRatio(_GivenQuantile):
    """The sample's quantile of y, times a known quantile of x over the sample's: ``estrm``.

    ``known`` is a fact such as ``pp.median("x").equals(5)``. It has no interval.
    """

    _method = "the ratio of quantiles"

    def _quantile(self, y: Floats, p: float) -> float:
        return _sample_quantile(y, p) * self._known / self._sampled if self._sampled else np.nan


class PositionQuantile(_GivenQuantile):
    """Kuk and Mak's position estimator: Meeden's ``estkm``.

    A two-way table at the sample's quantiles says how often y is low when x is low, and when it
    is high. Applied to the units below and above the known quantile of x, that gives the place
    of the population's quantile in the sample, where the estimate is interpolated. For their
    other estimator, which reweights those two groups, give `EmpiricalLikelihood` the same fact.

    ``known`` is a fact such as ``pp.median("x").equals(5)``. It has no interval.
    """

    _method = "the position estimator"

    def _quantile(self, y: Floats, p: float) -> float:
        low_x, low_y = self._x <= self._sampled, y <= _sample_quantile(y, p)
        if low_x.all():
            raise InputError("No sampled x is above the sample's quantile of x, so x says nothing.")
        share = np.mean(self._x <= self._known)
        place = share * low_y[low_x].mean() + (1 - share) * low_y[~low_x].mean()
        place += p - low_y.mean()  # Ties, and a sample of odd size, put more than p in the table.
        return float(np.quantile(y, np.clip(place, 0, 1), method="hazen"))


class _GivenEveryX(_PointQuantile):
    def __init__(self, sample: Sample, x: Hashable, population_x: ArrayLike) -> None:
        super().__init__(sample)
        self._seen, self._unseen = split_auxiliary(self._survey, x, population_x)
        self._size = self._seen.size + self._unseen.size

    def _predictions(self, y: Floats, x: Floats) -> Floats:
        """For each x, the ratio line plus each sampled residual, rescaled to the root of x."""
        cause = f"Pairing {self._size:,} units with {y.size:,} residuals"
        require_memory(48 * self._size * y.size, cause, "use RatioPosterior")
        slope = y.sum() / self._seen.sum()
        residuals = (y - slope * self._seen) / np.sqrt(self._seen)
        return slope * x[:, None] + np.sqrt(x)[:, None] * residuals


class ResidualQuantile(_GivenEveryX):
    """Chambers and Dunstan's estimator, for a variance in proportion to x: ``estcd``.

    Every unsampled unit takes the ratio line plus each sampled residual in turn. The arguments
    are those of `RatioPosterior`. It has no interval.
    """

    _method = "Chambers and Dunstan's estimator"

    def _quantile(self, y: Floats, p: float) -> float:
        masses = [1 / self._size, 1 / (self._size * y.size)]
        return _invert([y, self._predictions(y, self._unseen)], masses, p)


class DifferenceQuantile(_GivenEveryX):
    """Rao, Kovar and Mantel's difference estimator: Meeden's ``estrkm``.

    It corrects the sample's distribution function by the difference between those of the
    predictions in the population and in the sample, and takes the first value that reaches p.
    The predictions are those of `ResidualQuantile`, or with ``residuals=False`` the ratio line
    alone. The other arguments are those of `RatioPosterior`. It has no interval.
    """

    _method = "the difference estimator"

    def __init__(
        self, sample: Sample, x: Hashable, population_x: ArrayLike, *, residuals: bool = True
    ) -> None:
        super().__init__(sample, x, population_x)
        self._residuals = checks.flag(residuals, "residuals")

    def _quantile(self, y: Floats, p: float) -> float:
        seen, unseen = (
            self._predictions(y, x) if self._residuals else x * y.sum() / self._seen.sum()
            for x in (self._seen, self._unseen)
        )
        each = y.size / seen.size
        masses = [1 / y.size, each / self._size, each * (1 / self._size - 1 / y.size)]
        return _invert([y, unseen, seen], masses, p)
