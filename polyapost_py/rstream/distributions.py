"""The published generators that R uses, on R's stream.

Exponentials and gammas are Ahrens and Dieter's, betas Cheng's (1978), and binomials
Kachitvichyanukul and Schmeiser's (1988).
"""

from __future__ import annotations

import itertools
import math
import sys
from fractions import Fraction

import numpy as np

from ..support.checks import Floats, Ints
from ..support.jit import inline
from .mersenne import State, generator, horner, normal, uniform

_LN2 = math.log(2)
_PARTIAL_SUMS = tuple(itertools.accumulate(_LN2**k / math.factorial(k) for k in range(1, 17)))
# The published approximations of algorithm GD, highest power first.
_Q = (2.424e-4, 2.4511e-4, -7.388e-5, 0.00144121, 0.00801191, 0.02083148, 0.04166669, 0.0)
_A = (0.1233795, -0.1367177, 0.1423657, -0.1662921, 0.2000062, -0.250003, 0.3333333, 0.0)

_LOG_4, _ONE_PLUS_LOG_5 = 1.3862944, 2.609438  # To the digits that the paper prints.
_LARGEST = sys.float_info.max

_REJECTION_FROM = 30
"""The binomial mean from which the published algorithm leaves inversion for rejection."""

_LONGEST_SEARCH = 110


@generator
def fill_uniform(state: State, out: Floats, low: Floats, width: Floats) -> None:
    for i in range(out.size):  # As in R, a width or an sd of 0 uses no random number.
        out[i] = low[i] + (width[i] * uniform(state) if width[i] > 0 else 0.0)


@generator
def fill_normal(state: State, out: Floats, mean: Floats, sd: Floats) -> None:
    for i in range(out.size):
        out[i] = mean[i] + (sd[i] * normal(state) if sd[i] > 0 else 0.0)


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
def _gamma_small_shape(state: State, shape: float) -> float:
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
def _root_of_gamma(state: State, shape: float) -> float:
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
    for i in range(out.size):
        out[i] = scale[i] * _exponential(state)


@generator
def fill_gamma(state: State, out: Floats, shape: Floats, scale: Floats) -> None:
    for i in range(out.size):
        if shape[i] < 1:
            out[i] = scale[i] * _gamma_small_shape(state, shape[i])
        else:
            root = _root_of_gamma(state, shape[i])
            out[i] = scale[i] * root * root


@inline
def _beta_candidate(u: float, a: float, spread: float) -> tuple[float, float]:
    v = spread * math.log(u / (1 - u))
    return v, _LARGEST if v > math.log(_LARGEST) else min(a * math.exp(v), _LARGEST)


@inline
def _beta_large_shapes(state: State, a: float, b: float) -> float:
    """Algorithm BB, for a <= b. The variate is w / (b + w)."""
    spread = math.sqrt((a + b - 2) / (2 * a * b - (a + b)))
    while True:
        u = uniform(state)
        z = u * u * uniform(state)
        v, w = _beta_candidate(u, a, spread)
        r = (a + 1 / spread) * v - _LOG_4
        s = a + r - w
        if s + _ONE_PLUS_LOG_5 >= 5 * z or s > math.log(z):
            return w
        if r + (a + b) * math.log((a + b) / (b + w)) >= math.log(z):
            return w


@inline
def _beta_small_shape(state: State, a: float, b: float) -> float:
    """Algorithm BC, for a >= b and b <= 1. The variate is w / (b + w)."""
    spread, gap = 1 / b, 1 + a - b
    k1 = gap * (0.0138889 + 0.0416667 * b) / (a * spread - 0.777778)
    k2 = 0.25 + (0.5 + 0.25 / gap) * b
    while True:
        first = uniform(state)
        second = uniform(state)
        z = first * first * second
        v, w = _beta_candidate(first, a, spread)
        if first >= 0.5 and z <= 0.25:
            return w
        rejected = 0.25 * second + z - first * second >= k1 if first < 0.5 else z >= k2
        if not rejected and (a + b) * (math.log((a + b) / (b + w)) + v) - _LOG_4 >= math.log(z):
            return w


@generator
def fill_beta(state: State, out: Floats, shape1: Floats, shape2: Floats) -> None:
    for i in range(out.size):
        least, most = min(shape1[i], shape2[i]), max(shape1[i], shape2[i])
        if least > 1:
            w = _beta_large_shapes(state, least, most)
            out[i] = (w if shape1[i] == least else most) / (most + w)
        else:
            w = _beta_small_shape(state, most, least)
            out[i] = (least if shape1[i] == least else w) / (least + w)


@inline
def _binomial_by_inversion(state: State, size: int, p: float) -> int:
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
    approximate, log_v = -float(distance) * distance / (2 * variance), math.log(v)
    if abs(log_v - approximate) > squeeze:
        return log_v < approximate
    x, f, z, w = count + 1.0, mode + 1.0, size + 1.0 - mode, size + 1.0 - count
    bound = (mode + 0.5) * math.log(f / x) + (size - mode + 0.5) * math.log(z / w)
    bound += (count - mode) * math.log(w * p / (x * q))
    return log_v <= bound + _stirling(f) + _stirling(z) + _stirling(x) + _stirling(w)


@inline
def _binomial_by_rejection(state: State, size: int, p: float) -> int:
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
        count = _binomial_by_rejection(state, size, p)
    elif size * p > 0:
        count = _binomial_by_inversion(state, size, p)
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


def _long_double(value: Fraction) -> Fraction:
    """To the nearest number with a significand of 64 bits, and a tie to the even one."""
    exponent = value.numerator.bit_length() - value.denominator.bit_length()
    if abs(value) >= Fraction(2) ** exponent:
        exponent += 1
    unit = Fraction(2) ** (exponent - 64)
    return round(value / unit) * unit


def chances_given_rest(chances: Floats) -> Floats:
    """Each chance over the sum of itself and those after it, rounded as R's ``rmultinom`` does.

    R sums in long double, which is 80 bits wide on Intel's processors and less on some others.
    Exact fractions, rounded to that width, give every machine the same draws.
    """
    exact, rest = [Fraction(chance) for chance in chances.tolist()], Fraction(0)
    for chance in exact:
        rest = _long_double(rest + chance)
    found = np.empty(chances.size)
    for k, chance in enumerate(exact):
        found[k] = _long_double(chance / rest) if rest > 0 else chance > 0
        rest = _long_double(rest - chance)
    return found
