"""Share independent jobs among the processor's cores."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

_limiting_blas = threading.Lock()


@functools.cache
def cores() -> int:
    """How many cores this process may use, given its affinity and any container's quota."""
    import loky  # Only now, since small calls never ask.

    return loky.cpu_count()


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def _without_blas_threads() -> Iterator[None]:
    """While our threads fill the cores, BLAS's own would only wait for each other.

    The setting belongs to the whole process, so only the first caller changes and restores it.
    """
    with contextlib.ExitStack() as undo:
        if _limiting_blas.acquire(blocking=False):
            undo.callback(_limiting_blas.release)
            undo.enter_context(_blas().limit(limits=1))
        yield


def in_parallel(
    job: Callable[[int], None], count: int, threads: int, stop: threading.Event | None = None
) -> None:
    """Run ``job(0)`` to ``job(count - 1)``, each on the first thread that is free.

    This thread takes a share, and so hears Ctrl-C. ``stop`` is set on any failure, for long jobs
    to look at. They give up by raising `CancelledError`.
    """
    threads = min(threads, count)
    if threads <= 1:
        for index in range(count):
            job(index)
        return
    stopped, waiting, taking = stop or threading.Event(), iter(range(count)), threading.Lock()

    def next_job() -> int | None:
        with taking:
            return None if stopped.is_set() else next(waiting, None)

    def share() -> None:
        try:
            while (index := next_job()) is not None:
                job(index)
        except BaseException as error:
            if not (isinstance(error, CancelledError) and stopped.is_set()):
                stopped.set()
                raise

    with _without_blas_threads(), ThreadPoolExecutor(threads - 1) as pool:
        try:
            others = [pool.submit(share) for _ in range(1, threads)]
            share()
            for future in others:
                future.result()
        finally:
            stopped.set()
