"""Whole analyses: tables with facts, models, small samples, and the first call after installing."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import polyapost_py as pp

from .timing import (
    allocated_megabytes,
    duration,
    figure,
    has_r,
    in_r,
    in_turns,
    peak_megabytes,
    seconds,
    show,
)

_ROWS, _MEAN = 200_000, pp.mean("y")
_MARGIN = pp.margins("kind", dict.fromkeys(range(5), 0.2))
LOGISTIC = "obese ~ ridageyr + sbp + female + C(ridreth3)"

_SCHOOLS = 'pp.Sample(pp.datasets.schools("srs"), population=6194)'
_FIRST_CALLS = {
    "`polyap`": "pp.polyap([0, 1], 80)",
    "a design-based table": (
        f'pp.DesignBased({_SCHOOLS}).summary(pp.mean("api00"), pp.median("api00"), by="stype")'
    ),
    "a posterior with a fact": (
        f'pp.PolyaPosterior({_SCHOOLS}, pp.mean("api99").equals(632)).estimate(pp.mean("api00"))'
    ),
    "a raked posterior on NHANES": (
        'pp.PolyaPosterior(pp.Sample(pp.datasets.nhanes(), strata="sdmvstra", clusters="sdmvpsu", '
        'weights="wtmec2yr"), pp.margins("riagendr", {1: 48.8, 2: 51.2}), interval="guarded")'
        '.estimate(pp.median("ridageyr"))'
    ),
}


def large_frame() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    columns = {
        name: rng.integers(k, size=_ROWS)
        for name, k in (("c", 150), ("kind", 5), (30, 30), (300, 300))
    }
    return pd.DataFrame(
        {**columns, "w": rng.uniform(1, 9, _ROWS), "y": rng.normal(columns["c"] % 7)}
    )


def _table(
    frame: pd.DataFrame, make: Callable[[pp.Sample], pp.Estimator], clusters: str | None, by: int
) -> None:
    make(pp.Sample(frame, clusters=clusters, weights="w")).summary(_MEAN, by=by)


def _tables() -> None:
    frame = large_frame()
    raked = partial(pp.RegressionEstimator, known=_MARGIN, method="raking")
    guarded = partial(pp.PolyaPosterior, known=_MARGIN, rng=0, interval="guarded")
    jobs: dict[str, tuple[Callable[[pp.Sample], pp.Estimator], str | None]] = {
        "design-based": (pp.DesignBased, "c"),
        "raked": (raked, "c"),
        "raked, with no clusters": (raked, None),
        "guarded, 4,000 draws": (guarded, "c"),
    }
    times = {
        name: [seconds(partial(_table, frame, *job, by), 5) for by in (30, 300)]
        for name, job in jobs.items()
    }
    rows = [
        [
            name,
            duration(few),
            figure(few / times["design-based"][0]),
            duration(many),
            figure(many / few),
        ]
        for name, (few, many) in times.items()
    ]
    header = ["", "30 means", "times design-based", "300 means", "times 30"]
    show("Tables from 200,000 rows in 150 clusters, with a margin", header, rows)


def adults() -> pd.DataFrame:
    people = (
        pp.datasets.nhanes()
        .query("ridageyr >= 20 and wtmec2yr > 0")
        .dropna(subset=["bmxbmi", "sbp"])
    )
    return people.assign(obese=1 * (people["bmxbmi"] >= 30), female=people["riagendr"] - 1)


def nhanes(frame: pd.DataFrame) -> pp.Sample:
    return pp.Sample(frame, strata="sdmvstra", clusters="sdmvpsu", weights="wtmec2yr")


def _svy_logistic(frame: pd.DataFrame) -> Callable[[], object] | None:
    if importlib.util.find_spec("svy") is None:
        return None
    import polars
    import svy

    data = polars.DataFrame({column: frame[column].to_numpy() for column in frame})
    design = svy.Design(stratum="sdmvstra", psu="sdmvpsu", wgt="wtmec2yr")
    terms = ["ridageyr", "sbp", "female", svy.Cat("ridreth3")]
    return lambda: svy.Sample(data, design).glm.fit(y="obese", x=terms, family="binomial")


def _models() -> None:
    frame, model = adults(), pp.regression(LOGISTIC, "binomial")
    fits = [lambda: pp.DesignBased(nhanes(frame)).summary(model), _svy_logistic(frame)]
    ours, *by_svy = in_turns([fit for fit in fits if fit is not None], 15, 3)
    posterior = partial(pp.PolyaPosterior, nhanes(frame), rng=0)
    # A table needs no fit to each draw; asking for the draws does.
    draw = seconds(lambda: posterior().estimate(model["sbp"]).draws, 3) / 4000
    r_fit = r_replicate = None
    if has_r("survey"):
        r_fit, r_replicate = in_r(
            """suppressMessages(library(survey))
            f <- obese ~ ridageyr + sbp + female + factor(ridreth3)
            d <- svydesign(~sdmvpsu, NULL, ~sdmvstra, weights = ~wtmec2yr, nest = TRUE, data = data)
            b <- as.svrepdesign(d, "subbootstrap", replicates = 100)
            fit <- function(x) svyglm(f, x, family = quasibinomial())
            timed <- function(x) median(replicate(5, system.time(fit(x))[[3]]))
            c(timed(d), timed(b) / 100)""",
            data=frame,
        )
    rows = [
        [
            label,
            duration(our_time),
            *(text for t in others for text in (duration(t), figure(t and t / our_time))),
        ]
        for label, our_time, others in (
            (
                "the fit and its errors, from the frame",
                ours,
                (by_svy[0] if by_svy else None, r_fit),
            ),
            ("a posterior draw, or a replicate in R", draw, (None, r_replicate)),
        )
    ]
    show(
        "A logistic model of 9 coefficients on NHANES",
        ["", "ours", "svy", "times ours", "R", "times ours"],
        rows,
    )
    code = (
        "from benchmarks.analyses import *; pp.PolyaPosterior(nhanes(adults()), (), "
        "{}).summary(pp.regression(LOGISTIC, 'binomial'))"
    )
    rows = [
        [f"{draws:,}", f"{peak_megabytes(code.format(draws)):,.0f} MB"] for draws in (1000, 20_000)
    ]
    show("Peak memory of its posterior", ["draws", "memory"], rows)


def _logistic_table(frame: pd.DataFrame, clusters: str | None, guarded: bool) -> None:
    sample = pp.Sample(frame, clusters=clusters, weights="w")
    estimator = (
        pp.PolyaPosterior(sample, rng=0, interval="guarded") if guarded else pp.DesignBased(sample)
    )
    estimator.summary(pp.regression("high ~ x + C(kind)", "binomial"))


def _guarded_models() -> None:
    frame, rng = large_frame().head(20_000), np.random.default_rng(1)
    frame = frame.assign(x=frame["y"] + rng.normal(0, 3, len(frame)), high=1 * (frame["y"] > 3))
    rows = []
    for label, clusters in (("150 clusters", "c"), ("no clusters", None)):
        standard, guarded = (
            seconds(partial(_logistic_table, frame, clusters, guarded), 3)
            for guarded in (False, True)
        )
        rows.append([label, duration(standard), duration(guarded), figure(guarded / standard)])
    header = ["", "design-based", "guarded, 4,000 draws", "ratio"]
    show("A logistic model of 6 coefficients on 20,000 weighted rows", header, rows)


def _cross_table(frame: pd.DataFrame, clusters: str | None, test: bool) -> object:
    estimator = pp.DesignBased(pp.Sample(frame, clusters=clusters, weights="w"))
    if test:
        return estimator.test(pp.independence("a", "b"))
    return estimator.summary(pp.count(), by=["a", "b"])


def _independence() -> None:
    rng, size = np.random.default_rng(0), 10**6
    columns = {name: rng.integers(k, size=size) for name, k in (("a", 10), ("b", 10), ("c", 1000))}
    frame, rows = pd.DataFrame({**columns, "w": rng.uniform(1, 9, size)}), []
    for label, clusters in (("1,000 clusters", "c"), ("no clusters", None)):
        jobs = [partial(_cross_table, frame, clusters, test) for test in (False, True)]
        counts, test = in_turns(jobs, 9)
        rows.append([f"{label}, time", duration(counts), duration(test), figure(test / counts)])
        counts, test = map(allocated_megabytes, jobs)
        sizes = f"{counts:,.0f} MB", f"{test:,.0f} MB"
        rows.append([f"{label}, memory", *sizes, figure(test / counts)])
    header = ["", "table of counts", "test of independence", "ratio"]
    show("A 10 by 10 table from 10^6 weighted rows", header, rows)


def small_estimate(rows: pd.DataFrame) -> pp.Estimate:
    known = pp.mean("api99").equals(631.9)
    posterior = pp.PolyaPosterior(
        pp.Sample(rows, population=6194), known, 1000, 0, interval="guarded"
    )
    return posterior.estimate(pp.mean("api00"))


def _small() -> None:
    rows = pp.datasets.schools().sample(50, random_state=0)
    sampler = partial(
        pp.constrained_dirichlet, np.ones(50), A_eq=rows["api99"], b_eq=631.9, draws=250, rng=0
    )
    dirichlet = partial(np.random.default_rng(0).dirichlet, np.ones(50), 1000)
    whole, alone, numpy = in_turns([partial(small_estimate, rows), sampler, dirichlet], 40, 25)

    def over(other: float) -> str:
        return figure(whole / other)

    show(
        "A guarded mean given a mean, n = 50",
        ["from the frame", "the sampler alone", "ratio", "NumPy's Dirichlet", "ratio"],
        [[duration(whole), *(f(t) for t in (alone, numpy) for f in (duration, over))]],
    )


def _first_calls() -> None:
    rows = []
    for label, code in _FIRST_CALLS.items():
        with tempfile.TemporaryDirectory() as folder:
            # Kernels are also looked for beside the source, so the process gets a copy with none.
            source, kernels = Path(pp.__file__).parent, shutil.ignore_patterns("*.nb?")
            shutil.copytree(source, Path(folder, source.name), ignore=kernels)
            command = [sys.executable, "-W", "ignore", "-c", f"import polyapost_py as pp; {code}"]
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            run = partial(subprocess.run, command, cwd=folder, env=environment, check=True)
            first, later = seconds(run, 1, warm=False), seconds(run, 3, warm=False)
        rows.append([label, duration(first), duration(later), figure(first / later)])
    show(
        "A fresh process, with nothing compiled yet and later",
        ["", "first", "later", "ratio"],
        rows,
    )


def main() -> None:
    _tables()
    _models()
    _guarded_models()
    _independence()
    _small()
    _first_calls()
