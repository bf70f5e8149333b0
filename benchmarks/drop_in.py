"""R's functions beside live R. R times itself, so the bridge costs it nothing."""

from __future__ import annotations

import contextlib
import signal
import threading
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import polyapost_py as pp
from polyapost_py.r import urn

from .problems import PROBLEMS
from .timing import duration, figure, has_r, in_r, seconds, show


def r_seconds(call: str, repeats: int = 3, setup: str = "", **variables: Any) -> float:
    """The median time of an R call, after one that lets R compile it."""
    code = f"""
        suppressMessages(library(polyapost)); {setup}
        work <- function() {call}
        median(replicate({repeats + 1}, system.time(work())[["elapsed"]])[-1])"""
    return float(in_r(code, **variables)[0])


def r_form(name: str) -> dict[str, Any]:
    """A problem as R needs it stated."""
    problem = PROBLEMS[name]()
    n = problem.y.size
    rows = [] if problem.A_ub is None else [problem.A_ub]
    sides = [] if problem.b_ub is None else [problem.b_ub]
    A2, b2 = np.vstack([*rows, -np.eye(n)]), np.concatenate([*sides, np.zeros(n)])
    negative = np.minimum(b2, 0)  # R refuses those, and p sums to 1, so shift them away.
    A2, b2 = A2 - negative[:, None], b2 - negative
    start = pp.feasible(problem.A_eq, A2, None, problem.b_eq, b2, None, 0)
    return {
        "A1": problem.A_eq,
        "A2": A2,
        "b1": problem.b_eq,
        "b2": b2,
        "initsol": start,
        "ysamp": problem.y,
    }


def _urn(n: int, k: int, calls: int, with_r: bool) -> tuple[float, float | None]:
    y, w = np.random.default_rng(0).random((2, n))
    ours = seconds(lambda: [pp.wtpolyap(y, w, k) for _ in range(calls)]) / calls
    call = f"for (i in 1:{calls}) wtpolyap(y, w, {k})"
    return ours, r_seconds(call, 3 if calls > 1 else 1, y=y, w=w) / calls if with_r else None


def _constrppmn(with_r: bool) -> tuple[float, float | None]:
    form, steps = r_form("n80"), 100_000
    ours = seconds(lambda: pp.constrppmn(**form, A3=None, b3=None, reps=steps, burnin=1))
    call = f"constrppmn(A1, A2, NULL, b1, b2, NULL, initsol, {steps}, ysamp, 1)"
    return ours / steps, r_seconds(call, **form) / steps if with_r else None


def _hitrun(n: int, with_r: bool) -> tuple[float, float | None]:
    """Resumed runs, so that neither side's set-up is counted."""
    x, steps = np.arange(n) % 7, 8_000_000 // n
    first = pp.hitrun(np.full(n, 2), a2=x, b2=2)
    ours = seconds(lambda: pp.hitrun(first, blen=steps))
    setup = f"first <- hitrun(rep(2, {n}), a2 = rbind(x), b2 = 2)"
    return ours / steps, r_seconds(
        f"hitrun(first, blen = {steps})", 3, setup, x=x
    ) / steps if with_r else None


def _set_up() -> tuple[float, None]:
    """Ten groups, each held to at most a tenth; and a cycle of 500 units, each below the next."""
    cycle = np.eye(500, 1000) - np.roll(np.eye(500, 1000), 1, axis=0)
    a1 = np.vstack([np.kron(np.eye(10), np.ones(100)), cycle])
    return seconds(lambda: pp.hitrun(np.ones(1000), a1, ["1/10"] * 10 + [0] * 500), 3), None


def _interrupt() -> tuple[float, None]:
    """The longest wait for Ctrl-C, over runs that would take minutes."""

    def wait(work: Callable[[], object]) -> float:
        threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
        began = time.perf_counter()
        with contextlib.suppress(KeyboardInterrupt):
            work()
        return time.perf_counter() - began - 1

    form, large = r_form("n200"), PROBLEMS["n10000"]()
    runs: list[Callable[[], object]] = [
        lambda: pp.polyap(np.arange(10**6), 10**8),
        lambda: pp.constrppmn(**form, A3=None, b3=None, reps=10**9, burnin=10**9),
        lambda: pp.hitrun(np.full(500, 2), blen=10**9),
        lambda: pp.constrained_dirichlet(
            np.ones(10**4), **large.arguments, outmat=large.y, draws=10**6
        ),
    ]
    return max(map(wait, runs)), None


def _counts(k: int) -> tuple[float, None]:
    return seconds(lambda: pp.polya_counts(np.ones(25), k, size=1000), 21) / 1000, None


def main() -> None:
    r = has_r("polyapost")
    urn.plain_seconds_left = 0  # In this process, time the compiled urn.
    jobs: list[tuple[str, Callable[[], tuple[float, float | None]]]] = [
        ("`wtpolyap`, n = 25, k = 475", lambda: _urn(25, 475, 2000, r)),
        ("`wtpolyap`, n = 10,000, k = 10^6", lambda: _urn(10_000, 10**6, 1, r)),
        ("a step of `constrppmn`, n = 80", lambda: _constrppmn(r)),
        ("a step of `hitrun`, n = 6", lambda: _hitrun(6, r)),
        ("a step of `hitrun`, n = 25", lambda: _hitrun(25, r)),
        ("a step of `hitrun`, n = 80", lambda: _hitrun(80, r)),
        ("set-up of `hitrun`, n = 1,000, 510 implied equalities", _set_up),
        ("the wait after Ctrl-C", _interrupt),
        ("`polya_counts`, n = 25, k = 10", lambda: _counts(10)),
        ("`polya_counts`, n = 25, k = 10^9", lambda: _counts(10**9)),
    ]
    rows = []
    for name, job in jobs:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pp.MixingWarning)
            ours, theirs = job()
        rows.append([name, duration(ours), duration(theirs), figure(theirs and theirs / ours)])
    show("R's functions", ["", "ours", "R", "times R"], rows)
