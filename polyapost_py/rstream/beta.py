"""Cheng's beta generators (1978), which R uses, on R's stream."""

from __future__ import annotations

import math
import sys

from ..support.checks import Floats
from ..support.jit import inline
from .mersenne import State, generator, uniform

_LOG_4, _ONE_PLUS_LOG_5 = 1.3862944, 2.609438  # To the digits that the paper prints.
_LARGEST = sys.float_info.max


@inline
def _candidate(u: float, a: float, spread: float) -> tuple[float, float]:
    v = spread * math.log(u / (1 - u))
    return v, _LARGEST if v > math.log(_LARGEST) else min(a * math.exp(v), _LARGEST)


@inline
def _both_above_one(state: State, a: float, b: float) -> float:
    """Algorithm BB, for a <= b. The variate is w / (b + w)."""
    spread = math.sqrt((a + b - 2) / (2 * a * b - (a + b)))
    while True:
        u = uniform(state)
        z = u * u * uniform(state)
        v, w = _candidate(u, a, spread)
        r = (a + 1 / spread) * v - _LOG_4
        s = a + r - w
        if s + _ONE_PLUS_LOG_5 >= 5 * z or s > math.log(z):
            return w
        if r + (a + b) * math.log((a + b) / (b + w)) >= math.log(z):
            return w


@inline
def _otherwise(state: State, a: float, b: float) -> float:
    """Algorithm BC, for a >= b and b <= 1. The variate is w / (b + w)."""
    spread, gap = 1 / b, 1 + a - b
    k1 = gap * (0.0138889 + 0.0416667 * b) / (a * spread - 0.777778)
    k2 = 0.25 + (0.5 + 0.25 / gap) * b
    while True:
        first = uniform(state)
        second = uniform(state)
        z = first * first * second
        v, w = _candidate(first, a, spread)
        if first >= 0.5 and z <= 0.25:
            return w
        hopeless = 0.25 * second + z - first * second >= k1 if first < 0.5 else z >= k2
        if not hopeless and (a + b) * (math.log((a + b) / (b + w)) + v) - _LOG_4 >= math.log(z):
            return w


@generator
def fill_beta(state: State, out: Floats, shape1: Floats, shape2: Floats) -> None:
    for i in range(out.size):
        least, most = min(shape1[i], shape2[i]), max(shape1[i], shape2[i])
        if least > 1:
            w = _both_above_one(state, least, most)
            out[i] = (w if shape1[i] == least else most) / (most + w)
        else:
            w = _otherwise(state, most, least)
            out[i] = (least if shape1[i] == least else w) / (least + w)
