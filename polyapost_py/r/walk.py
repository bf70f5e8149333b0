"""The walk of R's ``constrppmn`` and ``constrppprob``, on R's stream, at O(nm) a step."""

from __future__ import annotations

import numpy as np

from ..polytope.orthogonal import dot, factor, remove
from ..polytope.standard_form import Polytope
from ..rstream.mersenne import State, normals, uniform
from ..rstream.stream import pieces
from ..sampler.lanes import WIDTH
from ..support.checks import Floats
from ..support.jit import in_place_kernel, inline
from ..support.progress import Progress
from .chords import Walls, chord, walls


@inline
def _project(direction: Floats, normal: Floats) -> None:
    for i in range(len(normal)):
        remove(normal[i], direction)


@in_place_kernel
def _steps(
    state: State,
    limits: Walls,
    normal: Floats,
    mobile: Floats,
    p: Floats,
    y: Floats,
    out: Floats,
    direction: Floats,
    scratch: Floats,
    schedule: tuple[int, int, int, int],
) -> int:
    """Returns how many of the steps had no room to move."""
    start, stop, first, every = schedule
    n = mobile.size
    units = direction[:n]
    stuck = 0
    for step in range(start + 1, stop + 1):
        normals(state, units, scratch[: 3 * n])
        for j in range(n):
            units[j] *= mobile[j]
        _project(units, normal)
        if dot(units, units) < 0.01:  # So short a direction is partly rounding error.
            _project(units, normal)
        lo, hi = chord(limits, p, direction, scratch)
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
    limits = walls(polytope)
    normal, mobile = np.zeros((e, n)), np.zeros(n)
    if polytope.dimension:
        normal[:, free], mobile[free] = factor(polytope.A[:e, : free.size].copy())[0], 1
    p = np.zeros(limits.low.size)
    p[:n] = start
    direction, scratch = np.zeros(p.size), np.empty(3 * n + 2 * WIDTH)
    total, stuck = first + every * (len(out) - 1), 0
    with Progress(total, "steps") as progress:
        for piece in pieces(total, n * (2 + (e + len(limits.rows)) / 20)):
            schedule = piece.start, piece.stop, first, every
            stuck += _steps(state, limits, normal, mobile, p, y, out, direction, scratch, schedule)
            progress.advance(piece.stop - piece.start)
    return stuck
