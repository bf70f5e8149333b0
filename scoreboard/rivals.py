"""The intervals that are set side by side.

Each is ``method(sample, facts, statistics, rng)``, which gives a row for each statistic: its lower
limit, its upper limit, and whether it warned.
"""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

import polyapost_py as pp

Statistics = Sequence[pp.Statistic]
Method = Callable[[pp.Sample, Sequence[pp.Fact], Statistics, np.random.Generator], np.ndarray]

DRAWS, _RESAMPLES = 1000, 499


def outcomes(make: Callable[[], pp.Estimator], statistics: Statistics) -> np.ndarray:
    estimator, rows = make(), []
    for statistic in statistics:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = estimator.estimate(statistic)
            except pp.InfeasibleError:
                raise
            except pp.InputError:  # An empty domain, say.
                found = pp.Estimate(np.nan)
        rows.append((found.lower, found.upper, bool(caught)))
    return np.array(rows, dtype=float)


def polya(
    interval: str,
    sample: pp.Sample,
    known: Sequence[pp.Fact],
    statistics: Statistics,
    rng: np.random.Generator,
) -> np.ndarray:
    return outcomes(
        lambda: pp.PolyaPosterior(sample, known, DRAWS, rng, interval=interval), statistics
    )


def standard(
    sample: pp.Sample, known: Sequence[pp.Fact], statistics: Statistics, _: object
) -> np.ndarray:
    """With t on the design's degrees of freedom: the regression estimator, if there are facts."""
    if known:
        return outcomes(lambda: pp.RegressionEstimator(sample, known, df="design"), statistics)
    return outcomes(lambda: pp.DesignBased(sample, df="design", form="paper"), statistics)


def without_facts(sample: pp.Sample, _: object, statistics: Statistics, rng: object) -> np.ndarray:
    return standard(sample, [], statistics, rng)


def bootstrap_t(
    design: str, sample: pp.Sample, _: object, statistics: Statistics, rng: np.random.Generator
) -> np.ndarray:
    """For the mean of y, which comes first. It resamples rows within strata, or whole clusters."""
    plain = pp.DesignBased(sample).estimate(statistics[0])
    data, weights = sample.data, sample.weights.to_numpy()
    unit = data["cluster"] if design.startswith("clusters") else np.arange(len(data))
    stratum = data["stratum"] if design.startswith("stratified") else 0
    columns = {"top": weights * data["y"].to_numpy(), "bottom": weights, "h": stratum, "unit": unit}
    totals = pd.DataFrame(columns).groupby(["h", "unit"]).sum()
    parts = [
        stratum.to_numpy()[rng.integers(len(stratum), size=(_RESAMPLES, len(stratum)))]
        for _, stratum in totals.groupby("h")
    ]
    top, bottom = np.concatenate(parts, axis=1).sum(axis=1).T
    means = top / bottom
    residuals = (part[..., 0] - means[:, None] * part[..., 1] for part in parts)
    errors = np.sqrt(sum(z.shape[1] * z.var(axis=1, ddof=1) for z in residuals)) / bottom
    pivots = np.quantile((means - plain.value) / errors, [0.975, 0.025])
    found = np.full((len(statistics), 3), np.nan)
    found[0] = *(plain.value - pivots * plain.se), 0
    return found


def for_trial(design: str, known: str, questions: tuple[str, ...]) -> dict[str, Method]:
    """The regression estimator takes no range, and no quantile that ties make into one."""
    methods: dict[str, Method] = {}
    is_taken = known not in ("a median", "a range", "the bounds of y")
    if is_taken:
        methods["standard"] = standard
    if not is_taken or (known != "nothing" and "0.9-quantile" in questions):
        methods["standard, no facts"] = without_facts
    if (
        known == "nothing"
        and questions[0] == "mean"
        and design.startswith(("simple", "stratified", "clusters"))
    ):
        methods["bootstrap-t"] = functools.partial(bootstrap_t, design)
    return methods | {name: functools.partial(polya, name) for name in ("posterior", "guarded")}
