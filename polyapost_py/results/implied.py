"""Find which of some hypotheses the others imply.

That is a matter of the statistics themselves, and not of the design or the estimator. The rows are
reweighted until the hypotheses all hold, and there the implied ones have no slope of their own.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from ..errors import InputError
from ..statistics.definition import Estimand
from ..statistics.quantiles import ShareUpTo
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
    """Weights that meet the hypotheses, by Newton's method; None if none are found."""
    for _ in range(_MOST_STEPS):
        gaps, slopes, _ = _gaps_and_slopes(estimands, nulls, weights)
        if not np.isfinite(gaps + slopes.sum(axis=1)).all():
            break
        if np.abs(gaps).max() < _MET:
            return weights
        step = np.linalg.lstsq(slopes @ slopes.T, -gaps, DEPENDENT / 100)[0] @ slopes
        weights = weights * np.exp(step / max(np.abs(step).max(), 1))
    return None


def _without_steps(
    estimands: Sequence[Estimand], families: Sequence[Sequence[Estimand]], weights: Floats
) -> list[Estimand]:
    """Smooth statistics that imply one another as these do. A threshold is held where it is. A
    quantile becomes a line in the share below one value, which is the same for all its family."""

    def smoothed(part: Estimand, whole: Estimand) -> Estimand:
        if part.parts != [part]:
            return part.parts[0].replacing(smoothed, whole)
        if (quantile := part.as_quantile()) is None:
            return part
        family = next((family for family in families if part in family), [part])
        cut = np.median([other.at(weights) for other in family], axis=0)
        if not 0 < quantile.share_up_to(cut).at(weights)[0] < 1:
            cut = part.at(weights)
        slope = max(np.ptp(other.as_quantile().ordered[2]) for other in family)
        below, offset = quantile.share_up_to(cut).below, cut + slope * quantile.definition.p
        return ShareUpTo(part.definition, part.scope, below, offset, -slope)

    return [estimand.replacing(smoothed, estimand) for estimand in estimands]


def _searched(estimands: Sequence[Estimand], nulls: Floats, weights: Floats) -> Floats | None:
    """A family is one quantile in several domains. The whole's follows from the groups' only where
    they are all equal, so a family that the hypotheses leave unequal is broken up."""
    alike: dict[Hashable, list[Estimand]] = defaultdict(list)
    for part in (part for estimand in estimands for part in estimand.parts):
        if part.as_quantile() is not None:
            alike[part.definition.everywhere().identity].append(part)
    families = list(alike.values())
    while True:
        smooth = _without_steps(estimands, families, weights)
        if (found := _where_all_hold(smooth, nulls, weights)) is None:
            return None
        values = ([e.at(found) for e in _without_steps(f, families, weights)] for f in families)
        equal = [f for f, at in zip(families, values) if np.ptp(at) <= 1e-6 * np.abs(at).max()]
        if len(equal) == len(families):
            return _flat_combinations(smooth, nulls, found)[0]
        families = equal


def _flat_combinations(
    estimands: Sequence[Estimand], nulls: Floats, weights: Floats
) -> tuple[Floats, bool]:
    gaps, slopes, lengths = _gaps_and_slopes(estimands, nulls, weights)
    flat, vanish = flat_directions(slopes @ slopes.T, gaps)
    return flat / lengths[:, None], vanish


def _among_your_own(parts: Sequence[Estimand], correlation: Floats) -> None:
    """A user's function has no slopes to go by. Refuse where a hypothesis may well be implied."""
    domains = {part.scope.rows.tobytes(): part.scope.rows for part in parts}.values()
    has_a_whole = any(
        np.array_equal(
            whole, np.any([d for d in domains if (d <= whole).all() and d is not whole], 0)
        )
        for whole in domains
    )
    spreads = np.linalg.eigvalsh(correlation)
    if has_a_whole or ((spreads > DEPENDENT) & (spreads < _NEARLY_DEPENDENT)).any():
        raise InputError(
            "With your own functions it cannot be told whether some of these hypotheses imply the "
            "rest. Test fewer, such as each group's difference from the first."
        )


def implied(estimands: Sequence[Estimand], nulls: Floats, correlation: Floats) -> Floats:
    """The combinations of the statistics that say nothing where the hypotheses hold, a column each.

    Where that cannot be told, it refuses. ``correlation`` is that of their estimates.
    """
    parts = [part for estimand in estimands for part in estimand.parts]
    is_compound, weights = len(parts) > nulls.size, estimands[0].scope.design.weights
    if nulls.size == 1 or not all(estimand.definition.has_derivative for estimand in estimands):
        if is_compound and nulls.size > 1:
            _among_your_own(parts, correlation)
        return np.empty((nulls.size, 0))
    flat, vanish = _flat_combinations(estimands, nulls, weights)
    # Plain statistics of one domain, such as a model's coefficients, are tied always or never.
    is_plain = not is_compound and len({part.definition.domain for part in parts}) == 1
    found = None if vanish and is_plain else _searched(estimands, nulls, weights)
    if found is None and not vanish:
        raise InputError(
            "Some of these statistics are functions of the others, and the hypotheses cannot be "
            "shown to agree. Leave those statistics out."
        )
    return flat if found is None else found
