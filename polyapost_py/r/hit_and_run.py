"""R's walks, on its stream and at O(nm) a step: ``constrppmn``'s, and then ``hitrun``'s."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..polytope.orthogonal import dot, factor, remove
from ..polytope.standard_form import Polytope
from ..rstream.mersenne import State, normals, uniform
from ..rstream.stream import pieces
from ..sampler.lane_math import TINY, log
from ..sampler.lanes import WIDTH, load, maximum, minimum, spread, store, verify_lanes
from ..support.checks import Floats
from ..support.jit import in_place_kernel, inline
from ..support.progress import Progress
from .hitrun_basis import Basis, Coordinates, expand

TRACED = ("u1", "u2", "s1", "s2", "log_green")
"""The first columns of a trace. Then come the normals, and then p before the step."""


class Walls(NamedTuple):
    """``low <= (p, rows @ p) <= high``, padded with open limits to whole vectors."""

    rows: Floats
    low: Floats
    high: Floats


def _walls_and_start(polytope: Polytope, start: Floats) -> tuple[Walls, Floats]:
    """A polytope's walls, and ``start`` padded like them. Fixed units never move, so have none."""
    verify_lanes()
    n, free, e = polytope.fixed.size, polytope.free, polytope.equalities
    rows = np.zeros((len(polytope.A) - e, n))
    rows[:, free] = polytope.A[e:, : free.size]
    size = n + len(rows)
    low, high = (np.full(-(-size // WIDTH) * WIDTH, end) for end in (-np.inf, np.inf))
    low[free], high[free] = polytope.low[: free.size], polytope.high[: free.size]
    low[n:size], high[n:size] = polytope.b[e:] - polytope.high[free.size :], polytope.b[e:]
    return Walls(rows, low, high), np.append(start, np.zeros(low.size - n))


@inline
def _chord(limits: Walls, p: Floats, direction: Floats, scratch: Floats) -> tuple[float, float]:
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


@in_place_kernel
def _uniform_steps(
    state: State,
    limits: Walls,
    normal: Floats,
    mobile: Floats,
    p: Floats,
    y: Floats,
    out: Floats,
    work: tuple[Floats, Floats],
    schedule: tuple[int, int, int, int],
) -> int:
    start, stop, first, every = schedule
    direction, scratch = work
    n = mobile.size
    units = direction[:n]
    stuck = 0
    for step in range(start + 1, stop + 1):
        normals(state, units, scratch[: 3 * n])
        for j in range(n):
            units[j] *= mobile[j]
        for _ in range(2):  # A short direction is partly rounding error, so is projected again.
            for i in range(len(normal)):
                remove(normal[i], units)
            if dot(units, units) >= 0.01:
                break
        lo, hi = _chord(limits, p, direction, scratch)
        t = lo + (hi - lo) * uniform(state)
        if lo < hi < np.inf:
            for j in range(n):
                p[j] = max(p[j] + t * units[j], 0.0)
        else:
            stuck += 1
        if step >= first and (step - first) % every == 0:
            row = out[(step - first) // every]
            if y.size:
                row[0] = dot(y, p)
            else:
                for j in range(n):
                    row[j] = p[j]
    return stuck


def walk(
    state: State, polytope: Polytope, start: Floats, first: int, every: int, out: Floats, y: Floats
) -> int:
    """Fill the rows of ``out`` with the states after steps ``first``, ``first + every``, ...

    With a ``y`` that is not empty a row holds ``y @ p`` instead. Returns the number of steps
    that had no room to move.
    """
    n, free, e = start.size, polytope.free, polytope.equalities
    limits, p = _walls_and_start(polytope, start)
    normal, mobile = np.zeros((e, n)), np.zeros(n)
    if polytope.dimension:
        normal[:, free], mobile[free] = factor(polytope.A[:e, : free.size].copy())[0], 1
    work = np.zeros(p.size), np.empty(3 * n + 2 * WIDTH)
    total, stuck = first + every * (len(out) - 1), 0
    with Progress(total, "steps") as progress:
        for piece in pieces(total, n * (2 + (e + len(limits.rows)) / 20)):
            schedule = piece.start, piece.stop, first, every
            stuck += _uniform_steps(state, limits, normal, mobile, p, y, out, work, schedule)
            progress.advance(piece.stop - piece.start)
    return stuck


@inline
def _log_density(power: Floats, p: Floats, direction: Floats, t: float, scratch: Floats) -> float:
    total = spread(0.0)
    for v in range(power.size // WIDTH):
        total += load(power, v) * log(maximum(load(p, v) + t * load(direction, v), TINY))
    store(scratch, 0, total)
    value = 0.0
    for lane in range(WIDTH):
        value += scratch[lane]
    return value


@in_place_kernel
def _steps(
    state: State,
    limits: Walls,
    basis: Basis,
    power: Floats,
    p: Floats,
    sums: Floats,
    trace: Floats,
    work: tuple[Floats, Floats, Floats],
    schedule: tuple[int, int, int, int],
) -> None:
    """Metropolis steps along chords."""
    start, stop, nspac, blen = schedule
    n, d = sums.shape[1], basis.scale.size
    z, direction, scratch = work
    density = _log_density(power, p, direction, 0.0, scratch)
    wait, batch, kept = nspac - start % nspac, start // (nspac * blen), start // nspac % blen
    for step in range(start, stop):
        normals(state, z, scratch[: 3 * d])
        expand(basis, z, direction)
        s1, s2 = _chord(limits, p, direction, scratch)
        u1, u2 = uniform(state), np.nan
        t = u1 * s1 + (1 - u1) * s2
        proposed = _log_density(power, p, direction, t, scratch)
        ratio = proposed - density
        if ratio < 0:
            u2 = uniform(state)
        if len(trace):
            for k, value in enumerate((u1, u2, s1, s2, ratio)):
                trace[step, k] = value
            for k in range(d):
                trace[step, 5 + k] = z[k]
            for j in range(n):
                trace[step, 5 + d + j] = p[j]
        if ratio >= 0 or u2 < math.exp(ratio):
            for j in range(n):
                p[j] = p[j] + t * direction[j]
            density = proposed
        wait -= 1
        if wait == 0:
            for j in range(n):
                sums[batch, j] += p[j]
            wait, kept = nspac, kept + 1
            if kept == blen:
                batch, kept = batch + 1, 0


class Walker:
    """The state of ``hitrun``'s walk, which carries on from one `run` to the next."""

    def __init__(self, frame: Coordinates, alpha: Floats, start: Floats, state: State) -> None:
        self._basis, self._state = frame.factored, state
        self._limits, self._p = _walls_and_start(frame.polytope, start)
        self.p = self._p[: start.size]
        flat = (alpha == 1).all()
        self._power = np.zeros(0 if flat else -(-alpha.size // WIDTH) * WIDTH)
        self._power[: alpha.size] = (alpha - 1)[: self._power.size]

    def run(self, nbatch: int, blen: int, nspac: int, trace: Floats, progress: Progress) -> Floats:
        """The mean of p in each batch. A ``trace`` that has rows gets one for each step."""
        limits, basis = self._limits, self._basis
        sums = np.zeros((nbatch, self.p.size))
        rows = 4 * len(basis.cosines) + len(limits.rows)
        d = basis.scale.size
        work = np.empty(d), np.zeros(self._p.size), np.empty(3 * d + 2 * WIDTH)
        for piece in pieces(nbatch * blen * nspac, self.p.size * (2 + rows / 20)):
            schedule = piece.start, piece.stop, nspac, blen
            _steps(self._state, limits, basis, self._power, self._p, sums, trace, work, schedule)
            progress.advance(piece.stop - piece.start)
        return sums / blen
