"""Lay out the blocks and chunks of `blocks.py`, from the centre and never from a state."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr

from ..checks import Bools, Floats, Ints
from ..jit import kernel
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
    if cut.any():
        lean = 1 - 2 * centre[cut] / high[cut]
        tilt = 2 * lean * (3 - lean**2) / (1 - lean**2)  # Cohen's inverse of Langevin's function
        tilt = np.where(np.abs(tilt) < 1e-3, 1e-3, np.maximum(tilt, -500))
        rate[cut], reach[cut] = tilt / high[cut], -np.expm1(-tilt)
    return np.column_stack((alpha, low, high, rate, 1 / rate, reach, (low > 0) | (high < np.inf)))


@kernel
def _totals(pull: Floats, shape: Floats, label: Ints) -> tuple[Floats, Floats]:
    m = pull.shape[1]
    totals, power = np.zeros((m, m)), np.zeros(m)
    for j in range(label.size):
        if label[j] >= 0:
            power[label[j]] += shape[j]
            for i in range(m):
                totals[label[j], i] += pull[j, i]
    return totals, power


def _grow(pull: Floats, shape: Floats, seeds: Ints, pool: Bools) -> tuple[Ints, Floats]:
    """Each variable's block, or -1; and the strain that redrawing it would put on the blocks.

    ``pull[j]`` is what variable j adds to the whitened rows. Blocks grow from the seeds as in
    k-means, to raise the determinant of the covariance that their scales can absorb.
    """
    label = np.full(shape.size, -1)
    label[seeds] = np.arange(seeds.size)
    joiners = np.flatnonzero(pool & (label < 0))
    record = -np.inf
    for attempt in range(6):
        totals, power = _totals(pull, shape, label)
        lu, _, inverse, singular = lapack.dgesv(totals, np.eye(seeds.size))
        volume = -np.inf if singular else np.log(lu.diagonal() ** 2 / power).sum()
        if attempt and not volume > record + 0.02:
            break
        record, best, share, best_power = volume, label.copy(), pull @ inverse, power
        worth = 2 * share[joiners] - shape[joiners, None] / power
        label[joiners] = np.where(worth.max(axis=1) > 0, worth.argmax(axis=1), -1)
    return best, share**2 @ best_power / shape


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
    half = np.empty(n, dtype=np.int64)
    half[order] = np.arange(n) % 2
    shape = (target.centre / target.sd) ** 2
    pull = np.ascontiguousarray((target.white * np.sqrt(shape)).T)
    tail = (3 + math.log(n)) * np.maximum(target.sd, target.centre / target.alpha)
    roomy = (target.low == 0) & (target.high - target.centre > tail)

    entries = np.count_nonzero(filled)
    draws = 45 * np.count_nonzero(target.alpha == 1) + 220 * np.count_nonzero(target.alpha != 1)
    unit_cost = (draws + 8 * entries) / 2 + 4 * m**3
    chunk_cost = 80 + m * (35 + m + 2 * entries / n)
    members, starts, phase, cost = [], [], [0], 0.0
    for h in (0, 1):
        seeds = target.basis(np.where(half == h, 1.0, 0.4))
        label, strain = _grow(pull, shape, seeds, roomy & (half == h))
        held = np.argsort(label, kind="stable")[np.count_nonzero(label < 0) :]
        movers = order[label[order] < 0]
        limit = _strain_limit(strain[movers], unit_cost, chunk_cost)
        chunks = _chunk_starts(strain[movers], limit)
        members += [held, movers]
        starts += [h * n + np.searchsorted(label[held], np.arange(m)), h * n + held.size + chunks]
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
        np.append(first, 2 * n),
        member,
        power,
        np.searchsorted(run, np.arange(first.size + 1)),
        touched.copy(),
        np.searchsorted(position, np.arange(2 * n + 1)),
        entry_row.copy(),
        target.A[entry_row, member[position]],
        _proposals(target),
    )
    weakest = np.minimum(power[:m], power[phase[1] : phase[1] + m]).min()
    return layout, cost, bool(weakest < 0.4)
