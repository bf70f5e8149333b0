"""One survey's answers, as facts for another."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ..facts.knowledge import gap_warnings
from ..intervals.estimates import critical_value
from ..statistics.definition import Definition
from ..statistics.records import Fact, Uncertainty
from ..statistics.statistic import known_range
from ..support.checks import Floats
from ..support.notes import CATALOGUE, Note, warn_of
from ..variances.protocol import NEGLIGIBLE
from .answer import Answer


def _standard_error(answer: Answer) -> float:
    """A posterior whose interval was widened hands on the error that the interval implies."""
    found = answer.estimates
    se, df = float(found.se[0]), float(np.min(found.df))
    if found.draws is None or df == np.inf or se == 0:
        return se
    return max(se, float(found.upper[0] - found.lower[0]) / 2 / critical_value(0.95, df))


def _is_caution(note: Note) -> bool:
    """A warning, or one that was given when the sample was made."""
    return note.category is not None or "class" in CATALOGUE[note.code]


def as_facts(
    definitions: Sequence[Definition],
    answers: Sequence[Answer],
    deviations: Floats,
    method: Hashable,
    shared: Sequence[Note],
) -> list[Fact]:
    """``deviations`` has a row for each answer, in terms that are the same for one ``method``."""
    facts = []
    for definition, answer, row in zip(definitions, answers, deviations):
        value, se, error = float(answer.estimates.value[0]), _standard_error(answer), None
        if se > NEGLIGIBLE * abs(value) and row.any():
            direction = np.sign(answer.scale.slope(answer.unscaled.value)[0]) / np.linalg.norm(row)
            df = float(np.min(answer.estimates.df))
            df = df if df < np.inf else max(float(answer.estimand.scope.df[0]), 1.0)
            sample = answer.estimand.scope.survey.columns.identity
            error = Uncertainty(sample, se * direction * row, df, method)
        cautions = (*(note for _, note in answer.warnings()), *shared)
        of_gaps = gap_warnings(answer.estimand)
        carried = *answer.estimand.notes, *of_gaps, *filter(_is_caution, cautions)
        notes = tuple(note.about(None) for note in carried)
        facts.append(known_range(definition, value, value, error, notes))
        warn_of(of_gaps)
    return facts
