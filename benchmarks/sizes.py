"""How time and memory grow when a request is ten times its usual size."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import polyapost_py as pp

from .timing import allocated_megabytes, duration, figure, in_turns, show

Job = Callable[[], object]


def _sample(rows: int = 4000, levels: int = 4, predictors: int = 1) -> pp.Sample:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, predictors))).add_prefix("x")
    y, w = rng.lognormal(3, 0.5, rows), rng.uniform(5, 20, rows)
    return pp.Sample(frame.assign(y=y, w=w, g=np.arange(rows) % levels), weights="w")


def _terms(count: int) -> Job:
    frame = _sample(predictors=count).data
    formula = "y ~ " + " + ".join(f"x{k}" for k in range(count))
    return lambda: pp.DesignBased(pp.Sample(frame, weights="w")).summary(pp.regression(formula))


def _assign(count: int) -> Job:
    functions = {f"z{k}": lambda rows: rows["y"] + 1 for k in range(count)}
    return partial(_sample().assign, **functions)


def _effect(levels: int) -> Job:
    effect = pp.regression("I(y > 20) ~ x0 + factor(g)", "binomial").effect("g")
    return lambda: pp.DesignBased(_sample(levels=levels)).summary(effect)


def _jackknife(rows: int) -> Job:
    sample = _sample(rows)
    return lambda: pp.DesignBased(sample.with_replicates("jackknife")).estimate(pp.mean("y"))


def _clipping(rounds: int) -> Job:
    estimator = pp.DesignBased(_sample())

    def clipped_mean() -> pp.Estimate:
        mean, sd = pp.mean("y"), pp.sd("y")
        for _ in range(rounds):
            limits = {"above": mean - 3 * sd, "below": mean + 3 * sd}
            mean, sd = pp.mean("y").where("y", **limits), pp.sd("y").where("y", **limits)
        return estimator.estimate(mean)

    return clipped_mean


_REQUESTS: dict[str, tuple[Callable[[int], Job], int]] = {
    "terms of a formula": (_terms, 10),
    "columns assigned by functions": (_assign, 15),
    "levels in a factor's effect": (_effect, 10),
    "rows in a mean's jackknife": (_jackknife, 4000),
    "rounds of clipping at a threshold": (_clipping, 1),
}


def _row(label: str, make: Callable[[int], Job], usual: int) -> list[str]:
    jobs = make(usual), make(10 * usual)
    try:
        few, many = in_turns(jobs, 3)
    except pp.SizeError:
        (few,), small = in_turns(jobs[:1], 3), allocated_megabytes(jobs[0])
        return [label, f"{usual:,}", duration(few), "refused at once", f"{figure(small)} MB", ""]
    small, large = map(allocated_megabytes, jobs)
    growth = duration(few), figure(many / few), f"{figure(small)} MB", figure(large / small)
    return [label, f"{usual:,}", *growth]


def main() -> None:
    header = ["", "usual size", "time", "ratio at 10 times", "peak memory", "ratio at 10 times"]
    rows = (_row(label, *request) for label, request in _REQUESTS.items())
    show("Ten times the usual size", header, rows)
