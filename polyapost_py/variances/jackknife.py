"""The effects on a statistic that has no formula for them, found by perturbing the weights.

This is the infinitesimal jackknife. It gives what linearisation would, for any smooth statistic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..statistics.evaluation import Pieces, evaluate
from ..statistics.formula import Estimand
from ..statistics.totals import WeightSets
from ..support.checks import Floats, Ints
from .protocol import in_chunks

MOST_PERTURBATIONS = 2000
"""More units than this are perturbed in batches, which leaves about 1.6% of error in an se."""

_STEP = 1e-3
"""About the share by which a unit's weights are changed."""

_PROBES, _PROBE_STEPS = 8, (0.05, 0.5)
"""To check smoothness, all the units are moved at once, by these shares of their sampling error."""

_MOST_CHANGE = 0.9
"""A probe is shortened if it would change a weight by more than this share, so none is negative."""

_MOST_MISMATCH = 0.3
"""How far the probes may stray from what the effects predict, as a share of that."""


def batches(units: int) -> Ints:
    """The perturbation that each unit takes part in."""
    return np.arange(units) % MOST_PERTURBATIONS


def signs(units: int) -> Floats:
    """Random within a batch, so that its squared effect estimates the sum of its units'."""
    drawn = np.random.default_rng(0).choice([-1.0, 1.0], units)
    return np.where(np.arange(units) < MOST_PERTURBATIONS, 1.0, drawn)


def batched(effects: Floats) -> Floats:
    """From the units' own effects to those of their batches."""
    return np.bincount(batches(effects.size), effects * signs(effects.size)).astype(np.float64)


def growth(estimand: Estimand, weights: Floats) -> Floats:
    """Each group's slope as all the weights grow together: 0 for a mean, and a total itself."""
    return (estimand.at(weights * (1 + _STEP)) - estimand.at(weights * (1 - _STEP))) / (2 * _STEP)


def jackknife(
    estimands: Sequence[Estimand],
    weights: Floats,
    units: int,
    errors: int,
    changes: Callable[[Floats], Floats],
) -> list[Floats]:
    """Each statistic's effects, of shape (group, batch or error); NaN where it is not smooth.

    ``changes(amounts)`` gives the changes in the weights that move a total by those amounts of the
    effects of the ``units``, and then of the estimated facts' ``errors``.
    """
    count = min(units, MOST_PERTURBATIONS) + errors
    batch = np.append(batches(units), np.arange(count - errors, count))
    sign = np.append(signs(units), np.ones(errors))

    def slopes(directions: Callable[[slice], Floats], number: int, step: float) -> list[Floats]:
        """Each statistic's slope along each of a ``number`` of directions."""
        chunks = list(in_chunks(number, max(units, weights.size)))

        def up_and_down(k: int) -> WeightSets:
            change = step * changes(directions(chunks[k])[:, batch] * sign)
            shares = np.divide(change, weights, out=np.zeros(change.shape), where=weights != 0)
            change /= np.maximum(np.abs(shares).max(axis=1, keepdims=True) / _MOST_CHANGE, 1)
            return WeightSets(
                np.hstack((weights + change, weights - change)).reshape(-1, weights.size)
            )

        values = evaluate(Pieces(up_and_down, len(chunks), weights.size, "jackknife"), estimands)
        with np.errstate(invalid="ignore"):
            return [(own[::2] - own[1::2]) / (2 * step) for own in values]

    of_units = slopes(lambda own: np.eye(own.stop - own.start, count, own.start), count, _STEP)
    probes = np.random.default_rng(1).choice([-1.0, 1.0], (_PROBES, count))
    near, far = (slopes(lambda own: probes[own], _PROBES, step) for step in _PROBE_STEPS)
    found = []
    for k, effects in enumerate(of_units):
        predicted = probes @ effects
        size = np.linalg.norm(predicted, axis=0)
        rounding = 1e-9 * np.abs(estimands[k].at(weights))
        smooth = np.linalg.norm(near[k] - predicted, axis=0) <= _MOST_MISMATCH * size + rounding
        # A step function can be flat nearby, and move only farther out.
        smooth &= (size > rounding) | (np.linalg.norm(far[k], axis=0) <= rounding)
        found.append(np.where(smooth, effects * (size > rounding), np.nan).T)
    return found
