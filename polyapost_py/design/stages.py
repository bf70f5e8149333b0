"""The stages at which a sample was drawn, and what nonresponse adds to them."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..support.checks import Bools, Floats, Ints
from ..support.lazy import cached_property


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of sampling. After the first, its strata are the units of the stage before."""

    name: Hashable | None
    """The column that labels the units, or None where they are the rows, in their order."""
    unit: Ints
    """Each row's sampling unit."""
    stratum: Ints
    """Each unit's stratum."""
    in_population: Floats | None
    """How many units each stratum has in the population, if that is known."""
    unrounded: Floats | None = None
    """The same before rounding. From a sampling fraction, 755 can come out as 754.9999999999999."""
    response: Floats | float = 1.0
    """The share of each stratum's sample that responded, where that lowers its `fractions`."""

    @cached_property
    def sampled(self) -> Ints:
        """How many units were sampled in each stratum."""
        return np.bincount(self.stratum) if self.stratum.any() else np.array([self.stratum.size])

    @cached_property
    def fractions(self) -> Floats:
        """Each stratum's sampling fraction; 0 if its size is not known."""
        if self.in_population is None:
            return np.zeros(self.sampled.size)
        return self.sampled / self.in_population * self.response

    @cached_property
    def lonely(self) -> Bools:
        """The strata from which one unit of several was sampled."""
        return (self.sampled == 1) & (self.fractions < 1)

    def after_nonresponse(self, weights: Floats, factors: Floats) -> Stage:
        """Responding is a further draw, so the sampling fraction is that of the units with any
        response. Where their ``factors`` differ, those with the larger ones count for more."""
        if self.in_population is None:
            return self
        mass, responding, adjusted = (
            np.bincount(self.unit, weights * multiplier, self.stratum.size)
            for multiplier in (1, factors > 0, factors)
        )
        factor = np.divide(adjusted, responding, out=np.zeros(mass.size), where=responding > 0)
        silent, once, twice = (
            np.bincount(self.stratum, mass * term) for term in (factor == 0, factor, factor**2)
        )
        whole = np.bincount(self.stratum, mass)
        rates = np.divide(once**2, whole * twice, out=np.zeros(whole.size), where=twice > 0)
        unchanged = (self.sampled == 1) | (silent == 0)
        return dataclasses.replace(self, response=np.where(unchanged, 1.0, rates))

    def dimension(self, rows: Ints) -> int:
        """The rank that replicates can have on these rows, when each keeps every stratum's size."""
        present = np.bincount(self.stratum[np.unique(self.unit[rows])], minlength=self.sampled.size)
        free = np.minimum(present, self.sampled - 1) * (self.fractions < 1)
        return int(free.sum()) + bool((present > free).any())


def with_nonresponse(stages: Sequence[Stage], weights: Floats, factors: Floats) -> list[Stage]:
    """Nonresponse counts at the stage at which it happened. Inside the last clusters it makes a
    stage of its own, whose units are the rows."""
    last, found = stages[-1], []
    rows = Stage(None, np.arange(weights.size), last.unit, 1.0 * np.bincount(last.unit))
    for stage in [*stages, rows]:
        found.append(stage.after_nonresponse(weights, factors))
        weights = weights * (np.bincount(stage.unit, weights * factors) > 0)[stage.unit]
    matters = last.in_population is not None and np.any(np.less(found[-1].response, 1))
    found = found if matters else found[:-1]
    return [*map(_with_chance_counts, found, found[1:]), found[-1]]


def _with_chance_counts(stage: Stage, within: Stage) -> Stage:
    """How many respond in each unit is chance too, which brings back a little of the variance
    between the units that the sampling fraction took off."""
    if within.in_population is None:
        return stage
    n = within.sampled
    lost = n * (n / within.in_population - within.fractions)
    share = np.bincount(stage.stratum, lost) / np.bincount(stage.stratum, n * n)
    return dataclasses.replace(stage, response=stage.response * (1 - share * (stage.sampled > 1)))
