"""Independent draws, for when the constraints only fix the totals of disjoint groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...support.checks import Floats, Ints
from ...support.jit import inline
from ..lane_math import Streams, exp, gamma, log
from ..lanes import load, maximum, spread, store, uniform
from ..target import Target


class Direct(NamedTuple):
    """Group g is ``member[start[g]:start[g + 1]]``; ``sparse[g]`` if all its alphas are small."""

    start: Ints
    member: Ints
    alpha: Floats
    total: Floats
    sparse: Floats


def plan(target: Target) -> Direct | None:
    """The groups, if there are as many distinct columns as rows and nothing is bounded."""
    if target.high.min() < np.inf or target.low.any():
        return None
    member = np.lexsort(target.A)
    columns = target.A[:, member]
    breaks = np.flatnonzero((columns[:, 1:] != columns[:, :-1]).any(axis=0)) + 1
    if breaks.size + 1 != len(target.A):
        return None
    first = np.concatenate(([0], breaks))
    total = np.add.reduceat(target.centre[member], first)
    sparse = (np.maximum.reduceat(target.alpha[member], first) < 0.1).astype(np.float64)
    return Direct(np.append(first, member.size), member, target.alpha, total, sparse)


@inline
def sweep(plan: Direct, z: Floats, rng: Streams) -> None:
    for g in range(plan.total.size):
        members = plan.member[plan.start[g] : plan.start[g + 1]]
        mass = spread(0.0)
        if plan.sparse[g]:  # Every gamma of the group might underflow, so work with logarithms.
            top = spread(-np.inf)
            for j in members:
                value = log(gamma(rng, plan.alpha[j] + 1)) + log(uniform(rng)) / plan.alpha[j]
                store(z, j, value)
                top = maximum(top, value)
            for j in members:
                store(z, j, exp(load(z, j) - top))
                mass += load(z, j)
        else:
            for j in members:
                store(z, j, gamma(rng, plan.alpha[j]))
                mass += load(z, j)
        scale = plan.total[g] / mass
        for j in members:
            store(z, j, load(z, j) * scale)
