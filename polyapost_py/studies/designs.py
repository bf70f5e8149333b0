"""Ways to draw a `Sample` from a population. A design is any ``design(population, rng)``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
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


@dataclass(frozen=True, repr=False)
class BuiltIn:
    """A design that can ``prepare`` its work on a fixed population once."""

    name: str = field(compare=False)
    method: Callable[..., Drawer]
    settings: dict[str, Any] = field(hash=False)

    def __repr__(self) -> str:
        return self.name

    def prepare(self, population: pd.DataFrame) -> Drawer:
        return self.method(population, **self.settings)

    def __call__(self, population: pd.DataFrame, rng: Seed = None) -> Sample:
        return self.prepare(as_pandas(population, "population"))(generator(rng))


def _at_random(
    population: pd.DataFrame, n: int | dict[Any, int], per_cluster: int | None = None, **by: Any
) -> Drawer:
    """Simple random sampling of rows, or ``by`` `Sample`'s ``strata`` and ``clusters``."""
    frame, strata = survey_of(Sample(population, **by)).design, by.get("strata")
    available, psu = frame.psus_sampled, frame.stages[0].unit
    if isinstance(n, dict):
        wanted = frame.strata.per_level(n, "sizes").astype(np.int64)
    else:
        wanted = np.full(available.size, n)
    if (short := wanted > available).any():
        where = "the population" if strata is None else frame.describe(short)
        raise InputError(
            f"The design draws {wanted[short][0]:,} from {where}, which has "
            f"{available[short][0]:,}."
        )
    in_order = np.argsort(frame.stages[0].stratum, kind="stable")
    units = np.split(in_order, np.cumsum(available)[:-1])
    sizes = len(units[0]) if strata is None else dict(zip(frame.strata.levels, available))

    def draw(rng: np.random.Generator) -> Sample:
        rows = np.concatenate([rng.choice(u, k, replace=False) for u, k in zip(units, wanted)])
        if by.get("clusters") is not None:
            rows = np.flatnonzero(np.isin(psu, rows))
        if per_cluster is None:
            return Sample(population.iloc[np.sort(rows)], population=sizes, **by)
        rows = rows[np.lexsort((rng.random(rows.size), psu[rows]))]
        place = np.arange(rows.size) - np.searchsorted(psu[rows], psu[rows])
        rows = np.sort(rows[place < per_cluster])
        drawn = population.iloc[rows].assign(rows_in_cluster=np.bincount(psu)[psu[rows]])
        return Sample(drawn, population=[sizes, "rows_in_cluster"], **by)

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


def _in_proportion(population: pd.DataFrame, column: Hashable, n: int) -> Drawer:
    size = Mean("the sizes", (column,)).scope(survey_of(Sample(population))).numbers(column)
    if size.min() <= 0:
        raise InputError(f"Column {column!r} holds {size.min():g}; every size must be above 0.")
    if n > size.size:
        raise InputError(f"The design draws {n:,} from a population of {size.size:,}.")
    chance = _inclusion(size, n)

    def draw(rng: np.random.Generator) -> Sample:
        order = rng.permutation(size.size)
        marks = rng.random() + np.arange(n)
        rows = np.sort(order[np.searchsorted(np.cumsum(chance[order])[:-1], marks, "right")])
        return Sample(population.iloc[rows], population=size.size, weights=1 / chance[rows])

    return draw


def _sizes(sizes: Any, name: str) -> int | dict[Any, int]:
    if isinstance(sizes, (Mapping, pd.Series)):
        return {level: checks.count(n, f"{name}[{level!r}]") for level, n in sizes.items()}
    return checks.count(sizes, name)


def _of_clusters(column: Hashable, n: Any, strata: Hashable, each: int | None = None) -> Design:
    n = checks.count(n, "n") if strata is None else _sizes(n, "n")
    name = f"cluster({column!r}, {n}" if each is None else f"two_stage({column!r}, {n}, {each}"
    name += ")" if strata is None else f", strata={strata!r})"
    settings = {"n": n, "per_cluster": each, "strata": strata, "clusters": column}
    return BuiltIn(name, _at_random, settings)


def srs(n: int) -> Design:
    """Simple random sampling of ``n`` rows, without replacement.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.srs(50)(pp.datasets.schools(), 1)
    Sample(50 rows, population 6,194)
    """
    n = checks.count(n, "n")
    return BuiltIn(f"srs({n})", _at_random, {"n": n})


def stratified(column: Hashable, sizes: int | Mapping[Any, int]) -> Design:
    """Simple random sampling within each level of ``column``: one size for all, or a mapping."""
    n = _sizes(sizes, "sizes")
    return BuiltIn(f"stratified({column!r}, {n})", _at_random, {"n": n, "strata": column})


def cluster(
    column: Hashable, n: int | Mapping[Any, int], *, strata: Hashable | None = None
) -> Design:
    """All the rows of ``n`` clusters drawn at random; with ``strata``, that many in each."""
    return _of_clusters(column, n, strata)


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
    return _of_clusters(column, n, strata, checks.count(per_cluster, "per_cluster", 2))


def pps(column: Hashable, n: int) -> Design:
    """``n`` rows without replacement, each with a chance in proportion to ``column``.

    It is systematic sampling in a random order. A row too large for that is always taken. The
    sample's weights are the reciprocals of the chances.
    """
    n = checks.count(n, "n")
    return BuiltIn(f"pps({column!r}, {n})", _in_proportion, {"column": column, "n": n})
