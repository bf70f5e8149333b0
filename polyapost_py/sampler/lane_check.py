"""Check `lanes.py` against known answers, since it rests on Numba's internals."""

from __future__ import annotations

import functools
import math

import numpy as np

from ..support.checks import Floats
from ..support.jit import in_place_kernel, incompatible
from .lane_math import Streams
from .lanes import (
    WIDTH,
    allocate,
    count_true,
    exponent,
    floor,
    fraction,
    load,
    minimum,
    power_of_two,
    sqrt,
    store,
    uniform,
    where,
)

_FIRST_OUTPUT = 41943041
"""What xoshiro256++ gives first from the state (1, 2, 3, 4): rotl(1 + 4, 23) + 1."""


@in_place_kernel
def _exercise(values: Floats, state: Streams) -> int:
    x = load(values, 0)
    store(values, 1, fraction(x) + exponent(x))
    store(values, 2, power_of_two(floor(x * 0.5)))
    store(values, 3, where(x > 4.5, sqrt(x), minimum(x, 2.0) / x - 1.0))
    store(values, 4, uniform(state))
    return count_true((x > 2.5) & (x < 6.5))


@functools.cache
def verify_lanes() -> None:
    """Raise an error if vectors do not compute what they should. It runs once in a process."""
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
