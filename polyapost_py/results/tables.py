"""From answers to an `Estimate`, or to a table."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..errors import InputError
from ..intervals.estimates import FIELDS, Estimates
from ..sampler import diagnostics
from ..statistics.scope import Groups
from ..support.checks import Floats
from ..support.notes import Note
from ..support.threads import cores, in_parallel
from . import rows
from .answer import Answer, distinct_texts
from .estimate import Estimate, LazyDraws

TOTAL = "Total"


def _draws_of_one_group(estimates: Estimates) -> Floats:
    make = estimates.own_draws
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
        null=float(answer.scale(answer.null())[0]),
        _scale=scale,
    )


def _index(groups: Groups, parts: Sequence[Sequence[Answer]]) -> pd.Index:
    """Categories keep their order, with any "Total" last."""
    labels, columns = [own.label for own in parts[0]], parts[0][0].estimand.scope.survey.columns
    if not groups.names:
        return pd.Index(labels, name="statistic")
    arrays = []
    for name, levels in zip(groups.names, zip(*groups.keys)):
        known, kind = columns.labels(name), columns.series(name).dtype
        order = known.declared if groups.unsampled else known.levels
        if len(parts) > 1:
            if TOTAL in order:
                raise InputError(f"Column {name!r} has a level {TOTAL!r} already; rename it.")
            levels, order = (*levels, TOTAL), [*order, TOTAL]
        values = pd.Index(levels, tupleize_cols=False).repeat(len(labels))
        if len(parts) > 1 or isinstance(kind, pd.CategoricalDtype):
            values = pd.CategoricalIndex(values, order, ordered=getattr(kind, "ordered", False))
        arrays.append(values)
    statistics = labels * (len(arrays[0]) // len(labels))
    return pd.MultiIndex.from_arrays([*arrays, statistics], names=[*groups.names, "statistic"])


def _tested(answer: Answer, stated: float | None) -> Floats:
    return answer.scale(answer.null(stated))


def _what_p_tests(answers: Sequence[Answer], stated: float | None) -> str:
    by_null: dict[str, dict[str, None]] = {}
    for answer in answers:
        for null in np.unique(_tested(answer, stated)[np.isfinite(answer.estimates.value)]):
            by_null.setdefault(f"{round(null, 12) + 0:.6g}", {})[answer.label] = None
    if len(by_null) <= 1:
        return f"p tests that the statistic is {next(iter(by_null), 0)}."
    cases = (f"{null} for {listing(labels, 3)}" for null, labels in by_null.items())
    return f"p tests that the statistic is {'; and '.join(cases)}."


def _row_notes(answer: Answer, has_p: bool, stated: float | None) -> Any:
    """A quotient's row says what its p tests, since either 0 or 1 could be meant."""
    texts = answer.texts()
    if has_p and stated is None and answer.estimand.formula.divisors:
        for g, null in enumerate(_tested(answer, None)):
            is_plain = abs(null) < 1e-12 and (answer.is_ratio or answer.scale.steps)
            if not is_plain and g not in answer.empty:
                texts[g].append(f"p tests that this is {null:.6g}; for another value give null=.")
    return np.array([" ".join(own) for own in texts], dtype=object)


def as_table(
    groups: Groups,
    parts: Sequence[Sequence[Answer]],
    extras: Mapping[str, Callable[[Answer], Any]],
    null: float | None,
    shared: Sequence[Note],
    design_df: Callable[[Answer], Any],
) -> pd.DataFrame:
    """A row for each group and statistic. A second part has the answers for all groups together."""

    def column(of_answer: Callable[[Answer], Any]) -> Any:
        blocks = (
            np.array([np.full(count, of_answer(answer)) for answer in own]).T.ravel()
            for own, count in zip(parts, (len(groups.keys), 1))
        )
        return np.concatenate(list(blocks))

    table = {field: column(operator.attrgetter(f"estimates.{field}")) for field in FIELDS}
    if parts[0][0].estimates.draws is not None:
        measures = diagnostics.ess, diagnostics.rhat, diagnostics.mcse
        table |= dict.fromkeys(("ess", "mcse", "rhat"))

        def diagnose(k: int) -> None:
            table[measures[k].__name__] = column(functools.partial(_of_draws, measures[k]))

        in_parallel(diagnose, len(measures), cores() if table["value"].size > 20 else 1)
    table |= {name: column(extra) for name, extra in extras.items()}
    table["note"] = column(lambda answer: _row_notes(answer, "p" in extras, null)).tolist()
    frame = pd.DataFrame(table, _index(groups, parts))
    known = rows.Rows(
        column(lambda answer: answer.estimates.df),
        column(lambda answer: _tested(answer, null)),
        column(lambda answer: answer.possible[0]),
        column(lambda answer: answer.possible[1]),
        column(lambda answer: np.array(answer.logarithm_scales, dtype=object)),
        rows.Sizes(*map(column, (lambda a: a.support.rows, design_df, lambda a: a.whole))),
    )
    notes = distinct_texts(shared) + ((_what_p_tests(parts[0], null),) if "p" in extras else ())
    frame.attrs = {"notes": notes, rows.ATTRIBUTE: rows.encoded(frame, known)}
    return frame


def _of_draws(measure: Callable[[Floats], Any], answer: Answer) -> Any:
    return measure(answer.estimates.by_chain)
