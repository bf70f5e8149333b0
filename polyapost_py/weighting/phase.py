"""What each weighting step must provide."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from ..errors import InfeasibleError
from ..facts.errors import ErrorSpace
from ..support.checks import Bools, Floats, Ints
from ..support.notes import Note
from ..variances.adjustment import Adjustment
from ..variances.projection import Projection

TRIES = 30
"""How often a draw that cannot meet the facts is replaced before giving up."""


class Trouble(NamedTuple):
    """What went wrong in one set of weights. With a ``culprit`` the set cannot be used at all."""

    text: str
    culprit: str | None = None

    def error(self, where: str) -> InfeasibleError:
        return InfeasibleError(f"{where} {self.text}", [str(self.culprit)])


def trouble_notes(troubles: Iterable[Trouble | None], count: int, what: str) -> list[Note]:
    """One note, which is a warning unless at most 1 set in 100 was in trouble."""
    texts = Counter(sorted(trouble.text for trouble in troubles if trouble))
    if not texts:
        return []
    failed, cause = texts.total(), texts.most_common(1)[0][0]
    fields = {"failed": failed, "count": count, "what": what, "cause": cause}
    return [Note("many_fallbacks" if failed > count / 100 else "few_fallbacks", **fields)]


Factors = tuple[Floats, dict[int, Trouble]]
"""Factors with a row for each set of weights, and any trouble by the set's place."""


def first_usable(attempt: Callable[[int], Factors], where: str) -> tuple[Floats, Trouble | None]:
    """Try until no set has a culprit. Returns those factors, and the first attempt's trouble."""
    for number in range(TRIES):
        factors, troubles = attempt(number)
        if number == 0:
            first = next(iter(troubles.values()), None)
        if not (failures := [trouble for trouble in troubles.values() if trouble.culprit]):
            return factors, first
    raise failures[0].error(where)


class Phase:
    """One multiplication of the weights, as it was done on the full sample."""

    errors = ErrorSpace(())
    """Those behind any estimated facts."""
    columns: frozenset[Hashable] = frozenset()
    """The columns whose totals it fixes."""
    response_factors: Floats | float = 1.0
    projection: Projection | None = None
    """For a calibration, the regression that it amounts to."""

    def __init__(self, cell: Ints, after: Floats) -> None:
        self.cell, self.cells, self.after = cell, int(cell.max()) + 1, after
        self.kept: Bools = np.ones(cell.size, dtype=bool)
        """False for the rows that it takes out of the sample."""
        self.untouched: Bools = np.zeros(cell.size, dtype=bool)

    def factors(self, masses: Floats, errors: Floats | None, drawn: bool) -> Factors:
        """The cells' factors: the step done again, for each row of their ``masses``.

        ``errors`` holds each set's standard normal errors in the estimated facts. Sets that are
        ``drawn`` stand for populations, so none of their weights may become negative.
        """
        raise NotImplementedError

    def adjustment(self) -> Adjustment | None:
        """How its factors move with the weights; None if they do not."""
        return None if self.projection is None else self.projection.adjustment()

    def moved_by(self, weights: Floats) -> list[Note]:
        """What later steps, which gave these weights, have undone of it."""
        return []


class Scaling(Phase):
    """Each row's factor is the same in every set of weights. One of 0 takes the row out."""

    def __init__(self, before: Floats, factors: Floats) -> None:
        self._factors, cell = np.unique(factors, return_inverse=True)
        super().__init__(cell, factors * before)
        self.kept, self.untouched = factors != 0, np.ones(cell.size, dtype=bool)

    def factors(self, masses: Floats, errors: Floats | None, drawn: bool) -> Factors:
        return np.tile(self._factors, (len(masses), 1)), {}
