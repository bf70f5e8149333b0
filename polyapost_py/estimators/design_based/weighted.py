"""What the design-based estimators share: one set of weights, a variance and an interval."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ...design.sample import Sample, Survey
from ...errors import InputError
from ...intervals.estimates import Estimates
from ...intervals.standard import StandardInterval
from ...results.answer import Answer
from ...statistics.definition import Estimand
from ...statistics.scope import Scope
from ...support import checks
from ...support.checks import Floats
from ...support.notes import Note
from ...variances.contrasts import StageContrasts
from ...variances.linearised import Linearised
from ...variances.protocol import Variance
from ...variances.replicated import Replicated
from ...weighting.chain import Chain
from ..base import Estimator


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
        lines = [self._interval.straightened(self._variance, own, 0.95) for own in measured]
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
        spent = [float(np.max(own.df_spent)) for own in estimands if own.df_spent is not None]
        return lambda hypotheses: df - (max(spent) if spent else hypotheses)
