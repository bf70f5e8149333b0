"""The density that the kernels sample, and its shape near the centre."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..polytope.centre import barrier, find_centre, spread
from ..polytope.orthogonal import factor
from ..polytope.standard_form import Polytope
from ..support.checks import Floats, Ints
from ..support.lazy import cached_property


@dataclass(frozen=True)
class Target:
    """The density ``prod(z ** (alpha - 1))`` on ``{z : A z = b, low <= z <= high}``.

    z is the polytope's variables less ``shift``, which moves the lower bound of every variable
    with alpha = 1 to 0. The terms of each row have a total size of 1 at the centre.
    """

    A: Floats
    b: Floats
    alpha: Floats
    low: Floats
    high: Floats
    shift: Floats
    centre: Floats
    sd: Floats
    """Each variable's spread if the rows were not there."""

    @cached_property
    def white(self) -> Floats:
        """Orthonormal rows that span those of ``A``, for variables measured in their ``sd``."""
        return factor(self.A * self.sd)[0]

    @cached_property
    def leverage(self) -> Floats:
        """The share of each variable's variance that the rows take away."""
        return np.einsum("ij,ij->j", self.white, self.white)

    def basis(self, preference: Floats | float = 1.0) -> Ints:
        """As many variables as rows, chosen greedily to absorb as much change as they can.

        This is pivoted QR, on rows so nearly orthonormal that distances need only be updated.
        """
        rows, m = self.white * preference, len(self.white)
        left, seen = np.einsum("ij,ij->j", rows, rows), np.empty((m, m))
        chosen = np.empty(m, dtype=np.int64)
        for k in range(m):
            chosen[k] = left.argmax()
            new = rows[:, chosen[k]]
            for _ in range(2):  # Gram-Schmidt needs a second pass.
                new = new - (seen[:k] @ new) @ seen[:k]
            seen[k] = new / np.sqrt(new @ new)
            left -= np.einsum("i,ij->j", seen[k], rows) ** 2
            left[chosen[k]] = -np.inf
        return chosen

    def scattered(self, rng: np.random.Generator, count: int) -> Floats:
        """``count`` starts, a column each, that differ in every direction about as draws do.

        From one shared start, a direction that mixes slowly would have no spread at all, and
        nothing would show it.
        """
        above, below = self.high - self.centre, self.centre - self.low
        size = np.minimum(np.minimum(above, below) / self.sd, 1)
        step = np.where(rng.random((count, size.size)) < 0.5, size, -size)
        step -= np.einsum("ki,ij->kj", np.einsum("kj,ij->ki", step, self.white), self.white)
        step *= self.sd
        used = np.maximum(step / above, -step / below).max(axis=1, keepdims=True)
        return (self.centre + step * (0.9 / np.maximum(used, 0.9))).T

    def repair(self, z: Floats) -> None:
        """Take the rounding error that has built up out of one state, in place."""
        room = np.minimum(z - self.low, self.high - z)
        move = np.linalg.lstsq(self.A * room, self.b - self.A @ z, rcond=1e-11)[0]
        z += room * np.clip(move, -0.5, 0.5)


def make_target(polytope: Polytope, unit_alpha: Floats) -> Target:
    """Attach a Dirichlet density to a polytope. Slacks have alpha = 1."""
    A, b, low, high, centre = polytope.A, polytope.b, polytope.low, polytope.high, polytope.centre
    alpha = np.ones(centre.size)
    alpha[: polytope.free.size] = unit_alpha[polytope.free]
    terms = barrier(low, high, alpha)
    if terms.weight.min() < terms.weight.max():
        centre = find_centre(A, b, terms, centre)[0]
    gap = terms.sign * (centre[terms.variable] - terms.wall)
    sd = spread(terms.variable, gap, terms.weight / gap)
    shift = np.where(alpha == 1, low, 0)
    size = np.abs(A) @ centre
    A = A / size[:, None]
    return Target(
        A, b / size - A @ shift, alpha, low - shift, high - shift, shift, centre - shift, sd
    )
