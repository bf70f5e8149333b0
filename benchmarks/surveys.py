"""The estimators on data frames."""

from __future__ import annotations

import numpy as np
import pandas as pd

import polyapost_py as pp

from .problems import survey
from .timing import duration, figure, has_r, in_r, peak_megabytes, seconds, show

_QUARTILES = [pp.quantile("y", p) for p in (0.25, 0.5, 0.75)]


def posterior_median(n: int) -> pp.Estimate:
    """From a DataFrame to a result, with three strata and two facts."""
    return _median(_frame(n))


def _frame(n: int) -> pd.DataFrame:
    problem = survey(n, 3, 2)
    columns = {"y": problem.y, "a": problem.A_eq[3], "b": problem.A_eq[4]}
    return pd.DataFrame({**columns, "h": problem.A_eq[:3].argmax(axis=0)})


def _median(frame: pd.DataFrame) -> pp.Estimate:
    sample = pp.Sample(frame, strata="h", population=dict.fromkeys(range(3), 10**7))
    known = [pp.mean("a").equals(3.1), pp.mean("b").equals(3.1)]
    return pp.PolyaPosterior(sample, known, rng=0).estimate(pp.median("y"))


def _exact_quantile() -> float:
    h = np.arange(2000) % 20
    frame = pd.DataFrame({"h": h, "y": np.random.default_rng(0).normal(h / 20)})
    sample = pp.Sample(frame, strata="h", population=dict.fromkeys(range(20), 50_000))
    return seconds(lambda: pp.PolyaPosterior(sample).quantile_distribution("y", 0.5), 1)


def _clustered(n: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    c = rng.integers(1000, size=n)
    return pd.DataFrame({"c": c, "w": rng.uniform(1, 9, n), "y": rng.normal(c % 7)})


def _quartiles(frame: pd.DataFrame) -> float:
    """From the DataFrame, the design included."""
    return seconds(
        lambda: pp.DesignBased(pp.Sample(frame, clusters="c", weights="w")).summary(*_QUARTILES), 5
    )


def _svyquantile(frame: pd.DataFrame) -> float:
    """With R's design made beforehand."""
    code = """
        design <- survey::svydesign(~c, weights = ~w, data = data)
        work <- function() survey::svyquantile(~y, design, c(0.25, 0.5, 0.75))
        median(replicate(3, system.time(work())[["elapsed"]]))"""
    return float(in_r(code, data=frame)[0])


def main() -> None:
    frame, problem, large = _frame(200), survey(200, 3, 2), _clustered(10**6)
    bare = seconds(lambda: pp.constrained_dirichlet(np.ones(200), **problem.arguments, rng=0), 41)
    whole, ours = seconds(lambda: _median(frame), 41), _quartiles(large)
    peak = peak_megabytes("from benchmarks.surveys import *; posterior_median(100_000)")
    theirs = _svyquantile(large) if has_r("survey") else None
    rows = [
        [
            "a median, n = 200, three strata, two facts",
            duration(whole),
            f"{figure(whole / bare)} times the sampler alone",
            "2",
        ],
        ["the same at n = 100,000", f"{peak:.0f} MB", "", "1 GB"],
        [
            "exact quantile, N = 10^6, 20 strata, n = 2,000",
            duration(_exact_quantile()),
            "",
            "seconds",
        ],
        [
            "three design-based quantiles, 10^6 rows, 1,000 clusters",
            duration(ours),
            f"{figure(theirs / ours)} times as fast as `svyquantile`" if theirs else "",
            "5",
        ],
        [
            "the same, over its time on 10^5 rows",
            "",
            f"{figure(ours / _quartiles(_clustered(10**5)))} times",
            "12, for n log n",
        ],
        [
            "its time on 10^7 rows, over that on 10^6",
            "",
            f"{figure(_quartiles(_clustered(10**7)) / ours)} times",
            "12",
        ],
    ]
    show("Surveys", ["", "ours", "ratio", "target"], rows)
