"""Find which of some hypotheses the others imply.

That is a matter of the statistics themselves, and not of the design or the estimator. The rows are
reweighted until the hypotheses all hold, and there the implied ones have no slope of their own.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..statistics.formula import Estimand
from ..support.checks import Floats

DEPENDENT = 1e-10
"""A combination of standardised statistics with less variance than this has none."""

_NEARLY_DEPENDENT, _MET, _MOST_STEPS = 0.05, 1e-7, 60


def _gaps_and_slopes(
    estimands: Sequence[Estimand], nulls: Floats, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each statistic less its null value, and its slopes on the weights' logarithms; both over
    the length of those slopes, which comes last."""
    lines = [estimand.linearise(weights) for estimand in estimands]
    slopes = np.array(
        [sum((p.influence * p.loadings for p in x.shared), x.influence) for x in lines]
    )
    lengths = np.maximum(np.linalg.norm(slopes := slopes * weights, axis=1), 1e-300)
    gaps = np.concatenate([line.value for line in lines]) - nulls
    return gaps / lengths, slopes / lengths[:, None], lengths


def flat_directions(correlation: Floats, gaps: Floats) -> tuple[Floats, bool]:
    """The combinations that do not vary, a column each; and whether their gaps all vanish too."""
    spreads, axes = np.linalg.eigh(correlation)
    flat = axes[:, spreads < DEPENDENT]
    return flat, bool(np.abs(gaps @ flat).max(initial=0) <= 1e-4 * np.abs(gaps).max())


@np.errstate(all="ignore")
def _where_all_hold(estimands: Sequence[Estimand], nulls: Floats, weights: Floats) -> Floats | None:
    """By Newton's method; None if no weights are found that meet the hypotheses."""
    for _ in range(_MOST_STEPS):
        gaps, slopes, lengths = _gaps_and_slopes(estimands, nulls, weights)
        if not np.isfinite(gaps + slopes.sum(axis=1)).all():
            break
        if np.abs(gaps).max() < _MET:
            return flat_directions(slopes @ slopes.T, gaps)[0] / lengths[:, None]
        step = np.linalg.lstsq(slopes @ slopes.T, -gaps, DEPENDENT / 100)[0] @ slopes
        weights = weights * np.exp(step / max(np.abs(step).max(), 1))
    return None


def implied(estimands: Sequence[Estimand], nulls: Floats, correlation: Floats) -> Floats:
    """The combinations of the statistics that say nothing where the hypotheses hold, a column each.

    Where that cannot be told, it refuses. ``correlation`` is that of their estimates.
    """
    parts = [part for estimand in estimands for part in estimand.parts]
    is_compound, flat = len(parts) > nulls.size, np.empty((nulls.size, 0))
    if nulls.size == 1:
        return flat
    if has_slopes := all(estimand.formula.has_derivative for estimand in estimands):
        weights = estimands[0].scope.design.weights
        gaps, slopes, lengths = _gaps_and_slopes(estimands, nulls, weights)
        flat, vanish = flat_directions(correlation := slopes @ slopes.T, gaps)
        flat = flat / lengths[:, None]
        # Plain statistics of one domain, such as a model's coefficients, are tied always or never.
        if vanish and not is_compound and len({part.formula.domain for part in parts}) == 1:
            return flat
        moves_in_steps = any(
            e.formula.involves_quantile or e.formula.involves_threshold for e in estimands
        )
        found = None if moves_in_steps else _where_all_hold(estimands, nulls, weights)
        if found is not None:
            return found
        if not vanish:
            raise InputError(
                "Some of these statistics are functions of the others, and the hypotheses cannot "
                "be shown to agree. Leave those statistics out."
            )
        has_slopes = not moves_in_steps
    spreads = np.linalg.eigvalsh(correlation)
    if (
        is_compound
        and not has_slopes
        and ((spreads > DEPENDENT) & (spreads < _NEARLY_DEPENDENT)).any()
    ):
        raise InputError(
            "These statistics nearly fix one another. With quantiles, thresholds or your own "
            "functions it cannot be told whether some of the hypotheses imply the rest; test fewer."
        )
    return flat
