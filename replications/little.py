"""Little, on survey weights: Tables 1 to 3, whose figures are in little.csv.

The copy that we had lost the stratum sizes, and the minus signs of one column of Table 1 (low
correlation, n = 300, k = 4, contaminated chi-square). The sizes below fit all that it states.
"""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp

from .common import Cell, Run, main, over_populations

MEAN = pp.mean("y")
STRATUM = np.repeat(np.arange(10), [1000, 750, 500, 400, 300, 200, 150, 120, 100, 80])
DELTA = {
    "low": np.array([-2, -7, 17, -12, 21, -4, -20, 2, 11, -4]),
    "high": np.array([-5, -3, -13, 5, 6, 2, 21, 8, 28, 33]),
}
MODELS = {
    "PWT": ("fixed", False),
    "UWT": ("null", True),
    "VWT": ("null", False),
    "EBU": ("random", True),
    "EBV": ("random", False),
}
TITLES = {
    "bias": "Table 1: bias, 1,000 samples from each of 6 populations",
    "rmse": "Table 2: RMSE, for all but PWT as a percentage of PWT's",
    "misses": "Table 3: intervals in 1,000 that miss",
}


def population(correlation: str, k: int, shape: str, contaminated: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)  # As in the paper, all 16 share their random numbers.
    z, outlier = rng.normal(size=STRATUM.size), rng.random(STRATUM.size) < 0.1 * contaminated
    mu = 100 + k * DELTA[correlation][STRATUM]
    if shape == "normal":
        y = mu + (60.94 if contaminated else 84) * z * np.where(outlier, np.sqrt(10), 1)
    elif contaminated:  # The paper's constants give the mean mu only for twice the deviation.
        y = 0.1375 * mu * (z * np.where(outlier, 2, 1) + 2.444) ** 2
    else:
        y = 0.2 * mu * (z + 2) ** 2
    return pd.DataFrame({"h": STRATUM, "y": y})


def method(model: str, pooled: bool) -> Any:
    return lambda sample, rng: pp.StratumEffects(sample, model, pooled).estimate(MEAN)


def figures(table: pd.DataFrame) -> pd.DataFrame:
    """A study's scores in the paper's units."""
    base = table.loc["PWT", "rmse"]
    rmse = (100 * table["rmse"] / base).mask(table.index == "PWT", base)
    return table.assign(rmse=rmse, misses=1000 * (1 - table["coverage"]))


def replicate(run: Run) -> None:
    methods = {name: method(*model) for name, model in MODELS.items()}
    shown: dict[str, dict[str, dict[str, Cell]]] = {title: defaultdict(dict) for title in TITLES}
    cases = pd.read_csv(Path(__file__).with_suffix(".csv")).set_index("method")
    keys = ["correlation", "n", "k", "shape", "contaminated"]
    for (correlation, n, k, shape, contaminated), paper in cases.groupby(keys, sort=False):
        options = {"design": pp.stratified("h", n // 10), "estimators": methods}
        frames = [population(correlation, k, shape, contaminated, s) for s in run.populations(6)]
        tables = [figures(run.study(f, MEAN, 1000, **options, rng=s)) for s, f in enumerate(frames)]
        label = f"{correlation}, n = {n}, k = {k}, {shape}" + ", outliers" * contaminated
        for measure, rows in shown.items():
            for name in MODELS:
                ours = [table.loc[name, measure] for table in tables]
                rounding = (
                    0.5 if measure == "misses" or (measure == "rmse" and name != "PWT") else 0
                )
                rows[label][name] = over_populations(ours, paper.loc[name, measure], rounding)
    for measure, title in TITLES.items():
        run.show(title, shown[measure])


if __name__ == "__main__":
    main("Little", replicate)
