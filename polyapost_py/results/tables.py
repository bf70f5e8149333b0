"""From answers to an `Estimate`, or to a table."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..intervals.estimates import FIELDS
from ..sampler import diagnostics
from ..statistics.notes import Note
from ..statistics.scales import Exp
from ..support.checks import Floats
from ..support.threads import cores, in_parallel
from .answer import Answer, distinct_texts
from .estimate import Estimate

TOTAL = "Total"


def as_estimate(answer: Answer, shared: Sequence[Note], level: float, method: str) -> Estimate:
    estimates, (notes,) = answer.estimates, answer.texts()
    if answer.empty:
        raise InputError(notes[0])
    draws = None if estimates.draws is None else estimates.by_chain[:, :, 0].copy()
    if draws is not None and not np.isfinite(draws).all():
        draws = draws[np.isfinite(draws)][None]
    value, se, lower, upper = (float(getattr(estimates, field)[0]) for field in FIELDS)
    return Estimate(
        value,
        se,
        lower,
        upper,
        level,
        answer.label,
        method,
        (*notes, *distinct_texts(shared)),
        draws,
        float(np.min(estimates.df)),
        answer.possible,
        answer.scale.steps[-1:] == (Exp(),),
    )


def _index(parts: Sequence[Sequence[Answer]]) -> pd.Index:
    """Categories keep their order, with any "Total" last."""
    scope, labels = parts[0][0].estimand.scope, [answer.label for answer in parts[0]]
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
    by_group = (row for own in parts for row in zip(*(answer.texts() for answer in own)))
    frame = pd.DataFrame(
        {**table, "note": [" ".join(t) for row in by_group for t in row]}, _index(parts)
    )
    frame.attrs["possible"] = {
        a.label: a.possible for a in parts[0] if np.isfinite(a.possible).any()
    }
    frame.attrs["log_scale"] = tuple(a.label for a in parts[0] if a.scale.steps[-1:] == (Exp(),))
    return frame


def _of_draws(measure: Callable[[Floats], Any], answer: Answer) -> Any:
    return measure(answer.estimates.by_chain)
