"""The ways in which this package compiles a function with Numba."""

from __future__ import annotations

import contextlib
import functools
import os
import time
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .kernel_cache import attach_cache

F = TypeVar("F", bound=Callable[..., Any])

UNCOMPILED_SECONDS = 0.25
"""How long a kernel may run as plain Python in all, before it is worth loading or compiling."""


def incompatible(error: BaseException) -> RuntimeError:
    return RuntimeError(
        f"polyapost_py does not work with Numba {numba.__version__} ({type(error).__name__}: "
        f"{str(error)[:200]}). Upgrade polyapost_py, or install an earlier Numba."
    )


@functools.cache
def _uncompiled(function: Any) -> Callable[..., Any]:
    """A kernel's own source as plain Python, and so too all that it calls."""
    source = function.py_func
    names = dict(source.__globals__)
    for name in set(source.__code__.co_names) & set(names):
        if hasattr(names[name], "py_func"):
            names[name] = _uncompiled(names[name])
    return types.FunctionType(source.__code__, names, source.__name__, source.__defaults__)


class Kernel:
    """A compiled entry point: cached on disk where that is possible, and free of the GIL.

    ``seconds`` estimates, from the arguments, how long the same source would take uncompiled. Small
    work is then done that way, with the same result, so a first call need not wait for a compiler.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        seconds: Callable[..., float] | None,
        allocates: bool = True,
    ) -> None:
        self.py_func, self._seconds, self._spent = function, seconds, 0.0
        self._compiled = numba.njit(nogil=True, error_model="numpy", _nrt=allocates)(function)
        if not numba.config.DISABLE_JIT:
            attach_cache(self._compiled, function)
            self._numba_type_ = numba.typeof(self._compiled)  # So that other kernels can call it.

    def __call__(self, *arguments: Any) -> Any:
        seconds = self._seconds
        if seconds is not None and self._spent + seconds(*arguments) <= UNCOMPILED_SECONDS:
            began = time.perf_counter()
            with np.errstate(all="ignore"):
                result = _uncompiled(self)(*arguments)
            self._spent += time.perf_counter() - began
            return result
        self._seconds = None  # Once compiled, it stays so.
        if numba.config.DISABLE_JIT:
            raise RuntimeError(
                "polyapost_py needs Numba's compiler for its vector code; unset NUMBA_DISABLE_JIT."
            )
        try:
            return self._compiled(*arguments)
        except SystemError as error:  # Ctrl-C, heard while Numba was handing over the result.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if cause is None:
                raise
            raise cause from None
        except (AttributeError, ImportError, KeyError, numba.core.errors.NumbaError) as error:
            raise incompatible(error) from error


def kernel(function: F) -> F:
    """Make a `Kernel` that is always compiled."""
    return cast(F, Kernel(function, None))


def in_place_kernel(function: F) -> F:
    """As `kernel`, but it may not allocate. With no references to count, it compiles sooner."""
    return cast(F, Kernel(function, None, allocates=False))


def light_kernel(seconds: Callable[..., float]) -> Callable[[Callable[..., Any]], Kernel]:
    """Make a `Kernel` that is compiled only once it has enough to do."""
    return lambda function: Kernel(function, seconds)


def inline(function: F, fastmath: set[str] | bool = False) -> F:
    """Compile a helper for use inside kernels. It may not allocate.

    Reference counting is off, because its atomic operations would dominate an inner loop.
    """
    return numba.njit(
        error_model="numpy",
        fastmath=fastmath,
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
    )(function)


def reordering(function: F) -> F:
    """As `inline`, but sums may be taken in any order, which lets them vectorise."""
    return inline(function, {"reassoc", "contract"})


# A child that was forked while another thread compiled would wait for that thread for ever.
with contextlib.suppress(AttributeError):
    _lock = numba.core.compiler_lock.global_compiler_lock
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=lambda: _lock.__init__()
    )
