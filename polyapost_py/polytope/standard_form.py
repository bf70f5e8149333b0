"""Reduce constraints to a standard form that has an interior, and find a point deep inside."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..support.checks import Floats, Ints
from .centre import CLOSED, EmptySetError, barrier, find_centre
from .constraints import Constraints

TOLERANCE = 1e-10
"""A row counts as met when it is missed by less than this share of its coefficients' spread."""

_CANCELLED = 8 * np.finfo(np.float64).eps
"""A difference below this share of its terms is only rounding error."""


@dataclass(frozen=True)
class Polytope:
    """The set ``{z : A z = b, low <= z <= high}``, in which no bound is forced.

    z holds the free units and then one slack for each of the last rows of ``A``. The rows are
    independent. ``fixed`` has the value of every other unit, and 0 for the free ones.
    """

    fixed: Floats
    free: Ints
    A: Floats
    b: Floats
    low: Floats
    high: Floats
    centre: Floats

    @property
    def dimension(self) -> int:
        return self.A.shape[1] - self.A.shape[0]

    @property
    def equalities(self) -> int:
        """The number of rows that have no slack."""
        return self.free.size - self.dimension

    def point(self, z: Floats) -> Floats:
        """The probability vector for z."""
        p = self.fixed.copy()
        p[self.free] = z[: self.free.size]
        return p

    def variables(self, p: Floats) -> Floats:
        """The z for a probability vector."""
        units, e = p[self.free], self.equalities
        return np.concatenate((units, self.b[e:] - self.A[e:, : units.size] @ units))


class Rows(NamedTuple):
    """``lower <= matrix @ p <= upper``, each row to within its ``slop``."""

    matrix: Floats
    lower: Floats
    upper: Floats
    slop: Floats

    def select(self, which: object) -> Rows:
        return Rows(*(part[which] for part in self))  # type: ignore[call-overload]


def _rescaled(rows: Rows, total: float) -> Rows:
    """Centre each row on its median, scale it, and lift the sides that no p could reach."""
    m, n = rows.matrix.shape
    ordered = np.partition(rows.matrix, ((n - 1) // 2, n // 2), axis=1)
    rise = rows.matrix - rows.matrix[:, :1]
    falls = rise[np.arange(m), np.argmax(rise != 0, axis=1)] < 0  # A row's negative then rises.
    middle = np.where(falls, ordered[:, n // 2], ordered[:, (n - 1) // 2])
    sign = np.where(falls, -1.0, 1.0)
    matrix = sign[:, None] * (rows.matrix - middle[:, None])
    matrix[np.abs(matrix) <= _CANCELLED * np.abs(middle)[:, None]] = 0
    least, most = matrix.min(axis=1), matrix.max(axis=1)
    size = np.maximum(most, -least)
    default = TOLERANCE * np.where(size > 0, size, np.abs(middle))
    error = _CANCELLED * (np.abs(middle) + size) + np.where(rows.slop > 0, rows.slop, default)
    low, high = np.sort(sign * (np.array([rows.lower, rows.upper]) - middle * total), axis=0)
    least, most = least * total, most * total
    if ((low > most + error) | (high < least - error)).any():
        raise EmptySetError
    lower = np.where((size > 0) & (low > least), np.minimum(low, most), -np.inf)
    upper = np.where((size > 0) & (high < most), np.maximum(high, least), np.inf)
    size[size == 0] = 1
    return Rows(matrix / size[:, None], lower / size, upper / size, error / size)


def _normalise(rows: Rows, total: float) -> Rows:
    """The same constraints on a ``p >= 0`` that sums to ``total``, in a standard shape.

    Taking off the median keeps indicators sparse, and saves the digits of a variable such as
    a date, whose spread is small beside its size. Parallel rows are then equal, and are joined,
    so that a thin slab costs one slack. A slop of 0 is set from the row's own scale.
    """
    if not len(rows.matrix):
        return rows
    matrix, lower, upper, slop = _rescaled(rows, total)
    first: dict[bytes, int] = {}
    for i, rounded in enumerate(np.rint(matrix * 2.0**38).astype(np.int64)):
        if lower[i] > -np.inf or upper[i] < np.inf:
            k = first.setdefault(rounded.tobytes(), i)
            lower[k], upper[k] = max(lower[k], lower[i]), min(upper[k], upper[i])
            if lower[k] > upper[k] + slop[k] + slop[i]:
                raise EmptySetError
            if upper[k] - lower[k] < 4 * CLOSED:
                lower[k] = upper[k] = (lower[k] + upper[k]) / 2
    return Rows(matrix, lower, upper, slop).select(np.array(list(first.values()), dtype=np.int64))


def _independent(rows: Rows, total: float) -> Rows:
    """A basis for the equalities among ``rows`` and for the sum, sparsest rows first."""
    n = rows.matrix.shape[1]
    equal = np.flatnonzero(rows.lower == rows.upper)
    equal = equal[(rows.matrix[equal] != 0).sum(axis=1).argsort(kind="stable")]
    system = np.ones((equal.size + 1, n + 1))  # The right-hand side rides along, last.
    system[:-1, :n], system[:-1, n], system[-1, n] = rows.matrix[equal], rows.lower[equal], total
    slop = np.append(rows.slop[equal], TOLERANCE)
    basis = np.empty((min(len(system), n), n + 1))
    kept: list[int] = []
    for i, row in enumerate(system):
        known = basis[: len(kept)]
        rest = row - (known[:, :n] @ row[:n]) @ known
        rest -= (known[:, :n] @ rest[:n]) @ known  # Gram-Schmidt needs a second pass.
        size = np.abs(rest[:n]).max()
        if size <= min(slop[i], 1e-6):
            if abs(rest[n]) > 2 * slop[: i + 1].max():
                raise EmptySetError
            continue
        if size < 1e-4:  # Nearly dependent: keep only what is new in it.
            system[i], slop[i] = rest / size, slop[i] / size
        basis[len(kept)] = rest / np.sqrt(rest[:n] @ rest[:n])
        kept.append(i)
    return Rows(system[kept, :n], system[kept, n], system[kept, n], slop[kept])


def _unit_limits(constraints: Constraints) -> tuple[Floats, Floats]:
    n = constraints.rows.shape[1]
    low, high = np.zeros(n), np.full(n, np.inf)
    np.maximum.at(low, constraints.unit, constraints.low)
    np.minimum.at(high, constraints.unit, constraints.high)
    if (low > high + TOLERANCE).any() or low.max() > 1 + TOLERANCE:
        raise EmptySetError
    return low, high


def _with_slacks(equal: Rows, rest: Rows, units: Floats, total: float) -> tuple[Floats, ...]:
    """``A`` and ``b``, then each slack's upper bound, greatest possible value and first guess."""
    flipped = rest.upper == np.inf
    matrix = np.where(flipped[:, None], -rest.matrix, rest.matrix)
    side, width = np.where(flipped, -rest.lower, rest.upper), rest.upper - rest.lower
    (e, n), s = equal.matrix.shape, side.size
    A = np.zeros((e + s, n + s))
    A[:e, :n], A[e:, :n], A[e:, n:] = equal.matrix, matrix, np.eye(s)
    guess = np.maximum(side - matrix @ units, np.sqrt(matrix**2 @ units**2))
    reach = np.minimum(width, side - matrix.min(axis=1) * total)
    return A, np.concatenate((equal.upper, side)), width, reach, np.minimum(guess, width / 2)


def reduce(constraints: Constraints) -> Polytope:
    """The standard form. Raises `EmptySetError` if there is none."""
    unset = np.zeros(len(constraints.rows))
    rows = _normalise(Rows(constraints.rows, constraints.lower, constraints.upper, unset), 1.0)
    widened = rows._replace(lower=rows.lower - rows.slop / 2, upper=rows.upper + rows.slop / 2)
    try:
        return _reduce(rows, *_unit_limits(constraints))
    except EmptySetError:
        # In a set about as thin as the tolerance, closing one gap can shut out every point.
        return _reduce(widened, *_unit_limits(constraints))


def _reduce(rows: Rows, low: Floats, high: Floats) -> Polytope:
    """Find the standard form in rounds, changing the arguments.

    Each round looks for the centre. If bounds close instead, those units are fixed and those
    inequalities become equalities, and the next round starts on the smaller problem.
    """
    fixed, free, total = np.zeros(low.size), np.arange(low.size), 1.0
    while True:
        done = high - low < 4 * CLOSED
        if done.any():
            fixed[free[done]] = low[done]
            used = rows.matrix[:, done] @ low[done]
            total -= low[done].sum()
            rows = Rows(rows.matrix[:, ~done], rows.lower - used, rows.upper - used, rows.slop)
            free, low, high = free[~done], low[~done], high[~done]
            if not free.size:
                miss = np.maximum(rows.lower, -rows.upper)
                if abs(total) > TOLERANCE or (miss > rows.slop).any():
                    raise EmptySetError
                return Polytope(fixed, free, np.empty((0, 0)), low, low, low, low)
            rows = _normalise(rows, total)
        room = total - low.sum()
        if room < -TOLERANCE:
            raise EmptySetError
        if room < 4 * CLOSED:
            high = low
            continue
        high = np.where(high - low >= room, np.inf, high)

        equal, rest = _independent(rows, total), rows.select(rows.lower < rows.upper)
        units = low + np.minimum(room / free.size, (high - low) / 2)
        A, b, width, reach, guess = _with_slacks(equal, rest, units, total)
        floor, ceiling = np.concatenate((low, np.zeros(width.size))), np.concatenate((high, width))
        terms = barrier(floor, ceiling, np.ones(floor.size))
        greatest = np.concatenate((np.minimum(high, low + room), reach))
        box = floor, greatest, np.concatenate((equal.slop, rest.slop))
        z, closed = find_centre(A, b, terms, np.concatenate((units, guess)), box)
        if closed is None:
            return Polytope(fixed, free, A, b, floor, ceiling, z)

        shut, wall = terms.variable[closed], terms.wall[closed]
        unit = shut < free.size
        low[shut[unit]] = high[shut[unit]] = wall[unit]
        slack = shut[~unit] - free.size
        at_lower = (wall[~unit] > 0) | (rest.upper[slack] == np.inf)
        row = np.flatnonzero(rows.lower < rows.upper)[slack]
        rows.lower[row] = rows.upper[row] = np.where(at_lower, rest.lower[slack], rest.upper[slack])
