"""The effects on a statistic that has no formula for them, found by perturbing the weights.

This is the infinitesimal jackknife. It gives what linearisation would, for any smooth statistic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..statistics.definition import Estimand
from ..statistics.evaluation import Pieces, evaluate
from ..statistics.first_order import moves_smoothly
from ..statistics.totals import WeightSets
from ..support.checks import Floats, Ints
from .protocol import in_chunks

MOST_PERTURBATIONS = 2000
"""More units than this are perturbed in batches, which leaves about 1.6% of error in an se."""

_STEP = 1e-3
"""About the share by which a unit's weights are changed."""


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


@np.errstate(invalid="ignore")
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
    if not estimands:
        return []
    count = min(units, MOST_PERTURBATIONS) + errors
    batch = np.append(batches(units), np.arange(count - errors, count))
    sign = np.append(signs(units), np.ones(errors))
    chunks = list(in_chunks(count, max(units, weights.size)))

    def up_and_down(k: int) -> WeightSets:
        directions = np.eye(chunks[k].stop - chunks[k].start, count, chunks[k].start)
        change = _STEP * changes(directions[:, batch] * sign)
        return WeightSets(np.hstack((weights + change, weights - change)).reshape(-1, weights.size))

    pieces, found = Pieces(up_and_down, len(chunks), weights.size, "jackknife"), []
    for estimand, values in zip(estimands, evaluate(pieces, estimands)):
        effects = (values[::2] - values[1::2]) / (2 * _STEP)
        moves = np.linalg.norm(effects, axis=0) > 1e-9 * np.abs(estimand.at(weights))
        found.append(np.where(moves_smoothly(estimand, weights), effects * moves, np.nan).T)
    return found
