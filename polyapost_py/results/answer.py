"""From an estimator's bare figures to a complete answer.

An `Estimate`, a table, a test and a fact are all made from answers, and from nothing else.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..design.sample import Survey
from ..errors import InputError, ModelWarning
from ..facts.knowledge import Knowledge
from ..intervals.cut import range_by_signs
from ..intervals.estimates import FILE_ROUNDING, Estimates
from ..intervals.shortness import too_little_support
from ..intervals.skewness import too_skewed
from ..statistics.definition import Definition, Estimand
from ..statistics.scales import Affine, Exp, Scale
from ..statistics.scope import Groups
from ..support.checks import Bools, Floats
from ..support.notes import Note, merged, notes_for, warn_of
from ..variances.protocol import NEGLIGIBLE
from ..variances.support import Support, in_one_cluster

_MOST_WARNINGS = 3

DOMAIN_NOTE = "The results are about the units where "

_FEW_PSUS = 5
"""On fewer, even an interval that allows for its support falls short where values are skewed."""


@dataclass(frozen=True, eq=False)
class Answer:
    """One statistic in each group of a table. It is the function ``scale`` of ``estimand``."""

    label: str
    estimand: Estimand
    scale: Scale
    estimates: Estimates
    unscaled: Estimates
    """Those of ``estimand`` itself."""
    notes: tuple[Note, ...]
    empty: Mapping[int, str]
    """Why there is no estimate, for each group that has none."""
    support: Support

    @property
    def count(self) -> int:
        return self.estimand.scope.count

    @property
    def possible(self) -> tuple[float, float]:
        """The range that its limits keep to. A posterior's goes by the columns' signs too."""
        by_signs, definition = self.unscaled.uncut is not None, self.estimand.definition
        ends = range_by_signs(self.estimand) if by_signs else definition.possible({})
        least, most = self.scale.limits(*ends)
        return float(least), float(most)

    @property
    def whole(self) -> float:
        """For a share or a multiple of one, its value were it everyone's; otherwise NaN."""
        least, most = self.scale.limits(0.0, 1.0)
        is_linear = all(isinstance(step, Affine) for step in self.scale.steps)
        is_share = self.estimand.is_share and is_linear and abs(least) < 1e-9 * abs(most)
        return float(most) if is_share else np.nan

    @property
    def unit_variance(self) -> Floats | float:
        weights = self.estimand.scope.design.weights
        if len(self.estimand.parts) > 1 and self.estimand.is_share:
            return self.estimand.unit_variance(weights)
        return self.unscaled.value * (1 - self.unscaled.value)

    @property
    def is_ratio(self) -> bool:
        """Whether ``estimand`` is a ratio of positive things, which is never tested against 0."""
        definition, survey = self.estimand.definition, self.estimand.scope.survey
        return bool(definition.divisors) and definition.is_multiplicative(definition.signs(survey))

    def null(self, stated: float | None = None) -> Floats:
        """The value of ``estimand`` that a test is of, in each group.

        By default it is the one that makes the statistic 0. A ratio cannot be 0, whether it is a
        quotient or comes from `exp`, and is tested against 1.
        """
        value = self.unscaled.value
        if stated is None and not self.scale.steps:
            return np.full(self.count, float(self.is_ratio))
        if stated is None:
            null = self.scale.root(0.0, value, otherwise=0.0)
            return np.where(null == 0, 1.0, null) if self.is_ratio else null
        null = self.scale.root(stated, value)
        if (np.isnan(null) & np.isfinite(value)).any():
            raise InputError(f"null is {stated:g}, which {self.label} can never be.")
        return null

    @property
    def logarithm_scales(self) -> list[Scale]:
        """For each group, the function of a logarithm that the statistic is, if it is one."""
        plain, logged = self.scale.of_logarithm, Scale((Exp(), *self.scale.steps)).of_logarithm
        return [logged if log else plain for log in np.full(self.count, self.unscaled.log_scale)]

    def describe(self, group: int) -> str:
        return self.estimand.scope.groups.describe(self.label, group)

    def shown_null(self, stated: float | None = None) -> Floats:
        """As `null`, on the statistic's own scale."""
        return self.scale(self.null(stated))

    def notes_by_group(self) -> list[list[Note]]:
        """Each group's notes, or the reason why it has no estimate."""
        found: list[dict[str, Note]] = [{} for _ in range(self.count)]
        for note in self.notes:
            text = note.text
            for g in range(self.count) if note.groups is None else note.groups:
                found[g].setdefault(text, note)
        for g, reason in self.empty.items():
            found[g] = {reason: Note("no_estimate", reason=reason)}
        return [list(notes.values()) for notes in found]

    def texts(self) -> list[list[str]]:
        return [[note.text for note in notes] for notes in self.notes_by_group()]

    def warnings(self) -> Iterator[tuple[int, Note]]:
        """Each of its cautions, with a group that it is about."""
        for note in self.notes:
            if note.category is not None:
                groups = range(self.count) if note.groups is None else note.groups
                explains_gap = note.category is ModelWarning
                yield from ((g, note) for g in groups if explains_gap or g not in self.empty)


class Setting(NamedTuple):
    """What must be known of an estimator, to complete and check its figures."""

    survey: Survey
    estimation: Callable[[list[Estimand], float], list[Estimates]]
    """Gives the bare figures of some statistics, with intervals of a level."""
    knowledge: Knowledge
    fpc: bool
    has_intervals: bool
    remedy: str
    level: float
    visible: Floats | float
    """How much of each row's variance still shows after the weighting steps."""


def _reviewed(
    estimand: Estimand, estimates: Estimates, support: Support, setting: Setting
) -> Estimates:
    """With the notes that the figures call for, and without any interval that means nothing."""
    if not estimand.scope.design.has_scale and any(p.definition.is_total for p in estimand.parts):
        estimates = estimates.with_notes([Note("normalised_weights")])
    if not setting.has_intervals:
        return estimates.with_notes([Note("no_interval")])
    certain = estimand.census & setting.fpc
    estimates, unsupported = _without_spread(estimand, estimates, support, setting.fpc)
    exempt = certain | unsupported | estimates.zero_width_expected
    flat = (estimates.upper - estimates.lower <= NEGLIGIBLE * np.abs(estimates.value)) & ~exempt
    if flat.any():  # No width is as it should be, if the facts or the strata fix the statistic.
        flat = flat & ~setting.knowledge.determines(estimand, estimand.scope.design.weights)
    notes = notes_for(flat, "no_width")
    notes += _impossible_limits(estimand, estimates)
    too_short = too_little_support(estimates, support, setting.visible, setting.level)
    notes += notes_for(too_short & ~exempt, "few_units", remedy=setting.remedy)
    if estimates.kept is None:
        psus = np.where(estimates.varies & ~exempt, support.psus.round(), np.inf)
        notes += notes_for(psus == 1, "one_psu_dominates", fewest=_FEW_PSUS)
        notes += notes_for((psus > 1) & (psus < _FEW_PSUS), "few_psus", fewest=_FEW_PSUS)
    if estimates.skewness is not None:
        is_skewed = estimates.varies & too_skewed(estimand, estimates.skewness)
        is_skewed &= estimates.se > FILE_ROUNDING * np.abs(estimates.value)
        notes += notes_for(is_skewed, "skewed", remedy=setting.remedy)
    return estimates.with_notes(notes)


def _without_spread(
    estimand: Estimand, estimates: Estimates, support: Support, fpc: bool
) -> tuple[Estimates, Bools]:
    """Rows that cannot show a spread give no interval. It also returns the groups that have such.

    A total's error does not vanish in one cluster, since the others count as zeros. It keeps its
    interval, and R's other errors are kept too, but not without a warning.
    """
    alone, blind, unseen = np.zeros((3, estimand.scope.count), dtype=bool)
    is_open = np.isfinite(estimates.value) & ~(estimand.census & fpc)
    for part in estimand.parts:
        uncertain = is_open & ~(part.scope.census & (fpc or part is not estimand))
        single = in_one_cluster(part.scope) & uncertain
        alone |= single
        blind |= single & ~(part.definition.is_total & (estimates.se > 0))
        unseen |= (
            uncertain & part.scope.all_certain & fpc & ~np.asarray(estimates.zero_width_expected)
        )
    alone |= (of_model := is_open & support.has_a_side_in_one_psu)
    is_simulated = estimates.draws is not None
    blind |= (of_model | unseen) & is_simulated
    lone = alone & ~unseen
    notes = notes_for(lone & blind, "one_cluster") + notes_for(lone & ~blind, "one_cluster_rough")
    estimates = estimates.with_notes(notes + notes_for(unseen, "all_certain"))
    return estimates.without_intervals(blind), alone | unseen


def _impossible_limits(estimand: Estimand, estimates: Estimates) -> list[Note]:
    """R's symmetric limits are kept even where they are impossible, but not without a warning."""
    definition = estimand.definition
    signs = definition.signs(estimand.scope.survey) if definition.divisors else {}
    is_ratio = bool(definition.divisors) and definition.is_multiplicative(signs)
    least, most = definition.possible(signs if is_ratio else {})
    slack = NEGLIGIBLE * np.maximum(np.abs(estimates.value), 1)
    outside = (estimates.lower < least - slack) | (estimates.upper > most + slack)
    remedy = 'The interval="guarded" of PolyaPosterior stays inside.'
    if is_ratio:
        remedy = "For a / b write pp.exp(pp.log(a) - pp.log(b)), whose limits are above 0."
    elif estimand.is_share:
        remedy = (
            'DesignBased and RegressionEstimator take share_interval="logit" or "beta", which stay '
            "inside."
        )
    return notes_for(
        outside, "impossible_limit", least=f"{least:g}", most=f"{most:g}", remedy=remedy
    )


def _blanked(estimates: Estimates, empty: Mapping[int, str]) -> Estimates:
    if not empty:
        return estimates
    gone = np.zeros(estimates.value.size, dtype=bool)
    gone[list(empty)] = True
    return estimates.where(gone, value=np.nan).without_intervals(gone)


def _undefined(label: str, groups: Groups, estimates: Estimates, reason: str) -> dict[int, str]:
    lacking = np.flatnonzero(~np.isfinite(estimates.value)).tolist()
    return {g: f"{groups.describe(label, g)} is undefined here: {reason}." for g in lacking}


def answers_to(definitions: Sequence[Definition], groups: Groups, setting: Setting) -> list[Answer]:
    """A statistic that ignores the table's groups has one answer for them all."""
    answers: dict[int, Answer] = {}
    for ignores, grouping in ((False, groups), (True, groups.together(setting.survey))):
        chosen = {k: one for k, one in enumerate(definitions) if one.ignores_groups == ignores}
        if chosen:
            answers.update(zip(chosen, _answers(list(chosen.values()), grouping, setting)))
    return [answers[k] for k in range(len(definitions))]


def _answers(definitions: Sequence[Definition], groups: Groups, setting: Setting) -> list[Answer]:
    """A function of one statistic is answered through that statistic."""
    survey, unscaled = setting.survey, [definition.unscaled() for definition in definitions]
    estimands = [inner.bind(survey, groups) for inner, _ in unscaled]
    bare, answers = setting.estimation(estimands, setting.level), []
    for definition, (_, scale), estimand, found in zip(definitions, unscaled, estimands, bare):
        label = str(definition)
        empty = _undefined(label, groups, found, estimand.why_undefined) | dict(estimand.empty)
        support = Support(estimand, survey.design.weights, setting.fpc)
        found = _reviewed(estimand, _blanked(found, empty), support, setting)
        for divisor in estimand.definition.divisors:
            if divisor.can_change_sign(survey):  # Where it does, the quotient runs out to infinity.
                limits = answers_to([divisor], groups, setting)[0].estimates
                near_zero = (limits.lower < 0) & (limits.upper > 0) & found.varies
                found = found.with_notes(notes_for(near_zero, "divisor_near_zero", divisor=divisor))
        shown = found.rescaled(scale)
        reason = "the function has no finite value at the estimate"
        empty = _undefined(label, groups, shown, reason) | empty
        notes = (*estimand.notes, *found.notes)
        shown = _blanked(shown, empty)
        answers.append(Answer(label, estimand, scale, shown, found, notes, empty, support))
    return answers


def warn_briefly(answers: Sequence[Answer], shared: Sequence[Note]) -> None:
    """Issue the warnings about the estimator, then the first few about rows, and count the rest."""
    warn_of(merged(shared))
    distinct = {
        (k, g, note.text): (answer, g, note)
        for k, answer in enumerate(answers)
        for g, note in answer.warnings()
    }
    counters: dict[str, Iterator[int]] = defaultdict(itertools.count)
    one_of_each_first = sorted(distinct.values(), key=lambda item: next(counters[item[2].text]))
    most = len(distinct) if len(answers) == answers[0].count == 1 else _MOST_WARNINGS
    shown, rest = one_of_each_first[:most], one_of_each_first[most:]
    warn_of(note.inside("about_row", row=answer.describe(g)) for answer, g, note in shown)
    for category in dict.fromkeys(note.category for _, _, note in rest):
        alike = [note for _, _, note in rest if note.category is category]
        warn_of([alike[0].inside("more_warnings", count=len(alike))])


def distinct_texts(notes: Sequence[Note]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note.text for note in merged(notes)))
