"""Design-based estimates on a million rows, beside R's survey and svy."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import polyapost_py as pp

from .timing import duration, figure, has_r, in_r, in_turns, peak_megabytes, seconds, show

ROWS, REPLICATES = 10**6, 80
_NAMES = [f"r{k + 1}" for k in range(REPLICATES)]
_R_TIME = 'median(replicate({}, system.time({})[["elapsed"]]))'


def clustered(n: int = ROWS) -> pd.DataFrame:
    """1,000 clusters, and 1,000 domains that cut across them."""
    rng = np.random.default_rng(0)
    c, g = rng.integers(1000, size=(2, n))
    return pd.DataFrame({"c": c, "g": g, "w": rng.uniform(1, 9, n), "y": rng.normal(c % 7)})


def with_replicates() -> pd.DataFrame:
    frame, rng = clustered(), np.random.default_rng(1)
    weights, cluster = frame["w"].to_numpy(), frame["c"].to_numpy()
    columns = {name: weights * rng.choice([0.3, 1, 1.7], 1000)[cluster] for name in _NAMES}
    return pd.DataFrame({"y": frame["y"], "w": weights, **columns}, copy=False)


def table(frame: pd.DataFrame, statistic: pp.Statistic, by: str | None = None) -> pd.DataFrame:
    return pp.DesignBased(pp.Sample(frame, clusters="c", weights="w")).summary(statistic, by=by)


def replicated(frame: pd.DataFrame) -> pp.DesignBased:
    replicates = pp.Replicates(_NAMES, "sdr", mse=True)
    return pp.DesignBased(pp.Sample(frame, weights="w", replicates=replicates))


def _by_svy(frame: pd.DataFrame, name: str, by: str | None = None) -> Callable[[], object] | None:
    if importlib.util.find_spec("svy") is None:
        return None
    import polars
    import svy

    data = polars.DataFrame({column: frame[column].to_numpy() for column in frame})

    def work() -> object:
        if "c" in frame:
            return getattr(svy.Sample(data, svy.Design(psu="c", wgt="w")).estimation, name)(
                "y", by=by
            )
        design = svy.Design(wgt="w", rep_wgts=svy.SdrWgts(prefix="r", n_reps=REPLICATES))
        return getattr(svy.Sample(data, design).estimation, name)("y", method="replication")

    return work


def _row(
    label: str,
    ours: Callable[[], object],
    svy: Callable[[], object] | None,
    r: float | None,
    slow: bool = False,
) -> list[str]:
    """We and svy take turns, unless it is so ``slow`` that it is timed only once."""
    if svy is None or slow:
        our_time, theirs = seconds(ours, 5), svy and seconds(svy, 1, warm=False)
    else:
        our_time, theirs = in_turns([ours, svy], 7, 3)
    others = [(duration(t), figure(t and t / our_time)) for t in (theirs, r)]
    return [label, duration(our_time), *others[0], *others[1]]


def _r_times(frame: pd.DataFrame, wide: pd.DataFrame) -> dict[str, float]:
    """R's svyby takes one pass for each domain, so ten domains are timed and multiplied up."""
    design = "library(survey); made <- system.time(d <- {})[['elapsed']];"
    calls = {
        "mean": "svymean(~y, d)",
        "median": "svyquantile(~y, d, 0.5)",
        "mean by": "for (k in 0:9) svymean(~y, d[d$variables$g == k, ])",
        "median by": "for (k in 0:9) svyquantile(~y, d[d$variables$g == k, ], 0.5)",
    }
    timed = ", ".join(_R_TIME.format(1, call) for call in calls.values())
    made, *times = in_r(
        f"{design.format('svydesign(~c, weights = ~w, data = data)')} c(made, {timed})", data=frame
    )
    found = {name: made + t * (100 if "by" in name else 1) for name, t in zip(calls, times)}
    make = """svrepdesign(data = data[1:2], weights = ~w, repweights = data[-(1:2)],
                          type = "successive-difference", mse = TRUE)"""
    made, mean = in_r(
        f"{design.format(make)} c(made, {_R_TIME.format(3, 'svymean(~y, d)')})", data=wide
    )
    return found | {"replicates": made + mean, "replicates, made": mean}


def main() -> None:
    frame, wide = clustered(), with_replicates()
    r = _r_times(frame, wide) if has_r("survey") else {}
    rows = []
    for name, statistic in (("mean", pp.mean("y")), ("median", pp.median("y"))):
        overall, by_domain = (partial(table, frame, statistic, by) for by in (None, "g"))
        rows.append(_row(f"a {name}", overall, _by_svy(frame, name), r.get(name)))
        label, by_svy = f"{name}s of 1,000 domains", _by_svy(frame, name, "g")
        rows.append(_row(label, by_domain, by_svy, r.get(f"{name} by"), slow=True))
    mean, made = pp.mean("y"), replicated(wide)
    rows.append(
        _row(
            "a mean, 80 replicates",
            lambda: replicated(wide).estimate(mean),
            _by_svy(wide, "mean"),
            r.get("replicates"),
        )
    )
    rows.append(
        _row(
            "the same, once the design is made",
            lambda: made.estimate(mean),
            None,
            r.get("replicates, made"),
        )
    )
    show("A million rows", ["", "ours", "svy", "times ours", "R", "times ours"], rows)

    start = "from benchmarks.surveys import *; table(clustered(9999), pp.median('y'), 'g'); "
    jobs = {
        "the frame of 4 columns alone": "frame = clustered()",
        "medians of 1,000 domains": "table(clustered(), pp.median('y'), 'g')",
        "the frame with 80 replicates alone, which take 640 MB": "frame = with_replicates()",
        "a mean from them": "frame = with_replicates(); replicated(frame).estimate(pp.mean('y'))",
    }
    rows = [[label, f"{peak_megabytes(start + code):,.0f} MB"] for label, code in jobs.items()]
    show("Peak memory of a process", ["", "memory"], rows)
