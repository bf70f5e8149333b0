"""Choose the kernels and the thinning from short pilot runs.

Costs are counted operations, never measured times, so a seed always leads to the same choice.
The choice is then frozen: nothing adapts while draws are kept.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .chain import Chain, Moves, Watch
from .lanes import WIDTH
from .mixing import correlations, watch_list
from .moves import direct, grouping, pivots, vertices
from .target import Target

_PILOT_DRAWS = 24
_FREE_OPERATIONS = 4000
_TYPICAL, _WORST = 0.2, 0.6
"""The lag-1 autocorrelations that thinning aims for: the mean and the greatest over variables."""


class Tuned(NamedTuple):
    """A pilot chain, now warm; the sweeps between draws; and whether that many are enough."""

    chain: Chain
    thin: int
    mixes: bool

    @property
    def price(self) -> float:
        return self.thin * self.chain.moves.cost


def _pilot(chain: Chain, budget: float) -> Tuned:
    """Space the draws ever wider until they are nearly independent, or cost over ``budget``."""
    spacing = 1
    while True:
        chain.run(1, 8 * spacing)
        chain.forget()
        chain.run(_PILOT_DRAWS, spacing)
        typical, worst, _ = correlations(chain.sums, chain.tallied)
        if typical < 0.55 and worst < 0.85:
            needed = spacing * max(
                math.log(_TYPICAL) / math.log(max(typical, 1e-3)),
                math.log(_WORST) / math.log(max(worst, 1e-3)),
            )
            # On a tiny problem set-up outweighs the sweeps, so further ones are nearly free.
            needed = max(needed, min(2 * needed, _FREE_OPERATIONS / chain.moves.cost))
            return Tuned(chain, max(1, round(needed + 0.2)), True)
        if 3 * spacing * chain.moves.cost > budget or spacing > 500:
            return Tuned(chain, spacing, False)
        spacing *= 3


def _candidates(target: Target) -> Iterator[tuple[float, Callable[[], Moves]]]:
    """Sets of kernels, likeliest first, each with the least that a draw from it could cost."""
    m, n = target.A.shape
    plans: dict[ModuleType, Any] = {}

    def planned(kernel: ModuleType) -> Any:
        if kernel not in plans:
            plans[kernel] = kernel.plan(target)
        return plans[kernel]

    def combine(use_pivots: bool, use_blocks: bool, period: int = 0) -> Moves:
        p, p_cost, p_sticky = planned(pivots) if use_pivots else (None, 0.0, True)
        b, b_cost, b_sticky = planned(grouping) if use_blocks else (None, 0.0, True)
        if p_sticky and b_sticky and not period:  # As often as will about double the cost.
            period = math.ceil(vertices.plan(target, 1)[1] / (p_cost + b_cost))
        v, v_cost = vertices.plan(target, period) if period else (None, 0.0)
        return Moves(p_cost + b_cost + v_cost, None, p, b, v)

    curved, rows = bool((target.alpha != 1).any()), min(m, 8)
    pivot_floor = (n - m) * (15 + 5 * rows) * rows * (10 if curved else 1)
    # Laying out blocks is costly beside a whole run on a small problem, so that is counted too.
    block_floor = (450 if curved else 300) * n + 16 * m**3 + 5000
    simple = (
        (pivot_floor, lambda: combine(True, False)),
        (block_floor, lambda: combine(False, True)),
    )
    yield from sorted(simple, key=lambda candidate: candidate[0])
    yield 4 * block_floor, lambda: combine(True, True)
    if target.alpha.min() < 1:
        yield 3 * vertices.plan(target, 1)[1], lambda: combine(False, True, 1)


def tune(target: Target, rng: np.random.Generator) -> Tuned:
    """The cheapest kernels that mix. If none does, the last set tried, marked as not mixing."""
    groups = direct.plan(target)
    if groups is not None:
        unwatched = Watch(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))
        moves = Moves(45.0 * target.sd.size * (1 + 4 * (target.alpha != 1).any()), groups)
        return Tuned(Chain(target, moves, unwatched, target.centre, rng), 1, True)

    watch, start = watch_list(target), target.scattered(rng, WIDTH)
    # A first pass on a small budget spares a long pilot of one kernel where another is quick.
    for budget in (4000.0 * target.sd.size + 4000, max(1e8, 3e4 * target.sd.size)):
        best: Tuned | None = None
        for floor, build in _candidates(target):
            limit = best.price if best is not None and best.mixes else budget
            if best is not None and floor > limit:
                continue
            moves = build()
            if best is not None and 2 * moves.cost > limit:
                continue
            tried = _pilot(Chain(target, moves, watch, start, rng), limit / 2)
            if best is None or not best.mixes or (tried.mixes and tried.price < best.price):
                best = tried
        if best is not None and best.mixes:
            break
    assert best is not None
    return best
