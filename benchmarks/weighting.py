"""Replicates that are adjusted for nonresponse and raked, beside svy."""

from __future__ import annotations

import importlib.util
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp

from .timing import duration, figure, in_turns, peak_megabytes, show

ROWS, REPLICATES, _ROUNDS = 50_000, 200, 7
_LEVELS = {"sex": 2, "age": 6, "region": 10}


def drawn(n: int = ROWS, psus: int = 500) -> pd.DataFrame:
    """PSUs in 50 strata. About 60% respond, at a rate that depends on age."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.integers(count, size=n) for name, count in _LEVELS.items()})
    frame["psu"] = rng.permutation(n) % psus
    frame["stratum"], frame["w"] = frame["psu"] % 50, rng.uniform(50, 150, n)
    frame["responded"] = rng.random(n) < 0.35 + 0.1 * frame["age"]
    return frame.assign(y=rng.normal(frame["age"] + frame["psu"] % 7))


def _counts(n: int) -> dict[str, dict[int, float]]:
    return {name: dict.fromkeys(range(k), 100 * n / k) for name, k in _LEVELS.items()}


def weighted(frame: pd.DataFrame) -> pp.Sample:
    sample = pp.Sample(frame, strata="stratum", clusters="psu", weights="w")
    known = [pp.margins(name, counts) for name, counts in _counts(len(frame)).items()]
    return sample.with_replicates("subbootstrap", REPLICATES, rng=1).reweight(
        pp.nonresponse("responded", by=["age", "region"]), pp.calibrate(known, "raking")
    )


def mean(frame: pd.DataFrame) -> pp.Estimate:
    return pp.DesignBased(weighted(frame)).estimate(pp.mean("y"))


def _table(frame: pd.DataFrame) -> pd.DataFrame:
    return weighted(frame).replicate_weights()


def _in_polars(frame: pd.DataFrame) -> Any:
    import polars

    return polars.DataFrame({column: frame[column].to_numpy() for column in frame})


def _by_svy(data: Any) -> Any:
    import svy

    sample = svy.Sample(data, svy.Design(stratum="stratum", psu="psu", wgt="w"))
    sample = sample.weighting.create_bs_wgts(REPLICATES, rstate=1)
    sample = sample.weighting.adjust("status", ["age", "region"])
    return sample.weighting.rake(controls=_counts(len(data)))


def _times(frame: pd.DataFrame, has_svy: bool) -> list[str]:
    jobs = [partial(_table, frame)]
    if has_svy:
        status = np.where(frame["responded"], "rr", "nr")
        jobs.append(partial(_by_svy, _in_polars(frame.assign(status=status))))
    ours, *theirs = in_turns(jobs, _ROUNDS)
    other = theirs[0] if theirs else None
    return [duration(ours), duration(other), figure(other and other / ours)]


def _read_by_svy(frame: pd.DataFrame) -> float:
    """How far svy's error of a mean, from the published file, is from ours."""
    import svy

    published = weighted(frame).to_frame()
    replicates = svy.BootstrapWgts(
        prefix="replicate_", n_reps=REPLICATES, scale=published.attrs["scale"]
    )
    sample = svy.Sample(_in_polars(published), svy.Design(wgt="final_weight", rep_wgts=replicates))
    theirs = sample.estimation.mean("y", method="replication").estimates[0].se
    return abs(theirs / mean(frame).se - 1)


def main() -> None:
    has_svy = importlib.util.find_spec("svy") is not None
    designs = {"500 PSUs": drawn(), "no clusters": drawn(psus=ROWS)}
    rows = [[label, *_times(frame, has_svy)] for label, frame in designs.items()]
    show("Weighting 200 replicates of 50,000 rows", ["", "ours", "svy", "times ours"], rows)
    if has_svy:
        print(
            f"\nFrom our file, svy's error differs from ours by {_read_by_svy(drawn()):.0e} of it."
        )

    start = "from benchmarks.weighting import *; mean(drawn(9999)); "
    jobs = {
        "the frame of 10^6 rows alone": "frame = drawn(10**6)",
        "a mean, with 500 PSUs": "mean(drawn(10**6))",
        "a mean, with no clusters": "mean(drawn(10**6, 10**6))",
    }
    rows = [[label, f"{peak_megabytes(start + code):,.0f} MB"] for label, code in jobs.items()]
    show("Peak memory of a process, where the replicates would take 1,600 MB", ["", "memory"], rows)
