"""Pivots: move one variable at a time, while one pivot for each row absorbs the change.

The lines are fixed in advance, so each move is a Metropolis step on a chord. Bounds cost nothing
extra. With alpha = 1 a move is always accepted, and needs one uniform and no logarithm.

A pivot hands mass on from one mover to the next. In any fixed order, mass would therefore only
creep between neighbours, and the share of a long run of movers would take thousands of sweeps
to change. So each sweep has its own order: a random stride through one shuffled list.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...support.checks import Floats, Ints
from ...support.jit import inline
from ..lane_math import TINY, Streams, across, exp, log
from ..lanes import Lanes, load, maximum, minimum, spread, store, uniform, where
from ..target import Target


class Pivots(NamedTuple):
    """Raising ``mover[k]`` by t raises ``pivot[e]`` by ``t * slope[e]``, for each of its entries e.

    Those are ``start[k]:start[k + 1]``. ``line[e]`` holds the slope, its reciprocal, and the
    pivot's two bounds over the slope, lesser first. ``unit[j]`` holds alpha, low and high.
    """

    mover: Ints
    start: Ints
    pivot: Ints
    line: Floats
    unit: Floats
    window: Floats
    """The width of a proposal, or 0 for a line on which the density is flat."""
    strides: Ints
    """Steps through the movers that visit each of them once."""


def plan(target: Target) -> tuple[Pivots, float, bool]:
    """The lines, the operations in a sweep, and whether a pivot's density is infinite at 0."""
    basis = target.basis()
    mover = np.delete(np.arange(target.sd.size), basis)
    np.random.default_rng(0).shuffle(mover)  # The given order is often sorted.
    strides = 1 + np.flatnonzero(np.gcd(np.arange(1, mover.size + 1), mover.size) == 1)
    scaled = target.A * target.sd
    table = -lapack.dgesv(scaled[:, basis], scaled[:, mover])[2].T
    line, row = np.nonzero(np.abs(table) > 1e-14)
    pivot, step = basis[row], table[line, row]
    slope = step * target.sd[pivot] / target.sd[mover[line]]
    ends = target.low[pivot] / slope, target.high[pivot] / slope
    entries = np.column_stack((slope, 1 / slope, np.minimum(*ends), np.maximum(*ends)))

    curved = target.alpha != 1
    bent = curved[mover] | (np.bincount(line, curved[pivot], mover.size) > 0)
    along = target.sd[mover] / np.sqrt(1 + np.bincount(line, step * step, mover.size))
    window = np.where(bent, 6 * along, 0)
    start = np.searchsorted(line, np.arange(mover.size + 1))
    unit = np.column_stack((target.alpha, target.low, target.high))
    cost = 30 * mover.size + 10 * line.size + 120 * bent.sum() + 40 * curved[pivot].sum()
    sticky = bool(target.alpha[basis].min() < 1)
    return Pivots(mover, start, pivot, entries, unit, window, strides), float(cost), sticky


@inline
def _metropolis(
    plan: Pivots, k: int, z: Floats, rng: Streams, first: Lanes, last: Lanes
) -> tuple[Lanes, Lanes]:
    """The mover's new value and its step, which lies between ``first`` and ``last``."""
    j = plan.mover[k]
    old, alpha = load(z, j), plan.unit[j, 0]
    if alpha < 1:  # Propose from the mover's own factor, which no symmetric step could explore.
        bottom, top = old + first, maximum(old + last, TINY)
        bottom = where(bottom > TINY, exp(alpha * log(bottom)), 0.0)
        new = exp(log(bottom + uniform(rng) * (exp(alpha * log(top)) - bottom)) * (1 / alpha))
        step, gain = new - old, spread(0.0)
    else:  # A window placed at random around the state keeps the proposal symmetric.
        edge = uniform(rng) * plan.window[k]
        first, last = maximum(first, edge - plan.window[k]), minimum(last, edge)
        step = first + uniform(rng) * (last - first)
        new = maximum(old + step, TINY)
        gain = (alpha - 1) * log(new / old)
    for e in range(plan.start[k], plan.start[k + 1]):
        i = plan.pivot[e]
        if plan.unit[i, 0] != 1:
            ratio = 1.0 + plan.line[e, 0] * step / load(z, i)
            gain = where(ratio > TINY, gain + (plan.unit[i, 0] - 1) * log(ratio), -np.inf)
    accept = log(uniform(rng)) < gain
    return where(accept, new, old), where(accept, step, 0.0)


@inline
def sweep(plan: Pivots, z: Floats, rng: Streams, work: Floats) -> None:
    size = plan.mover.size
    store(work, 0, uniform(rng))
    stride, k = plan.strides[int(work[0, 0] * plan.strides.size)], int(work[0, 1] * size)
    for _ in range(size):
        k = k + stride if k + stride < size else k + stride - size
        j = plan.mover[k]
        old = load(z, j)
        first, last = plan.unit[j, 1] - old, plan.unit[j, 2] - old
        for e in range(plan.start[k], plan.start[k + 1]):
            here = load(z, plan.pivot[e]) * plan.line[e, 1]
            first = maximum(first, plan.line[e, 2] - here)
            last = minimum(last, plan.line[e, 3] - here)
        if plan.window[k] == 0:
            step = first + across(rng, first + last > 0.0) * (last - first)
            new = maximum(old + step, TINY)
        else:
            new, step = _metropolis(plan, k, z, rng, first, last)
        store(z, j, new)
        for e in range(plan.start[k], plan.start[k + 1]):
            i = plan.pivot[e]
            store(z, i, maximum(load(z, i) + plan.line[e, 0] * step, TINY))
