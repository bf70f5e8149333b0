"""``polyap`` and ``wtpolyap``, and the compiled version of `plain_urn`'s tree.

One pass over a node both finds the child that was drawn and reinforces it, so a draw costs O(log n)
with no branch to mispredict. A change to the arithmetic here needs the same change in `plain_urn`.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..rstream.mersenne import State, lock_of, uniforms
from ..rstream.stream import Seed, pieces
from ..sampler.lanes import WIDTH, Lanes, count_true, load, store, verify_lanes, where
from ..support import checks
from ..support.checks import Floats, Ints
from ..support.jit import inline, kernel
from ..support.memory import require_memory
from . import plain_urn
from .plain_urn import FAN, LEAST_TARGET
from .seed import resolve

_VECTORS = FAN // WIDTH
_SHORT = 2**20

plain_seconds_left = 1.5
"""How much longer the urn may run as plain Python, before it is worth loading or compiling."""


@kernel
def _build_tree(weights: Floats) -> tuple[Floats, Ints]:
    """The nodes, a row each, and the row at which each level starts, from the leaves up.

    The last entry is the total weight, which a negative or missing weight makes infinite.
    """
    starts = np.zeros(14, dtype=np.int64)
    depth, width = 0, weights.size
    while depth == 0 or width > 1:
        width = (width + FAN - 1) // FAN
        starts[depth + 1] = starts[depth] + width
        depth += 1
    tree = np.empty((starts[depth], FAN))
    for level in range(depth):
        below = weights.size if level == 0 else starts[level] - starts[level - 1]
        for node in range(starts[level + 1] - starts[level]):
            total = 0.0
            for slot in range(FAN):
                child = node * FAN + slot
                if child < below:
                    weight = weights[child] if level == 0 else tree[starts[level - 1] + child, -1]
                    total += weight if weight >= 0 else np.inf
                tree[starts[level] + node, slot] = total
    return tree, starts[:depth]


@inline
def _reinforce(sums: Lanes, target: float, slot: int) -> tuple[Lanes, int]:
    """Add 1 to the sums that reach ``target``, and to ``slot`` the number that do not."""
    passed = sums < target
    return where(passed, sums, sums + 1.0), slot + count_true(passed)


@inline
def _draw_from_one_node(node: Floats, total: float, u: Floats, out: Ints) -> float:
    """A small urn stays in registers, so that no draw waits for the last one's stores."""
    a, b, c, d = load(node, 0), load(node, 1), load(node, 2), load(node, 3)
    for i in range(u.size):
        target = max(u[i] * total, LEAST_TARGET)
        total += 1
        a, slot = _reinforce(a, target, 0)
        b, slot = _reinforce(b, target, slot)
        c, slot = _reinforce(c, target, slot)
        d, out[i] = _reinforce(d, target, slot)
    for v, sums in enumerate((a, b, c, d)):
        store(node, v, sums)
    return total


@kernel
def _draw(state: State, tree: Floats, starts: Ints, out: Ints) -> None:
    u = np.empty(256)
    total = tree[-1, -1]
    for first in range(0, out.size, u.size):
        run = min(u.size, out.size - first)
        uniforms(state, u[:run])
        if starts.size == 1:
            total = _draw_from_one_node(tree, total, u[:run], out[first:])
            continue
        for i in range(run):
            target = max(u[i] * total, LEAST_TARGET)
            total += 1
            node = 0
            for level in range(starts.size - 1, -1, -1):
                row = starts[level] + node
                if level < starts.size - 1:  # Rounding must not carry the target past a node.
                    target = min(target, tree[row, FAN - 1])
                slot = 0
                for v in range(row * _VECTORS, (row + 1) * _VECTORS):
                    sums, slot = _reinforce(load(tree, v), target, slot)
                    store(tree, v, sums)
                if level > 0:  # A product, since a branch on the slot could not be predicted.
                    target -= tree[row, max(slot - 1, 0)] * (slot > 0)
                node = node * FAN + slot
            out[first + i] = node


@kernel
def _short_run(state: State, weights: Floats, k: int) -> Ints:
    """The units 0, ..., n - 1 and ``k`` draws, in one call, which on a small urn is the main cost.

    The weights are checked here for the same reason. Bad ones give an empty result.
    """
    tree, starts = _build_tree(weights)
    if not 0 < tree[-1, -1] < np.inf:
        return np.empty(0, dtype=np.int64)
    out = np.arange(weights.size + k)
    _draw(state, tree, starts, out[weights.size :])
    return out


def draw_values(state: State, values: NDArray[Any], weights: Floats, k: int) -> NDArray[Any]:
    """As `plain_urn.draw_values`, compiled."""
    verify_lanes()
    if k <= _SHORT:
        return values.take(_short_run(state, weights, k))
    tree, starts = _build_tree(weights)
    if not 0 < tree[-1, -1] < np.inf:
        return values[:0]
    # Even the first touch of a large array can take seconds, so it is filled in pieces.
    out = np.empty(values.size + k, dtype=values.dtype)
    out[: values.size], drawn = values, out[values.size :]
    for piece in pieces(k, 10):
        units = np.empty(piece.stop - piece.start, dtype=np.int64)
        _draw(state, tree, starts, units)
        values.take(units, out=drawn[piece], mode="clip")  # Any other mode makes a copy.
    return out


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
    draw = plain_urn.draw_values if plain_seconds_left > 0 else draw_values
    with lock_of(state := resolve(rng)):
        out = draw(state, y, weights, k)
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
