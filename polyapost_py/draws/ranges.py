"""Condition draws on the facts that are ranges, by tilting those that miss one to a value in it."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..sampler.variates import Key
from ..support.checks import Bools, Floats, Ints
from ..weighting.calibration.cells import Targets, beyond
from ..weighting.calibration.step import Calibration

_POOL = 4096
"""How many values within the ranges are drawn, for the draws to take in turn."""

_SWEEPS = 30

_RIDGE = 1e-6
"""Added to the correlations' diagonal, so that ranges which repeat each other have a density."""


def _standard_normals(low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """Standard normals between limits, by inversion in whichever tail keeps the digits."""
    sign = np.where(low > -high, -1, 1)
    low, high = np.sort([sign * low, sign * high], axis=0)
    top, u = special.log_ndtr(high), rng.random(low.size)
    drawn = special.ndtri_exp(top + np.log(u + (1 - u) * np.exp(special.log_ndtr(low) - top)))
    return sign * np.clip(drawn, low, high)


@np.errstate(divide="ignore", invalid="ignore")
def _truncated_normal(
    pilot: Floats, low: Floats, high: Floats, count: int, rng: np.random.Generator
) -> Floats:
    """``count`` independent rows, with the mean and covariance of ``pilot`` before the cut.

    Each is the end of a Gibbs chain. Moves along the axes suit a narrow box, and moves along the
    principal directions suit strong correlation, so a sweep has both.
    """
    mean, sd = pilot.mean(axis=0), np.maximum(pilot.std(axis=0), 1e-300)
    scaled, low, high = ((part - mean) / sd for part in (pilot, low, high))
    correlation = scaled.T @ scaled / len(pilot) + _RIDGE * np.eye(sd.size)
    precision, state = np.linalg.inv(correlation), np.tile(np.clip(0, low, high), (count, 1))
    directions = [*np.eye(sd.size), *np.linalg.eigh(correlation)[1].T]
    for direction in directions[:1] if sd.size == 1 else directions * _SWEEPS:
        moving, gradient = np.abs(direction) > 1e-12, precision @ direction
        unit = 1 / np.sqrt(direction @ gradient)
        best = -(state @ gradient) * unit**2
        ends = [(limit - state)[:, moving] / direction[moving] for limit in (low, high)]
        first, last = np.minimum(*ends).max(axis=1), np.maximum(*ends).min(axis=1)
        step = best + unit * _standard_normals((first - best) / unit, (last - best) / unit, rng)
        state = np.clip(state + np.outer(step, direction), low, high)
    # Ranges that repeat each other, as shares that add up to 1 do, must do so exactly.
    spreads, axes = np.linalg.eigh(correlation)
    spanned = axes[:, spreads > 1.01 * _RIDGE]
    state = state @ spanned @ spanned.T
    inside = ((state >= low - 1e-9) & (state <= high + 1e-9)).all(axis=1)
    return mean + sd * np.resize(state[inside] if inside.any() else state, state.shape)


class RangeTargets:
    """From a ``pilot`` of the ranges' values in free draws, and the ``sizes`` of those draws.

    Draws that are shrunk towards the calibrated weights must meet ranges that are shrunk too.
    """

    def __init__(
        self, calibration: Calibration, shrinkage: float, pilot: Floats, sizes: Floats, key: Key
    ) -> None:
        layout, middle = calibration.layout, calibration.range_values(calibration.weights)
        self._low, self._high = (
            middle + shrinkage * (limit[layout.ranges] - middle)
            for limit in (layout.low, layout.high)
        )
        binding = self.outside(pilot).any(axis=0)
        self._pool = np.full((_POOL, binding.size), np.nan)
        if binding.any():
            limits, rng = (self._low[binding], self._high[binding]), np.random.default_rng(key)
            self._pool[:, binding] = _truncated_normal(pilot[:, binding], *limits, _POOL, rng)
        # A range for a total says something of an uncertain N, which moves with it by regression.
        self._totals = binding & layout.is_total[layout.ranges]
        centred = pilot[:, self._totals] - pilot[:, self._totals].mean(axis=0)
        self._size_slopes = np.linalg.lstsq(centred, sizes - sizes.mean(), rcond=None)[0]

    def outside(self, values: Floats) -> Bools:
        return beyond(values, self._low, self._high)

    def retargeted(self, targets: Targets, values: Floats, which: Ints, first: int) -> Targets:
        """New targets for some of a block of draws, whose first has the number ``first``."""
        pinned = self._pool[(first % (_POOL - 3) + which) % _POOL]
        sizes = np.broadcast_to(targets.sizes, len(values))[which]
        growth = (pinned - values[which])[:, self._totals] @ self._size_slopes
        errors = None if targets.errors is None else targets.errors[which]
        return Targets(sizes + growth, errors, pinned)
