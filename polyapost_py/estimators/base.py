"""What every estimator shares: its public methods."""

from __future__ import annotations

import copy
import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..design.domains import domain_label, without_label
from ..design.sample import IGNORES_DOMAIN, Sample, Survey, domain_of, notes_of, survey_of
from ..errors import InputError, IntervalWarning, SkewnessWarning, SmallSampleWarning
from ..facts.knowledge import Knowledge
from ..intervals.estimates import FIELDS, Estimates
from ..results.answer import Answer, Setting, answers_to, distinct_texts, warn_briefly
from ..results.estimate import Estimate
from ..results.facts import as_facts
from ..results.hypotheses import HypothesisTest, correlation_of, finished, rao_scott, wald_test
from ..results.tables import as_estimate, as_table, extra_columns, read_extras
from ..statistics.cells import CellShares, Independence
from ..statistics.definition import Definition, Estimand
from ..statistics.records import Fact
from ..statistics.scope import Groups
from ..statistics.smooth import Cdf, Mean, Share
from ..statistics.statistic import Statistic, definition_of, narrowed_to
from ..support import checks
from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.memory import refusing_excess, require_memory
from ..support.notes import Note, warn_of
from ..variances.protocol import Variance
from ..variances.support import visible_shares
from ..weighting.chain import Chain
from .describing import described, read_variables
from .requirements import Refusals

_MOST_POINTS = 200

F = TypeVar("F", bound=Definition)


def read_level(level: float) -> float:
    level = checks.scalar(level, "level")
    if not 0 < level < 1:
        raise InputError(f"level is {level:g}; give a share between 0 and 1, such as 0.95.")
    return level


class Estimator:
    """The interface of every estimator."""

    # A method defines `_estimates`, which gives bare figures. The rest is done here, once.
    _method = ""
    _has_intervals = True
    _fpc = True
    _resamples_psus = False
    """Whether it works from the strata and PSUs, even after `Sample.with_replicates`."""
    _honours_steps = False
    """Whether its errors allow for the steps of `Sample.reweight`."""
    _counts_missing = False
    """Whether its tables count the rows that are left out, so that they need no note."""
    _remedy = 'The interval="guarded" of PolyaPosterior is safer.'

    def __init__(self, sample: Sample, survey: Survey | None = None) -> None:
        """``survey`` is what to work from, if that is not just the sample's own."""
        self.sample, self._survey = sample, survey or survey_of(sample)
        if self._resamples_psus:
            self._survey = self._survey.with_design(self._survey.design.as_drawn)
        self._identity, self._chain = os.urandom(16).hex(), Chain.of(self._survey.design)
        self._refusals = Refusals(type(self).__name__, self._survey.design)
        if not self._honours_steps and self._survey.design.weighting is not None:
            raise self._refusals.of("the steps of reweight", self._refusals.general_estimators)
        self._notes: list[Note] = []
        """Notes and warnings that belong with every result."""
        if (mismatch := self._refusals.mismatch) is not None:
            self._notes.append(mismatch.note)
        self._notes += [*self._chain.notes, *notes_of(sample)]
        self._domain = without_label(domain_of(sample))
        if self._domain:
            self._notes.insert(0, Note("domain", domain=domain_label(domain_of(sample))))

    @cached_property
    def _knowledge(self) -> Knowledge:
        """No facts, until `_learn` is given some."""
        return Knowledge(self._survey, ())

    @cached_property
    def _visible(self) -> Floats | float:
        """How much of each row's variance still shows after the weighting steps."""
        design = self._survey.design
        if design.weighting is None or design.replicates is not None:
            return 1.0
        return visible_shares(self._survey, Chain.of(design).adjustments)

    def _asked(self, definition: F) -> F:
        """A statistic, in the sample's own domain."""
        self._survey.columns.table.read(
            [*definition.columns, *(condition.column for condition in self._domain)]
        )
        return cast(F, narrowed_to(definition, self._domain))

    def _learn(self, known: Fact | Iterable[Fact], uses_limits: bool = False) -> Knowledge:
        """Read the facts, and take on what follows from them for every result."""
        self._knowledge = knowledge = Knowledge(self._survey, known)
        self._chain.require_one_source_of_errors(knowledge.errors)
        self._survey = knowledge.survey
        if knowledge.limits:
            self._survey = dataclasses.replace(self._survey, limits=knowledge.limits)
        if self._domain and (knowledge.constraints or knowledge.ranges):
            self._notes.append(IGNORES_DOMAIN)
        self._notes += knowledge.notes + ([] if uses_limits else knowledge.unused_limits)
        return knowledge

    def _estimates(self, estimands: list[Estimand], level: float) -> list[Estimates]:
        """Each statistic's figures, with the notes that the method has for them."""
        raise NotImplementedError

    def _shared_notes(self) -> list[Note]:
        return self._notes

    def _weights(self) -> Floats:
        """The weights that describe the population, after any calibration."""
        return self._survey.design.weights

    def _design_variance(self) -> Variance | None:
        """The variance of a statistic's value at `_weights`, if that is how it is estimated."""
        return None

    def _design_df(self, estimand: Estimand) -> Floats:
        return estimand.scope.df

    def _denominator_df(self, answers: list[Answer]) -> Callable[[int], float]:
        """A test's degrees of freedom, given the number of hypotheses."""
        return lambda _: min(float(np.min(answer.unscaled.df)) for answer in answers)

    def _deviations(self, answers: list[Answer]) -> Floats:
        """A row for each unscaled statistic. The rows are correlated as the estimates are."""
        if answers[0].unscaled.draws is None:
            if len(answers) == 1:
                return np.ones((1, 1))
            what = "the covariance of several statistics"
            raise self._refusals.of(what, self._refusals.general_estimators)
        draws = np.hstack([np.asarray(answer.unscaled.draws) for answer in answers]).T
        defined = np.isfinite(draws).all(axis=0)
        return np.where(defined, draws - draws[:, defined].mean(axis=1, keepdims=True), 0.0)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.sample!r})"

    def estimate(self, statistic: Statistic, level: float = 0.95) -> Estimate:
        """Give the `Estimate` of one statistic. For several, or for groups, use `summary`.

        Parameters
        ----------
        statistic : Statistic
            Such as ``pp.mean("y")``, perhaps for a domain, or arithmetic on several.
        level : float
            The interval's confidence or credibility.

        Raises
        ------
        UnsupportedError
            If this estimator cannot honour the statistic. The message names one that can.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
        >>> est = pp.DesignBased(sample).estimate(pp.mean("api00"), level=0.9)
        >>> round(est.lower), round(est.value), round(est.upper)
        (641, 657, 672)
        """
        return self._single(statistic, level)

    def summary(
        self,
        *statistics: Statistic | Sequence[Statistic],
        by: Hashable | Sequence[Hashable] | None = None,
        level: float = 0.95,
        extras: Sequence[str] = (),
        total: bool | str = False,
        null: float | None = None,
        observed: bool = True,
    ) -> pd.DataFrame:
        """Estimate several statistics, as a table. For one, with its draws, use `estimate`.

        Parameters
        ----------
        *statistics : Statistic, or a list of them
            Each is a row. `shares`, a `regression`, and a `statistic` that returns a Series, are
            several.
        by : column name or list of them, optional
            Give the rows for each sampled combination of these columns' levels.
        level : float
            As in `estimate`.
        extras : sequence of {"n", "deff", "df", "p", "cv", "moe"}
            Further columns. "n" counts the sampled rows with a positive weight. "deff" is the
            variance over that of a simple random sample of that many; it is NaN for a user's own
            statistic. "df" is the design's degrees of freedom there: clusters less strata. "p" is
            the p-value for the statistic being ``null``; it is below 1 - ``level`` just when the
            interval leaves that out. "cv" is the standard error over the estimate, and "moe" the
            distance from the estimate to the farther limit.
        total : bool or "margins"
            With ``by``, add the rows for all the groups together, under the level "Total".
            "margins" adds those for each of its columns' levels too, as in a two-way table.
        null : float, optional
            The value that "p" tests, which it adds to ``extras``. The default is 0. For a ratio of
            positive things, or a result of `exp`, it is 1. ``attrs["notes"]`` says which was used.
        observed : bool
            False gives rows for every combination of the levels of ``by``, with NaN for those that
            were not sampled. A categorical's levels are those that it declares.

        Returns
        -------
        pandas.DataFrame
            ``value``, ``se``, ``lower``, ``upper`` and ``note``; for a simulated estimate also
            ``ess``, ``mcse`` and ``rhat``. A statistic that the data cannot give for some group
            has NaN in that row, and a note. Notes on the whole table are in ``attrs["notes"]``, and
            the name of the method in ``attrs["method"]``.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
        >>> table = pp.DesignBased(sample).summary(pp.mean("api00"), by="stype", extras=["n"])
        >>> table["value"].round().tolist(), table["n"].tolist()
        ([674.0, 626.0, 637.0], [100, 50, 50])
        """
        return self._table(statistics, by, level, extras, total, null, observed)

    def describe(
        self,
        columns: Hashable | Sequence[Hashable] | Mapping[Hashable, str],
        by: Hashable | None = None,
        *,
        median: Hashable | Sequence[Hashable] | None = None,
        categorical: Hashable | Sequence[Hashable] | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A paper's first table: each column described, in each group and for them all together.

        Give the result to `format_table`. It cannot be pooled.

        Parameters
        ----------
        columns : column name, list of them, or mapping
            A mapping gives each its label. Numbers get a mean. Text and categoricals get the share
            of each level, and True and False the share of True.
        by : column name, optional
        median : column name or list of them, optional
            Those of ``columns`` that get a median instead.
        categorical : column name or list of them, optional
            Those of ``columns`` whose numbers are codes for levels.
        level : float

        Returns
        -------
        pandas.DataFrame
            As from `summary`, by group, variable and statistic. ``n`` counts the sampled rows that
            an estimate rests on, ``count`` those of them that have the level, and ``missing`` those
            that were left out, whatever the sample's rule for missing values.

            ``p`` tests that the variable is the same in all groups: by Wald's F for the means, or
            for the shares at or below the common median; and by Rao and Scott's F for levels.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
        >>> table = pp.DesignBased(sample).describe(["api00", "awards"], by="stype")
        >>> table.loc["H", "count"].to_dict()
        {('api00', 'mean'): 50, ('awards', 'No, %'): 34, ('awards', 'Yes, %'): 16}
        """
        lenient = copy.copy(self)
        lenient._counts_missing = True
        lenient._survey = dataclasses.replace(self._survey, drops_missing=True)
        variables = read_variables(self._survey, columns, median, categorical)
        names = self._survey.columns.names(by)
        if len(names) > 1 or {"variable", "statistic"} & {*names}:
            raise InputError(
                'describe takes one column for by, not named "variable" or "statistic"; make one '
                "with Sample.assign."
            )
        groups, by = Groups.by(self._survey, names, in_table=True), next(iter(names), None)
        everyone = self._asked(Mean("the table", ()))
        if not isinstance(everyone, Mean):
            raise self._refusals.of("describe in a domain whose limit is a statistic", "summary")
        scope = everyone.scope(lenient._survey, groups)
        lenient._notes = self._notes + list(scope.notes)
        return described(lenient, scope, variables, by, level)

    @refusing_excess()
    def covariance(self, *statistics: Statistic | Sequence[Statistic]) -> pd.DataFrame:
        """The covariance of some statistics' estimates, or of their posterior draws.

        Its diagonal is the square of each standard error.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
        >>> pp.DesignBased(sample).covariance(pp.mean("api00"), pp.mean("api99")).round()
                     mean(api00)  mean(api99)
        mean(api00)         86.0         86.0
        mean(api99)         86.0         90.0
        """
        answers = self._together(self._entries(statistics))
        labels = [answer.label for answer in answers]
        covariance = self._covariance(answers)
        warn_briefly(answers, self._shared_notes())
        return pd.DataFrame(covariance, labels, labels)

    @refusing_excess()
    def test(
        self, *statistics: Statistic | Sequence[Statistic], null: float | None = None
    ) -> HypothesisTest:
        """Give a `HypothesisTest` that statistics are all ``null``, or two columns independent.

        Parameters
        ----------
        *statistics : Statistic
            Such as a difference, a model's `Model.term`, or one `independence`.
        null : float, optional
            The default is 0. For a ratio of positive things, or a result of `exp`, it is 1.

        Notes
        -----
        The test is Wald's F, as R's ``regTermTest`` and ``svyttest`` give it, with the errors that
        the 95% intervals imply: see :doc:`/docs/estimators`. A posterior takes the statistics' most
        significant combination. For `independence` it is Rao and Scott's F, as from ``svychisq``.

        What the other hypotheses imply is not counted again, whatever their order. Where that
        cannot be told, as for gaps from the whole in your own statistic, the test is refused.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
        >>> score = pp.mean("api00")
        >>> gap = score.where("stype", "E") - score.where("stype", "H")
        >>> round(pp.DesignBased(sample).test(gap).p_value, 3)
        0.015
        """
        definitions = list(map(definition_of, _flat(statistics)))
        if len(definitions) == 1 and isinstance(definitions[0], Independence):
            if null is not None:
                raise InputError("null has no meaning for a test of independence; leave it out.")
            found = self._test_independence(self._asked(definitions[0]))
        else:
            answers = self._together(self._entries(statistics))
            correlation, df = self._correlation(answers), self._denominator_df(answers)
            found = wald_test(
                answers, _read_null(null), correlation, df, lambda f: self._together([f])[0]
            )
            warn_briefly(answers, self._shared_notes())
        return finished(found, distinct_texts(self._shared_notes()), self._method)

    @refusing_excess()
    def facts(self, *statistics: Statistic | Sequence[Statistic]) -> list[Fact]:
        """This survey's estimates, as facts for another survey, with their joint covariance.

        Give the list as ``known``, alone or beside other facts.

        Parameters
        ----------
        *statistics : Statistic
            Means, totals, counts, shares, cdf values or ratios. The other survey must have the
            same columns and levels, and be independent of this one.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> reference = pp.DesignBased(pp.Sample(pp.datasets.schools("srs"), population=6194))
        >>> reference.facts(pp.mean("api99"))
        [mean(api99) = 624.685 (se 9.5)]
        """
        whole = copy.copy(self)
        whole._domain = domain_of(self.sample)  # A fact's label must say what it is about.
        definitions = whole._entries(statistics)
        answers = self._together(definitions)
        deviations, shared = self._deviations(answers), self._shared_notes()
        if deviations.shape[1] == 1 or answers[0].unscaled.draws is not None:
            method = self._identity  # The deviations are this estimator's own, not the design's.
        else:
            method = "the design"
        facts = as_facts(definitions, answers, deviations, method, shared)
        warn_briefly(answers, shared)
        return facts

    def _test_independence(self, definition: Independence) -> HypothesisTest:
        domain = definition.scope(self._survey)
        cells, variance = CellShares(definition, domain), self._design_variance()
        levels, notes = cells.scope.groups.keys, list(domain.notes)
        if variance is not None:
            shares, covariance = cells.at(variance.weights), variance.covariance_of_groups(cells)
        else:
            shares_of_cells = (Share(definition.categorical[0], cell) for cell in levels)
            answers = self._together([share.within(definition.domain) for share in shares_of_cells])
            shares = np.concatenate([answer.estimates.value for answer in answers])
            covariance = self._covariance(answers)
            cautions = (note for answer in answers for _, note in answer.warnings())
            notes += [note for note in cautions if note.category is SmallSampleWarning]
        design_df = float(self._design_df(Estimand(definition, domain))[0])
        name, texts = str(definition), distinct_texts(notes)
        statistic, df = rao_scott(name, levels, shares, covariance)
        warn_of([*self._shared_notes(), *notes])
        return HypothesisTest(
            statistic, df, df * design_df, np.nan, name, "Rao and Scott's F", texts
        )

    def _answers(
        self, definitions: list[Definition], groups: Groups, level: float, **options: Any
    ) -> list[Answer]:
        estimation = functools.partial(self._estimates, **options)
        given = self._knowledge, self._fpc, self._has_intervals, self._remedy, level, self._visible
        answers = answers_to(definitions, groups, Setting(self._survey, estimation, *given))
        return [
            dataclasses.replace(answer, notes=(*answer.notes, Note("overall_ignores_domain")))
            if self._domain and definition.involves_overall
            else answer
            for definition, answer in zip(definitions, answers)
        ]

    def _correlation(self, answers: list[Answer]) -> Floats:
        deviations = self._deviations(answers)
        return correlation_of(deviations @ deviations.T)

    def _covariance(self, answers: list[Answer]) -> Floats:
        errors = [np.sign(a.scale.slope(a.unscaled.value)[0]) * a.estimates.se[0] for a in answers]
        return self._correlation(answers) * np.outer(errors, errors)

    def _together(self, definitions: Sequence[Definition]) -> list[Answer]:
        """The answers for the whole sample, each of which must exist and have an error."""
        if not self._has_intervals:
            what = "a covariance, since it gives no errors"
            raise self._refusals.of(what, self._refusals.general_estimators)
        answers = self._answers(list(definitions), Groups.by(self._survey), 0.95)
        for answer in answers:
            if answer.empty or np.isnan(answer.estimates.se[0]):
                raise InputError(f"{answer.label} has no error: {' '.join(answer.texts()[0])}")
        return answers

    @refusing_excess()
    def distribution(
        self, y: Hashable, at: ArrayLike | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The distribution function of column ``y``, with pointwise intervals.

        ``at`` defaults to the sampled values, thinned to 200 at most.
        """
        rows = self._asked(Cdf(y, 0)).scope(self._survey).rows
        sampled = self._survey.columns.numbers(y)[rows]
        if at is None:
            values = np.unique(sampled)
            places = np.linspace(0, values.size - 1, _MOST_POINTS).round().astype(int)
            at = values[np.unique(places)]
        points = checks.vector(at, "at")
        columns = self._distribution(y, points, read_level(level))
        return pd.DataFrame(dict(zip(FIELDS, columns)), pd.Index(points, name=y))

    def _distribution(self, y: Hashable, points: Floats, level: float) -> list[Floats]:
        """Near its ends a distribution function has little spread, which is nothing to warn of."""
        groups = Groups.by(self._survey)
        answers = self._answers([self._asked(Cdf(y, point)) for point in points], groups, level)
        expected = IntervalWarning, SkewnessWarning
        cautions = (note for answer in answers for _, note in answer.warnings())
        unexpected = [note for note in cautions if note.category not in expected]
        warn_of(self._shared_notes() + unexpected)
        return [np.concatenate([getattr(a.estimates, field) for a in answers]) for field in FIELDS]

    @refusing_excess()
    def _single(self, statistic: Statistic, level: float, **options: Any) -> Estimate:
        level, groups = read_level(level), Groups.by(self._survey)
        answers = self._answers([self._asked(definition_of(statistic))], groups, level, **options)
        found = as_estimate(answers[0], self._shared_notes(), level, self._method)
        warn_briefly(answers, self._shared_notes())
        return found

    def _entries(self, statistics: Sequence[Any], groups: Groups | None = None) -> list[Definition]:
        """A definition for each row that these statistics have in one group."""
        definitions, found = list(map(definition_of, _flat(statistics))), []
        self._survey.columns.table.read([name for asked in definitions for name in asked.columns])
        groups = groups or Groups.by(self._survey)
        for definition in map(self._asked, definitions):
            for entry in definition.entries(self._survey, groups):
                if definition.label is not None and entry is not definition:
                    entry = entry.named(f"{definition.label}: {entry.name}")
                    entry.row_of = definition.label
                found.append(entry)
        if not found:
            raise InputError("Give at least one statistic, such as pp.mean('y').")
        require_memory(
            len(found) * (24 * groups.codes.size + 600 * len(groups.keys)),
            f"A table of {len(found):,} statistics for {len(groups.keys):,} groups",
            "ask for it in parts",
        )
        return found

    @refusing_excess()
    def _table(
        self,
        statistics: Sequence[Any],
        by: Any,
        level: float,
        extras: Sequence[str],
        total: bool | str,
        null: float | None,
        observed: bool,
        **options: Any,
    ) -> pd.DataFrame:
        names, level, null = self._survey.columns.names(by), read_level(level), _read_null(null)
        wanted = read_extras(extras, null)
        has_margins = isinstance(total, str) and bool(checks.choice(total, "total", ("margins",)))
        if (has_margins or checks.flag(total, "total")) and not names:
            raise InputError("total=True adds a row for all the groups together; give by too.")

        def groups_by(variables: Sequence[Hashable]) -> Groups:
            found = Groups.by(self._survey, variables, in_table=True)
            is_whole = checks.flag(observed, "observed") or not variables
            return found if is_whole else found.with_unsampled(self._survey)

        definitions = self._entries(statistics, groups := groups_by(names))
        parts = [(groups, self._answers(definitions, groups, level, **options))]
        for count in range(len(names) if has_margins else int(total)):
            together = [definition.within(groups.union(self._survey)) for definition in definitions]
            for margin in map(groups_by, itertools.combinations(names, count)):
                parts.append((margin, self._answers(together, margin, level, **options)))
        shared = self._shared_notes()
        columns = extra_columns(level, null, self._weights(), self._fpc, self._design_df)
        table = as_table(parts, definitions, wanted, columns, null, shared, self._counts_missing)
        table.attrs |= {"method": self._method, "level": level}
        warn_briefly([answer for _, answers in parts for answer in answers], shared)
        return table


def group_by_group(estimand: Estimand, estimate: Callable[[Estimand], Estimates]) -> Estimates:
    """A table's figures, from a method that can do only one domain at a time."""
    scope = estimand.scope
    if not scope.groups.names:
        return estimate(estimand)
    figures = {field: np.full(scope.count, np.nan) for field in FIELDS}
    figures["df"], notes = np.full(scope.count, np.inf), []
    for g in (g for g in range(scope.count) if g not in estimand.empty):
        found = estimate(estimand.definition.within(scope.groups.conditions(g)).bind(scope.survey))
        for field, values in figures.items():
            values[g : g + 1] = getattr(found, field)
        notes += [note.about([g]) for note in found.notes]
    return Estimates.points(figures["value"]).replace(**figures).with_notes(notes)


def _read_null(null: float | None) -> float | None:
    return None if null is None else checks.scalar(null, "null")


def _flat(statistics: Sequence[Any]) -> list[Any]:
    lists = (entry if isinstance(entry, (list, tuple)) else [entry] for entry in statistics)
    return list(itertools.chain.from_iterable(lists))


def method_of(estimator: Estimator) -> str:
    """The name of an estimator's method, as its results give it."""
    return estimator._method
