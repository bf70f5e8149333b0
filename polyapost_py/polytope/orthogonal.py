"""Orthogonal factorisations of a few long rows.

LAPACK's usual routines hand every column to BLAS's threads. On a busy machine, such as one that
runs a study, each of those handovers waits for a core, and set-up takes many times longer.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..support.checks import Floats
from ..support.jit import in_place_kernel, inline, reordering

_FEW_ROWS = 48


@reordering
def dot(a: Floats, b: Floats) -> float:
    """The sum of ``a[i] * b[i]`` over the length of ``a``."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@inline
def remove(direction: Floats, vector: Floats) -> float:
    """Take the part along a unit ``direction`` out of ``vector``, and return its length."""
    along = dot(direction, vector)
    for j in range(direction.size):
        vector[j] -= along * direction[j]
    return along


@in_place_kernel
def _gram_schmidt(rows: Floats, triangle: Floats) -> None:
    for i in range(len(rows)):
        row = rows[i]
        square = dot(row, row)
        for _ in range(3):  # Once more whenever cancellation has cost digits.
            for k in range(i):
                triangle[i, k] += remove(rows[k], row)
            before, square = square, dot(row, row)
            if square > 0.25 * before:
                break
        triangle[i, i] = np.sqrt(square)
        scale = 1 / triangle[i, i]
        for j in range(row.size):
            row[j] *= scale


def factor(rows: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows ``q`` and a lower triangle ``t`` with ``rows = t @ q``; spoils ``rows``."""
    m, n = rows.shape
    rows = np.ascontiguousarray(rows)
    if m <= _FEW_ROWS:
        triangle = np.zeros((m, m))
        _gram_schmidt(rows, triangle)
        return rows, triangle
    packed, reflectors, _ = lapack.dgeqrt(min(m, 128), rows.T, overwrite_a=True)
    q = lapack.dgemqrt(packed, reflectors, np.eye(n, m, order="F"), overwrite_c=True)[0]
    return q.T, np.ascontiguousarray(np.tril(packed[:m].T))
