"""Measure how well chains mix, from the sums that they keep as they run."""

from __future__ import annotations

import itertools

import numpy as np

from ..support.checks import Floats
from ..support.jit import light_kernel
from .chain import EARLY, JUMPS, LAST, LATE, MIDDLE, SQUARES, SUM, Watch
from .lanes import WIDTH
from .target import Target

_WATCHED = 512

_DRAWS_TO_AN_EFFECTIVE_ONE = 20

_SHORTEST_RUN = 48
"""In fewer draws, a third of a run is too short to tell a slow direction from a quick one."""

_FEW_VARIABLES = 64
"""Among fewer variables than this, a slow combination shows in the variables themselves."""

_COMBINATIONS = 3

_SLOW_COMBINATION = 5
"""Draws to an effective one. Chains that mix well measure about 2, and seldom over 3.5."""


def watch_list(target: Target) -> Watch:
    """The variables that can move: all of them, or the most constrained and a spread of others."""
    variable = np.flatnonzero(target.leverage < 1 - 1e-12)
    if variable.size > _WATCHED:
        ranked = variable[np.argsort(-target.leverage[variable], kind="stable")]
        rest = np.linspace(_WATCHED // 2, variable.size - 1, _WATCHED // 2).astype(np.int64)
        variable = np.sort(np.concatenate((ranked[: _WATCHED // 2], ranked[rest])))
    sd = target.sd[variable] * np.sqrt(1 - target.leverage[variable])
    return Watch(variable, target.centre[variable], 2 * sd)


@light_kernel(lambda sums, _: 1e-6 * sums.size)
def correlations(sums: Floats, count: int) -> tuple[float, float, float]:
    """From `Chain.sums`: the mean and greatest lag-1 autocorrelation, and the greatest share of a
    variable's variance that lies between lanes.

    The variance is pooled over the lanes, so lanes that are stuck apart count as correlated.
    """
    lanes = sums.shape[2]
    total = worst = between = 0.0
    seen = 0
    for k in range(len(sums)):
        mean = square = jumps = means = 0.0
        for lane in range(lanes):
            mean += sums[k, SUM, lane] / (count * lanes)
            lane_mean = sums[k, SUM, lane] / count
            means += lane_mean * lane_mean / lanes
            square += sums[k, SQUARES, lane] / (count * lanes)
            jumps += sums[k, JUMPS, lane] / ((count - 1) * lanes)
        variance = square - mean * mean
        if variance > 1e-4:  # Less means a variable that has yet to leave 0, which is no sign.
            rho = max(1 - jumps / (2 * variance), 0.0)
            total, worst, seen = total + rho, max(worst, rho), seen + 1
            between = max(between, (means - mean * mean) / variance)
    return (total / seen, worst, between) if seen else (1.0, 1.0, 1.0)


def slowest_combinations(sums: Floats, count: int) -> float:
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
    """What is wrong, if anything, with these independent lanes of ``count`` draws each."""
    _, worst, between = correlations(sums, count)
    if count * between > _DRAWS_TO_AN_EFFECTIVE_ONE:
        return f"its slowest component needs about {count * between:.0f} draws for an effective one"
    if count >= _SHORTEST_RUN and len(sums) >= _FEW_VARIABLES and sums.shape[2] >= 4 * WIDTH:
        explained = (1 + worst) / max(1 - worst, 1e-3)  # What the slowest component accounts for.
        if slowest_combinations(sums, count) > max(_SLOW_COMBINATION, 2 * explained):
            return "some combinations of the components move far more slowly than any one of them"
    return None
