"""Fill arrays with random variates, eight neighbouring entries at a time.

The chains put one draw in each lane. Here the lanes are units of a single draw, and each draw
has generators of its own, so it does not depend on which block or thread makes it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..support.checks import Floats, Ints
from ..support.jit import inline, reordering
from .lane_math import TINY, Streams, exp, gamma_above_one, log
from .lanes import (
    WIDTH,
    Lanes,
    count_true,
    floor,
    load,
    maximum,
    spread,
    sqrt,
    store,
    uniform,
    where,
)

Key = tuple[int, int]
"""Two random words that, with a draw's number, determine the draw."""

STATE_ROWS = 5
"""Four rows for the vector generators, and one whose first word is a scalar generator."""

SPARE = 3 * WIDTH
"""The room that scratch arrays need, beyond an entry for each unit."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)

_REJECTION_FROM = 16.0
"""The Poisson mean from which rejection beats inversion, and Stirling's series is exact enough."""


@inline
def padded(n: int) -> int:
    """``n`` rounded up to whole vectors."""
    return (n + WIDTH - 1) // WIDTH * WIDTH


@inline
def _scramble(x: Any) -> Any:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def one_uniform(rng: Streams) -> float:
    """A single uniform in (0, 1), by Steele, Lea and Flood's SplitMix64."""
    rng[4, 0] += _GOLDEN
    return (np.int64(_scramble(rng[4, 0]) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def start_draw(rng: Streams, key: Key, number: int) -> None:
    """Seed the generators for one draw."""
    state = _scramble(np.uint64(key[0]) + np.uint64(number)) ^ np.uint64(key[1])
    for row in range(4):
        for lane in range(WIDTH):
            rng[row, lane] = _scramble(state + np.uint64(WIDTH * row + lane + 1) * _GOLDEN)
    rng[4, 0] = state + np.uint64(4 * WIDTH) * _GOLDEN


@inline
def fill_exponential(rng: Streams, out: Floats) -> None:
    for v in range(out.size // WIDTH):
        store(out, v, 0.0 - log(uniform(rng)))


@inline
def fill_gamma(rng: Streams, shapes: Floats, out: Floats) -> None:
    """As `lane_math.gamma`, with a shape for each entry. No shapes at all stand for ones."""
    if not shapes.size:
        return fill_exponential(rng, out)
    for v in range(out.size // WIDTH):
        shape = load(shapes, v)
        small = shape < 1.0
        result, spare = gamma_above_one(rng, where(small, shape + 2 / 3, shape - 1 / 3))
        if count_true(small):
            result = maximum(result * exp(where(small, spare / shape, 0.0)), TINY)
        store(out, v, result)


@inline
def _poisson_by_inversion(rng: Streams, mean: Lanes) -> Lanes:
    chance = exp(0.0 - mean)
    left, counts = uniform(rng) - chance, spread(0.0)
    for k in range(1, 100):  # Only rounding error could be left beyond.
        more = left > 0.0
        if not count_true(more):
            break
        counts += where(more, 1.0, 0.0)
        chance *= mean * (1 / k)
        left -= chance
    return counts


@inline
def _try_poisson(rng: Streams, mean: Lanes) -> Lanes:
    """One turn of Hoermann's transformed rejection (1993). A rejection gives -1.

    The chance of k is written about k + 1 - mean, so that it keeps its digits at any mean.
    """
    mean = maximum(mean, _REJECTION_FROM)
    b = 0.931 + 2.53 * sqrt(mean)
    a, height, per_mean = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4), 1.0 / mean
    u = uniform(rng) - 0.5
    per_edge = 1.0 / (0.5 - maximum(u, 0.0 - u))
    k = floor((2.0 * a * per_edge + b) * u + mean + 0.43)
    x = maximum(k, 0.0) + 1.0
    excess, r = (x - mean) * per_mean, 1.0 / x
    ratio = 1.0 + excess
    log_ratio = log(ratio) + (excess - (ratio - 1.0)) * mean * r
    series = r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r * (1 / 1680))))
    level = uniform(rng) * height / (a * per_edge * per_edge + b)
    accept = 0.5 * log(level * level * x * math.tau) < (x - mean) - k * log_ratio - series
    return where(accept & (k > -0.5), k, -1.0)


@inline
def _finish_poissons(rng: Streams, mean: Lanes) -> Lanes:
    """Poisson counts, by whichever method suits each lane."""
    small, counts = mean < _REJECTION_FROM, spread(-1.0)
    if count_true(small):
        counts = where(small, _poisson_by_inversion(rng, where(small, mean, 0.0)), counts)
    while count_true(counts < 0.0):
        counts = where(counts < 0.0, _try_poisson(rng, mean), counts)
    return counts


@inline
def fill_poisson(rng: Streams, mass: Floats, scale: float, out: Floats, spare: Floats) -> None:
    """Poisson counts whose means are ``scale * mass``. ``spare`` has two rows to work in.

    Large means get one try at rejection. The entries that are left are then packed together, so
    that few lanes idle while their neighbours try again.
    """
    means, places, left = spare[0], spare[1], 0
    for v in range(out.size // WIDTH):
        mean = load(mass, v) * scale
        small = mean < _REJECTION_FROM
        if count_true(small) == WIDTH:
            store(out, v, _poisson_by_inversion(rng, mean))
        else:
            store(out, v, where(small, -1.0, _try_poisson(rng, mean)))
    for j in range(out.size):
        means[left], places[left] = mass[j] * scale, j
        left += out[j] < 0
    means[left : left + WIDTH] = 0
    for v in range(padded(left) // WIDTH):
        store(means, v, _finish_poissons(rng, load(means, v)))
    for k in range(left):
        out[int(places[k])] = means[k]


@reordering
def quick_sum(values: Floats) -> float:
    total = 0.0
    for j in range(values.size):
        total += values[j]
    return total


@inline
def _add_singly(rng: Streams, mass: Floats, k: int, gaps: Floats, out: Ints) -> None:
    """Place ``k`` draws in one walk along ``mass``: sorted uniforms have exponential gaps."""
    fill_exponential(rng, gaps[: padded(k + 1)])
    scale, last = quick_sum(mass) / quick_sum(gaps[: k + 1]), out.size - 1
    while last > 0 and mass[last] == 0:
        last -= 1
    j, passed, point = 0, mass[0], 0.0
    for i in range(k):
        point += gaps[i] * scale
        while passed < point and j < last:
            j += 1
            passed += mass[j]
        out[j] += 1


@inline
def fill_multinomial(rng: Streams, mass: Floats, k: int, scratch: Floats, out: Ints) -> None:
    """Share ``k`` draws among the units of ``out``, in proportion to the padded ``mass``.

    Independent Poisson counts are multinomial given their sum. So each round places nearly all
    that is left, without ever subtracting one chance from another, and the last few go singly.
    ``scratch`` has three rows, each `SPARE` longer than ``mass``.
    """
    n, total, work = out.size, quick_sum(mass), scratch[0, : mass.size]
    out[:] = 0
    while k > 16 + n // 3:
        fill_poisson(rng, mass, (k - 2 * math.sqrt(k)) / total, work, scratch[1:])
        placed = np.int64(0)
        for j in range(n):
            placed += np.int64(work[j])
        if placed <= k:
            k -= int(placed)
            for j in range(n):
                out[j] += np.int64(work[j])
    _add_singly(rng, mass, k, scratch[0], out)
