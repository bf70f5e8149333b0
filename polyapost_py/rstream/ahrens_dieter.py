"""Ahrens and Dieter's exponential and gamma generators, which R uses, on R's stream."""

from __future__ import annotations

import itertools
import math

from ..support.checks import Floats
from ..support.jit import inline
from .mersenne import State, generator, horner, normal, uniform

_LN2 = math.log(2)
_PARTIAL_SUMS = tuple(itertools.accumulate(_LN2**k / math.factorial(k) for k in range(1, 17)))
# The published approximations of algorithm GD, highest power first.
_Q = (2.424e-4, 2.4511e-4, -7.388e-5, 0.00144121, 0.00801191, 0.02083148, 0.04166669, 0.0)
_A = (0.1233795, -0.1367177, 0.1423657, -0.1662921, 0.2000062, -0.250003, 0.3333333, 0.0)


@inline
def _exponential(state: State) -> float:
    """Algorithm SA (1972)."""
    whole = 0.0
    u = 2 * uniform(state)
    while u <= 1:
        whole += _LN2
        u *= 2
    u -= 1
    if u <= _LN2:
        return whole + u
    least = uniform(state)
    for k in range(1, len(_PARTIAL_SUMS)):
        least = min(least, uniform(state))
        if u <= _PARTIAL_SUMS[k]:
            break
    return whole + least * _LN2


@inline
def _small_shape(state: State, shape: float) -> float:
    """Algorithm GS (1974)."""
    bound = 1 + math.exp(-1) * shape
    while True:
        p = bound * uniform(state)
        if p >= 1:
            x = -math.log((bound - p) / shape)
            threshold = (1 - shape) * math.log(x)
        else:
            x = threshold = math.exp(math.log(p) / shape)
        if _exponential(state) >= threshold:
            return x


@inline
def _log_quotient(t: float, s: float, s2: float, q0: float) -> float:
    v = t / (s + s)
    if abs(v) <= 0.25:
        return q0 + 0.5 * t * t * horner(v, _A)
    return q0 - s * t + 0.25 * t * t + (s2 + s2) * math.log(1 + v)


@inline
def _large_shape(state: State, shape: float) -> float:
    """The square root of a gamma variate, by algorithm GD (1982)."""
    s2 = shape - 0.5
    s = math.sqrt(s2)
    t = normal(state)
    root = s + 0.5 * t
    if t >= 0:
        return root
    u = uniform(state)
    if (5.656854 - 12 * s) * u <= t * t * t:
        return root
    q0 = horner(1 / shape, _Q)
    if root > 0 and math.log(1 - u) <= _log_quotient(t, s, s2, q0):
        return root
    if shape <= 3.686:
        middle, width, height = 0.463 + s + 0.178 * s2, 1.235, 0.195 / s - 0.079 + 0.16 * s
    elif shape <= 13.022:
        middle, width, height = 1.654 + 0.0076 * s2, 1.68 / s + 0.275, 0.062 / s + 0.024
    else:
        middle, width, height = 1.77, 0.75, 0.1515 / s
    while True:
        e = _exponential(state)
        u = 2 * uniform(state) - 1
        t = middle + math.copysign(width * e, u)
        if t >= -0.71874483771719:
            q = _log_quotient(t, s, s2, q0)
            if q > 0 and height * abs(u) <= math.expm1(q) * math.exp(e - 0.5 * t * t):
                return s + 0.5 * t


@generator
def fill_exponential(state: State, out: Floats, scale: Floats) -> None:
    """Fill ``out`` with exponentials, one for each entry of ``scale``."""
    for i in range(out.size):
        out[i] = scale[i] * _exponential(state)


@generator
def fill_gamma(state: State, out: Floats, shape: Floats, scale: Floats) -> None:
    """Fill ``out`` with gammas, one for each entry of ``shape`` and ``scale``."""
    for i in range(out.size):
        if shape[i] < 1:
            out[i] = scale[i] * _small_shape(state, shape[i])
        else:
            root = _large_shape(state, shape[i])
            out[i] = scale[i] * root * root
