"""How much of an estimate rests on each unit, which hides part of that unit's own effect.

Deleting a unit, as the jackknife does, moves a mean by its effect over 1 less its leverage.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..statistics.formula import Estimand
from ..support.checks import Floats, Ints
from ..support.matrices import by_group, dense
from .contrasts import Contrasts, StageContrasts
from .projection import Projection
from .protocol import in_chunks

_MOST_LEVERAGE = 0.9


def of_facts(
    projection: Projection | None, contrasts: Contrasts, fixes_strata: bool, fixes_size: bool
) -> Floats | float:
    """Each unit's leverage in the regression on the exact facts, beyond that of a plain mean."""
    if projection is None or not isinstance(contrasts, StageContrasts):
        return 0.0
    start = projection.start
    masses = dense(contrasts.totals(np.ones((1, start.size)), start))[0]
    totals = projection.features.each(lambda part: contrasts.totals(part, start))
    leverages = projection.leverages(totals, masses)
    if fixes_strata:
        leverages -= (
            masses / np.maximum(np.bincount(contrasts.stratum, masses), 1e-300)[contrasts.stratum]
        )
    elif fixes_size:
        leverages -= masses / start.sum()
    return np.maximum(leverages, 0)


class Leverages:
    """A unit's leverage is its effect on the domain's weight, over that weight, plus `of_facts`."""

    def __init__(self, contrasts: Contrasts, weights: Floats, of_facts: Floats | float) -> None:
        self._contrasts, self._weights, self._of_facts = contrasts, weights, of_facts

    def of(self, estimand: Estimand, column_of_unit: Ints | None) -> Iterator[tuple[slice, Floats]]:
        """For each run of groups, an array of (group, unit). Of several domains, the most
        counts."""
        contrasts, shares = self._contrasts, []
        for scope in estimand.domains:
            per_weight = 1 / np.maximum(scope.sums(self._weights), 1e-300)
            members = by_group(scope.for_rows(per_weight) * scope.rows, scope.codes, scope.count)
            shares.append(contrasts.totals(members, self._weights))
        for chunk in in_chunks(estimand.scope.count, contrasts.count):
            of_domain = np.full((chunk.stop - chunk.start, 1), -np.inf)
            for own in shares:  # A domain that the groups share has one row for them all.
                totals = dense(own[chunk] if own.shape[0] > 1 else own)
                of_domain = np.maximum(of_domain, contrasts.effects(totals))
            leverages = np.minimum(of_domain + self._of_facts, _MOST_LEVERAGE)
            if column_of_unit is not None:
                pooled = np.full((column_of_unit.max() + 1, len(leverages)), -np.inf)
                np.maximum.at(pooled, column_of_unit, leverages.T)
                leverages = pooled.T
            yield chunk, leverages
