"""Independent draws of weights, a row a draw: Dirichlets and Polya urns, within groups of units.

A draw is determined by a key and its number, so any range of draws can be made on any thread.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..rstream.stream import root_seed
from ..support.checks import Floats, Ints
from ..support.jit import inline, kernel
from .lane_math import Streams
from .lanes import WIDTH, verify_lanes
from .variates import (
    SPARE,
    STATE_ROWS,
    Key,
    fill_exponential,
    fill_gamma,
    fill_multinomial,
    one_uniform,
    padded,
    quick_sum,
    start_draw,
)

_CROWDED = 40
"""With at most this many gaps to a cut, a bit for every gap is quicker than sorted cuts."""

_DE_BRUIJN = 0x03F79D71B4CB0A89
_BIT_OF = np.argsort([(_DE_BRUIJN << bit) % 2**64 >> 58 for bit in range(64)])


class Partition(NamedTuple):
    """Group g is units ``order[start[g]:start[g + 1]]``. Units already in order have no list."""

    start: Ints
    order: Ints

    @classmethod
    def of(cls, group: Ints) -> Partition:
        """From each unit's group."""
        start = np.append(0, np.cumsum(np.bincount(group)))
        in_order = (group[1:] >= group[:-1]).all()
        return cls(start, group[:0] if in_order else np.argsort(group, kind="stable"))


def new_key(rng: np.random.Generator) -> Key:
    verify_lanes()
    first, second = root_seed(rng)
    return first, second


def _in_vectors(values: Floats, filler: float) -> Floats:
    """Pad the last axis to whole vectors."""
    shape = *values.shape[:-1], -values.shape[-1] % WIDTH
    return np.concatenate((values, np.full(shape, filler)), axis=-1)


@inline
def _share_out(gammas: Floats, start: Ints, base: Floats, mass: Floats, out: Floats) -> None:
    for g in range(base.size):
        part, written = gammas[start[g] : start[g + 1]], out[start[g] : start[g + 1]]
        least, scale = base[g], mass[g] / quick_sum(part)
        for j in range(part.size):
            written[j] = least + scale * part[j]


@kernel
def _dirichlets(
    key: Key, first: int, groups: Partition, shapes: Floats, base: Floats, mass: Floats, out: Floats
) -> None:
    rng, gammas = np.empty((STATE_ROWS, WIDTH), np.uint64), np.empty(padded(out.shape[1]))
    for d in range(len(out)):
        start_draw(rng, key, first + d)
        fill_gamma(rng, shapes, gammas)
        target = gammas if groups.order.size else out[d]
        _share_out(gammas, groups.start, base, mass[min(d, len(mass) - 1)], target)
        for j, unit in enumerate(groups.order):
            out[d, unit] = gammas[j]


def dirichlets(
    key: Key, numbers: range, groups: Partition, alpha: Floats, base: Floats, mass: Floats
) -> Floats:
    """In each group, ``base + mass * Dirichlet(alpha)``. No alpha should be below about 0.1.

    All three have an entry for each group, and ``mass`` may have a row for each draw.
    """
    flat = (alpha == 1).all()
    shapes = np.empty(0) if flat else _in_vectors(np.repeat(alpha, np.diff(groups.start)), 1)
    out = np.empty((len(numbers), groups.start[-1]))
    _dirichlets(key, numbers.start, groups, shapes, base, np.atleast_2d(mass).copy(), out)
    return out


@kernel
def _gammas(key: Key, first: int, shapes: Floats, out: Floats) -> None:
    rng = np.empty((STATE_ROWS, WIDTH), np.uint64)
    for d in range(len(out)):
        start_draw(rng, key, first + d)
        fill_gamma(rng, shapes, out[d])


def gammas(key: Key, numbers: range, shapes: Floats) -> Floats:
    """Independent gammas of these shapes."""
    whole = _in_vectors(shapes, 1)
    out = np.empty((len(numbers), whole.size))
    _gammas(key, numbers.start, whole[:0] if (shapes == 1).all() else whole, out)
    return np.ascontiguousarray(out[:, : shapes.size])


@inline
def _by_bits(rng: Streams, size: int, bits: Streams, out: Floats) -> None:
    """Mark the cuts, or the other gaps if those are fewer, and then read them off in order."""
    gaps, one = size - 1, np.uint64(1)
    words = gaps // 64 + 1
    bits[:words] = 0
    needed = min(out.size - 1, size - out.size)
    flip = np.uint64(0) if needed == out.size - 1 else ~np.uint64(0)
    while needed:
        gap = np.int64(one_uniform(rng) * gaps)
        bit = one << np.uint64(gap & 63)
        needed -= (bits[gap >> 6] & bit) == 0
        bits[gap >> 6] |= bit
    done, previous = 0, -1
    for w in range(words):
        word = bits[w] ^ flip
        while word and done < out.size - 1:
            lowest = word & (~word + one)
            gap = 64 * w + _BIT_OF[(lowest * np.uint64(_DE_BRUIJN)) >> np.uint64(58)]
            out[done], previous = gap - previous, gap
            word, done = word ^ lowest, done + 1
    out[done] = gaps - previous


@inline
def _sorted_gaps(spacings: Floats, gaps: float) -> int:
    """Turn k + 1 exponentials into k gaps drawn uniformly, in order. Returns how many differ."""
    total = 0.0
    for j in range(spacings.size):
        total += spacings[j]
        spacings[j] = total
    scale, kept, previous = gaps / total, 0, -1.0
    for j in range(spacings.size - 1):
        gap = min(np.floor(spacings[j] * scale), gaps - 1)
        spacings[kept] = gap
        kept += (gap != previous) | (gap >= 2.0**53)  # Doubles cannot tell such gaps apart.
        previous = gap
    return kept


@inline
def _by_sorting(rng: Streams, size: float, cuts: Floats, out: Floats) -> None:
    """Draw the gaps in order, and then draw afresh for as many as were repeats."""
    wanted, gaps = out.size - 1, size - 1
    have = _sorted_gaps(cuts, gaps)
    while have < wanted:
        fresh = out[: wanted - have + 1]
        for j in range(fresh.size):
            fresh[j] = -math.log(one_uniform(rng))
        added = at = 0
        for j in range(_sorted_gaps(fresh, gaps)):
            while at < have and cuts[at] < fresh[j]:
                at += 1
            fresh[added] = fresh[j]
            added += at == have or cuts[at] != fresh[j]
        at, have = have - 1, have + added
        for j in range(added - 1, -1, -1):  # Merge from the back.
            while at >= 0 and cuts[at] > fresh[j]:
                cuts[at + j + 1] = cuts[at]
                at -= 1
            cuts[at + j + 1] = fresh[j]
    cuts[wanted] = gaps
    out[0] = cuts[0] + 1
    for j in range(wanted):
        out[j + 1] = cuts[j + 1] - cuts[j]


@inline
def _compose(
    rng: Streams, start: Ints, sizes: Floats, exponentials: Floats, bits: Streams, out: Floats
) -> None:
    """Split each group's size among its units, using up their ``exponentials``.

    When an urn's units start alike, its counts are a uniform composition of N into n positive
    parts, which is n - 1 distinct cuts among the N - 1 gaps between N units in a row.
    """
    for g in range(sizes.size):
        counts = out[start[g] : start[g + 1]]
        if sizes[g] <= _CROWDED * counts.size:
            _by_bits(rng, int(sizes[g]), bits, counts)
        else:
            _by_sorting(rng, sizes[g], exponentials[start[g] : start[g + 1]], counts)


@kernel
def _equal_urns(key: Key, first: int, groups: Partition, sizes: Floats, out: Floats) -> None:
    n = out.shape[1]
    rng = np.empty((STATE_ROWS, WIDTH), np.uint64)
    bits = np.empty(_CROWDED * n // 64 + 1, np.uint64)
    exponentials, counts = np.empty(padded(n)), np.empty(n)
    for d in range(len(out)):
        start_draw(rng, key, first + d)
        fill_exponential(rng, exponentials)
        target = counts if groups.order.size else out[d]
        _compose(rng, groups.start, sizes, exponentials, bits, target)
        for j, unit in enumerate(groups.order):
            out[d, unit] = counts[j]


def equal_urns(key: Key, numbers: range, groups: Partition, sizes: Floats) -> Floats:
    """How many units each one stands for, once every group's urn has grown to its whole size."""
    out = np.empty((len(numbers), groups.start[-1]))
    _equal_urns(key, numbers.start, groups, sizes, out)
    return out


@kernel
def _multinomials(key: Key, first: int, rows: Floats, as_shapes: bool, k: int, out: Ints) -> None:
    rng = np.empty((STATE_ROWS, WIDTH), np.uint64)
    gammas, work = np.empty(rows.shape[1]), np.empty((3, rows.shape[1] + SPARE))
    for d in range(len(out)):
        start_draw(rng, key, first + d)
        if as_shapes:
            fill_gamma(rng, rows[0], gammas)
            gammas[out.shape[1] :] = 0
        fill_multinomial(rng, gammas if as_shapes else rows[d], k, work, out[d])


def multinomials(key: Key, first: int, chances: Floats, k: int) -> Ints:
    """For each row of chances, the counts of ``k`` draws. They are exact for any ``k``."""
    out = np.empty(chances.shape, dtype=np.int64)
    _multinomials(key, first, _in_vectors(chances, 0), False, k, out)
    return out


def weighted_urns(key: Key, numbers: range, weights: Floats, k: int) -> Ints:
    """The counts of ``k`` draws from an urn whose positive weights are not all tiny."""
    out = np.empty((len(numbers), weights.size), dtype=np.int64)
    _multinomials(key, numbers.start, _in_vectors(weights[None], 1), True, k, out)
    return out
