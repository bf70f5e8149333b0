"""Effective draws a second of the constrained posterior, beside R, hopsy and NumPy."""

from __future__ import annotations

import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import polyapost_py as pp
from polyapost_py.sampler.diagnostics import ess_of_mean
from polyapost_py.support.checks import Floats

from .drop_in import r_form
from .problems import PROBLEMS, Problem, survey
from .timing import duration, figure, has_r, in_r, peak_megabytes, seconds, show

ALPHAS = (0.1, 0.5, 5, 100)
_WITH_HOPSY = "n25", "n80", "n200", "n1000"
_ROUNDS, _CORES = 3, os.cpu_count() or 1
_AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
_R_STEPS = {"n25": (1_000_000, 20), "n80": (2_000_000, 200), "n200": (2_000_000, 400)}


class Rate(NamedTuple):
    """Effective draws a second, for the mean of y and for the worst component."""

    mean: float
    worst: float

    @classmethod
    def of(cls, draws: Floats, y: Floats, elapsed: float) -> Rate:
        return cls(float(ess_of_mean(draws @ y)) / elapsed, ess_of_mean(draws).min() / elapsed)


def ours(problem: Problem, alpha: float, worst: bool = True) -> Rate:
    """Default settings, set-up included: the median over seeds, after one run to compile.

    The worst component is timed only at alpha = 1.
    """
    shapes = np.full(problem.y.size, alpha)

    def rate(seed: int, outmat: Floats | None) -> float:
        began = time.perf_counter()
        out = pp.constrained_dirichlet(shapes, **problem.arguments, outmat=outmat, rng=seed)
        elapsed = time.perf_counter() - began
        return ess_of_mean(out.draws).min() / elapsed

    rate(0, problem.y)
    seeds = range(21 if shapes.size < 1000 else 3)
    mean = statistics.median(rate(seed, problem.y) for seed in seeds)
    if alpha != 1 or not worst:
        return Rate(mean, np.nan)
    return Rate(mean, statistics.median(rate(seed, None) for seed in seeds[::3]))


def unconstrained(problem: Problem) -> Rate:
    """Independent draws a second of the mean of y, in blocks small enough to stay in cache."""
    rng, ones = np.random.default_rng(0), np.ones(problem.y.size)
    rows = 100_000 // ones.size
    return Rate(rows / seconds(lambda: rng.dirichlet(ones, rows) @ problem.y, 101), np.nan)


def own_ceiling(problem: Problem) -> Rate:
    """Our own independent draws with no constraints, on the same cores and with the same call."""
    ones = np.ones(problem.y.size)
    return Rate(
        4000 / seconds(lambda: pp.constrained_dirichlet(ones, outmat=problem.y, rng=0)), np.nan
    )


def _with_avx2() -> list[float]:
    """The rates of a process whose kernels are compiled for AVX2, as on most laptops."""
    code = "from benchmarks.sampler import *\n"
    code += "print(*(ours(make(), 1, False).mean for make in PROBLEMS.values()))"
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | _AVX2 | {"NUMBA_CACHE_DIR": cache}
        return list(
            map(float, subprocess.check_output([sys.executable, "-c", code], env=env).split())
        )


def r_walk(name: str) -> Rate:
    steps, thin = _R_STEPS[name]
    call = f"polyapost::constrppprob(A1, A2, NULL, b1, b2, NULL, initsol, {thin}, {steps // thin})"
    code = f'set.seed(1); t <- system.time(p <- {call})[["elapsed"]]; list(p, t)'
    form = r_form(name)
    draws, elapsed = in_r(code, **form)
    return Rate.of(np.asarray(draws)[None], form["ysamp"], elapsed[0])


def _hopsy_chain(form: dict[str, Any], sweeps: int, stream: int) -> Rate:
    import hopsy

    room, null = form["b2"] - form["A2"] @ form["initsol"], linalg.null_space(form["A1"])
    walls = form["A2"] @ null / room[:, None]
    rounding = linalg.inv(linalg.cholesky(walls.T @ walls))
    problem, d = hopsy.Problem(walls @ rounding, np.ones(room.size)), null.shape[1]
    proposal, source = hopsy.UniformCoordinateHitAndRunProposal, hopsy.RandomNumberGenerator
    chain = hopsy.MarkovChain(problem, proposal, starting_point=np.zeros(d))
    count = max(2_000_000 // (sweeps * d), 500)
    began = time.perf_counter()
    _, x = hopsy.sample(chain, source(1, stream), count, thinning=sweeps * d)
    elapsed = time.perf_counter() - began
    return Rate.of(x @ (null @ rounding).T, form["ysamp"], elapsed)


def hopsy_walk(name: str, pool: Executor) -> Rate:
    """Its best case: coordinate hit-and-run on the polytope already rounded at its centre, with
    set-up left out, at the best of two thinnings, summed over a process on every core.
    """
    form = r_form(name)
    rates = [
        np.sum(list(pool.map(partial(_hopsy_chain, form, sweeps), range(_CORES))), axis=0)
        for sweeps in (2, 6)
    ]
    return Rate(*np.max(rates, axis=0))


def plot(rates: dict[str, dict[str, Rate]], path: Path) -> None:
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    for label, found in rates.items():
        sizes, means = [int(name[1:]) for name in found], [rate.mean for rate in found.values()]
        if found:
            ax.loglog(sizes, means, "k:" if "NumPy" in label else "o-", label=label)
    ax.set(xlabel="units, n", ylabel="effective draws a second of the mean")
    ax.grid(alpha=0.25)
    ax.legend()
    pyplot.savefig(path, dpi=110)


def _growth() -> list[list[str]]:
    rows, before = [], None
    for n in (1000, 10_000, 100_000):
        problem = survey(n, 15, 5)
        options = {**problem.arguments, "outmat": problem.y, "rng": 0}
        elapsed = seconds(lambda: pp.constrained_dirichlet(np.ones(n), **options), 1)  # noqa: B023
        peak = peak_megabytes(
            "import numpy as np, polyapost_py as pp; from benchmarks.problems import survey\n"
            f"p = survey({n}, 15, 5)\n"
            f"pp.constrained_dirichlet(np.ones({n}), **p.arguments, outmat=p.y, rng=0)"
        )
        rows.append(
            [f"{n:,}", duration(elapsed), figure(before and elapsed / before), f"{peak:.0f} MB"]
        )
        before = elapsed
    return rows


def _in_turn(jobs: dict[Any, Callable[[], Rate]]) -> dict[Any, Rate]:
    """Medians over rounds of all the jobs, so that a machine's changes of pace fall on each."""
    rounds = [[job() for job in jobs.values()] for _ in range(_ROUNDS)]
    return {key: Rate(*rate) for key, rate in zip(jobs, np.median(rounds, axis=0))}


def main(picture: Path | None = None) -> None:
    with_hopsy = importlib.util.find_spec("hopsy") is not None
    if not with_hopsy:
        print("\nhopsy is not timed: it is in the bench extra.")
    our_rates, ceiling, free, hopsy, by_alpha = {}, {}, {}, {}, {}
    with ProcessPoolExecutor(_CORES, mp_context=get_context("spawn")) as pool:
        for name, make in PROBLEMS.items():
            problem = make()
            jobs: dict[Any, Callable[[], Rate]] = {
                alpha: partial(ours, problem, alpha) for alpha in (*ALPHAS, 1)
            }
            jobs["NumPy"] = partial(unconstrained, problem)
            jobs["free"] = partial(own_ceiling, problem)
            if with_hopsy and name in _WITH_HOPSY:
                jobs["hopsy"] = partial(hopsy_walk, name, pool)
            rates = _in_turn(jobs)
            our_rates[name], ceiling[name], free[name] = rates[1], rates["NumPy"], rates["free"]
            by_alpha[name] = [rates[1].mean / rates[alpha].mean for alpha in ALPHAS]
            if "hopsy" in rates:
                hopsy[name] = rates["hopsy"]
    r = {name: r_walk(name) for name in _R_STEPS} if has_r("polyapost") else {}

    def both(rate: Rate | None) -> str:
        return "" if rate is None else f"{figure(rate.mean)} / {figure(rate.worst)}"

    def ratio(name: str, others: dict[str, Rate]) -> str:
        return both(Rate(*np.divide(our_rates[name], others[name]))) if name in others else ""

    rows = [
        [
            n,
            *(both(x.get(n)) for x in (our_rates, r, hopsy)),
            *(figure(x[n].mean) for x in (free, ceiling)),
        ]
        for n in our_rates
    ]
    header = ["", "ours", "R", "hopsy", "ours, no constraints", "NumPy, no constraints"]
    show("Effective draws a second: mean of y / worst component", header, rows)
    rows = [
        [
            n,
            ratio(n, r),
            ratio(n, hopsy),
            figure(free[n].mean / our_rates[n].mean),
            figure(our_rates[n].mean / narrow),
        ]
        for n, narrow in zip(our_rates, _with_avx2())
    ]
    header = [
        "",
        "times R",
        "times hopsy",
        "cost in our unconstrained draws",
        "times slower with AVX2",
    ]
    show("Ratios", header, rows)
    rows = [[name, *map(figure, ratios)] for name, ratios in by_alpha.items()]
    show("Times slower than at alpha = 1", ["", *(f"alpha = {a}" for a in ALPHAS)], rows)
    show(
        "Growth, with 20 constraints and an `outmat`",
        ["n", "time", "times the last", "peak memory"],
        _growth(),
    )
    if picture is not None:
        plot(
            {"NumPy, no constraints": ceiling, "polyapost_py": our_rates, "hopsy": hopsy, "R": r},
            picture,
        )
