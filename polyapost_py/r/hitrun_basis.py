"""The reduced coordinates of R's ``hitrun``, as inferred from the bases that it returns.

Take the units in order. A unit whose column of the equalities is independent of those before it
is a *pivot*. Each other unit has a column of the basis: the direction that raises it, moves no
later unit, and is orthogonal to the earlier columns. The origin is 0 except at the pivots.

R multiplies by that dense basis at every step. Rotating the units one by one into a triangle
(Givens' QR) gives the same basis as nm rotations for m equalities, so a step costs O(nm).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..polytope.orthogonal import factor
from ..polytope.standard_form import Polytope
from ..support.checks import Floats, Ints
from ..support.jit import inline, light_kernel
from ..support.memory import require_memory

_DEPENDENT = 1e-13
"""What is left of a dependent unit's column is below this, the rows being orthonormal."""

_FAR = 1e6
"""Where pivots nearly tie, R's origin is so far away that x would lose the digits of p."""


class Basis(NamedTuple):
    """``basis @ z`` is ``scale * z``, placed at ``slots``, and then rotated by `expand`."""

    slots: Ints
    scale: Floats
    cosines: Floats
    sines: Floats


@light_kernel(lambda columns, *_: 2e-6 * columns.size * (1 + columns.shape[1]))
def _triangulate(columns: Floats, cosines: Floats, sines: Floats, pivots: Ints) -> None:
    """Rotate each unit's column into a triangle, and note the unit that starts each row of it."""
    n, m = columns.shape
    triangle = np.zeros((m, m))
    for unit in range(n):
        column = columns[unit]
        for i in range(m):
            if triangle[i, i] == 0:
                if abs(column[i]) < _DEPENDENT:
                    continue
                pivots[i] = unit
            length = math.sqrt(triangle[i, i] ** 2 + column[i] ** 2)
            cosine, sine = triangle[i, i] / length, column[i] / length
            cosines[i, unit], sines[i, unit] = cosine, sine
            for k in range(i, m):
                held = triangle[i, k]
                triangle[i, k] = cosine * held + sine * column[k]
                column[k] = cosine * column[k] - sine * held


@inline
def expand(basis: Basis, z: Floats, direction: Floats) -> None:
    """Write ``basis @ z`` into ``direction``."""
    m, n = basis.cosines.shape
    for unit in range(n):
        direction[unit] = 0.0
    for k in range(z.size):
        direction[basis.slots[k]] = basis.scale[k] * z[k]
    for i in range(m - 1, -1, -1):
        carried = 0.0
        for unit in range(n - 1, -1, -1):
            cosine, sine, entry = basis.cosines[i, unit], basis.sines[i, unit], direction[unit]
            direction[unit] = cosine * entry + sine * carried
            carried = cosine * carried - sine * entry


@light_kernel(lambda basis, columns, _: 1e-6 * columns.size * (1 + len(basis.sines)))
def _expand_columns(basis: Basis, columns: Floats, z: Floats) -> None:
    for k in range(z.size):
        z[k] = 1.0
        expand(basis, z, columns[k])
        z[k] = 0.0


class Coordinates:
    """``p = origin + basis @ x``, the columns of ``basis`` orthogonal and of unit 1-norm."""

    def __init__(self, polytope: Polytope) -> None:
        n, free, m = polytope.fixed.size, polytope.free, polytope.equalities
        require_memory(32 * n * n, f"R's walk on {n:,} units", 'pass method="fast" and no debug')
        self.polytope = polytope
        rows = np.zeros((m, n))
        rows[:, free] = factor(polytope.A[:m, : free.size].copy())[0]
        cosines, sines, pivots = np.ones((m, n)), np.zeros((m, n)), np.zeros(m, dtype=np.int64)
        _triangulate(rows.T.copy(), cosines, sines, pivots)

        slots = np.setdiff1d(free, pivots)
        orthonormal = Basis(slots, np.ones(slots.size), cosines, sines)
        columns = np.empty((slots.size, n))
        _expand_columns(orthonormal, columns, np.zeros(slots.size))
        self.factored = orthonormal._replace(scale=1 / np.abs(columns).sum(axis=1))
        self.basis = columns.T * self.factored.scale

        centre = polytope.point(polytope.centre)
        self.origin = polytope.fixed.copy()
        self.origin[pivots] = np.linalg.solve(rows[:, pivots], rows @ centre)
        if np.abs(self.origin).max() > _FAR:
            self.origin = centre

    def __getstate__(self) -> dict[str, Any]:
        return {"_polytope": self.polytope}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Work the basis out again, since a result stored by release 0.3 holds another."""
        Coordinates.__init__(self, state["_polytope"])

    def reduced(self, p: Floats) -> Floats:
        """The x of each row of ``p``."""
        # Not a matrix product, whose rounding would depend on a row's place among the others.
        return np.einsum("...j,jk->...k", p - self.origin, self.basis) / self.factored.scale**2
