"""Lay out the blocks and chunks of `blocks.py`, from the centre and never from a state."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr

from ...support.checks import Floats, Ints
from ...support.jit import inline, kernel
from ..lanes import allocate
from ..target import Target
from .blocks import Blocks

_STRAINS = 2.0 ** np.arange(-8, 1)
_ACCEPTANCE = 2 * ndtr(-np.sqrt(_STRAINS / 2))


def _proposals(target: Target) -> Floats:
    """`Blocks.unit`: for each variable a gamma whose mean is the centre.

    With alpha = 1 it is cut off at the upper bound, and its rate may then be negative.
    """
    alpha, low, high, centre = target.alpha, target.low, target.high, target.centre
    rate, reach = alpha / centre, np.ones(alpha.size)
    cut = (alpha == 1) & (high < np.inf)
    lean = 1 - 2 * centre[cut] / high[cut]
    tilt = 2 * lean * (3 - lean**2) / (1 - lean**2)  # Cohen's inverse of Langevin's function
    tilt = np.where(np.abs(tilt) < 1e-3, 1e-3, np.maximum(tilt, -500))
    rate[cut], reach[cut] = tilt / high[cut], -np.expm1(-tilt)
    unit = allocate(alpha.size)  # A cache line for each.
    median = -np.log1p(-reach / 2) / rate
    unit.T[:] = alpha, low, high, rate, 1 / rate, reach, (low > 0) | (high < np.inf), median
    return unit


@inline
def _in_terms_of_blocks(inverse: Floats, pull: Floats, share: Floats) -> None:
    share[:] = 0.0
    for i in range(share.size):
        for g in range(share.size):
            share[g] += pull[i] * inverse[i, g]


@kernel
def _grow(
    pull: Floats, shape: Floats, seeds: Ints, inverse: Floats, pool: Ints
) -> tuple[Ints, Floats]:
    """Each variable's block, or -1; and the strain that redrawing it would put on the blocks.

    ``pull[j]`` is what variable j adds to the whitened rows, and ``inverse`` is that of
    ``pull[seeds]``. Members of ``pool`` move, one at a time, to wherever they most raise the
    determinant of the covariance that the blocks' scales can absorb.
    """
    m = seeds.size
    label, power, share = np.full(shape.size, -1), np.empty(m), np.empty(m)
    # Counting every block as larger than it is keeps an outlier from standing as a block alone:
    # its variance is large, but it can give way in one direction only.
    padding = 1.0
    for j in pool:
        padding += 2 * shape[j] / m
    for g in range(m):
        label[seeds[g]], power[g] = g, shape[seeds[g]] + padding
    outside_pool = np.ones(shape.size, dtype=np.bool_)
    for j in pool:
        outside_pool[j] = False
    for turn in range(4):
        for j in seeds if turn == 2 else pool:
            _in_terms_of_blocks(inverse, pull[j], share)
            old = label[j]
            kept = 1.0 if old < 0 else 1 - share[old]
            relief = 1.0 if old < 0 else power[old] / (power[old] - shape[j])
            new, gain = -1, kept * kept * relief
            for g in range(m):
                worth = max(kept + share[g], 0) ** 2 * relief * power[g] / (power[g] + shape[j])
                if g != old and worth > gain:
                    new, gain = g, worth
            if turn == 2:  # A seed from outside the pool is let go if its block can spare it.
                new, gain = -1, 2.0 if outside_pool[j] and kept > 0.6 else 0.0
            if gain > 1 + 1e-9:  # Sherman and Morrison's update of the inverse.
                ratio = kept + (share[new] if new >= 0 else 0.0)
                for i in range(m):
                    step = inverse[i, new] if new >= 0 else 0.0
                    step = (step - (inverse[i, old] if old >= 0 else 0.0)) / ratio
                    for g in range(m):
                        inverse[i, g] -= step * share[g]
                label[j] = new
                for g in range(m):
                    power[g] += shape[j] * (int(g == new) - int(g == old))
    strain = np.zeros(shape.size)
    for j in range(shape.size):
        if label[j] < 0:
            _in_terms_of_blocks(inverse, pull[j], share)
            for g in range(m):
                strain[j] += share[g] ** 2 * (power[g] - padding) / shape[j]
    return label, strain


@kernel
def _chunk_starts(strain: Floats, limit: float) -> Ints:
    starts, chunks, total = np.empty(strain.size, dtype=np.int64), 0, np.inf
    for k in range(strain.size):
        total += strain[k]
        if not total <= limit:
            starts[chunks], total = k, strain[k]
            chunks += 1
    return starts[:chunks]


def _strain_limit(strain: Floats, unit_cost: float, chunk_cost: float) -> float:
    """The strain of a chunk at which an independent draw costs least."""
    chunks = np.minimum(strain[:, None] / _STRAINS, 1).sum(axis=0)
    rest = 1 - _ACCEPTANCE
    return _STRAINS[np.argmin((unit_cost + chunks * chunk_cost) * (1 + rest) / (1 - rest))]


def plan(target: Target) -> tuple[Blocks, float, bool]:
    """The layout, the operations in a sweep, and whether a block's scale can stick near 0."""
    m, n = target.A.shape
    filled = target.A != 0
    # Sorting by pattern splits every category evenly, and lets a chunk touch few rows.
    pattern = ((1 + np.arange(m) / (m * math.pi)) / filled.sum(axis=1)) @ filled
    order = np.lexsort((target.leverage, target.alpha, pattern))
    # With small alphas a block needs most of the variables, to be steady enough to absorb.
    supply = np.minimum(target.alpha, 1).sum() / m if target.alpha.min() < 1 else np.inf
    parts = 2 if supply > 6 else 4 if supply > 1 else 8
    part = np.empty(n, dtype=np.int64)
    part[order] = np.arange(n) % parts
    scattered = np.argsort(np.arange(n) * (math.sqrt(5) - 1) / 2 % 1)
    shape = (target.centre / target.sd) ** 2
    pull = np.ascontiguousarray((target.white * np.sqrt(shape)).T)
    tail = (3 + math.log(n)) * np.maximum(target.sd, target.centre / target.alpha)
    roomy = (target.low == 0) & (target.high - target.centre > tail)

    entries = np.count_nonzero(filled)
    draws = 45 * np.count_nonzero(target.alpha == 1) + 220 * np.count_nonzero(target.alpha != 1)
    unit_cost = (draws + 4 * entries * parts) / parts + 4 * m**3
    chunk_cost = 80 + m * (35 + m + 2 * entries / n)
    members: list[Ints] = []
    starts, phase, cost = [], [0], 0.0
    for h in range(parts):
        seeds = target.basis(np.where(part == h, 0.4, 1.0))
        inverse = np.ascontiguousarray(lapack.dgesv(pull[seeds], np.eye(m))[2])
        pool = scattered[(roomy & (part != h))[scattered]]
        label, strain = _grow(pull, shape, seeds, inverse, pool)
        held = np.argsort(label, kind="stable")[np.count_nonzero(label < 0) :]
        movers = order[(label[order] < 0) & (part[order] == h)]
        # An outlier strains the blocks even alone, and is seldom accepted: give it more tries.
        tries = np.clip(2 * strain[movers], 1, 24)
        extra = (tries - 1) * min(1, 0.15 * movers.size / max(tries.sum() - movers.size, 1))
        movers = np.repeat(movers, 1 + extra.astype(np.int64))
        limit = _strain_limit(strain[movers], unit_cost, chunk_cost)
        chunks = _chunk_starts(strain[movers], limit)
        placed = sum(map(len, members))
        starts += [placed + np.searchsorted(label[held], np.arange(m)), placed + held.size + chunks]
        members += [held, movers]
        phase.append(phase[-1] + m + chunks.size)
        cost += unit_cost + chunks.size * chunk_cost

    member, first = np.concatenate(members), np.concatenate(starts)
    power = np.add.reduceat(target.alpha[member], first)
    columns = filled.T[member]
    position, entry_row = np.nonzero(columns)
    run, touched = np.nonzero(np.logical_or.reduceat(columns, first, axis=0))
    layout = Blocks(
        m,
        np.array(phase),
        np.append(first, member.size),
        member,
        power,
        np.searchsorted(run, np.arange(first.size + 1)),
        touched.copy(),
        np.searchsorted(position, np.arange(member.size + 1)),
        entry_row.copy(),
        target.A[entry_row, member[position]],
        _proposals(target),
    )
    weakest = min(power[first : first + m].min() for first in phase[:-1])
    return layout, cost, bool(weakest < 0.3)
