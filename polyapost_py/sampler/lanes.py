"""Vectors of eight doubles that move through the processor together, for use in kernels.

Numba cannot be relied on to vectorise a loop whose arrays might alias, so the kernels spell
out their vectors. LLVM maps each onto whatever the processor has: one AVX-512 register, two
AVX2 ones, four NEON ones. Arithmetic and comparisons take a `Lanes` or a plain number on either
side. The functions on them, such as ``load`` and ``where``, are defined in `lane_code`, which
imports Numba. Import them from here, and that waits until a kernel is compiled.
"""

from __future__ import annotations

import ctypes
import math
from typing import Any

import numpy as np

from ..support.checks import Floats
from ..support.jit import WIDTH as WIDTH
from ..support.jit import Deferred

Lanes = Any
"""Eight doubles, in annotations."""


def allocate(*shape: int) -> Floats:
    """Zeros of shape ``(*shape, WIDTH)``, each row on a cache line of its own."""
    size = math.prod(shape) * WIDTH
    raw = np.zeros(size + WIDTH)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // 8
    return raw[skip : skip + size].reshape(*shape, WIDTH)


def _deferred(name: str) -> Any:
    def fetch() -> Any:
        from . import lane_code

        return getattr(lane_code, name)

    return Deferred(fetch)


load, store, prefetch = map(_deferred, ("load", "store", "prefetch"))
spread, where, count_true = map(_deferred, ("spread", "where", "count_true"))
maximum, minimum, sqrt, floor = map(_deferred, ("maximum", "minimum", "sqrt", "floor"))
fraction, exponent, power_of_two = map(_deferred, ("fraction", "exponent", "power_of_two"))
uniform = _deferred("uniform")
