"""R's default uniform and normal generators, and the state that they advance.

The state is 625 words: the position, then the words of Matsumoto and Nishimura's MT19937.
"""

from __future__ import annotations

import math
import os
import random
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.checks import Floats
from ..support.jit import inline, light_kernel

State = NDArray[np.uint32]

WORDS = 624
_SHIFT = 397
_SMALLEST_UNIFORM = 0.5 / (2**32 - 1)
"""What the word 0 gives, since a uniform is never 0."""

_locks: list[threading.RLock] = []

generator = light_kernel(lambda state, out, *_: 2e-5 * out.size)
"""Makes a kernel that fills ``out`` from the stream. A few thousand draws are not compiled."""

# Wichura's algorithm AS 241 (1988): numerators and denominators, highest power first.
_CENTRE = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)  # fmt: skip
_NEAR_TAIL = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177,
     1.27045825245236838258, 3.64784832476320460504, 5.7694972214606914055,
     4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966,
     0.14810397642748007459, 0.68976733498510000455, 1.6763848301838038494,
     2.05319162663775882187, 1.0),
)  # fmt: skip
_FAR_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386,
     0.026532189526576123093, 0.29656057182850489123, 1.7848265399172913358,
     5.4637849111641143699, 6.6579046435011037772),
    (2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5,
     7.868691311456132591e-4, 0.0148753612908506148525, 0.13692988092273580531,
     0.59983220655588793769, 1.0),
)  # fmt: skip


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
    after = twister.getstate()[1]
    state[0], state[1:] = after[-1], after[:-1]
    return np.maximum(drawn * 2.0**-32, _SMALLEST_UNIFORM)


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


@inline
def _mix(upper: Any, lower: Any, far: Any) -> Any:
    y = np.uint32((upper & np.uint32(0x80000000)) | (lower & np.uint32(0x7FFFFFFF)))
    return far ^ (y >> np.uint32(1)) ^ ((y & np.uint32(1)) * np.uint32(0x9908B0DF))


@inline
def _refill(state: State) -> None:
    for i in range(1, WORDS - _SHIFT + 1):
        state[i] = _mix(state[i], state[i + 1], state[i + _SHIFT])
    for i in range(WORDS - _SHIFT + 1, WORDS):
        state[i] = _mix(state[i], state[i + 1], state[i + _SHIFT - WORDS])
    state[WORDS] = _mix(state[WORDS], state[1], state[_SHIFT])
    state[0] = 0


@inline
def _to_uniform(word: Any) -> float:
    y = np.uint32(word ^ (word >> np.uint32(11)))
    y = np.uint32(y ^ ((y << np.uint32(7)) & np.uint32(0x9D2C5680)))
    y = np.uint32(y ^ ((y << np.uint32(15)) & np.uint32(0xEFC60000)))
    y = np.uint32(y ^ (y >> np.uint32(18)))
    return max(float(y) * 2.0**-32, _SMALLEST_UNIFORM)


@inline
def uniform(state: State) -> float:
    """One uniform in (0, 1)."""
    if state[0] >= WORDS:
        _refill(state)
    state[0] += 1
    return _to_uniform(state[state[0]])


@inline
def uniforms(state: State, out: Floats) -> None:
    """Fill ``out`` with uniforms, a run of the state at a time so that the loop vectorises."""
    done = 0
    while done < out.size:
        if state[0] >= WORDS:
            _refill(state)
        used = np.int64(state[0])
        run = min(WORDS - int(used), out.size - done)
        words, target = state[used + 1 :], out[done:]
        for i in range(run):
            target[i] = _to_uniform(words[i])
        state[0] = used + run
        done += run


@inline
def horner(x: float, c: Any) -> float:
    """A polynomial with eight coefficients, highest power first."""
    head = (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]
    return ((head * x + c[5]) * x + c[6]) * x + c[7]


@inline
def _central_quantile(p: float) -> float:
    q = p - 0.5
    r = 0.180625 - q * q
    return q * horner(r, _CENTRE[0]) / horner(r, _CENTRE[1])


@inline
def _tail_quantile(p: float) -> float:
    r = math.sqrt(-math.log(min(p, 1 - p)))
    if r <= 5:
        value = horner(r - 1.6, _NEAR_TAIL[0]) / horner(r - 1.6, _NEAR_TAIL[1])
    else:
        value = horner(r - 5, _FAR_TAIL[0]) / horner(r - 5, _FAR_TAIL[1])
    return math.copysign(value, p - 0.5)


@inline
def _join(first: float, second: float) -> float:
    return (np.floor(2.0**27 * first) + second) / 2.0**27


@inline
def normal(state: State) -> float:
    """One standard normal, from two uniforms."""
    first = uniform(state)
    p = _join(first, uniform(state))
    return _central_quantile(p) if abs(p - 0.5) <= 0.425 else _tail_quantile(p)


@inline
def normals(state: State, out: Floats, scratch: Floats) -> None:
    """Fill ``out`` as repeated calls of `normal` would. ``scratch`` is three times as long."""
    n = out.size
    pairs, p = scratch[: 2 * n], scratch[2 * n :]
    uniforms(state, pairs)
    for i in range(n):
        p[i] = _join(pairs[2 * i], pairs[2 * i + 1])
    for i in range(n):
        out[i] = _central_quantile(p[i])
    tails = 0
    for i in range(n):  # List the tails first: a branch here could not be predicted.
        pairs[tails] = i
        tails += abs(p[i] - 0.5) > 0.425
    for k in range(tails):
        i = int(pairs[k])
        out[i] = _tail_quantile(p[i])
