"""Logarithms, exponentials and random variates on eight lanes, good to rounding error."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.jit import inline
from .lanes import (
    WIDTH,
    Lanes,
    allocate,
    count_true,
    exponent,
    floor,
    fraction,
    maximum,
    power_of_two,
    spread,
    sqrt,
    uniform,
    where,
)

Streams = NDArray[np.uint64]
"""The state of eight generators; see `lanes.uniform`."""

TINY = 1e-300
"""Stands for every smaller value, so that logarithms stay finite."""

_LOG_TINY = math.log(TINY)
_LN2, _LN2_HIGH, _LN2_LOW = math.log(2), 6.93147180369123816490e-01, 1.90821492927058770002e-10
_ATANH = tuple(2 / (2 * k + 1) for k in range(10))
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10))


def streams(rng: np.random.Generator) -> Streams:
    """Seed eight generators, with 53 random bits in each word."""
    state = allocate(4).view(np.uint64)
    state[:] = (rng.random(state.shape) * 2.0**64).astype(np.uint64)
    return state


@inline
def _polynomial(x: Lanes, c: Any) -> Lanes:
    """Horner's rule on pairs of terms, which halves the chain of dependent operations."""
    square = x * x
    total = c[-2] + c[-1] * x
    for k in range(len(c) - 4, -1, -2):
        total = total * square + (c[k] + c[k + 1] * x)
    return total


@inline
def log(x: Lanes) -> Lanes:
    """The logarithm of positive, normal numbers. Anything else gives a finite, useless value."""
    m = fraction(x)
    high = m > math.sqrt(2)
    pivot = where(high, 2.0, 1.0)
    s = (m - pivot) / (m + pivot)
    return (exponent(x) + (pivot - 1.0)) * _LN2 + s * _polynomial(s * s, _ATANH)


@inline
def exp(x: Lanes) -> Lanes:
    """The exponential of numbers below 700, and no less than `TINY`."""
    x = maximum(x, _LOG_TINY)
    k = floor(x * (1 / _LN2) + 0.5)
    return _polynomial(x - k * _LN2_HIGH - k * _LN2_LOW, _EXP) * power_of_two(k)


@inline
def normal(rng: Streams) -> Lanes:
    """Standard normals, by Box and Muller's transformation."""
    angle = (uniform(rng) - 0.5) * math.pi
    return sqrt(-2.0 * log(uniform(rng))) * angle * _polynomial(angle * angle, _SINE)


@inline
def gamma_above_one(rng: Streams, d: Lanes | float) -> tuple[Lanes, Lanes]:
    """Gamma variates of shape ``d + 1/3``, at least 1, by Marsaglia and Tsang's rejection (2000).

    The margin by which each passed its test is the logarithm of an independent uniform, which
    comes second.
    """
    c = 1.0 / sqrt(9.0 * d)
    result, spare = spread(0.0), spread(0.0)
    while True:
        x = normal(rng)
        v = 1.0 + c * x
        v = v * v * v
        margin = log(uniform(rng)) - (0.5 * x * x + d * (1.0 - v + log(v)))
        accept = (v > TINY) & (margin < 0.0)
        result, spare = where(accept, d * v, result), where(accept, margin, spare)
        if count_true(result > 0.0) == WIDTH:
            return result, spare


@inline
def gamma(rng: Streams, shape: float) -> Lanes:
    """Gamma variates of any shape, and no less than about `TINY`."""
    if shape == 1:
        return 0.0 - log(uniform(rng))
    result, spare = gamma_above_one(rng, (shape + 1 if shape < 1 else shape) - 1 / 3)
    if shape < 1:
        result = maximum(result * exp(spare * (1 / shape)), TINY)
    return result


@inline
def across(rng: Streams, in_lower_half: Lanes) -> Lanes:
    """A new uniform, which three times in four lies in the other half from the present one.

    The rule is symmetric, so it can replace a fresh uniform in any move. It goes farther, and does
    as well as a fresh one for the distance from the middle. Always crossing would be periodic.
    """
    u = uniform(rng)
    from_below = where(u < 0.25, 2.0 * u, (2.0 * u + 1.0) * (1 / 3))
    return where(in_lower_half, from_below, 1.0 - from_below)
