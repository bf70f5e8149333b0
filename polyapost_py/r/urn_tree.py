"""The Polya urn, one draw at a time, on R's stream.

Cumulative weights sit in a tree with 32 children to a node. One pass over a node both finds
the child that was drawn and reinforces it, so a draw costs O(log n) with no branch to mispredict.
`plain_urn` must give the same draws: a change to the arithmetic here needs the same change there.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..rstream.mersenne import State, uniforms
from ..rstream.stream import pieces
from ..sampler.lanes import WIDTH, Lanes, count_true, load, store, verify_lanes, where
from ..support.checks import Floats, Ints
from ..support.jit import inline, kernel
from .plain_urn import FAN, LEAST_TARGET

_VECTORS = FAN // WIDTH
_SHORT = 2**20


@kernel
def _build_tree(weights: Floats) -> tuple[Floats, Ints]:
    """The nodes, a row each, and the row at which each level starts, from the leaves up.

    The last entry is the total weight, which a negative or missing weight makes infinite.
    """
    starts = np.zeros(14, dtype=np.int64)
    depth, width = 0, weights.size
    while depth == 0 or width > 1:
        width = (width + FAN - 1) // FAN
        starts[depth + 1] = starts[depth] + width
        depth += 1
    tree = np.empty((starts[depth], FAN))
    for level in range(depth):
        below = weights.size if level == 0 else starts[level] - starts[level - 1]
        for node in range(starts[level + 1] - starts[level]):
            total = 0.0
            for slot in range(FAN):
                child = node * FAN + slot
                if child < below:
                    weight = weights[child] if level == 0 else tree[starts[level - 1] + child, -1]
                    total += weight if weight >= 0 else np.inf
                tree[starts[level] + node, slot] = total
    return tree, starts[:depth]


@inline
def _reinforce(sums: Lanes, target: float, slot: int) -> tuple[Lanes, int]:
    """Add 1 to the sums that reach ``target``, and to ``slot`` the number that do not."""
    passed = sums < target
    return where(passed, sums, sums + 1.0), slot + count_true(passed)


@inline
def _draw_from_one_node(node: Floats, total: float, u: Floats, out: Ints) -> float:
    """A small urn stays in registers, so that no draw waits for the last one's stores."""
    a, b, c, d = load(node, 0), load(node, 1), load(node, 2), load(node, 3)
    for i in range(u.size):
        target = max(u[i] * total, LEAST_TARGET)
        total += 1
        a, slot = _reinforce(a, target, 0)
        b, slot = _reinforce(b, target, slot)
        c, slot = _reinforce(c, target, slot)
        d, out[i] = _reinforce(d, target, slot)
    for v, sums in enumerate((a, b, c, d)):
        store(node, v, sums)
    return total


@kernel
def _draw(state: State, tree: Floats, starts: Ints, out: Ints) -> None:
    u = np.empty(256)
    total = tree[-1, -1]
    for first in range(0, out.size, u.size):
        run = min(u.size, out.size - first)
        uniforms(state, u[:run])
        if starts.size == 1:
            total = _draw_from_one_node(tree, total, u[:run], out[first:])
            continue
        for i in range(run):
            target = max(u[i] * total, LEAST_TARGET)
            total += 1
            node = 0
            for level in range(starts.size - 1, -1, -1):
                row = starts[level] + node
                if level < starts.size - 1:  # Rounding must not carry the target past a node.
                    target = min(target, tree[row, FAN - 1])
                slot = 0
                for v in range(row * _VECTORS, (row + 1) * _VECTORS):
                    sums, slot = _reinforce(load(tree, v), target, slot)
                    store(tree, v, sums)
                if level > 0:  # A product, since a branch on the slot could not be predicted.
                    target -= tree[row, max(slot - 1, 0)] * (slot > 0)
                node = node * FAN + slot
            out[first + i] = node


@kernel
def _short_run(state: State, weights: Floats, k: int) -> Ints:
    """The units 0, ..., n - 1 and ``k`` draws, in one call, which on a small urn is the main cost.

    The weights are checked here for the same reason. Bad ones give an empty result.
    """
    tree, starts = _build_tree(weights)
    if not 0 < tree[-1, -1] < np.inf:
        return np.empty(0, dtype=np.int64)
    out = np.empty(weights.size + k, dtype=np.int64)
    for i in range(weights.size):
        out[i] = i
    _draw(state, tree, starts, out[weights.size :])
    return out


def draw_values(state: State, values: NDArray[Any], weights: Floats, k: int) -> NDArray[Any]:
    """``values`` and then ``k`` draws of them; or nothing, if the weights are not valid."""
    verify_lanes()
    if k <= _SHORT:
        return values.take(_short_run(state, weights, k))
    tree, starts = _build_tree(weights)
    if not 0 < tree[-1, -1] < np.inf:
        return values[:0]
    # Even the first touch of a large array can take seconds, so it is filled in pieces.
    out = np.empty(values.size + k, dtype=values.dtype)
    out[: values.size], drawn = values, out[values.size :]
    for piece in pieces(k, 10):
        units = np.empty(piece.stop - piece.start, dtype=np.int64)
        _draw(state, tree, starts, units)
        values.take(units, out=drawn[piece], mode="clip")  # Any other mode makes a copy.
    return out
