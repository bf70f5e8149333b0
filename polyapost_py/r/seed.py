"""The global stream that R's functions use by default: the package's only global state."""

from __future__ import annotations

import os

import numpy as np

from ..rstream.mersenne import State
from ..rstream.stream import RStream, Seed, generator, stream_state

_stream = RStream()
_seeded = False


def set_seed(seed: int | None, *, sample_kind: str = "Rejection") -> RStream:
    """Start the global stream where R's ``set.seed(seed)`` starts it.

    Only R's six functions and `polya_counts` use this stream, and only when ``rng`` is None.

    Parameters
    ----------
    seed : int or None
        R's seed, or None for fresh entropy.
    sample_kind : {"Rejection", "Rounding"}
        "Rounding" gives the ``sample`` of R before 3.6. R remembers it from one seed to the next;
        here, give it with each.

    Returns
    -------
    RStream
        The global stream, for R's ``runif``, ``rnorm``, ``sample`` and the rest.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> r = pp.set_seed(313)
    >>> pp.polyap([0, 1], 8)
    array([0, 1, 0, 0, 1, 0, 1, 1, 0, 1])
    >>> round(float(r.rgamma(500, 5).mean()), 6)
    5.021535
    """
    global _seeded
    _stream.state = RStream(seed, sample_kind=sample_kind).state
    _seeded = seed is not None
    return _stream


def resolve(rng: Seed) -> State:
    """The state that a call with this ``rng`` advances."""
    return stream_state(_stream if rng is None else rng)


def resolve_generator(rng: Seed) -> np.random.Generator:
    """A NumPy generator for this ``rng``, for the fast sampler."""
    return generator(_stream if rng is None else rng)


def or_seeded_stream(rng: Seed) -> Seed:
    """Without an ``rng``, the global stream, provided that `set_seed` has started it."""
    return _stream if rng is None and _seeded else rng


def _after_fork() -> None:
    if not _seeded:  # Otherwise every forked worker would repeat the same "random" draws.
        stream_state(_stream)[:] = stream_state(RStream())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
