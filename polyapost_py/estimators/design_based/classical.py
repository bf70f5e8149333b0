"""The Horvitz-Thompson and ratio estimators."""

from __future__ import annotations

import numpy as np

from ...design.sample import Sample
from ...errors import InputError
from ...facts.knowledge import read_facts
from ...intervals.estimates import Estimates
from ...intervals.skewness import with_skewness
from ...intervals.standard import StandardInterval
from ...statistics.definition import Estimand, Evaluator
from ...statistics.influence import Linear
from ...statistics.records import Fact, Range
from ...statistics.scope import Scope
from ...support.checks import Bools, Floats
from ..base import group_by_group
from .estimator import Weighted


class _Expanded(Estimand):
    """``factor`` times the weighted total of y, scaled by a known total of x over its estimate.

    Only the rows in ``scaled`` take part in that ratio. The others count as they are.
    """

    def __init__(
        self,
        of: Estimand,
        scope: Scope,
        factor: float,
        ratio_to: tuple[Floats, float, Bools] | None = None,
    ) -> None:
        super().__init__(of.definition, scope)
        self._of = of
        self._y, self._ratio_to = factor * of.as_ratio()[0], ratio_to

    @property
    def sensitive_to_outliers(self) -> bool:
        return self._of.sensitive_to_outliers

    def evaluator(self) -> Evaluator:
        return lambda weights: np.array([self.linearise(row).value for row in weights.rows])

    @np.errstate(divide="ignore", invalid="ignore")
    def linearise(self, weights: Floats) -> Linear:
        y, sums = self._y, self.scope.sums
        if self._ratio_to is None or not self._ratio_to[2].any():
            return Linear(sums(weights * y), y)
        x, known, scaled = self._ratio_to
        estimated, left = sums(weights * x * scaled), known - sums(weights * x * ~scaled)
        ratio = sums(weights * y * scaled) / estimated
        influence = (y - ratio * x) * np.where(scaled, left / estimated, 1)
        return Linear(sums(weights * y * ~scaled) + ratio * left, influence)


class _OfTotals(Weighted):
    """An estimator of means and totals alone."""

    def _design_variance(self) -> None:
        """Its estimates are not the statistics' values at the design's weights."""

    def _require_mean_or_total(self, estimand: Estimand, instead: str = "") -> None:
        definition = estimand.definition
        if not (definition.is_mean or definition.is_total):
            raise self._refusals.of(str(definition), instead or self._refusals.general_estimators)
        if definition.is_mean:
            self._refusals.require_everyone(estimand)

    def _population_size(self, estimand: Estimand) -> float:
        """N, to turn a total into a mean or back."""
        self._refusals.require_consistent_weights()
        size = self._survey.design.population_size
        if size is None:
            raise InputError(
                f"{type(self).__name__} needs the number of units in the population for "
                f"{estimand.definition}: pass Sample population and no clusters, or use "
                f"{self._refusals.general_estimators}."
            )
        return size


class HorvitzThompson(_OfTotals):
    """The weighted total, and for a mean that total over the population's known size.

    `DesignBased` divides by the sum of the weights instead, which is usually the better mean.
    The variance, and the arguments ``lonely`` and ``df``, are those of `DesignBased`.
    """

    _method = "the Horvitz-Thompson estimator"

    def __init__(
        self, sample: Sample, *, lonely: str = "error", df: float | str | None = None
    ) -> None:
        super().__init__(sample, StandardInterval(df), lonely)
        self._variance = self._make_variance()

    def _as_measured(self, estimand: Estimand) -> Estimand:
        self._require_mean_or_total(estimand)
        if estimand.definition.is_total:
            return estimand
        return _Expanded(estimand, estimand.scope, 1 / self._population_size(estimand))


class RatioEstimator(_OfTotals):
    """The ratio of y to x in the sample, times the known mean or total of x.

    ``known`` is one fact, such as ``pp.mean("x").equals(5)``. With strata this is the combined
    ratio estimator, and those that were sampled whole count as they are. ``lonely``
    and ``df`` are as in `DesignBased`.
    """

    _method = "the ratio estimator"

    def __init__(
        self, sample: Sample, known: Fact, *, lonely: str = "error", df: float | str | None = None
    ) -> None:
        super().__init__(sample, StandardInterval(df), lonely)
        facts = read_facts(known)
        fact = facts[0] if len(facts) == 1 else None
        if not isinstance(fact, Range) or fact.low != fact.high or fact.error is not None:
            raise self._refusals.of(f"{known}, as it needs one exact mean or total")
        self._learn(fact)
        self._variance = self._make_variance()
        self._x, self._known = fact.definition.bind(self._survey), fact.low
        of_everyone = not (fact.definition.domain or self._x.scope.dropped)
        if not (fact.definition.is_total or (fact.definition.is_mean and of_everyone)):
            raise self._refusals.of(f"{known}, as it needs a total, or a mean of every unit")

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        def one(domain: Estimand) -> Estimates:
            return self._interval.estimates(self._variance, [self._as_measured(domain)], level)[0]

        return with_skewness(estimands, [group_by_group(e, one) for e in estimands], self._fpc)

    def _as_measured(self, estimand: Estimand) -> Estimand:
        self._require_mean_or_total(estimand, "PolyaPosterior")
        design = self._survey.design
        of_total, to_total = self._x.definition.is_total, estimand.definition.is_total
        size, scaled = design.population_size, ~design.as_drawn.take_all
        if size is None and not (of_total or to_total):  # Then only the ratio itself is estimated.
            size, scaled = design.weights.sum(), np.full(scaled.size, scaled.any())
        elif of_total != to_total:
            size = self._population_size(estimand)
        known = self._known * (1 if of_total else size or 1)
        everyone = Scope(self._survey, estimand.scope.groups, np.ones(scaled.size, dtype=bool))
        factor = 1 if to_total else 1 / (size or 1)
        return _Expanded(estimand, everyone, factor, (self._x.as_ratio()[0], known, scaled))
