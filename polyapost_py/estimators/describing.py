"""A paper's first table, put together from an estimator's summaries and tests."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design.columns import Columns
from ..design.domains import indicator
from ..design.labels import as_text, listing
from ..design.sample import Survey
from ..errors import InputError, UnsupportedError
from ..results import rows
from ..results.rows import Subject
from ..statistics import vocabulary
from ..statistics.scope import Scope
from ..statistics.statistic import Statistic
from ..support.checks import Bools, Ints
from ..support.notes import Note, warn_of
from ..support.notices import collecting

_FEW_CODES = 7
"""Whole numbers with no more different values than this may well be codes."""


class Variable(NamedTuple):
    column: Hashable
    label: str
    kind: str
    """One of "mean", "median" and "levels"."""
    statistics: dict[str, Statistic]
    levels: Sequence[Any] = ()


def _variable(survey: Survey, name: Hashable, label: str, kind: str | None) -> Variable:
    column = survey.columns.column(name)
    if kind == "median":
        return Variable(name, label, kind, {kind: vocabulary.median(name)})
    if kind is None and column.kind in ("numbers", "conditions", "dates"):
        if not survey.profile(name).is_indicator:  # Dates are refused here.
            return Variable(name, label, "mean", {"mean": vocabulary.mean(name)})
        return Variable(name, label, "levels", {"%": vocabulary.share(name, True)}, [True])
    levels = column.labels.declared
    shares = {f"{as_text(level)}, %": vocabulary.share(name, level) for level in levels}
    return Variable(name, label, "levels", shares, levels)


def read_variables(survey: Survey, wanted: Any, median: Any, categorical: Any) -> list[Variable]:
    columns = survey.columns

    def listed(names: Any) -> list[Hashable]:
        return list(names) if isinstance(names, pd.Index) else columns.names(names)

    labels = dict(wanted) if isinstance(wanted, Mapping) else {c: c for c in listed(wanted)}
    kinds = dict.fromkeys(listed(median), "median") | dict.fromkeys(listed(categorical), "levels")
    if len(kinds) < len(listed(median)) + len(listed(categorical)):
        raise InputError("A column is named twice in median and categorical.")
    if strays := [name for name in kinds if name not in labels]:
        raise InputError(f"{listing(strays)} must be among the columns to describe too.")
    if not labels or len(set(map(str, labels.values()))) < len(labels):
        raise InputError("Give at least one column to describe, and each its own label.")
    columns.table.read(labels)
    return [_variable(survey, name, str(label), kinds.get(name)) for name, label in labels.items()]


def _p_value(
    estimator: Any, columns: Columns, variable: Variable, by: Hashable, n: pd.Series
) -> tuple[float, str]:
    """With the reason, if there is none. ``n`` has each group's rows, and last their total."""
    name, groups = variable.column, [group for group, count in n.iloc[:-1].items() if count]
    if len(groups) < 2:
        return np.nan, "fewer than two groups have it."

    def hypotheses() -> list[Statistic]:
        if variable.kind == "levels":
            return [vocabulary.independence(name, by)]
        statistic = vocabulary.mean(name)
        if variable.kind == "median":
            common = estimator.estimate(vocabulary.median(name).where(by, groups)).value
            scale = columns.column(name).scale
            statistic = vocabulary.cdf(name, scale[int(common)] if scale else common)
        first, *others = (statistic.where(by, group) for group in groups)
        return [other - first for other in others]

    try:
        with collecting():  # The estimates have given the same warnings.
            test = estimator.test(hypotheses())
    except (InputError, UnsupportedError) as error:
        return np.nan, str(error)
    return test.p_value, "" if np.isfinite(test.p_value) else test.notes[-1]


def _doubts(columns: Columns, variable: Variable) -> list[Note]:
    if variable.kind != "mean":
        return []
    values = np.unique(columns.numbers(variable.column))
    values = values[~np.isnan(values)]
    if not 0 < values.size <= _FEW_CODES or (values % 1).any():
        return []
    return [Note("averaged_codes", variable=variable.label, count=values.size)]


def described(
    estimator: Any, scope: Scope, variables: Sequence[Variable], by: Any, level: float
) -> pd.DataFrame:
    def count(chosen: Bools | bool) -> Ints:
        """How many of some sampled rows each group has, and last all the groups."""
        found = scope.sums(scope.design.counted & chosen).astype(np.int64)
        return found if by is None else np.append(found, found.sum())

    columns = scope.survey.columns
    entries = [(v, name, statistic) for v in variables for name, statistic in v.statistics.items()]
    statistics = [statistic.named(f"{v.label}, {name}") for v, name, statistic in entries]
    table = estimator.summary(statistics, by=by, level=level, extras=["n"], total=by is not None)
    known = rows.known_of(table, (*rows.FOR_POOLING, *rows.SIZES))
    footnotes = dict(rows.footnotes_of(table))
    n = table["n"].to_numpy().reshape(-1, len(entries))
    groups = table.index.get_level_values(0)[:: len(entries)]
    counts: list[Ints] = []
    p_values, notes = [], list(table.attrs["notes"])
    for variable in variables:
        sizes, p = n[:, len(counts)], np.nan
        if by is not None:
            p, reason = _p_value(estimator, columns, variable, by, pd.Series(sizes, groups))
            if reason:
                notes.append(f"There is no test of {variable.label}: {reason}")
                footnotes[notes[-1]] = [f"No test could be made of {variable.label}."]
        labels = columns.labels(variable.column) if variable.levels else None
        counts += [count(indicator(labels, [one])) for one in variable.levels if labels] or [sizes]
        p_values += [p] * len(variable.statistics)
        warn_of(doubts := _doubts(columns, variable))
        notes += [note.text for note in doubts]
        footnotes |= {note.text: [note.footnote] for note in doubts}
    added = {"count": np.transpose(counts), "missing": count(True)[:, None] - n}
    if by is not None:
        added["p"] = np.tile(p_values, (len(n), 1))
        notes.append(_what_p_tests(variables))
    for name, values in added.items():
        table.insert(table.columns.get_loc("note"), name, values.ravel())
    index = {
        "variable": [variable.label for variable, _, _ in entries] * len(n),
        "statistic": [name for _, name, _ in entries] * len(n),
    }
    index = index if by is None else {by: table.index.get_level_values(0), **index}
    table.index = pd.MultiIndex.from_arrays(list(index.values()), names=list(index))
    table.attrs |= {"notes": tuple(notes), "described": True}
    known["subject"] = [_subject(variable, name) for variable, name, _ in entries] * len(n)
    rows.remember(table, known, footnotes)
    # Levels and groups that occur only outside the sample's domain are left out.
    declared = [columns.column(variable.column).kind == "categories" for variable, *_ in entries]
    only_row = [len(v.statistics) == 1 for v, *_ in entries]
    occurs = (added["count"][-1] > 0) | np.logical_or(declared, only_row)
    return table[np.outer(count(True) > 0, occurs).ravel()].copy()


def _subject(variable: Variable, name: str) -> Subject:
    if variable.kind != "levels":
        return Subject(variable.kind.title(), (variable.label,))
    return Subject("Percentage", (variable.label,), name.removesuffix("%").removesuffix(", "))


def _what_p_tests(variables: Sequence[Variable]) -> str:
    methods = {
        "mean": "Wald's F for means",
        "median": "Wald's F on the shares up to the common median for medians",
        "levels": "Rao and Scott's F for percentages",
    }
    used = (text for kind, text in methods.items() if any(v.kind == kind for v in variables))
    return f"p tests that the groups do not differ, by {'; '.join(used)}."
