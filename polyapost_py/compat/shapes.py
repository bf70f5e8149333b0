"""Gaps between two distribution functions: of a column, and of combinations of the columns.

Draws are arrays of (chain, draw) or (chain, draw, column).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ..sampler import diagnostics
from ..support.checks import Floats

FEWEST = 100
"""With fewer effective draws than this, an error cannot be estimated."""

_BLUR = 1e-3
"""Differences below this many standard deviations are put down to rounding."""

_MOST_VALUES, _FEWEST_TIES = 200, 10
"""Draws are discrete if they take at most so many values, and each so many times on average."""

_QUANTILES = np.r_[0.001, 0.003, np.arange(1, 100) / 100, 0.997, 0.999]
_BATCHES = 1024
_NAMED = 4


def _shares(draws: Floats, cuts: Floats) -> tuple[Floats, Floats]:
    """The share of the draws up to each cut, and its error, from the shares in batches."""
    chains, length = draws.shape
    batches, cells = min(length, max(_BATCHES // chains, 32)), cuts.size + 1
    batch = np.arange(length) * batches // length + batches * np.arange(chains)[:, None]
    cell = batch * cells + np.searchsorted(cuts, draws)
    counts = np.bincount(cell.ravel(), minlength=chains * batches * cells)
    up_to = counts.reshape(chains, batches, cells).cumsum(axis=2)
    shares = up_to[..., :-1].sum(axis=(0, 1)) / draws.size
    if not diagnostics.ess_of_mean(draws) >= FEWEST:
        return shares, np.full(cuts.size, np.inf)
    return shares, diagnostics.mcse(up_to[..., :-1] / up_to[..., -1:])


def _gaps(a: Floats, b: Floats, cuts: Floats) -> tuple[Floats, Floats]:
    (ours, our_error), (theirs, their_error) = _shares(a, cuts), _shares(b, cuts)
    share = (ours * a.size + theirs * b.size) / (a.size + b.size)
    independent = np.sqrt(share * (1 - share) * (1 / a.size + 1 / b.size))
    # A side that has no draw beyond a cut would claim no error there.
    return np.abs(ours - theirs), np.maximum(np.hypot(our_error, their_error), independent)


def shape_gaps(a: Floats, b: Floats, sd: float) -> tuple[Floats, Floats]:
    """The gaps and their errors at the percentiles, and four far quantiles, of both sides together.

    Each cut lies a little above its quantile, so that it does not part a value from itself as the
    other side rounds it.
    """
    quantiles = np.quantile(np.append(a, b), _QUANTILES, method="inverted_cdf")
    return _gaps(a, b, np.unique(quantiles) + _BLUR * sd)


def discrete_gaps(a: Floats, b: Floats) -> tuple[Floats, Floats] | None:
    """The same at every value, in standard deviations of its indicator, if the draws are discrete.

    A quantile of discrete draws can leap from one value to the next however many there are, but
    the shares settle.
    """
    pooled = np.append(a, b)
    values, counts = np.unique(pooled, return_counts=True)
    apart = np.diff(values) > 1e-9 * pooled.std()  # The two sides may round differently.
    if not 0 < apart.sum() < min(_MOST_VALUES, pooled.size / _FEWEST_TIES):
        return None
    share = counts.cumsum()[:-1][apart] / pooled.size
    sizes, errors = _gaps(a, b, values[:-1][apart])
    return sizes / np.sqrt(share * (1 - share)), errors / np.sqrt(share * (1 - share))


def _suspects(ours: Floats, theirs: Floats) -> tuple[Floats, list[Floats]]:
    """From rows of standardised draws: a whitening, and the directions that differ most.

    Those are the two in which the whitened sides' second moments differ most, and the sum and the
    difference of the pair of columns whose products do. A direction in which only rounding varies,
    as the sum of shares does, is left out.
    """
    first, second = (side.T @ side / len(side) for side in (ours, theirs))
    pooled = (first + second) / 2
    variances, axes = np.linalg.eigh(pooled)
    whitening = axes[:, variances > _BLUR**2] / np.sqrt(variances[variances > _BLUR**2])
    directions = (whitening @ np.linalg.eigh(whitening.T @ (first - second) @ whitening)[1]).T
    found = [*directions[:1], *directions[1:][-1:]]
    pair = np.unravel_index(np.abs(np.triu(first - second, 1)).argmax(), pooled.shape)
    for sign in (1, -1):
        weights = np.bincount(pair, [1, sign], len(pooled))
        if (variance := weights @ pooled @ weights) > _BLUR**2:
            found.append(weights / np.sqrt(variance))
    return whitening, found


def joint_gaps(
    x: Floats, y: Floats, sd: Floats, names: NDArray[np.str_]
) -> Iterator[tuple[Floats, Floats, str]]:
    """The gaps, their errors and their place, for each combination of the columns that is tried.

    The first fifth of the draws chooses the combinations, and the rest measure them, so that the
    choice does not bias the gaps.
    """
    if sd.size < 2:
        return
    if min(x[..., 0].size, y[..., 0].size) < FEWEST:  # Such as chains that were given as rows.
        yield np.zeros(1), np.full(1, np.inf), ""
        return
    centre = (x.mean(axis=(0, 1)) + y.mean(axis=(0, 1))) / 2
    sides = [np.split((side - centre) / sd, [-(-side.shape[1] // 5)], axis=1) for side in (x, y)]
    whitening, directions = _suspects(*(first.reshape(-1, sd.size) for first, _ in sides))
    for weights in directions:
        a, b = (rest @ weights for _, rest in sides)
        heavy = np.flatnonzero(np.abs(weights) >= np.abs(weights).max() / 2)
        listed = ", ".join(names[k] for k in heavy[:_NAMED])
        place = f"{listed} and {heavy.size - _NAMED} more" if heavy.size > _NAMED else listed
        yield (*shape_gaps(a, b, 1), place)
        yield (*shape_gaps(np.abs(a), np.abs(b), 1), place)  # Twice as sensitive to a spread.
    a, b = (np.linalg.norm(rest @ whitening, axis=2) for _, rest in sides)
    yield (*shape_gaps(a, b, 1), "the distance from the centre, over all the columns")
