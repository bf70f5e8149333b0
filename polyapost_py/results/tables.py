"""From answers to an `Estimate`, or to a table."""

from __future__ import annotations

import functools
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..design.crossing import plain_columns
from ..design.domains import domain_label
from ..design.labels import as_text, listing
from ..errors import InputError
from ..intervals.estimates import FIELDS, Estimates
from ..models.estimands import Coefficient
from ..sampler import diagnostics
from ..statistics.definition import Definition, Estimand
from ..statistics.quantiles import Quantile
from ..statistics.scales import Exp
from ..statistics.scope import Groups
from ..statistics.smooth import Cdf, Count, Mean, Share, Total
from ..support import checks
from ..support.checks import Floats
from ..support.notes import Note, merged
from ..support.threads import cores, in_parallel
from . import rows
from .answer import Answer, distinct_texts
from .estimate import Estimate, LazyDraws
from .hypotheses import p_values
from .rows import Subject

TOTAL = "Total"

_EXPONENTIALS = {
    "Log odds ratio": "Odds ratio",
    "Log rate ratio": "Rate ratio",
    "Log ratio of means": "Ratio of means",
    "Coefficient": "Exponential of coefficient",
}


def _draws_of_one_group(estimates: Estimates) -> Floats:
    make = estimates.all_draws
    draws = np.asarray(estimates.draws) if make is None else make()
    return draws.reshape(estimates.chains, -1).copy()


def as_estimate(answer: Answer, shared: Sequence[Note], level: float, method: str) -> Estimate:
    estimates, (notes,) = answer.estimates, answer.texts()
    if answer.empty:
        raise InputError(notes[0])
    value, se, lower, upper = (float(getattr(estimates, field)[0]) for field in FIELDS)
    (scale,), draws = answer.logarithm_scales, None
    if estimates.draws is not None:
        make = functools.partial(_draws_of_one_group, estimates)
        draws = LazyDraws(make, estimates.by_chain[:, :, 0])
    return Estimate(
        value,
        se,
        lower,
        upper,
        level,
        answer.label,
        method,
        (*notes, *distinct_texts(shared)),
        draws,  # type: ignore[arg-type]
        float(np.min(estimates.df)),
        answer.possible,
        bool(scale.steps),
        null=float(answer.shown_null()[0]),
        _scale=scale,
    )


Part = tuple[Groups, Sequence[Answer]]
"""A table's groups, or those of one of its margins, with an answer for each statistic."""


def _index(parts: Sequence[Part]) -> pd.Index:
    """Categories keep their order, with any "Total" last."""
    groups, answers = parts[0]
    labels, columns = [answer.label for answer in answers], answers[0].estimand.scope.survey.columns
    if not groups.names:
        return pd.Index(labels, name="statistic")
    keys = [dict(zip(margin.names, key)) for margin, _ in parts for key in margin.keys]
    arrays = []
    for name in groups.names:
        known, kind = columns.labels(name), columns.series(name).dtype
        order = known.declared if groups.unsampled else known.levels
        if len(parts) > 1:
            if TOTAL in order:
                raise InputError(f"Column {name!r} has a level {TOTAL!r} already; rename it.")
            order = [*order, TOTAL]
        levels = [key.get(name, TOTAL) for key in keys]
        values = pd.Index(levels, tupleize_cols=False).repeat(len(labels))
        if len(parts) > 1 or isinstance(kind, pd.CategoricalDtype):
            values = pd.CategoricalIndex(values, order, ordered=getattr(kind, "ordered", False))
        arrays.append(values)
    names = [*groups.names, "statistic"]
    return pd.MultiIndex.from_arrays([*arrays, labels * len(keys)], names=names)


@np.errstate(divide="ignore", invalid="ignore")
def _design_effects(answer: Answer, weights: Floats, fpc: bool) -> Floats:
    """Each variance over that of a simple random sample of as many rows from the same domain.

    That sample is drawn without replacement only if the design's own variance has a finite
    population correction. So the scale of the weights cannot matter when they are all we have.
    """
    estimand, scope = answer.estimand, answer.estimand.scope
    if not estimand.definition.has_derivative:
        return np.full(scope.count, np.nan)
    n, design = scope.n, scope.design
    linear, size = estimand.linearise(weights), scope.sums(weights)
    if linear.shared:  # It depends on other rows than the domain's.
        return np.full(scope.count, np.nan)
    influence = linear.influence
    centred = influence - scope.for_rows(scope.sums(weights * influence) / size)
    simple = size * scope.sums(weights * centred**2) / (n - 1)
    if isinstance(estimand.definition, Count):  # It varies only as the domain's share of all does.
        n, everyone = scope.everyone.n, weights.sum()
        simple, size = size * (everyone - size) / (n - 1) * (scope.n < n), everyone
    if fpc and design.as_drawn.stages[0].in_population is not None and design.has_scale:
        simple *= np.where(size > n * (1 + 1e-9), 1 - n / size, 1)
    return np.where(simple > 0, answer.unscaled.se**2 / simple, np.nan)


@np.errstate(divide="ignore", invalid="ignore")
def coefficient_of_variation(estimates: Estimates) -> Floats:
    return np.where(estimates.value != 0, estimates.se / np.abs(estimates.value), np.nan)


def margin_of_error(estimates: Estimates) -> Floats:
    """The distance to the farther limit, so that the estimate plus or minus it holds both."""
    return np.maximum(estimates.upper - estimates.value, estimates.value - estimates.lower)


def read_extras(extras: str | Sequence[str], null: float | None) -> list[str]:
    names = extras if isinstance(extras, Iterable) and not isinstance(extras, str) else [extras]
    wanted = [checks.choice(name, "An entry of extras", rows.EXTRAS) for name in names]
    return wanted if null is None else [*wanted, "p"]


def extra_columns(
    level: float, null: float | None, weights: Floats, fpc: bool, df: Callable[[Estimand], Floats]
) -> dict[str, Callable[[Answer], Any]]:
    return {
        "n": lambda answer: answer.estimand.n,
        "deff": lambda answer: _design_effects(answer, weights, fpc),
        "df": lambda answer: df(answer.estimand),
        "p": lambda answer: p_values(answer.unscaled, answer.null(null), level),
        "cv": lambda answer: coefficient_of_variation(answer.estimates),
        "moe": lambda answer: margin_of_error(answer.estimates),
    }


def _plain_subject(estimand: Estimand) -> Subject | None:
    definition = estimand.definition
    names = tuple(map(str, definition.numeric))
    if isinstance(definition, Share):
        level = " or ".join(map(as_text, definition.settings))
        return Subject("", tuple(map(str, plain_columns(definition.categorical[0]))), level)
    if isinstance(definition, Cdf):
        return Subject("", names, f"≤ {as_text(definition.settings[0])}")
    if isinstance(definition, Quantile):
        return Subject("Median" if definition.p == 0.5 else f"{definition.p:g}-quantile", names)
    if type(definition) in (Mean, Total, Count):
        return Subject(type(definition).__name__, names or ("All",))
    if not isinstance(definition, Coefficient):
        return None
    matrix = definition.matrix(estimand.scope.survey)
    if (parts := matrix.parts.get(definition.name)) is None:  # A combination of coefficients.
        return None
    variables, levels, references = zip(*sorted(parts or [("(Intercept)", "", "")]))
    poisson = "Log rate ratio" if matrix.offset.any() else "Log ratio of means"
    measure = {"binomial": "Log odds ratio", "poisson": poisson}.get(definition.fit.family)
    if measure is None or any(level and not base for level, base in zip(levels, references)):
        measure = "Coefficient"  # With no reference level it is no ratio.
    level = " \N{MULTIPLICATION SIGN} ".join(filter(None, levels))
    return Subject(measure, variables, level, references[0] if len(parts) == 1 else "")


def _subject_of(asked: Definition, answer: Answer) -> Subject:
    """Whatever is not a plain statistic, a percentage or a model's ratio goes by its label."""
    found, steps = _plain_subject(answer.estimand), answer.scale.steps
    as_share = {1.0: "Proportion", 100.0: "Percentage"}.get(round(answer.whole, 9), "")
    measure = found.measure if found and not steps else ""
    if found and steps == (Exp(),):
        measure = _EXPONENTIALS.get(found.measure, "")
    if as_share and answer.scale(0.0) == 0:
        measure = as_share
    if not (found and measure) or (asked.label is not None and not asked.row_of):
        return Subject(measure or as_share, (answer.label,))
    domain = asked.row_of or domain_label(answer.estimand.definition.domain)
    if asked.involves_overall:
        domain = ", ".join(filter(None, [domain, "all groups together"]))
    return replace(found, measure=measure, domain=domain)


def _what_p_tests(answers: Sequence[Answer], stated: float | None) -> str:
    by_null: dict[str, dict[str, None]] = {}
    for answer in answers:
        nulls = answer.shown_null(stated)
        is_shown = np.isfinite(answer.estimates.value) | (len(answer.empty) == answer.count)
        for null in np.unique(nulls[is_shown & np.isfinite(nulls)]):
            by_null.setdefault(f"{round(null, 12) + 0:.6g}", {})[answer.label] = None
    if len(by_null) <= 1:
        return f"p tests that the statistic is {next(iter(by_null), 0)}."
    cases = (f"{null} for {listing(labels, 3)}" for null, labels in by_null.items())
    return f"p tests that the statistic is {'; and '.join(cases)}."


def _for_readers(note: Note) -> Any:
    is_a_count = note.code == "left_out"
    return (note.fields["column"], note.fields["count"]) if is_a_count else note.footnote


def _left_out_of_all_parts(answer: Answer) -> dict[int, list[tuple[str, int]]]:
    """For each group and column: the parts' counts together, but no more rows than are missing."""
    scope, counts = answer.estimand.scope, Counter[tuple[int, str]]()
    if not (scope.dropped and len(answer.estimand.parts) > 1):
        return {}
    for note in answer.notes:
        for g in note.groups if note.code == "left_out" and note.groups is not None else ():
            counts[g, note.fields["column"]] += note.fields["count"]
    codes, found = scope.groups.codes, defaultdict(list)
    missing = np.bincount(codes[(codes >= 0) & scope.missing], minlength=scope.count)
    for (g, column), count in counts.items():
        found[g].append((column, min(count, int(missing[g]))))
    return found


def _row_notes(
    answer: Answer, has_p: bool, stated: float | None, footnotes: dict[str, Any], counted: bool
) -> Any:
    """A quotient's row says what its p tests, since either 0 or 1 could be meant. Rows that were
    left out need no note where they are ``counted`` in a column."""
    found, left_out = [], _left_out_of_all_parts(answer)
    is_quotient = has_p and stated is None and answer.estimand.definition.divisors
    is_ratio = is_quotient and (answer.is_ratio or answer.scale.steps)
    for g, (notes, null) in enumerate(zip(answer.notes_by_group(), answer.shown_null())):
        notes = [note for note in notes if not (counted and note.code == "left_out")]
        texts = [note.text for note in notes]
        for_readers = [*map(_for_readers, notes), *left_out.get(g, ())]
        is_plain = is_ratio and abs(null) < 1e-12
        if is_quotient and not is_plain and g not in answer.empty:
            texts.append(f"p tests that this is {null:.6g}; for another value give null=.")
            for_readers.append(f"p tests that this is {null:.6g}.")
        found.append(" ".join(texts))
        footnotes[found[-1]] = [*dict.fromkeys([*footnotes.get(found[-1], ()), *for_readers])]
    return np.array(found, dtype=object)


def as_table(
    parts: Sequence[Part],
    asked: Sequence[Definition],
    wanted: Sequence[str],
    extras: Mapping[str, Callable[[Answer], Any]],
    null: float | None,
    shared: Sequence[Note],
    counts_missing: bool,
) -> pd.DataFrame:
    """A row for each group and statistic. The later parts are totals."""

    def column(of_answer: Callable[[Answer], Any]) -> Any:
        blocks = (
            np.array([np.full(len(groups.keys), of_answer(answer)) for answer in answers]).T.ravel()
            for groups, answers in parts
        )
        return np.concatenate(list(blocks))

    _, first = parts[0]
    table = {field: column(operator.attrgetter(f"estimates.{field}")) for field in FIELDS}
    if first[0].estimates.draws is not None:
        measures = diagnostics.ess, diagnostics.rhat, diagnostics.mcse
        table |= dict.fromkeys(("ess", "mcse", "rhat"))

        def diagnose(k: int) -> None:
            table[measures[k].__name__] = column(lambda a: measures[k](a.estimates.by_chain))

        in_parallel(diagnose, len(measures), cores() if table["value"].size > 20 else 1)
    table |= {name: column(extras[name]) for name in dict.fromkeys(wanted)}
    said = merged(shared)
    in_one = [_for_readers(note) for note in shared if note not in said]
    footnotes = {n.text: [_for_readers(n)] if n in shared else in_one for n in said}
    has_p = "p" in wanted
    table["note"] = column(lambda a: _row_notes(a, has_p, null, footnotes, counts_missing)).tolist()
    frame = pd.DataFrame(table, _index(parts))
    subjects, df = list(map(_subject_of, asked, first)), column(extras["df"])
    known = {
        "df": column(lambda answer: answer.estimates.df),
        "null": column(lambda answer: answer.shown_null(null)),
        "least": column(lambda answer: answer.possible[0]),
        "most": column(lambda answer: answer.possible[1]),
        "scale": column(lambda answer: np.array(answer.logarithm_scales, dtype=object)),
        "n": column(lambda answer: answer.support.rows),
        "design_df": np.where(np.isinf(df), column(lambda answer: answer.estimand.scope.df), df),
        "whole": column(lambda answer: answer.whole),
        "unit_variance": column(lambda answer: answer.unit_variance),
        "subject": subjects * (len(frame) // len(subjects)),
    }
    what_p_tests = (_what_p_tests(first, null),) if has_p else ()
    frame.attrs["notes"] = distinct_texts(shared) + what_p_tests
    rows.remember(frame, known, footnotes)
    if len(parts) <= 2:
        return frame
    return frame.iloc[np.lexsort(frame.index.codes[-2::-1])]
