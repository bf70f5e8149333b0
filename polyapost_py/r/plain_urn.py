"""The Polya urn in plain Python, for work too small to repay importing Numba and compiling.

Cumulative weights sit in a tree with `FAN` children to a node. `urn` has the compiled version.
Both do the same arithmetic in the same order, so they round alike and give the same draws.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..rstream.mersenne import State, plain_uniforms
from ..support.checks import Floats

FAN = 32
LEAST_TARGET = 5e-324
"""A target of 0 would pick a unit of no weight."""

Node = list[float]
"""The cumulative weights of a node's children."""


def seconds(n: int, k: int) -> float:
    """Roughly how long ``k`` draws from an urn of ``n`` units take."""
    levels = max(1, math.ceil(math.log(n, FAN)))
    return 1e-4 + 1e-7 * n + 6e-7 * k * levels


def _build_tree(weights: list[float]) -> list[list[Node]]:
    """The nodes of each level, from the root down."""
    nodes = [list(accumulate(weights[i : i + FAN])) for i in range(0, len(weights), FAN)]
    above = _build_tree([node[-1] for node in nodes]) if len(nodes) > 1 else []
    return [*above, nodes]


def _draw_from_one_node(sums: Node, targets: list[float]) -> list[int]:
    slots = list(range(len(sums)))
    from_slot_on = [slots[slot:] for slot in slots]
    drawn = []
    for target in targets:
        slot = bisect_left(sums, target)
        for later in from_slot_on[slot]:
            sums[later] = sums[later] + 1.0  # Quicker than +=, and this line is most of the cost.
        drawn.append(slot)
    return drawn


def _draw_from_tree(levels: list[list[Node]], targets: list[float]) -> list[int]:
    drawn = []
    for target in targets:
        remaining, node = target, 0
        for nodes in levels:
            sums = nodes[node]
            remaining = min(remaining, sums[-1])  # Rounding must not carry it past the node.
            slot = bisect_left(sums, remaining)
            for later in range(slot, len(sums)):
                sums[later] += 1.0
            if slot > 0:
                remaining -= sums[slot - 1]
            node = node * FAN + slot
        drawn.append(node)
    return drawn


def draw_values(state: State, values: NDArray[Any], weights: Floats, k: int) -> NDArray[Any]:
    """``values`` and then ``k`` draws of them; or nothing, if the weights are not valid."""
    levels = _build_tree(weights.tolist())
    root = levels[0][0]
    if not (weights.min() >= 0 and 0 < root[-1] < math.inf):
        return values[:0]
    totals = np.ones(k)
    totals[:1] = root[-1]
    with np.errstate(under="ignore"):
        targets = np.maximum(plain_uniforms(state, k) * totals.cumsum(), LEAST_TARGET).tolist()
    if len(levels) == 1:
        drawn = _draw_from_one_node(root, targets)
    else:
        drawn = _draw_from_tree(levels, targets)
    return values.take([*range(values.size), *drawn])
