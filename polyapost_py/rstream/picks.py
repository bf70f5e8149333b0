"""The selections that R's ``sample`` makes, as indices from 0, on R's stream."""

from __future__ import annotations

import numpy as np

from ..support.checks import Floats, Ints
from ..support.jit import inline, light_kernel
from .mersenne import State, generator, uniform


@inline
def _index_below(state: State, n: int, rounding: bool) -> int:
    if rounding:
        return int(n * uniform(state))
    bits = 0
    while (1 << bits) < n:
        bits += 1
    while True:
        value = 0
        for _ in range(bits // 16 + 1):
            value = (value << 16) | int(65536 * uniform(state))
        value &= (1 << bits) - 1
        if value < n:
            return value


@generator
def with_replacement(state: State, out: Ints, n: int, rounding: bool) -> None:
    for i in range(out.size):
        out[i] = _index_below(state, n, rounding)


@generator
def from_pool(state: State, out: Ints, pool: Ints, rounding: bool) -> None:
    """Draw without replacement; the last ``out.size`` slots of ``pool`` are then spent."""
    for i in range(out.size):
        left = pool.size - i
        slot = _index_below(state, left, rounding)
        out[i] = pool[slot]
        pool[slot] = pool[left - 1]


def by_rejection(state: State, size: int, n: int, rounding: bool) -> Ints:
    """Draw without replacement by skipping repeats, as R does from a very large pool."""
    seen: dict[int, None] = {}
    while len(seen) < size:
        more = np.empty(min(size - len(seen), 2**16), dtype=np.int64)
        with_replacement(state, more, n, rounding)
        seen.update(dict.fromkeys(more.tolist()))
    return np.fromiter(seen, dtype=np.int64, count=size)


@inline
def _sift(order: Ints, key: Floats, node: int, size: int) -> None:
    item = order[node]
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and key[order[child]] > key[order[child + 1]]:
            child += 1
        if key[item] <= key[order[child]]:
            break
        order[node] = order[child]
        node = child
    order[node] = item


@light_kernel(lambda key: 2e-5 * key.size)
def descending(key: Floats) -> Ints:
    """Order by heapsort, largest first. A stable sort would break ties differently from R."""
    order = np.arange(key.size)
    for node in range(key.size // 2 - 1, -1, -1):
        _sift(order, key, node, key.size)
    for size in range(key.size - 1, 0, -1):
        order[0], order[size] = order[size], order[0]
        _sift(order, key, 0, size)
    return order


@light_kernel(lambda state, out, pool, *_: 4e-7 * out.size * pool.size)
def weighted_from_pool(state: State, out: Ints, pool: Ints, p: Floats, mass: Floats) -> None:
    """Draw in proportion to ``p`` without replacement. ``mass[0]`` is what ``pool`` holds."""
    for i in range(out.size):
        last = pool.size - i - 1
        target = mass[0] * uniform(state)
        slot, below = 0, p[pool[0]]
        while slot < last and below < target and p[pool[slot + 1]] > 0:
            slot += 1
            below += p[pool[slot]]
        out[i] = pool[slot]
        mass[0] -= p[pool[slot]]
        for j in range(slot, last):
            pool[j] = pool[j + 1]


@light_kernel(lambda p: 2e-6 * p.size)
def alias_table(p: Floats) -> tuple[Floats, Ints]:
    """Walker's table (1977): slot i keeps itself below ``cut[i]``, else gives ``alias[i]``."""
    n = p.size
    height, alias = p * n, np.arange(n)
    short = np.flatnonzero(height < 1)
    queue = np.concatenate((short, np.flatnonzero(height >= 1)[::-1]))
    donor = short.size
    for k in range(n - 1):
        if donor >= n or donor <= k:
            break
        alias[queue[k]] = queue[donor]
        height[queue[donor]] += height[queue[k]] - 1
        if height[queue[donor]] < 1:
            donor += 1
    return height, alias


@generator
def by_alias(state: State, out: Ints, cut: Floats, alias: Ints, rounding: bool) -> None:
    for i in range(out.size):
        if rounding:  # One uniform serves for both the slot and the choice within it.
            place = cut.size * uniform(state)
            slot = int(place)
            out[i] = slot if place < cut[slot] + slot else alias[slot]
        else:
            slot = _index_below(state, cut.size, False)
            out[i] = slot if uniform(state) < cut[slot] else alias[slot]
