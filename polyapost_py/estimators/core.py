"""The way from formulas to reviewed answers, which every estimator takes."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..design.audit import weights_mismatch
from ..design.sample import Sample, survey_of
from ..errors import DataWarning, SkewnessWarning
from ..facts.knowledge import Knowledge
from ..intervals.estimates import Estimates
from ..intervals.skewness import too_skewed
from ..results import review
from ..results.hypotheses import correlation_of
from ..results.tables import FIELDS, Answer
from ..statistics.formula import Estimand, Formula
from ..statistics.records import Fact
from ..statistics.scope import Groups, Note
from ..support.checks import Floats
from ..variances.contrasts import contrasts_of
from ..variances.linearised import Linearised
from .requirements import Requirements

Estimation = Callable[[list[Estimand], float], list[Estimates]]


class Core(Requirements):
    """An estimator defines `_estimates`, or if it can do only one group at a time `_estimate`."""

    _method = ""
    _has_intervals = True
    _fpc = True
    _resamples_psus = False
    """Whether it works from the strata and PSUs, even after `Sample.with_replicates`."""
    _skewness_remedy = 'The interval="guarded" of PolyaPosterior is safer.'

    def __init__(self, sample: Sample) -> None:
        self._survey = survey_of(sample)
        replicates = self._survey.design.replicates
        if self._resamples_psus and replicates is not None and replicates.source is not None:
            self._survey = self._survey.with_design(replicates.source)
        self.sample = sample
        self._notes: list[Note] = []
        """Notes and warnings that belong with every result."""
        self._knowledge = Knowledge(self._survey, ())
        self._mismatch = mismatch = weights_mismatch(self._survey.design)
        if mismatch is not None:
            self._notes.append(Note(mismatch.text, DataWarning if mismatch.serious else None))

    def _learn(self, known: Fact | Iterable[Fact], uses_limits: bool = False) -> Knowledge:
        """Read the facts, and take on what follows from them for every result."""
        self._knowledge = knowledge = Knowledge(self._survey, known)
        self._survey = knowledge.survey
        self._notes += knowledge.notes
        if knowledge.limits and not uses_limits:
            text = 'A fact from within bears only on PolyaPosterior\'s interval="guarded".'
            self._notes.append(Note(text))
        return knowledge

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        """The bare figures for each statistic. Notes go on its scope."""
        return [self._group_by_group(estimand, level) for estimand in estimands]

    def _estimate(self, estimand: Estimand, level: float) -> Estimates:
        """The figures of a single group, for estimators that cannot do a whole table at once."""
        raise NotImplementedError

    def _group_by_group(self, estimand: Estimand, level: float) -> Estimates:
        scope = estimand.scope
        if not scope.groups.names:
            return self._estimate(estimand, level)
        estimates = Estimates.points(np.full(scope.count, np.nan))
        estimates.df = np.full(scope.count, np.inf)
        for g in (g for g in range(scope.count) if g not in scope.empty):
            part = estimand.formula.within(scope.groups.conditions(g)).bind(self._survey)
            part.scope.notes.clear()
            found = self._estimate(part, level)
            for field in (*FIELDS, "df"):
                getattr(estimates, field)[g : g + 1] = getattr(found, field)
            scope.notes += [note._replace(groups=[g]) for note in part.scope.notes]
        return estimates

    def _review(self, estimand: Estimand, estimates: Estimates) -> None:
        """Add the notes and cautions that the figures call for."""
        review.mark_undefined(estimand, estimates)
        review.check_scale(estimand)
        if not self._has_intervals:
            return estimand.scope.note(review.NO_INTERVAL)
        certain = estimand.scope.census & self._fpc
        alone = review.check_one_cluster(estimand, estimates, certain)
        review.check_width(
            estimand, estimates, certain | alone | estimates.explained, self._knowledge
        )
        review.check_possible(estimand, estimates)
        if estimates.skewness is not None:
            estimand.scope.caution(
                "The sample is too skewed for its size, so the interval misses more often than it "
                f"should. {self._skewness_remedy}",
                SkewnessWarning,
                estimates.varies & too_skewed(estimand, estimates.skewness),
            )

    def _checks_skewness(self, estimand: Estimand) -> bool:
        return self._has_intervals and any(part.feels_giants for part in estimand.parts)

    def _measure_skewness(self, estimands: list[Estimand], found: list[Estimates]) -> None:
        """Leave a skewness with each statistic that is to be checked, and with no other."""
        wanted = [self._checks_skewness(estimand) for estimand in estimands]
        lacking = [k for k, own in enumerate(found) if wanted[k] and own.skewness is None]
        if lacking:
            design = self._survey.design
            variance = Linearised(contrasts_of(design, self._fpc), design.weights)
            for k, moments in zip(lacking, variance.measure([estimands[k] for k in lacking])):
                found[k].skewness = moments.skewness
        for estimates, checked in zip(found, wanted):
            estimates.skewness = estimates.skewness if checked else None

    def _answers(
        self, formulas: list[Formula], groups: Groups, level: float, estimation: Estimation
    ) -> list[Answer]:
        """A function of one statistic is answered through that statistic."""
        unscaled = [formula.unscaled() for formula in formulas]
        estimands = [inner.bind(self._survey, groups) for inner, _ in unscaled]
        for estimand, formula in zip(estimands, formulas):
            estimand.scope.label = str(formula)
        found, answers = estimation(estimands, level), []
        self._measure_skewness(estimands, found)
        for estimand, estimates, (_, scale) in zip(estimands, found, unscaled):
            self._review(estimand, estimates)
            for divisor in estimand.formula.divisors:
                if divisor.can_change_sign(self._survey):
                    (own,) = self._answers([divisor], groups, level, estimation)
                    review.check_divisor(estimand, estimates, divisor, own.estimates)
            shown = estimates.rescaled(scale)
            review.mark_undefined(
                estimand, shown, "the function has no finite value at the estimate"
            )
            answers.append(Answer(estimand, shown, estimates, scale, self._notes))
        return answers

    def _design_df(self, estimand: Estimand) -> Floats:
        return estimand.scope.df

    def _weights(self) -> Floats:
        """The weights that describe the population, after any calibration."""
        return self._survey.design.weights

    def _correlation(self, answers: list[Answer]) -> Floats:
        """The correlations of the estimates of some unscaled statistics, which have one group."""
        if len(answers) == 1:
            return np.ones((1, 1))
        if answers[0].unscaled.draws is None:
            raise self._refuse("the covariance of several statistics", self._general_estimators())
        draws = np.array([np.ravel(np.asarray(answer.unscaled.draws)) for answer in answers])
        return correlation_of(np.cov(draws[:, np.isfinite(draws).all(axis=0)]))

    def _covariance(self, answers: list[Answer]) -> Floats:
        errors = [np.sign(a.scale.slope(a.unscaled.value)[0]) * a.estimates.se[0] for a in answers]
        return self._correlation(answers) * np.outer(errors, errors)

    def _denominator_df(self, answers: list[Answer]) -> Callable[[int], float]:
        """A test's degrees of freedom, given the number of hypotheses."""
        return lambda _: min(float(np.min(answer.unscaled.df)) for answer in answers)
