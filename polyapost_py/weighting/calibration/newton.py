"""Newton's method for the factors that make weights meet linear constraints.

Each cell's mass is multiplied by a function of eta, a combination of the cell's entries in the
constraints. The coefficients maximise a concave function whose gradient is the constraints' miss.

One set of constraints, the *blocks*, fixes the totals of disjoint sets of cells. Their part of
the Hessian is diagonal and is eliminated, so there may be any number of them. The other *rows*
are sparse too, but their Hessian is dense.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...polytope.orthogonal import dot
from ...sampler.lane_math import exp
from ...sampler.lanes import WIDTH, load, maximum, minimum, store, where
from ...support.checks import Bools, Floats, Ints
from ...support.jit import in_place_kernel, inline

LINEAR, EXPONENTIAL, RECIPROCAL = range(3)
"""The factor is 1 + eta, exp(eta) or -1 / eta."""

_MOST_STEPS = 80
_CONVERGED, _MET = 1e-12, 1e-8
"""The relative miss at which to stop, and the most that still counts as meeting a constraint."""

_SAME_HESSIAN = 1e-6
"""After a step from a miss this small, the last Hessian still gives the determinant."""

_DEPENDENT = 1e-11
"""A row is left out when those before it explain all but this share of it."""

_SAFE_STEP = 0.3
"""A step that changes no factor by more than about this share needs no line search."""

_AT_A_BOUND = 1e-7
"""The slope that stands in for 0 where a factor is held at a bound."""


class System(NamedTuple):
    """Block h has cells ``block_start[h]:block_start[h + 1]``; the last range is in no block.

    Cell c has ``value[start[c]:start[c + 1]]`` in the features ``feature[...]``, in order. Row j is
    feature j less a level times feature ``divisor[j]``. The last of the ``features`` is all 0.

    A row's miss is judged beside its own terms, so that weights cannot meet it by dwindling away.
    A ``vanishing`` row asks for just that, and is judged beside the whole mass.
    """

    # Unsigned, which spares each use of an index a test of its sign.
    block_start: NDArray[np.uint64]
    start: NDArray[np.uint64]
    feature: NDArray[np.uint32]
    value: Floats
    divisor: Ints
    required: Bools
    vanishing: Bools
    features: int


class Link(NamedTuple):
    kind: int
    low: float = -math.inf
    high: float = math.inf


RAKING, LIKELIHOOD = Link(EXPONENTIAL), Link(RECIPROCAL)


class Work(NamedTuple):
    """The scratch space of `solve`. It is made outside the kernel, which then compiles sooner."""

    eta: Floats
    step: Floats
    factor: Floats
    slope: Floats
    block_miss: Floats
    block_slope: Floats
    totals: Floats
    sizes: Floats
    cross: Floats
    touched: Ints
    marks: Ints
    products: Floats
    miss: Floats
    triangle: Floats
    solved: Floats

    @classmethod
    def of(cls, system: System) -> Work:
        cells, size = WIDTH * math.ceil((system.start.size - 1) / WIDTH), system.features
        rows, blocks = system.divisor.size, system.block_start.size - 2
        return cls(
            eta=np.full(cells, -1.0),
            step=np.zeros(cells),
            factor=np.empty(cells),
            slope=np.empty(cells),
            block_miss=np.empty(blocks),
            block_slope=np.empty(blocks),
            totals=np.empty(size),
            sizes=np.empty(2 * size),
            cross=np.zeros(size),
            touched=np.empty(size + 1, dtype=np.int64),
            marks=np.full(size, -1, dtype=np.int64),
            products=np.empty((size, size)),
            miss=np.empty(rows),
            triangle=np.empty((rows, rows)),
            solved=np.empty(size),
        )


@inline
def _respond(link: Link, length: float, work: Work) -> None:
    """The factors and their slopes, ``length`` of the way along the step."""
    for v in range(work.eta.size // WIDTH):
        eta = load(work.eta, v) + length * load(work.step, v)
        if link.kind == EXPONENTIAL:
            factor = slope = exp(minimum(eta, 300.0))
        elif link.kind == RECIPROCAL:
            factor = -1.0 / eta
            slope = factor * factor
        else:
            factor, slope = 1.0 + eta, 0.0 * eta + 1.0
        store(work.slope, v, where((factor < link.low) | (factor > link.high), _AT_A_BOUND, slope))
        store(work.factor, v, minimum(maximum(factor, link.low), link.high))


@inline
def _misses(
    system: System, mass: Floats, goals: tuple[Floats, Floats, Floats], work: Work
) -> tuple[float, float]:
    """Fill in the gradient. Returns the worst relative miss of all, and of those required."""
    block_target, level, target = goals
    worst = whole = 0.0
    for i in range(system.features):
        work.totals[i] = work.sizes[i] = 0.0
    for h in range(system.block_start.size - 1):
        total = given = 0.0
        for c in range(system.block_start[h], system.block_start[h + 1]):
            weight = mass[c] * work.factor[c]
            total, given = total + weight, given + mass[c]
            for e in range(system.start[c], system.start[c + 1]):
                work.totals[system.feature[e]] += weight * system.value[e]
                work.sizes[system.feature[e]] += abs(weight * system.value[e])
        whole += total
        if h < block_target.size:
            work.block_miss[h] = block_target[h] - total
            size = abs(block_target[h]) if block_target[h] else given
            worst = max(worst, abs(work.block_miss[h]) / max(size, 5e-324))
    required = worst
    for j in range(level.size):
        work.miss[j] = 0.0
        if not math.isnan(level[j]):
            below = system.divisor[j]
            work.miss[j] = target[j] - work.totals[j] + level[j] * work.totals[below]
            size = work.sizes[j] + abs(level[j]) * work.sizes[below] + abs(target[j])
            share = abs(work.miss[j]) / ((whole if system.vanishing[j] else size) + 1e-300)
            worst = max(worst, share)
            required = max(required, share if system.required[j] else 0.0)
    return worst, required


@inline
def _subtract(row: Floats, amount: float, other: Floats) -> None:
    for k in range(row.size):
        row[k] -= amount * other[k]


@inline
def _eliminate_blocks(system: System, mass: Floats, work: Work) -> None:
    """The features' products, and their totals in the step, once each block has met its target."""
    blocks = work.block_miss.size
    for i in range(system.features):
        work.totals[i] = work.sizes[system.features + i] = 0.0
        for k in range(i + 1):
            work.products[i, k] = 0.0
    for h in range(blocks + 1):
        total, touched = 0.0, 0
        for c in range(system.block_start[h], system.block_start[h + 1]):
            slope = mass[c] * work.slope[c]
            total += slope
            for e in range(system.start[c], system.start[c + 1]):
                i, amount = system.feature[e], slope * system.value[e]
                for f in range(system.start[c], e + np.uint64(1)):
                    work.products[i, system.feature[f]] += amount * system.value[f]
                work.cross[i] += amount
                work.touched[touched] = i
                touched += work.marks[i] != h
                work.marks[i] = h
        share = 1 / total if h < blocks and total > 0 else 0.0
        if h < blocks:
            work.block_slope[h] = total
        for a in range(touched if share else 0):
            i = work.touched[a]
            amount = work.cross[i] * share
            work.totals[i] += amount * work.block_miss[h]
            work.sizes[system.features + i] += amount * work.cross[i]
            if 4 * touched > system.features:
                _subtract(work.products[i, : i + 1], amount, work.cross)
            else:
                for b in range(touched):
                    if work.touched[b] <= i:
                        work.products[i, work.touched[b]] -= amount * work.cross[work.touched[b]]
        for a in range(touched):
            work.cross[work.touched[a]] = 0.0
            work.marks[work.touched[a]] = -1


@inline
def _product(products: Floats, i: int, k: int) -> float:
    return products[max(i, k), min(i, k)]


@inline
def _factorise(system: System, level: Floats, work: Work) -> int:
    """Cholesky's triangle of the rows' Hessian, with reciprocals, or 0, on its diagonal.

    Returns the constraint whose miss is largest beside its curvature: a row, or later a block.
    """
    products, triangle, culprit, largest = work.products, work.triangle, 0, 0.0
    for j in range(level.size):
        p, row = system.divisor[j], triangle[j]
        if math.isnan(level[j]):
            for k in range(j + 1):
                row[k] = 0.0
            continue
        for k in range(j + 1):
            q, other = system.divisor[k], 0.0 if math.isnan(level[k]) else level[k]
            entry = products[j, k] - other * _product(products, j, q)
            entry -= level[j] * (_product(products, p, k) - other * _product(products, p, q))
            left = entry - dot(row[:k], triangle[k])
            if k < j:
                row[k] = left * triangle[k, k]
            else:
                whole = products[j, j] + work.sizes[system.features + j]
                whole += level[j] ** 2 * products[p, p]
                row[j] = 1 / math.sqrt(left) if left > _DEPENDENT * whole else 0.0
                if work.miss[j] ** 2 > largest * whole:
                    culprit, largest = j, work.miss[j] ** 2 / (whole + 1e-300)
    for h in range(work.block_miss.size):
        miss, slope = work.block_miss[h], work.block_slope[h]
        if miss**2 > largest * slope:
            culprit, largest = level.size + h, miss**2 / (slope + 1e-300)
    return culprit


@inline
def _direction(system: System, mass: Floats, level: Floats, work: Work) -> float:
    """Fill in the step in eta. Returns the rate at which the objective starts to rise."""
    solved, triangle, rise = work.solved, work.triangle, 0.0
    for j in range(level.size):
        ratio = 0.0 if math.isnan(level[j]) else level[j]
        left = work.miss[j] - work.totals[j] + ratio * work.totals[system.divisor[j]]
        solved[j] = (left - dot(triangle[j, :j], solved)) * triangle[j, j]
    for i in range(level.size, system.features):
        solved[i] = 0.0
    for j in range(level.size - 1, -1, -1):
        solved[j] *= triangle[j, j]
        for k in range(j):
            solved[k] -= triangle[j, k] * solved[j]
        if solved[j]:
            solved[system.divisor[j]] -= level[j] * solved[j]
            rise += solved[j] * work.miss[j]
    for h in range(system.block_start.size - 1):
        moved = 0.0
        for c in range(system.block_start[h], system.block_start[h + 1]):
            step = 0.0
            for e in range(system.start[c], system.start[c + 1]):
                step += system.value[e] * solved[system.feature[e]]
            work.step[c] = step
            moved += mass[c] * work.slope[c] * step
        if h < work.block_miss.size and work.block_slope[h] > 0:
            shift = (work.block_miss[h] - moved) / work.block_slope[h]
            rise += shift * work.block_miss[h]
            for c in range(system.block_start[h], system.block_start[h + 1]):
                work.step[c] += shift
    return rise


@inline
def _step_length(link: Link, mass: Floats, rise: float, work: Work) -> float:
    """Halve the step until the objective's slopes at its middle and end show that it has risen."""
    bounded = link.low > -math.inf or link.high < math.inf
    if link.kind == LINEAR and not bounded:
        return 1.0
    least = most = start = 0.0
    for c in range(mass.size):
        change = work.step[c] * (work.factor[c] if link.kind == RECIPROCAL else 1.0)
        least, most = min(least, change), max(most, change)
        start += mass[c] * work.factor[c] * work.step[c]
    if max(most, -least) < (1e-6 if bounded else _SAFE_STEP):
        return 1.0
    length, later = min(1.0, 0.9 / most) if link.kind == RECIPROCAL and most > 0 else 1.0, math.nan
    for _ in range(200):
        _respond(link, length, work)
        slope = rise + start
        for c in range(mass.size):
            slope -= mass[c] * work.factor[c] * work.step[c]
        if slope >= 0 and math.isnan(later):
            return length
        if slope + later > 0:
            return 2 * length
        length, later = length / 2, slope
    return 0.0


@in_place_kernel
def solve(
    system: System,
    link: Link,
    start: Floats,
    masses: Floats,
    goals: tuple[Floats, Floats, Floats],
    with_determinant: bool,
    work: Work,
    out: tuple[Any, ...],
) -> None:
    """For each row of ``masses``, the factors that meet the goals, from the etas ``start``.

    That has one row, or one for each draw. The goals are each draw's block targets, levels and
    row targets. A level of NaN frees its row.

    ``out`` takes the factors, whether the required goals were met, the constraint that was farthest
    off at the start, and if asked the logarithm of the Hessian's determinant at the end.
    """
    draws, cells = masses.shape
    rows, blocks = system.divisor.size, system.block_start.size - 2
    factors, met, culprits, log_determinants = out
    for d in range(draws):
        mass, goal, before = masses[d], (goals[0][d], goals[1][d], goals[2][d]), math.inf
        for c in range(cells):
            work.eta[c], work.step[c] = start[min(d, len(start) - 1), c], 0.0
        for turn in range(_MOST_STEPS + 1):
            _respond(link, 0.0, work)
            worst, required = _misses(system, mass, goal, work)
            met[d] = required <= _MET
            for i in range(system.features):
                met[d] &= math.isfinite(work.totals[i])
            stalled = worst > 0.9 * before if worst < _MET else abs(worst - before) < 1e-13 * worst
            done = worst < _CONVERGED or stalled or turn == _MOST_STEPS
            current, before = before < _SAME_HESSIAN, worst
            if done and (current or not with_determinant):
                break
            _eliminate_blocks(system, mass, work)
            culprit = _factorise(system, goal[1], work)
            if turn == 0:
                culprits[d] = culprit
            if done:
                break
            length = _step_length(link, mass, _direction(system, mass, goal[1], work), work)
            for c in range(cells):
                work.eta[c] += length * work.step[c]
        for c in range(cells):
            factors[d, c] = work.factor[c]
        for h in range(blocks if with_determinant else 0):
            log_determinants[d] += math.log(work.block_slope[h])
        for j in range(rows if with_determinant else 0):
            log_determinants[d] -= 2 * math.log(work.triangle[j, j]) if work.triangle[j, j] else 0
