"""The ways in which this package compiles a function. Numba is imported only when one is."""

from __future__ import annotations

import contextlib
import functools
import os
import time
import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .kernel_cache import KernelCache
from .lazy import cached_property

F = TypeVar("F", bound=Callable[..., Any])

WIDTH = 8
"""The doubles in a vector; see `sampler.lanes`."""

UNCOMPILED_SECONDS = 0.25
"""How long a kernel may run as plain Python in all, before it is worth loading or compiling."""


@functools.cache
def _numba() -> Any:
    import numba

    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "polyapost_py needs Numba's compiler for its vector code; unset NUMBA_DISABLE_JIT."
        )
    # A child that was forked while another thread compiled would wait for that thread for ever.
    with contextlib.suppress(AttributeError):
        lock = numba.core.compiler_lock.global_compiler_lock
        os.register_at_fork(
            before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.__init__
        )
    return numba


def incompatible(problem: str) -> RuntimeError:
    return RuntimeError(
        f"polyapost_py does not work with Numba {_numba().__version__} ({problem[:200]}). "
        "Upgrade polyapost_py, or install an earlier Numba."
    )


class Deferred:
    """Stands for something of Numba's, which is made when a kernel first needs it."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @cached_property
    def compiled(self) -> Any:
        return self._make()


def _compile(function: Any, **options: Any) -> Any:
    """Hand Numba a function, with all that it calls in place of what stood for them."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        if isinstance(names.get(name), Deferred):
            names[name] = names[name].compiled
    linked = types.FunctionType(function.__code__, names, None, function.__defaults__)
    return _numba().njit(error_model="numpy", **options)(linked)


class Helper(Deferred):
    """A function for use inside kernels. In one that is not compiled, it is plain Python too."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        super().__init__(lambda: _compile(function, **options))
        self._source = function

    def __call__(self, *arguments: Any) -> Any:
        return self._source(*arguments)


class Kernel(Deferred):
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
        cache = KernelCache(function)
        super().__init__(lambda: cache.attach(_compile(function, nogil=True, _nrt=allocates)))
        self._source, self._seconds, self._spent = function, seconds, 0.0

    def __call__(self, *arguments: Any) -> Any:
        seconds = self._seconds
        if seconds is not None and self._spent + seconds(*arguments) <= UNCOMPILED_SECONDS:
            began = time.perf_counter()
            with np.errstate(all="ignore"):
                result = self._source(*arguments)
            self._spent += time.perf_counter() - began
            return result
        self._seconds = None  # Once compiled, it stays so.
        numba = _numba()
        try:
            return self.compiled(*arguments)
        except SystemError as error:  # Ctrl-C, heard while Numba was handing over the result.
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if cause is None:
                raise
            raise cause from None
        except (AttributeError, ImportError, KeyError, numba.core.errors.NumbaError) as error:
            raise incompatible(f"{type(error).__name__}: {error}") from error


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
    """Make a `Helper`. It may not allocate.

    Reference counting is off, because its atomic operations would dominate an inner loop.
    """
    only_inside = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, Helper(function, fastmath=fastmath, _nrt=False, **only_inside))


def reordering(function: F) -> F:
    """As `inline`, but sums may be taken in any order, which lets them vectorise."""
    return inline(function, {"reassoc", "contract"})
