"""The geometry that both of R's walks use: a polytope in the coordinates of p, and its chords."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..polytope.orthogonal import dot
from ..polytope.standard_form import Polytope
from ..sampler.lanes import WIDTH, load, maximum, minimum, spread, store, verify_lanes
from ..support.checks import Floats
from ..support.jit import inline


class Walls(NamedTuple):
    """``low <= (p, rows @ p) <= high``, padded with open limits to whole vectors."""

    rows: Floats
    low: Floats
    high: Floats


def walls(polytope: Polytope) -> Walls:
    """The inequalities of a polytope. Fixed units have no limits, since no direction moves them."""
    verify_lanes()
    n, free, e = polytope.fixed.size, polytope.free, polytope.equalities
    rows = np.zeros((len(polytope.A) - e, n))
    rows[:, free] = polytope.A[e:, : free.size]
    size = n + len(rows)
    low, high = (np.full(-(-size // WIDTH) * WIDTH, end) for end in (-np.inf, np.inf))
    low[free], high[free] = polytope.low[: free.size], polytope.high[: free.size]
    low[n:size], high[n:size] = polytope.b[e:] - polytope.high[free.size :], polytope.b[e:]
    return Walls(rows, low, high)


@inline
def chord(limits: Walls, p: Floats, direction: Floats, scratch: Floats) -> tuple[float, float]:
    """The least and greatest t for which ``p + t * direction`` is inside.

    Both vectors are as long as ``limits.low``; the entries past the units are written here.
    """
    k, n = limits.rows.shape
    for i in range(k):
        p[n + i], direction[n + i] = dot(limits.rows[i], p), dot(limits.rows[i], direction)
    first, last = spread(-np.inf), spread(np.inf)
    for v in range(p.size // WIDTH):
        here, pace = load(p, v), 1.0 / load(direction, v)
        a, b = (load(limits.low, v) - here) * pace, (load(limits.high, v) - here) * pace
        first, last = maximum(minimum(a, b), first), minimum(maximum(a, b), last)
    store(scratch, 0, first)
    store(scratch, 1, last)
    lo, hi = -np.inf, np.inf
    for lane in range(WIDTH):
        lo, hi = max(lo, scratch[lane]), min(hi, scratch[WIDTH + lane])
    return lo, hi
