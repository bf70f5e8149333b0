"""``polyap`` and ``wtpolyap``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..rstream.mersenne import lock_of
from ..rstream.stream import Seed
from ..support import checks
from ..support.checks import Floats
from ..support.memory import require_memory
from . import plain_urn, urn_tree
from .seed import resolve

plain_seconds_left = 1.5
"""How much longer the urn may run as plain Python, before it is worth loading or compiling."""


def _values(ysamp: Any) -> NDArray[Any]:
    """``ysamp`` as a vector of its own type, with nothing missing."""
    y = ysamp if type(ysamp) is np.ndarray else checks.as_array(ysamp, "ysamp")
    if y.ndim != 1:
        y = checks.flat(y, "ysamp")
    if y.size == 0:
        raise InputError("ysamp is empty; give at least one value.")
    kind = y.dtype.kind
    if kind == "f":
        if y.size > 100 or not math.isfinite(sum(y.tolist())):  # The quick test, for short ones.
            checks.floats(y, "ysamp")
        return y
    if kind == "U" and isinstance(ysamp, (list, tuple)):
        entries = np.array(ysamp, dtype=object).reshape(-1)
        if not all(isinstance(entry, str) for entry in entries):  # NumPy made text of the rest.
            y = entries
    if kind in "mMc":
        bad = (~np.isfinite(y)).tolist()
    elif y.dtype.kind == "O" or y.dtype == np.int32:
        entries = checks.as_array(y, "ysamp")
        bad = [checks.is_missing(v) or (isinstance(v, float) and math.isinf(v)) for v in entries]
    else:
        return y
    if any(bad):
        raise InputError(f"ysamp[{bad.index(True)}] is missing or infinite; remove or fill it.")
    return y


def _run(y: NDArray[Any], weights: Floats, k: Any, rng: Seed) -> NDArray[Any]:
    """Use the plain urn until this process has asked enough of it, and then the compiled one."""
    global plain_seconds_left
    k = checks.count(k, "k", 0, truncate=True)
    if k > 10**5:
        size = y.itemsize * (y.size + k)
        require_memory(size, f"k = {k:,}", "polya_counts tabulates any number of draws")
    if plain_seconds_left > 0:
        plain_seconds_left -= plain_urn.seconds(y.size, k)
    draw_values = plain_urn.draw_values if plain_seconds_left > 0 else urn_tree.draw_values
    with lock_of(state := resolve(rng)):
        out = draw_values(state, y, weights, k)
    if out.size == 0:
        checks.weights(weights, "wts")  # Raises, and names the weight at fault.
    return out


def polyap(ysamp: ArrayLike, k: int, *, rng: Seed = None) -> NDArray[Any]:
    """Complete a population from a sample by ``k`` draws from a Polya urn.

    Each draw picks a ball from the urn and returns it with a copy. From the same seed the
    draws are exactly R's.

    Parameters
    ----------
    ysamp : array_like
        The sampled values, of any type.
    k : int
        The number of draws: the size of the population less that of the sample.
    rng : RStream, int or numpy.random.Generator, optional
        The source of randomness. The default is the stream that `set_seed` sets.

    Returns
    -------
    numpy.ndarray
        ``ysamp`` followed by the draws, in ``ysamp``'s type.

    Notes
    -----
    With n values and k draws, the mean of the completed population has the expectation
    ``mean(ysamp)`` and the variance ``k / (n + k) * s**2 / n * (n - 1) / (n + 1)``.

    See Also
    --------
    polya_counts : Only the counts, at any k.
    PolyaPosterior : Estimates and intervals from many such populations.

    References
    ----------
    Lazar, Meeden and Nelson (2008), A noninformative Bayesian approach to finite population
    sampling using auxiliary variables, section 2.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.polyap([0, 1], 8, rng=pp.RStream(313))
    array([0, 1, 0, 0, 1, 0, 1, 1, 0, 1])
    """
    y = _values(ysamp)
    return _run(y, np.ones(y.size), k, rng)


def wtpolyap(ysamp: ArrayLike, wts: ArrayLike, k: int, *, rng: Seed = None) -> NDArray[Any]:
    """Run `polyap` with unequal starting weights, and return what it does.

    The weights are used as given, and a drawn unit gains 1, so their scale sets the spread of
    the result. Raw survey weights make that spread several times too small: for weighted
    samples use `SyntheticPopulations`, which rescales them.

    Parameters
    ----------
    ysamp, k, rng
        As in `polyap`.
    wts : array_like
        A weight for each unit: non-negative, and not all zero.

    Notes
    -----
    After j draws, of which c were unit i, the next is unit i with the chance
    ``(wts[i] + c) / (sum(wts) + j)``.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.wtpolyap(["a", "b"], [0, 1], 3).tolist()
    ['a', 'b', 'b', 'b', 'b']
    """
    y = _values(ysamp)
    if type(wts) is np.ndarray and wts.shape == y.shape and wts.dtype.char == "d":
        return _run(y, wts.astype(np.float64), k, rng)
    return _run(y, checks.vector(wts, "wts", y.size), k, rng)
