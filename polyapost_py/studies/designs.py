"""Ways to draw a `Sample` from a population. A design is any ``design(population, rng)``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..design.frames import as_pandas
from ..design.sample import Sample, survey_of
from ..errors import InputError
from ..rstream.stream import Seed, generator
from ..statistics.smooth import Mean
from ..support import checks
from ..support.checks import Floats

Drawer = Callable[[np.random.Generator], Sample]
Design = Callable[[pd.DataFrame, np.random.Generator], Sample]

_CLUSTER_SIZE = "rows_in_cluster"


class BuiltIn:
    """A design that can do its work on a fixed population once."""

    def prepare(self, population: pd.DataFrame) -> Drawer:
        raise NotImplementedError

    def __call__(self, population: pd.DataFrame, rng: Seed = None) -> Sample:
        return self.prepare(as_pandas(population, "population"))(generator(rng))


@dataclass(frozen=True, repr=False)
class _Random(BuiltIn):
    """Simple random sampling of rows or clusters, within strata if there are any."""

    sizes: int | dict[Any, int]
    strata: Hashable | None = None
    clusters: Hashable | None = None
    per_cluster: int | None = None

    def __repr__(self) -> str:
        if self.clusters is None and self.strata is None:
            return f"srs({self.sizes})"
        if self.clusters is None:
            return f"stratified({self.strata!r}, {self.sizes})"
        strata = "" if self.strata is None else f", strata={self.strata!r}"
        if self.per_cluster is None:
            return f"cluster({self.clusters!r}, {self.sizes}{strata})"
        return f"two_stage({self.clusters!r}, {self.sizes}, {self.per_cluster}{strata})"

    def prepare(self, population: pd.DataFrame) -> Drawer:
        frame = survey_of(Sample(population, strata=self.strata, clusters=self.clusters)).design
        available, psu = frame.psus_sampled, frame.stages[0].unit
        if isinstance(self.sizes, dict):
            wanted = frame.strata.per_level(self.sizes, "sizes").astype(np.int64)
        else:
            wanted = np.full(available.size, self.sizes)
        if (short := wanted > available).any():
            where = "the population" if self.strata is None else frame.describe(short)
            raise InputError(
                f"The design draws {wanted[short][0]:,} from {where}, which has "
                f"{available[short][0]:,}."
            )
        in_order = np.argsort(frame.stages[0].stratum, kind="stable")
        units = np.split(in_order, np.cumsum(available)[:-1])
        sizes = len(units[0]) if self.strata is None else dict(zip(frame.strata.levels, available))

        def draw(rng: np.random.Generator) -> Sample:
            rows = np.concatenate([rng.choice(u, n, replace=False) for u, n in zip(units, wanted)])
            if self.clusters is not None:
                rows = np.flatnonzero(np.isin(psu, rows))
            if self.per_cluster is not None:
                rows = rows[np.lexsort((rng.random(rows.size), psu[rows]))]
                place = np.arange(rows.size) - np.searchsorted(psu[rows], psu[rows])
                rows = np.sort(rows[place < self.per_cluster])
                drawn = population.iloc[rows].assign(**{_CLUSTER_SIZE: np.bincount(psu)[psu[rows]]})
                stages = [sizes, _CLUSTER_SIZE]
                return Sample(drawn, population=stages, strata=self.strata, clusters=self.clusters)
            drawn = population.iloc[np.sort(rows)]
            return Sample(drawn, population=sizes, strata=self.strata, clusters=self.clusters)

        return draw


def _inclusion(size: Floats, n: int) -> Floats:
    """Chances in proportion to size that add up to n, those that would pass 1 being held at 1."""
    certain = np.zeros(size.size, dtype=bool)
    while True:
        rest = size[~certain].sum()
        chance = np.where(certain, 1, size * (n - certain.sum()) / (rest or 1))
        if chance.max() <= 1:
            return chance
        certain |= chance >= 1


@dataclass(frozen=True, repr=False)
class _Proportional(BuiltIn):
    column: Hashable
    n: int

    def __repr__(self) -> str:
        return f"pps({self.column!r}, {self.n})"

    def prepare(self, population: pd.DataFrame) -> Drawer:
        scope = Mean("the sizes", (self.column,)).scope(survey_of(Sample(population)))
        size = scope.numbers(self.column)
        if size.min() <= 0:
            raise InputError(
                f"Column {self.column!r} holds {size.min():g}; every size must be above 0."
            )
        if self.n > size.size:
            raise InputError(f"The design draws {self.n:,} from a population of {size.size:,}.")
        chance = _inclusion(size, self.n)

        def draw(rng: np.random.Generator) -> Sample:
            order = rng.permutation(size.size)
            marks = rng.random() + np.arange(self.n)
            rows = np.sort(order[np.searchsorted(np.cumsum(chance[order])[:-1], marks, "right")])
            return Sample(population.iloc[rows], population=size.size, weights=1 / chance[rows])

        return draw


def _sizes(sizes: Any, name: str) -> int | dict[Any, int]:
    if isinstance(sizes, (Mapping, pd.Series)):
        return {level: checks.count(n, f"{name}[{level!r}]") for level, n in sizes.items()}
    return checks.count(sizes, name)


def srs(n: int) -> Design:
    """Simple random sampling of ``n`` rows, without replacement.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.srs(50)(pp.datasets.schools(), 1)
    Sample(50 rows, population 6,194)
    """
    return _Random(checks.count(n, "n"))


def stratified(column: Hashable, sizes: int | Mapping[Any, int]) -> Design:
    """Simple random sampling within each level of ``column``: one size for all, or a mapping."""
    return _Random(_sizes(sizes, "sizes"), column)


def cluster(
    column: Hashable, n: int | Mapping[Any, int], *, strata: Hashable | None = None
) -> Design:
    """All the rows of ``n`` clusters drawn at random; with ``strata``, that many in each."""
    if strata is None:
        checks.count(n, "n")
    return _Random(_sizes(n, "n"), strata, column)


def two_stage(
    column: Hashable,
    n: int | Mapping[Any, int],
    per_cluster: int,
    *,
    strata: Hashable | None = None,
) -> Design:
    """``n`` clusters at random, then ``per_cluster`` rows at random in each, or all that it has.

    With ``strata``, ``n`` clusters in each. The sample gets a column ``rows_in_cluster``.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.two_stage("dnum", 20, 5)(pp.datasets.schools(), 1)
    >>> int(sample.data.groupby("dnum").size().max())
    5
    """
    if strata is None:
        checks.count(n, "n")
    return _Random(_sizes(n, "n"), strata, column, checks.count(per_cluster, "per_cluster", 2))


def pps(column: Hashable, n: int) -> Design:
    """``n`` rows without replacement, each with a chance in proportion to ``column``.

    It is systematic sampling in a random order. A row too large for that is always taken. The
    sample's weights are the reciprocals of the chances.
    """
    return _Proportional(column, checks.count(n, "n"))
