"""Moves along the edges near the current vertex, for alphas so small that the mass sits there.

The pivots are the basis of greatest weight at the current state, a variable's weight being its
distance from its bounds. A move picks another variable at random and proposes a point on the
line that it forms with the pivots, most likely near one end. The move is kept only if the new
point's basis lies among the same variables. The same line is then as likely to be picked from
there, which makes the move reversible. Each lane has its own basis, so lanes move one by one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...support.checks import Floats, Ints
from ...support.jit import inline, kernel
from ..lane_math import Streams
from ..lanes import WIDTH, store, uniform
from ..target import Target

_FLOOR = 1e-280


class Vertices(NamedTuple):
    """The target's arrays. Each lane is swept once in ``period`` sweeps."""

    A: Floats
    alpha: Floats
    low: Floats
    high: Floats
    rate: Floats
    period: int


def plan(target: Target, period: int) -> tuple[Vertices, float]:
    """The arrays, and the operations in a sweep."""
    m, n = target.A.shape
    rate = target.centre / target.sd**2
    arrays = np.ascontiguousarray(target.A), target.alpha, target.low, target.high, rate
    return Vertices(*arrays, period), WIDTH / period * n * (300 + 60 * m + m * m)


@inline
def _weight(plan: Vertices, j: int, value: float) -> float:
    return min(value - plan.low[j], plan.high[j] - value) * plan.rate[j]


@inline
def _difference(a: float, b: float) -> float:
    """a - b, and exactly 0 where only rounding would be left: a zero decides what may move."""
    return a - b if abs(a - b) > 1e-11 * abs(a) else 0.0


@inline
def _pivot(table: Floats, row: int, j: int) -> None:
    m, n = table.shape
    scale = 1 / table[row, j]
    for k in range(n):
        table[row, k] *= scale
    for i in range(m):
        factor = table[i, j]
        if i != row and factor != 0:
            for k in range(n):
                table[i, k] = _difference(table[i, k], factor * table[row, k])


@inline
def _heaviest_basis(plan: Vertices, weight: Floats, table: Floats, basis: Ints) -> bool:
    """Fill ``basis`` greedily, and ``table`` with every column in its terms.

    The weights of its members become -1. False if rounding has lost a row.
    """
    m, n = table.shape
    for i in range(m):
        basis[i] = -1
        for k in range(n):
            table[i, k] = plan.A[i, k]
    for _ in range(m):
        j, row = -1, -1
        for k in range(n):
            if weight[k] > (-1 if j < 0 else weight[j]):
                size = 0.0
                for i in range(m):
                    if basis[i] < 0 and abs(table[i, k]) > size:
                        j, row, size = k, i, abs(table[i, k])
        if j < 0:
            return False
        _pivot(table, row, j)
        basis[row], weight[j] = j, -1.0
    return True


@inline
def _log_proposal(first: float, last: float, shapes: tuple[float, float]) -> float:
    """The proposal's density, up to a constant, at these distances from the chord's ends."""
    length = first + last
    a = shapes[0] * math.exp((shapes[0] - 1) * math.log(max(first, _FLOOR) / length))
    b = shapes[1] * math.exp((shapes[1] - 1) * math.log(max(last, _FLOOR) / length))
    return math.log(a + b)


@inline
def _metropolis(
    plan: Vertices, x: Floats, line: Ints, slope: Floats, new: Floats, u: Floats
) -> bool:
    """Fill ``new`` with a proposal for the variables ``line``, and say whether it is accepted."""
    first = last = np.inf
    stop_first = stop_last = 0
    for k in range(line.size):
        down = (x[line[k]] - plan.low[line[k]]) / abs(slope[k])
        up = (plan.high[line[k]] - x[line[k]]) / abs(slope[k])
        behind, ahead = (down, up) if slope[k] > 0 else (up, down)
        if behind < first:
            first, stop_first = behind, k
        if ahead < last:
            last, stop_last = ahead, k
    a, b, length = line[stop_first], line[stop_last], first + last
    if not 1e3 * _FLOOR < length < np.inf:
        return False
    shapes = (
        min(plan.alpha[a], 1.0) if slope[stop_first] > 0 and plan.low[a] == 0 else 1.0,
        min(plan.alpha[b], 1.0) if slope[stop_last] < 0 and plan.low[b] == 0 else 1.0,
    )
    # Measure from the end, so that a value of 1e-100 there is not lost to rounding.
    end, inward, stop = (-first, 1.0, stop_first) if u[1] < 0.5 else (last, -1.0, stop_last)
    near = max(length * math.exp(math.log(u[2]) / shapes[0 if inward > 0 else 1]), _FLOOR)
    ends = (near, length - near) if inward > 0 else (length - near, near)
    gain = _log_proposal(first, last, shapes) - _log_proposal(ends[0], ends[1], shapes)
    for k in range(line.size):
        j = line[k]
        at_end = x[j] + slope[k] * end
        if k == stop:
            at_end = plan.low[j] if slope[k] * inward > 0 else plan.high[j]
        new[k] = at_end + slope[k] * inward * near
        if not plan.low[j] < new[k] <= plan.high[j]:
            return False
        gain += (plan.alpha[j] - 1) * math.log(new[k] / max(x[j], _FLOOR * abs(slope[k])))
    if not math.log(u[3]) < gain:
        return False
    for i in range(len(plan.A)):  # Many pivots in a row can spoil the table.
        miss = 0.0
        for k in range(line.size):
            miss += plan.A[i, line[k]] * (new[k] - x[line[k]])
        if abs(miss) > 1e-13:
            return False
    return True


@inline
def _outweighed(
    table: Floats, weight: Floats, j: int, rows: Ints, updated: Floats, leaving: int
) -> bool:
    """Whether an outside variable would enter the basis after the move of j.

    Entry k > 0 of ``rows`` and ``updated`` is a pivot's row and new weight; entry 0 is the mover's.
    """
    second = np.inf
    for k in range(updated.size):
        if k != leaving:
            second = min(second, updated[k])
    for c in range(weight.size):
        if weight[c] > second and c != j:
            through = table[rows[leaving], c] / table[rows[leaving], j] if leaving else 0.0
            if through != 0 and weight[c] > updated[0]:
                return True
            for k in range(1, updated.size):
                entry = _difference(table[rows[k], c], table[rows[k], j] * through)
                if k != leaving and entry != 0 and weight[c] > updated[k]:
                    return True
    return False


@kernel
def _sweep_lane(plan: Vertices, x: Floats, rng: Streams) -> None:
    m, n = plan.A.shape
    table, weight, basis = np.empty((m, n)), np.empty(n), np.empty(m, dtype=np.int64)
    line, rows = np.empty(m + 1, dtype=np.int64), np.empty(m + 1, dtype=np.int64)
    slope, new, updated, u = np.empty(m + 1), np.empty(m + 1), np.empty(m + 1), np.empty(WIDTH)
    for j in range(n):
        weight[j] = max(_weight(plan, j, x[j]), 0.0)
    if not _heaviest_basis(plan, weight, table, basis):
        return
    heaviest = 0.0  # No variable outside the basis weighs more than this.
    for j in range(n):
        heaviest = max(heaviest, weight[j])
    for _ in range(n):
        store(u, 0, uniform(rng))
        j = min(int(u[0] * n), n - 1)
        if weight[j] < 0:
            continue
        line[0], slope[0], size = j, 1.0, 1
        for i in range(m):
            if table[i, j] != 0:
                line[size], slope[size], rows[size] = basis[i], -table[i, j], i
                size += 1
        if not _metropolis(plan, x, line[:size], slope, new, u):
            continue
        leaving = light = 0
        for k in range(size):
            updated[k] = _weight(plan, line[k], new[k])
            light += updated[k] < heaviest
            if updated[k] < updated[leaving]:
                leaving = k
        if light > 1 and _outweighed(table, weight, j, rows, updated[:size], leaving):
            continue
        for k in range(size):
            x[line[k]] = new[k]
        if leaving:
            _pivot(table, rows[leaving], j)
            basis[rows[leaving]], weight[j] = j, -1.0
        weight[line[leaving]] = updated[leaving]
        heaviest = max(heaviest, updated[leaving])


@kernel
def sweep(plan: Vertices, z: Floats, rng: Streams, clock: int) -> None:
    for lane in range(clock % plan.period, WIDTH, plan.period):
        _sweep_lane(plan, z[:, lane], rng)
