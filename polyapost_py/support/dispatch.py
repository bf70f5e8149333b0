"""Run a plan's replicates on any executor, sending the plan to each worker once.

An executor gives no way to address a worker. So the first tasks, one for each worker, carry the
plan, and the worker keeps it. Later tasks carry only its key, and one that reaches a worker
without the plan is sent again with it.
"""

from __future__ import annotations

import pickle
import threading
import time
import uuid
from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, Protocol

import cloudpickle

from ..errors import InputError, InputTypeError
from .lazy import cached_property
from .progress import Progress
from .threads import cores


class Plan(Protocol):
    """All that a worker needs. A replicate's result depends only on this and on its number."""

    def run(self, numbers: range) -> list[Any]: ...


_LOOK_FOR_WORKERS = 0.25
"""Seconds between counts of the workers, since a cluster may grow."""

_PLANS_KEPT = 4
_plans: dict[str, Plan] = {}
_lock = threading.Lock()


class _Parcel:
    """A plan that becomes bytes, once, only if the executor pickles it. Lambdas are allowed."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    @cached_property
    def _bytes(self) -> bytes:
        return cloudpickle.dumps(self.plan)

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self._bytes,)


def _work(key: str, parcel: _Parcel | bytes | None, numbers: range) -> list[Any] | None:
    with _lock:
        if key not in _plans and parcel is not None:
            _plans[key] = pickle.loads(parcel) if isinstance(parcel, bytes) else parcel.plan
            for old in list(_plans)[:-_PLANS_KEPT]:
                del _plans[old]
        plan = _plans.get(key)
    return None if plan is None else plan.run(numbers)


def _workers(executor: Executor) -> int:
    """How many tasks can run at once. Executors have no public way to say."""
    client = getattr(executor, "_client", None)  # Dask's
    known = sum(client.nthreads().values()) if hasattr(client, "nthreads") else 0  # type: ignore[union-attr]
    return known or getattr(executor, "_max_workers", None) or cores()


def _submit(executor: Executor, key: str, parcel: _Parcel | None, numbers: range) -> Future[Any]:
    try:
        return executor.submit(_work, key, parcel, numbers)
    except RuntimeError as error:
        if isinstance(error, BrokenExecutor) or "shutdown" not in str(error):
            raise
        raise InputError(
            "The executor has been shut down. Keep it open until the work is done: for an "
            "estimator, ask the first question inside the executor's with block."
        ) from error


def dispatch(
    plan: Plan, replicates: int, executor: Executor | None
) -> Iterator[tuple[range, list[Any]]]:
    """Yield runs of replicates with their outcomes, in whatever order they finish."""
    if executor is None:
        yield from ((range(k, k + 1), plan.run(range(k, k + 1))) for k in range(replicates))
        return
    workers, key, parcel = _workers(executor), uuid.uuid4().hex, _Parcel(plan)
    step = max(1, replicates // (16 * workers))
    starts = enumerate(range(0, replicates, step))
    waiting = deque((range(k, min(k + step, replicates)), i < workers) for i, k in starts)
    running: dict[Future[Any], range] = {}
    counted = time.monotonic()
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                numbers, carry = waiting.popleft()
                running[_submit(executor, key, parcel if carry else None, numbers)] = numbers
            finished = wait(running, _LOOK_FOR_WORKERS, FIRST_COMPLETED).done
            if time.monotonic() > counted + _LOOK_FOR_WORKERS:
                workers, counted = _workers(executor), time.monotonic()
            for future in finished:
                numbers, outcomes = running.pop(future), future.result()
                if outcomes is None:
                    waiting.appendleft((numbers, True))
                else:
                    yield numbers, outcomes
    finally:
        for future in running:
            future.cancel()
        with _lock:
            _plans.pop(key, None)


def run_all(plan: Plan, replicates: int, executor: Executor | None) -> list[Any]:
    """Every replicate's result, in order, with a progress bar."""
    done: dict[int, Any] = {}
    with Progress(replicates, "replicates") as progress:
        for numbers, results in dispatch(plan, replicates, executor):
            done |= zip(numbers, results)
            progress.advance(len(numbers))
    return [done[number] for number in range(replicates)]


def checked(executor: Executor | None) -> Executor | None:
    if executor is not None and not isinstance(executor, Executor):
        raise InputTypeError("executor must be an Executor; for Dask, pass client.get_executor().")
    return executor
