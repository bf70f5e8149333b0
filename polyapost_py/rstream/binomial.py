"""Kachitvichyanukul and Schmeiser's binomial generators (1988), which R uses, on R's stream."""

from __future__ import annotations

import math

from ..support.checks import Floats, Ints
from ..support.jit import inline
from .mersenne import State, generator, uniform

_REJECTION_FROM = 30
"""The mean from which the published algorithm leaves inversion for rejection."""

_LONGEST_SEARCH = 110


@inline
def _by_inversion(state: State, size: int, p: float) -> int:
    """Algorithm BINV."""
    odds = p / (1 - p)
    while True:
        u, chance = uniform(state), math.pow(1 - p, size)
        for count in range(_LONGEST_SEARCH + 2):
            if u < chance:
                return count
            u -= chance
            chance *= odds * (size + 1) / (count + 1) - odds


@inline
def _stirling(x: float) -> float:
    square = x * x
    return (13860 - (462 - (132 - (99 - 140 / square) / square) / square) / square) / x / 166320


@inline
def _accepts(v: float, count: int, mode: int, size: int, p: float) -> bool:
    """Whether v is at most the chance of ``count`` over that of the mode."""
    q, distance = 1 - p, abs(count - mode)
    variance = size * p * q
    if distance <= 20 or distance >= variance / 2 - 1:
        odds, ratio = p / q, 1.0
        for k in range(mode + 1, count + 1):
            ratio *= odds * (size + 1) / k - odds
        for k in range(count + 1, mode + 1):
            ratio /= odds * (size + 1) / k - odds
        return v <= ratio
    squeeze = distance / variance * ((distance * (distance / 3 + 0.625) + 1 / 6) / variance + 0.5)
    normal, log_v = -float(distance) * distance / (2 * variance), math.log(v)
    if abs(log_v - normal) > squeeze:
        return log_v < normal
    x, f, z, w = count + 1.0, mode + 1.0, size + 1.0 - mode, size + 1.0 - count
    bound = (mode + 0.5) * math.log(f / x) + (size - mode + 0.5) * math.log(z / w)
    bound += (count - mode) * math.log(w * p / (x * q))
    return log_v <= bound + _stirling(f) + _stirling(z) + _stirling(x) + _stirling(w)


@inline
def _by_rejection(state: State, size: int, p: float) -> int:
    """Algorithm BTPE: a triangle, two parallelograms and two exponential tails."""
    q, peak = 1 - p, size * p + p
    mode = int(peak)
    half = int(2.195 * math.sqrt(size * p * q) - 4.6 * q) + 0.5
    middle = mode + 0.5
    left, right, c = middle - half, middle + half, 0.134 + 20.5 / (15.3 + mode)
    a, b = (peak - left) / (peak - left * p), (right - peak) / (right * q)
    left_rate, right_rate = a * (1 + 0.5 * a), b * (1 + 0.5 * b)
    body = half * (1 + c + c)
    with_left = body + c / left_rate
    while True:
        u = uniform(state) * (with_left + c / right_rate)
        v = uniform(state)
        if u <= half:
            return int(middle - half * v + u)
        if u <= body:
            x = left + (u - half) / c
            count, v = int(x), v * c + 1 - abs(middle - x) / half
        elif u <= with_left:
            count, v = int(left + math.log(v) / left_rate), v * (u - body) * left_rate
        else:
            count, v = int(right - math.log(v) / right_rate), v * (u - with_left) * right_rate
        if 0 <= count <= size and 0 < v <= 1 and _accepts(v, count, mode, size, p):
            return count


@inline
def _binomial(state: State, size: int, prob: float) -> int:
    p, count = min(prob, 1 - prob), 0
    if size * p >= _REJECTION_FROM:
        count = _by_rejection(state, size, p)
    elif size * p > 0:
        count = _by_inversion(state, size, p)
    return size - count if prob > 0.5 else count


@generator
def fill_binomial(state: State, out: Ints, size: Floats, prob: Floats) -> None:
    for i in range(out.size):
        out[i] = _binomial(state, int(size[i]), prob[i])


@generator
def fill_multinomial(state: State, out: Ints, size: int, given_rest: Floats) -> None:
    """Fill rows of zeros. ``given_rest`` is each class's chance, given none of those before it."""
    for row in out:
        left = size
        for k in range(row.size - 1):
            row[k] = _binomial(state, left, min(given_rest[k], 1.0))
            left -= row[k]
        row[-1] = left
