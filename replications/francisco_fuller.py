"""Francisco and Fuller: Table 3, on the mixed lognormal population of their Table 2."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

import polyapost_py as pp

from .common import Run, main, scored

MEANS = np.array([4.69, 8.00, 8.85, 24.05, 13.80, 6.55, 5.18, 6.55, 24.05, 61.56])
SDS = np.array([1.44, 3.33, 3.68, 15.83, 7.36, 2.73, 1.59, 2.73, 15.83, 58.29])
STRATUM = np.repeat(np.arange(10), [40, 40, 50, 50, 60, 60, 70, 50, 50, 30])
SIGMA = np.sqrt(np.log1p((SDS / MEANS) ** 2))[STRATUM]
MU = np.log(MEANS)[STRATUM] - SIGMA**2 / 2

# The coverage by test inversion and by the symmetric interval, and the mean length.
PAPER = {
    "finite": {
        0.25: (0.955, 0.941, 1.14),
        0.5: (0.964, 0.947, 1.95),
        0.75: (0.958, 0.942, 5.56),
        None: (np.nan, 0.943, 5.77),
    },
    "superpopulation": {
        0.25: (0.963, 0.950, 1.26),
        0.5: (0.966, 0.946, 2.17),
        0.75: (0.953, 0.944, 6.22),
        None: (np.nan, 0.950, 6.46),
    },
}


def population(rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame({"h": STRATUM, "y": rng.lognormal(MU, SIGMA)})


def process_quantile(p: float) -> float:
    return optimize.brentq(lambda t: special.ndtr((np.log(t) - MU) / SIGMA).mean() - p, 0.1, 1000)


def method(statistic: pp.Statistic, interval: str, fpc: bool) -> Any:
    return lambda s, rng: pp.DesignBased(s, interval, fpc=fpc, form="paper").estimate(statistic)


def replicate(run: Run) -> None:
    rows = {}
    for target, paper in PAPER.items():
        for p, (inverted, symmetric, length) in paper.items():
            statistic, truth = pp.quantile("y", p) if p else pp.iqr("y"), None
            if target != "finite":
                truth = (
                    process_quantile(p) if p else process_quantile(0.75) - process_quantile(0.25)
                )
            methods = {
                m: method(statistic, m, truth is None) for m in ("test-inversion", "symmetric")
            }
            options = {"design": pp.stratified("h", 10), "estimators": methods, "truth": truth}
            table = run.study(population, statistic, 1000, **options, rng=0)
            row = (
                {"coverage, test inversion": scored(table.iloc[0], "coverage", inverted)}
                if p
                else {}
            )
            row["coverage, symmetric"] = scored(table.iloc[1], "coverage", symmetric)
            row["length, symmetric"] = scored(table.iloc[1], "length", length)
            rows[f"{target}, {statistic}"] = row
    run.show("Table 3: 1,000 populations, one sample from each", rows)


if __name__ == "__main__":
    main("Francisco and Fuller", replicate)
