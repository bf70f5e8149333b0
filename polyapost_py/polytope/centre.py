"""The weighted analytic centre of ``{z : A z = b, low <= z <= high}``.

One primal-dual Newton iteration serves three ends. Where the set has an interior it converges
to the centre. Where some bounds can only hold with equality, it closes exactly those gaps.
Where the set is empty, its multipliers become a proof of that. A step costs O(n m^2), and it
tells a slab 1e-11 thick from a plane, which a linear program's tolerances do not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..support.checks import Bools, Floats, Ints
from ..support.jit import in_place_kernel
from .orthogonal import factor, remove

CLOSED = 1e-12
"""A gap below this counts as none."""

_STEPS = 300


class Barrier(NamedTuple):
    """The function ``sum(weight * log(sign * (z[variable] - wall)))``.

    The first terms are the lower bounds, one for each variable in order.
    """

    variable: Ints
    sign: Floats
    wall: Floats
    weight: Floats


class EmptySetError(Exception):
    """The constraints cannot be met. `conflict.py` finds out which ones."""


def barrier(low: Floats, high: Floats, alpha: Floats) -> Barrier:
    """Terms that keep z inside its bounds and stand for the density ``prod(z ** (alpha - 1))``.

    Without bounds they add up to ``alpha * log(z)``, whose maximum is a gamma's mean.
    """
    lifted = low > 0
    capped, peaked = np.flatnonzero(high < np.inf), np.flatnonzero(lifted & (alpha > 1))
    sign = np.ones(low.size + capped.size + peaked.size)
    sign[low.size : low.size + capped.size] = -1
    return Barrier(
        np.concatenate((np.arange(low.size), capped, peaked)),
        sign,
        np.concatenate((low, high[capped], np.zeros(peaked.size))),
        np.concatenate((np.where(lifted, 1, alpha), np.ones(capped.size), alpha[peaked] - 1)),
    )


@np.errstate(all="ignore")
def spread(variable: Ints, gap: Floats, dual: Floats) -> Floats:
    """The standard deviation of each variable under the barrier's normal approximation."""
    return 1 / np.sqrt(np.bincount(variable, dual / gap))


@in_place_kernel
def _step(
    q: Floats,
    triangle: Floats,
    residual: Floats,
    sd: Floats,
    terms: Barrier,
    z: Floats,
    gap: Floats,
    dual: Floats,
    move: Floats,
) -> tuple[float, float, float]:
    """Take a Newton step in place, and leave the rows' multipliers in ``residual``.

    ``move`` is scratch space, of zeros. Returns the step's length, and the least and greatest of
    ``gap * dual / weight``, which are 1 at the centre.
    """
    m, n = q.shape
    variable, sign, _, weight = terms
    for k in range(gap.size):
        move[variable[k]] += sd[variable[k]] * sign[k] * weight[k] / gap[k]
    for i in range(m):
        for k in range(i):
            residual[i] -= triangle[i, k] * residual[k]
        residual[i] /= triangle[i, i]
    for i in range(m):
        along = remove(q[i], move)
        for j in range(n):
            move[j] += residual[i] * q[i, j]
        residual[i] = along - residual[i]
    for i in range(m - 1, -1, -1):
        for k in range(i + 1, m):
            residual[i] -= triangle[k, i] * residual[k]
        residual[i] /= triangle[i, i]

    loss = 0.9  # No gap or dual may lose more than this share of itself.
    for k in range(gap.size):
        growth = sign[k] * sd[variable[k]] * move[variable[k]] / gap[k]
        loss = max(loss, -growth, 1 + growth - weight[k] / (gap[k] * dual[k]))
    length, least, most = 0.9 / loss, np.inf, 0.0
    for k in range(gap.size):
        growth = sign[k] * sd[variable[k]] * move[variable[k]] / gap[k]
        dual[k] += length * (weight[k] / gap[k] - dual[k] * (1 + growth))
        gap[k] *= 1 + length * growth
        product = gap[k] * dual[k] / weight[k]
        least, most = min(least, product), max(most, product)
    for j in range(n):
        z[j] += length * sd[j] * move[j]
    return length, least, most


def find_centre(
    A: Floats, b: Floats, terms: Barrier, start: Floats, box: tuple[Floats, ...] | None = None
) -> tuple[Floats, Bools | None]:
    """Maximise the barrier, from a start inside the bounds. ``A`` has independent rows.

    Pass ``box`` unless the start is known to be feasible: limits that every feasible z obeys,
    low then high, and the error allowed in each row. The search may then raise `EmptySetError`,
    or stop early and return, second, which of the terms have closed.
    """
    variable, sign, wall, weight = terms
    z = start.copy()
    gap = sign * (z[variable] - wall)
    dual = weight / gap
    least, wide = 1.0, gap.copy()
    for _ in range(_STEPS):
        sd = spread(variable, gap, dual)
        central = least > 0.05  # Off the central path, a gap might close that need not.
        theta = b - A @ z if central else np.zeros(b.size)
        q, triangle = factor(A * sd)
        length, least, most = _step(q, triangle, theta, sd, terms, z, gap, dual, np.zeros(z.size))
        smallest = gap.min()
        if smallest > 1e3 * CLOSED:
            wide = gap.copy()
        elif box is not None and smallest < CLOSED and least > 0.01:
            # Close together all the gaps on their way to 0, once the rows will not feel it.
            closed = (gap < CLOSED) | ((gap < 100 * CLOSED) & (gap < wide / 20))
            if gap[closed].sum() < 20 * CLOSED:
                return z, closed
        if length == 1 and central:
            if least > 0.99 and most < 1.01:
                break
        elif box is not None:
            slope = theta @ A
            reach = np.minimum(slope * box[0], slope * box[1]).sum()
            if not reach <= theta @ b + np.abs(theta) @ box[2]:
                raise EmptySetError
    else:
        if box is not None and not (np.abs(b - A @ z) <= box[2]).all():
            raise EmptySetError
    closed = gap < CLOSED
    if box is not None and 0 < gap[closed].sum() < 20 * CLOSED:
        return z, closed
    return wall[: z.size] + gap[: z.size], None  # The gaps have the digits that z has lost.
