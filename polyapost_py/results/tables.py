"""From figures and notes to an `Estimate` or a table, and to the warnings that go with them."""

from __future__ import annotations

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, ModelWarning
from ..intervals.estimates import Estimates
from ..sampler import diagnostics
from ..statistics.formula import Estimand
from ..statistics.scales import Exp, Scale
from ..statistics.scope import Note
from ..support.checks import Floats
from ..support.notices import warn
from ..support.threads import cores, in_parallel
from .estimate import Estimate

_MOST_WARNINGS = 3

TOTAL = "Total"

FIELDS = "value", "se", "lower", "upper"


class Answer(NamedTuple):
    """What an estimator made of one statistic. ``shared`` notes concern all that it estimates."""

    estimand: Estimand
    estimates: Estimates
    unscaled: Estimates
    """Those of ``estimand``, of which the statistic that was asked for is the function
    ``scale``."""
    scale: Scale
    shared: Sequence[Note]

    @property
    def possible(self) -> tuple[float, float]:
        least, most = self.scale.limits(*self.estimand.formula.possible({}))
        return float(least), float(most)

    @property
    def log_scale(self) -> bool:
        return self.scale.steps[-1:] == (Exp(),)

    def notes(self) -> list[list[str]]:
        """Each group's own notes."""
        scope = self.estimand.scope
        texts: list[dict[str, None]] = [{} for _ in range(scope.count)]
        for note in scope.notes:
            for g in range(scope.count) if note.groups is None else note.groups:
                texts[g][note.text] = None
        return [[scope.empty[g]] if g in scope.empty else list(t) for g, t in enumerate(texts)]

    def warnings(self) -> Iterator[tuple[int, Note]]:
        """Each of its own cautions, with a group that it is about."""
        scope = self.estimand.scope
        for note in scope.notes:
            if note.category is not None:
                groups = range(scope.count) if note.groups is None else note.groups
                explains_gap = note.category is ModelWarning
                yield from ((g, note) for g in groups if explains_gap or g not in scope.empty)


def warn_of(notes: Sequence[Note]) -> None:
    """Issue those notes that are warnings, once each."""
    for text, category in {note.text: note.category for note in notes}.items():
        if category is not None:
            warn(text, category)


def warn_briefly(answers: Sequence[Answer]) -> None:
    """Issue the warnings about the estimator, then the first few about rows, and count the rest."""
    warn_of(answers[0].shared)
    found = list(
        {
            (k, g, note.text): (answer.estimand.scope, g, note)
            for k, answer in enumerate(answers)
            for g, note in answer.warnings()
        }.values()
    )
    one_row = len(answers) == answers[0].estimand.scope.count == 1
    counters: dict[str, Iterator[int]] = defaultdict(itertools.count)
    ranks = [next(counters[note.text]) for _, _, note in found]
    found = [found[k] for k in np.argsort(ranks, kind="stable")]  # One of each kind comes first.
    shown = found if one_row else found[:_MOST_WARNINGS]
    warn_of([note._replace(text=f"{scope.describe(g)}: {note.text}") for scope, g, note in shown])
    rest = found[len(shown) :]
    for category in dict.fromkeys(note.category for _, _, note in rest):
        texts = [note.text for _, _, note in rest if note.category is category]
        summary = f"There are {len(texts)} more warnings about other rows, which the notes mark."
        warn_of([Note(f"{summary} The next is: {texts[0]}", category)])


def shared_texts(answer: Answer) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note.text for note in answer.shared))


def as_estimate(answer: Answer, level: float, method: str) -> Estimate:
    estimates, (notes,) = answer.estimates, answer.notes()
    if answer.estimand.scope.empty:
        raise InputError(notes[0])
    draws = None if estimates.draws is None else estimates.draws[:, :, 0].copy()
    if draws is not None and not np.isfinite(draws).all():
        draws = draws[np.isfinite(draws)][None]
    value, se, lower, upper = (float(getattr(estimates, field)[0]) for field in FIELDS)
    label, notes = answer.estimand.scope.label, [*notes, *shared_texts(answer)]
    return Estimate(
        value,
        se,
        lower,
        upper,
        level,
        label,
        method,
        tuple(notes),
        draws,
        float(np.min(estimates.df)),
        answer.possible,
        answer.log_scale,
    )


def _index(parts: Sequence[Sequence[Answer]]) -> pd.Index:
    """Categories keep their order, with any "Total" last."""
    scope, labels = parts[0][0].estimand.scope, [a.estimand.scope.label for a in parts[0]]
    if not scope.groups.names:
        return pd.Index(labels, name="statistic")
    arrays = []
    for name, levels in zip(scope.groups.names, zip(*scope.groups.keys)):
        order, kind = (
            scope.survey.columns.labels(name).levels,
            scope.survey.columns.series(name).dtype,
        )
        if len(parts) > 1:
            if TOTAL in order:
                raise InputError(f"Column {name!r} has a level {TOTAL!r} already; rename it.")
            levels, order = (*levels, TOTAL), [*order, TOTAL]
        values = pd.Index(levels, tupleize_cols=False).repeat(len(labels))
        if len(parts) > 1 or isinstance(kind, pd.CategoricalDtype):
            values = pd.CategoricalIndex(values, order, ordered=getattr(kind, "ordered", False))
        arrays.append(values)
    statistics = labels * (len(arrays[0]) // len(labels))
    return pd.MultiIndex.from_arrays(
        [*arrays, statistics], names=[*scope.groups.names, "statistic"]
    )


def as_table(
    parts: Sequence[Sequence[Answer]], extras: Sequence[str], extra: Callable[[str, Answer], Any]
) -> pd.DataFrame:
    """A row for each group and statistic. A second part holds the answers for all groups
    together."""

    def column(of_answer: Callable[[Answer], Any]) -> Any:
        return np.concatenate([np.column_stack([*map(of_answer, own)]).ravel() for own in parts])

    table = {field: column(operator.attrgetter(f"estimates.{field}")) for field in FIELDS}
    if parts[0][0].estimates.draws is not None:
        measures = diagnostics.ess, diagnostics.rhat, diagnostics.mcse
        table |= dict.fromkeys(("ess", "mcse", "rhat"))

        def diagnose(k: int) -> None:
            table[measures[k].__name__] = column(functools.partial(_of_draws, measures[k]))

        in_parallel(diagnose, len(measures), cores() if table["value"].size > 20 else 1)
    table |= {name: column(functools.partial(extra, name)) for name in extras}
    by_group = (row for own in parts for row in zip(*(answer.notes() for answer in own)))
    frame = pd.DataFrame(
        {**table, "note": [" ".join(t) for row in by_group for t in row]}, _index(parts)
    )
    frame.attrs["notes"] = shared_texts(parts[-1][0])
    frame.attrs["possible"] = {
        a.estimand.scope.label: a.possible for a in parts[0] if np.isfinite(a.possible).any()
    }
    frame.attrs["log_scale"] = tuple(a.estimand.scope.label for a in parts[0] if a.log_scale)
    return frame


def _of_draws(measure: Callable[[Floats], Any], answer: Answer) -> Any:
    return measure(np.asarray(answer.estimates.draws))
