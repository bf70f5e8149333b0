"""Facts as linear constraints on the weights."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..statistics.definition import LinearBound
from ..support.checks import Bools, Floats, Ints
from ..support.matrices import Matrix, by_group, entries

STRATA, SIZE = "the stratum sizes", "the population's size"

_NO_WEIGHT = 1e-7
"""A domain whose rows have, on average, this share of a typical weight has none."""


class Constraint(NamedTuple):
    """One fact: ``low <= (tops @ w) / (bottom @ w) <= high``, or with no bottom ``tops @ w``.

    A row of measurements is centred: ``origin`` has been taken off it and off its limits, so that
    a variable such as a date keeps its digits.
    """

    name: str
    tops: Matrix
    bottom: Floats | None
    low: Floats
    high: Floats
    origin: float = 0.0
    positive: bool = True
    """Whether no value was negative, before it was centred."""
    disjoint: bool = False
    """Whether the rows are the indicators of disjoint sets of units."""
    loadings: Floats | None = None
    """For an estimated fact, how each row's value moves with some independent standard errors."""

    @property
    def exact(self) -> bool:
        """Whether it states values, estimated or not, and not a range."""
        return bool((self.low == self.high).all())

    @property
    def about_everyone(self) -> bool:
        """Whether it is a mean or a share of the whole population."""
        return self.bottom is not None and bool((self.bottom == 1).all())

    @property
    def needs_scale(self) -> bool:
        """Whether it is about a total, so that scaling the weights could break it."""
        if self.bottom is not None:
            return False
        limits = np.concatenate((self.low, self.high))
        return bool(limits[np.isfinite(limits)].any())

    def divisor(self, weights: Floats) -> Floats | float:
        return 1.0 if self.bottom is None else self.bottom @ weights

    def at(self, weights: Floats) -> Floats:
        """Each row's value under these weights, less the ``origin``."""
        return self.tops @ weights / self.divisor(weights)

    def as_totals(self, size: float | None) -> Constraint:
        """The same fact with no bottom, where that is possible. ``size`` is N, if it is known."""
        if size is not None and self.about_everyone:
            return self._replace(bottom=None, low=self.low * size, high=self.high * size)
        return self._replace(bottom=None) if not (self.low.any() or self.high.any()) else self


def emptied(facts: Sequence[Constraint], weights: Floats) -> list[str]:
    """The facts that these weights meet only as 0 over 0, by leaving out their whole domain."""
    typical = np.abs(weights).mean()
    return [
        rows.name
        for rows in facts
        if rows.bottom is not None
        and abs(rows.bottom @ weights) <= _NO_WEIGHT * typical * rows.bottom.sum()
    ]


def from_bound(
    name: str, bound: LinearBound, size: float | None, loadings: Floats | None = None
) -> Constraint:
    """Where ``size`` gives N exactly, a total becomes a mean, which can be centred."""
    top, bottom, low, high = bound
    if bottom is None and size is not None:
        bottom, low, high = np.ones(top.size), low / size, high / size
        loadings = None if loadings is None else loadings / size
    positive, origin = bool(top.min() >= 0), 0.0
    if bottom is not None and ((top != 0) & (top != 1)).any():
        origin = low if np.isfinite(low) else high
        top = top - origin * bottom
    limits = np.array([low - origin]), np.array([high - origin])
    return Constraint(name, top[None], bottom, *limits, origin, positive, loadings=loadings)


def from_levels(
    name: str, codes: Ints, levels: Ints, values: Floats, among: Bools | None
) -> Constraint:
    """Some levels' counts; or, ``among`` some rows, their shares."""
    place = np.full(codes.max() + 2, -1)
    place[levels] = np.arange(levels.size)
    ones = np.broadcast_to(1.0, codes.shape)  # They take no room.
    tops, bottom = by_group(ones, place[codes], levels.size), None
    if among is not None:
        bottom = ones if among.all() else 1.0 * among
    return Constraint(name, tops, bottom, values, values, disjoint=True)


def from_sizes(name: str, stratum: Ints, sizes: Floats) -> Constraint:
    return from_levels(name, stratum, np.arange(sizes.size), sizes, None)


def alike(facts: Sequence[Constraint], count: int) -> tuple[Ints, Ints]:
    """Number the units so that those which no fact tells apart share a cell.

    Returns each unit's cell, and one unit of each cell. Units are compared by a random sum of
    their entries, which is the same for the same entries and almost surely differs otherwise.
    """
    rng, signature = np.random.default_rng(0), np.zeros(count)
    for rows in facts:
        largest = np.abs(entries(rows.tops)[0]).max(initial=1e-300)
        signature += rows.tops.T @ (rng.random(rows.low.size) / largest)
        if rows.bottom is not None:
            signature += rows.bottom * (rng.random() / max(rows.bottom.max(), 1e-300))
    cell = pd.factorize(signature)[0]
    return cell, examples(cell)


def examples(cell: Ints) -> Ints:
    """One unit of each cell."""
    example = np.empty(cell.max() + 1, dtype=np.int64)
    example[cell] = np.arange(cell.size)
    return example
