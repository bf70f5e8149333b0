"""Measure how well chains mix, and so choose the kernels and the thinning from short pilot runs.

Costs are counted operations, never measured times, so a seed always leads to the same choice.
The choice is then frozen: nothing adapts while draws are kept.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..support.checks import Floats
from .chain import EARLY, JUMPS, LAST, LATE, MIDDLE, SQUARES, SUM, Chain, Moves, Watch
from .lanes import WIDTH
from .moves import direct, grouping, pivots, vertices
from .target import Target

_PILOT_DRAWS = 24
_FREE_OPERATIONS = 4000
_TYPICAL, _WORST = 0.2, 0.6
"""The lag-1 autocorrelations that thinning aims for: the mean and the greatest over variables."""

_WATCHED = 512

_DRAWS_TO_AN_EFFECTIVE_ONE = 20

_SHORTEST_RUN = 48
"""In fewer draws, a third of a run is too short to tell a slow direction from a quick one."""

_FEW_VARIABLES = 64
"""Among fewer variables than this, a slow combination shows in the variables themselves."""

_COMBINATIONS = 3

_SLOW_COMBINATION = 5
"""Draws to an effective one. Chains that mix well measure about 2, and seldom over 3.5."""


def _watch_list(target: Target) -> Watch:
    """The variables that can move: all of them, or the most constrained and a spread of others."""
    variable = np.flatnonzero(target.leverage < 1 - 1e-12)
    if variable.size > _WATCHED:
        ranked = variable[np.argsort(-target.leverage[variable], kind="stable")]
        rest = np.linspace(_WATCHED // 2, variable.size - 1, _WATCHED // 2).astype(np.int64)
        variable = np.sort(np.concatenate((ranked[: _WATCHED // 2], ranked[rest])))
    sd = target.sd[variable] * np.sqrt(1 - target.leverage[variable])
    return Watch(variable, target.centre[variable], 2 * sd)


def _correlations(sums: Floats, count: int) -> tuple[float, float, float]:
    """From `Chain.sums`: the mean and greatest lag-1 autocorrelation, and the greatest share of a
    variable's variance that lies between lanes.

    The variance is pooled over the lanes, so lanes that are stuck apart count as correlated.
    """
    lanes = sums.shape[2]
    totals, means = sums.sum(axis=2) / lanes, sums[:, SUM] / count
    mean = totals[:, SUM] / count
    variance = totals[:, SQUARES] / count - mean**2
    seen = variance > 1e-4  # Less means a variable that has yet to leave 0, which is no sign.
    if not seen.any():
        return 1.0, 1.0, 1.0
    rho = np.maximum(1 - totals[seen, JUMPS] / (count - 1) / (2 * variance[seen]), 0)
    between = ((means**2).sum(axis=1) / lanes - mean**2)[seen] / variance[seen]
    return rho.sum() / rho.size, rho.max(), between.max()


def _slowest_combinations(sums: Floats, count: int) -> float:
    """The draws to an effective one, along the slowest combinations of the variables.

    A slow direction that involves all the variables hardly shows in any one of them. Half of the
    lanes find the directions in which means over a third of a run vary most. The other half
    measure how much they vary there, beside how much single draws do.
    """
    mean = sums[:, SUM].mean(axis=1, keepdims=True) / count
    variance = sums[:, SQUARES].mean(axis=1, keepdims=True) / count - mean**2
    unit = np.sqrt(np.maximum(variance, 1e-4))
    thirds = np.stack([(sums[:, k] * (3 / count) - mean) / unit for k in (EARLY, MIDDLE, LATE)], 1)
    last = (sums[:, LAST] - mean) / unit
    of_means = of_draws = 0.0
    for finding, measuring in itertools.permutations((slice(0, None, 2), slice(1, None, 2))):
        means = thirds[:, :, finding].reshape(len(sums), -1)
        mixtures = np.linalg.eigh(means.T @ means)[1][:, -_COMBINATIONS:]
        directions = (means @ mixtures).T
        of_means += np.mean((directions @ thirds[:, :, measuring].reshape(len(sums), -1)) ** 2)
        of_draws += np.mean((directions @ last[:, measuring]) ** 2)
    return count / 3 * of_means / of_draws if of_draws else 0.0


def diagnose(sums: Floats, count: int) -> str | None:
    """What is wrong, if anything, with these independent lanes of ``count`` draws each.

    The spread of their means gives the effective size.
    """
    _, worst, between = _correlations(sums, count)
    if count * between > _DRAWS_TO_AN_EFFECTIVE_ONE:
        return f"its slowest component needs about {count * between:.0f} draws for an effective one"
    if count >= _SHORTEST_RUN and len(sums) >= _FEW_VARIABLES and sums.shape[2] >= 4 * WIDTH:
        explained = (1 + worst) / max(1 - worst, 1e-3)  # What the slowest component accounts for.
        if _slowest_combinations(sums, count) > max(_SLOW_COMBINATION, 2 * explained):
            return "some combinations of the components move far more slowly than any one of them"
    return None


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
        typical, worst, _ = _correlations(chain.sums, _PILOT_DRAWS)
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
    planned = functools.cache(lambda kernel: kernel.plan(target))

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
        moves = Moves((45.0 if (target.alpha == 1).all() else 225.0) * target.sd.size, groups)
        return Tuned(Chain(target, moves, unwatched, target.centre, rng), 1, True)

    watch, start = _watch_list(target), target.scattered(rng, WIDTH)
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
