"""The state of R's Mersenne Twister.

The state is 625 words: the position, then the words of Matsumoto and Nishimura's MT19937.
"""

from __future__ import annotations

import os
import random
import struct
import threading

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats

State = NDArray[np.uint32]

WORDS = 624
SMALLEST_UNIFORM = 0.5 / (2**32 - 1)
"""What the word 0 gives, since a uniform is never 0."""

_WORDS_AND_POSITION = struct.Struct(f"<{WORDS + 1}I")
"""Python's layout of the state. Packing it is several times quicker than `np.array`."""

_locks: list[threading.RLock] = []


def seeded(seed: int) -> State:
    """The state after R's ``set.seed(seed)``."""
    words = []
    for _ in range(51 + WORDS):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    return np.array([WORDS, *words[51:]], dtype=np.uint32)


def plain_uniforms(state: State, count: int) -> Floats:
    """The next ``count`` uniforms, from the same generator in Python's standard library."""
    position, words = int(state[0]), state[1:].tolist()
    twister = random.Random(0)
    twister.setstate((twister.VERSION, (*words, position), None))
    drawn = np.frombuffer(twister.randbytes(4 * count), dtype="<u4")
    after = np.frombuffer(_WORDS_AND_POSITION.pack(*twister.getstate()[1]), dtype="<u4")
    state[0], state[1:] = after[-1], after[:-1]
    return np.maximum(drawn * 2.0**-32, SMALLEST_UNIFORM)


def _renew_locks() -> None:
    _locks[:] = [threading.RLock() for _ in range(61)]


def lock_of(state: State) -> threading.RLock:
    """Hold it while drawing, or two threads could get the same draws.

    States share a few locks, so that a stream holds none and can be pickled.
    """
    return _locks[id(state) % len(_locks)]


_renew_locks()
if hasattr(os, "register_at_fork"):  # The thread that held one is not in the child.
    os.register_at_fork(after_in_child=_renew_locks)
