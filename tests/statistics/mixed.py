"""A small frame with columns of every kind, and some with gaps, that several files share."""

import numpy as np

import polyapost_py as pp

from ..formulas.test_formulas import ROWS as PLAIN

MIXED = PLAIN.assign(
    age=PLAIN["age"].astype(float),
    both=PLAIN["x"] + PLAIN["z"],
    patchy=PLAIN["x"].mask(PLAIN.index < 9),
    gone=np.nan,
)
SIMPLE = pp.Sample(MIXED, population=1200, missing="drop")
WEIGHTED = pp.Sample(MIXED, weights="k")
BY_DESIGN = pp.DesignBased(SIMPLE)
MEAN_X, MEAN_Z, MEAN_AGE = pp.mean("x"), pp.mean("z"), pp.mean("age")


def knowing(*facts, sample=SIMPLE):
    return pp.PolyaPosterior(sample, known=list(facts), draws=200, rng=1)
