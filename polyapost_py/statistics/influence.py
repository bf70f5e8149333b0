"""A statistic to first order: its value, and how that moves with each row's weight."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.checks import Floats
from .scope import Scope


def finite(values: Floats) -> Floats:
    """With 0 for whatever is undefined, so that one group cannot spoil the sums of the rest."""
    return np.where(np.isfinite(values), values, 0.0)


class Shared(NamedTuple):
    """A parameter that all the groups of a table depend on, such as a national median."""

    influence: Floats
    """How much a unit of weight on each row adds to the parameter."""
    loadings: Floats
    """How fast each group's statistic changes with the parameter."""


class Linear(NamedTuple):
    value: Floats
    """The statistic in each group."""
    influence: Floats
    """How much a unit of weight on each row adds to its own group's value. 0 outside the scope."""
    shared: tuple[Shared, ...] = ()

    def on_own_group(self, scope: Scope) -> Floats:
        """All of each row's influence on its own group, that through shared parameters too."""
        if not self.shared:
            return self.influence
        through = sum(common.influence * scope.for_rows(common.loadings) for common in self.shared)
        return self.influence + scope.inside(through)

    def defined(self) -> Linear:
        shared = tuple(
            Shared(finite(each.influence), finite(each.loadings)) for each in self.shared
        )
        return Linear(self.value, finite(self.influence), shared)


def chain_rule(
    value: Floats, terms: Sequence[Linear], slopes: Sequence[Floats | float], scope: Scope
) -> Linear:
    """A function of some ``terms``, which has these slopes in each group."""
    influence, shared = np.zeros(scope.rows.size), []
    for term, slope in zip(terms, slopes):
        by_group = slope * np.ones(scope.count)
        influence += term.influence * scope.for_rows(by_group)
        shared += [Shared(common.influence, common.loadings * by_group) for common in term.shared]
    return Linear(value, scope.inside(influence), tuple(shared))
