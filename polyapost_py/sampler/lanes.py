"""Vectors of eight doubles that move through the processor together, for use in kernels.

Numba cannot be relied on to vectorise a loop whose arrays might alias, so the kernels spell
out their vectors. LLVM maps each onto whatever the processor has: one AVX-512 register, two
AVX2 ones, four NEON ones. Arithmetic and comparisons take a `Lanes` or a plain number on either
side. The functions on them, such as ``load`` and ``where``, are defined in `lane_code`, which
imports Numba. Import them from here, and that waits until a kernel is compiled.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats
from ..support.jit import WIDTH as WIDTH
from ..support.jit import Deferred, in_place_kernel, incompatible

Lanes = Any
"""Eight doubles, in annotations."""

_FIRST_OUTPUT = 41943041
"""What xoshiro256++ gives first from the state (1, 2, 3, 4): rotl(1 + 4, 23) + 1."""


def allocate(*shape: int) -> Floats:
    """Zeros of shape ``(*shape, WIDTH)``, each row on a cache line of its own."""
    size = math.prod(shape) * WIDTH
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(*shape, WIDTH)


def _deferred(name: str) -> Any:
    def fetch() -> Any:
        from . import lane_code

        return getattr(lane_code, name)

    return Deferred(fetch)


load, store, prefetch = map(_deferred, ("load", "store", "prefetch"))
spread, where, count_true = map(_deferred, ("spread", "where", "count_true"))
maximum, minimum, sqrt, floor = map(_deferred, ("maximum", "minimum", "sqrt", "floor"))
fraction, exponent, power_of_two = map(_deferred, ("fraction", "exponent", "power_of_two"))
uniform = _deferred("uniform")


@in_place_kernel
def _exercise(values: Floats, state: NDArray[np.uint64]) -> int:
    x = load(values, 0)
    store(values, 1, fraction(x) + exponent(x))
    store(values, 2, power_of_two(floor(x * 0.5)))
    store(values, 3, where(x > 4.5, sqrt(x), minimum(x, 2.0) / x - 1.0))
    store(values, 4, uniform(state))
    return count_true((x > 2.5) & (x < 6.5))


@functools.cache
def verify_lanes() -> None:
    """Check the vectors against known answers, once, since they rest on Numba's internals."""
    values, state = allocate(5), allocate(4).view(np.uint64)
    x = values[0] = np.arange(1.0, WIDTH + 1)
    state[:] = np.arange(1, 5)[:, None]
    first_uniform = math.ldexp(_FIRST_OUTPUT >> 12, -52) + 2.0**-53
    mixed = np.where(x > 4.5, np.sqrt(x), np.minimum(x, 2) / x - 1)
    powers = np.floor(np.log2(x))
    expected = np.array(
        [x, x / 2**powers + powers, 2 ** (x // 2), mixed, np.full(WIDTH, first_uniform)]
    )
    counted = _exercise(values, state)
    if counted != 4 or not np.allclose(values, expected, rtol=1e-13, atol=0):
        raise incompatible("its vectors give wrong answers")
