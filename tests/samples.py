"""Samples that several test files use."""

import numpy as np
import pandas as pd
from scipy import linalg

import polyapost_py as pp

SCHOOLS, NHANES = pp.datasets.schools(), pp.datasets.nhanes()
NHANES["age"] = pd.cut(NHANES["ridageyr"], [-1, 19, 39, 59, 99], labels=False)
STYPE = {"E": 4421, "H": 755, "M": 1018}
ADULT_BMI = pp.mean("bmxbmi").where("ridageyr", at_least=20)


def nhanes(frame=NHANES):
    return pp.Sample(
        frame, strata="sdmvstra", clusters="sdmvpsu", weights="wtmec2yr", missing="drop"
    )


def nhanes_margins():
    """Sex, race and age, from the interview weights."""
    return [
        pp.margins(column, NHANES.groupby(column)["wtint2yr"].sum())
        for column in ("riagendr", "ridreth3", "age")
    ]


def nhanes_by_replicates():
    """The same design, hidden behind Fay's replicates."""
    stratum = pd.factorize(NHANES["sdmvstra"])[0]
    signs = linalg.hadamard(16)[1 + stratum] * np.where(NHANES["sdmvpsu"] == 1, 1, -1)[:, None]
    table = pd.DataFrame((1 + 0.5 * signs) * NHANES[["wtmec2yr"]].to_numpy())
    replicates = pp.Replicates(table, "fay", rho=0.5, mse=True)
    return pp.Sample(NHANES, weights="wtmec2yr", replicates=replicates, missing="drop")


def districts():
    return pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", population="fpc")


def villages():
    """6 of 60 villages, of uneven size. The weights add up to 300; the population is 200 homes."""
    i = np.arange(30)
    x = 40.0 + (i * 7) % 23
    v = np.repeat(np.arange(6), [2, 3, 3, 4, 6, 12])
    return pd.DataFrame({"v": v, "x": x, "y": x + i % 5, "g": np.where(i % 3, "a", "b")})


def in_two_stages():
    """4 strata, each with 6 of 48 PSUs, each with 10 of 50 units. Weights average 10."""
    rng, i = np.random.default_rng(0), np.arange(240)
    x = rng.random(240)
    y = 2 * x + rng.normal(size=240) + rng.normal(size=24)[i // 10]
    rows = {"h": i // 60, "psu": i // 10, "unit": i, "x": x, "y": y, "w": 8.0 + i % 5}
    return pd.DataFrame(rows).assign(psus=48, units=50, N=600)


def with_hidden_psus(rows, spread=0.2):
    """Eight replicates with a factor of its own for each row, so that no PSUs can be found."""
    factors = np.random.default_rng(1).gamma(1 / spread**2, spread**2, (len(rows), 8))
    replicates = pp.Replicates(pd.DataFrame(factors * rows[["w"]].to_numpy()), "sdr", mse=True)
    return pp.Sample(rows, weights="w", replicates=replicates)
