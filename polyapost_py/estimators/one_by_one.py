"""Answer a table group by group, for a method that can do only one domain at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..intervals.estimates import FIELDS, Estimates
from ..statistics.definition import Estimand


def group_by_group(estimand: Estimand, estimate: Callable[[Estimand], Estimates]) -> Estimates:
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
