"""Hadamard matrices, whose orthogonal rows of 1 and -1 choose balanced half-samples."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

Signs = NDArray[np.int8]

_SECOND_KIND = {28: 13, 36: 17}
"""The orders that Paley's second construction supplies, and the prime for each."""


def _is_prime(number: int) -> bool:
    return number > 1 and all(number % k for k in range(2, math.isqrt(number) + 1))


def _characters(prime: int) -> Signs:
    """For each remainder: 1 if it is a square, and -1 if not. 0 counts as a square."""
    signs = np.full(prime, -1, dtype=np.int8)
    signs[np.arange(prime) ** 2 % prime] = 1
    return signs


def _paley_first(prime: int) -> Signs:
    """Of order p + 1, for a prime p that leaves 3 when divided by 4."""
    places, matrix = np.arange(prime), np.ones((prime + 1, prime + 1), dtype=np.int8)
    matrix[1:, 1:] = -_characters(prime)[(places[:, None] + places) % prime]
    return matrix


def _paley_second(prime: int) -> Signs:
    """Of order 2 (p + 1), for a prime p that leaves 1 when divided by 4."""
    places, core = np.arange(prime), np.ones((prime + 1, prime + 1), dtype=np.int8)
    core[1:, 1:] = _characters(prime)[(places[:, None] - places) % prime]
    np.fill_diagonal(core, 0)
    matrix = np.kron(core, [[1, 1], [1, -1]]) + np.kron(np.eye(prime + 1), [[1, -1], [-1, -1]])
    return (matrix * matrix[0]).astype(np.int8)


def _seeds(order: int) -> list[int]:
    """The orders that we can construct, and double until they reach this one. Smallest first."""
    halvings = [order // 2**k for k in range(order.bit_length()) if order % 2**k == 0]
    return [
        size
        for size in reversed(halvings)
        if size == 1 or size in _SECOND_KIND or (size % 4 == 0 and _is_prime(size - 1))
    ]


def hadamard(rows: int) -> Signs:
    """A small matrix with more than this many rows. The first row is all 1.

    Where there are several of one order, the choice is the one that R's survey makes.
    """
    least = 4 * (rows // 4 + 1)
    order = next(order for order in itertools.count(least, 4) if _seeds(order))
    size = _seeds(order)[0 if order == least else -1]
    if size == 1:
        seed = np.ones((1, 1), dtype=np.int8)
    elif size in _SECOND_KIND:
        seed = _paley_second(_SECOND_KIND[size])
    else:
        seed = _paley_first(size - 1)
    return np.kron(linalg.hadamard(order // size, dtype=np.int8), seed).astype(np.int8)
