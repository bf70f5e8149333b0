"""``polya_counts``."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..rstream.stream import Seed, pieces
from ..sampler.counts import dirichlet
from ..sampler.independent import multinomials, new_key
from ..support import checks
from ..support.checks import Ints
from ..support.memory import require_memory
from .seed import resolve_generator


def polya_counts(
    wts: ArrayLike, k: int, *, size: int | Sequence[int] | None = None, rng: Seed = None
) -> Ints:
    """Count how often each unit comes out in ``k`` draws from a Polya urn.

    The counts have the distribution of a table of `wtpolyap`'s draws, at a cost that does not
    grow with ``k``. They leave out the units that the urn starts with.

    Parameters
    ----------
    wts : array_like
        The starting weights: non-negative, not all zero, and used as given.
    k : int
        The number of draws.
    size : int or tuple of int, optional
        The number, or shape, of independent urns.
    rng : RStream, int or numpy.random.Generator, optional
        The source of randomness. The default is the stream that `set_seed` sets. A call takes
        four numbers from an R stream, so a seed repeats the counts, but they are not R's own.

    Returns
    -------
    numpy.ndarray
        Integers of shape ``(*size, len(wts))`` that sum to ``k`` along the last axis.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> int(pp.polya_counts([1, 1, 2], 10**9, rng=0).sum())
    1000000000
    """
    weights = checks.weights(wts, "wts")
    k = checks.count(k, "k", 0, truncate=True)
    sizes = () if size is None else size if isinstance(size, (tuple, list)) else (size,)
    shape = tuple(checks.count(length, "size", 0) for length in sizes)
    rows = math.prod(shape)
    require_memory(8 * rows * weights.size, f"size = {size}", "ask for fewer urns")
    source = resolve_generator(rng)
    live = np.flatnonzero(weights)
    out = np.zeros((rows, weights.size), dtype=np.int64)
    for piece in pieces(rows, 10 * weights.size):
        key = new_key(source)
        shares = dirichlet(weights[live], piece.stop - piece.start, source)
        out[piece, live] = multinomials(key, 0, shares, k)
    return out.reshape(*shape, weights.size)
