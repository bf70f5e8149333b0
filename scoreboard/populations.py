"""Real populations, each with the same columns. All but the hospitals have clusters."""

from __future__ import annotations

import functools
from pathlib import Path

import numpy as np
import pandas as pd

import polyapost_py as pp

DATA = Path(__file__).with_name("data")

_COLUMNS = {
    "schools": ("api00", "api99", "stype", "dnum"),
    "hospital": ("y", "x", None, None),
    "labor": ("WklyWage", "HoursPerWk", "h", "cluster"),
    "college": ("avgfacsal", "tuitionfee_out", "control", "stabbr"),
    "agpop": ("acres92", "acres87", "region", "state"),
    "libraries": ("TOTCIR", "TOTSTAFF", None, "STABR"),
    "students": ("MathAch", "SES", "Sex", "School"),
    "municipalities": ("TaxableIncome", "Tot03", None, "Arrondiss"),
    "tracts": ("CMEDV", "RM", None, "TOWNNO"),
}
NAMES = tuple(_COLUMNS)
CLUSTERED = tuple(name for name, columns in _COLUMNS.items() if columns[3])
HELD_OUT = "students", "municipalities", "tracts"
"""No rule of any interval may be chosen by looking at these."""

_SHIFTS = {"students": (3, 4)}
"""Added to y and x, since scores can be negative and Gini's coefficient and a ratio need sizes."""

PAIRED_STRATA = 15


@functools.cache
def load(name: str) -> pd.DataFrame:
    """Besides y, x, stratum and cluster it has these columns.

    ``rare`` and ``high`` mark the top 5% and 50% of y. ``third`` cuts x in three, and is the
    stratum if there is no other. ``half`` marks the units with an x above its median, and ``coin``
    a random half; ``few`` is a random 2.5%.
    ``heaped`` is y rounded to a twentieth of its median, and ``top`` marks its top 2%.
    ``size`` is for sampling in proportion, and ``band`` groups clusters by size.
    """
    source = pp.datasets.schools() if name == "schools" else pd.read_csv(DATA / f"{name}.csv.gz")
    y, x, strata, clusters = _COLUMNS[name]
    frame = pd.DataFrame({"y": source[y], "x": source[x]}, dtype=float)
    frame += np.array(_SHIFTS.get(name, 0))
    rng = np.random.default_rng(0)
    ranks = frame["x"].sample(frac=1, random_state=rng).rank(method="first").sort_index()
    frame["rare"] = frame["y"] > frame["y"].quantile(0.95)
    frame["high"] = frame["y"] > frame["y"].median()
    frame["top"] = (frame["y"] > frame["y"].quantile(0.98)) | (frame["y"] == frame["y"].max())
    frame["heaped"] = (20 * frame["y"] / frame["y"].median()).round()
    frame["third"] = pd.qcut(ranks, 3, labels=False)
    frame["half"] = ranks > len(frame) / 2
    frame["coin"] = rng.random(len(frame)) < 0.5
    frame["few"] = rng.random(len(frame)) < 0.025
    frame["stratum"] = pd.factorize(source[strata])[0] if strata else frame["third"]
    frame["size"] = frame["x"].clip(lower=frame["x"].quantile(0.05))
    if clusters:
        frame["cluster"] = pd.factorize(source[clusters])[0]
        by_size = frame["cluster"].value_counts().rank(method="first")
        frame["band"] = frame["cluster"].map(pd.qcut(by_size, PAIRED_STRATA, labels=False))
    return frame
