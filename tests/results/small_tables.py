"""A small sample, its summary, and a second file of it to pool."""

import numpy as np
import pandas as pd

import polyapost_py as pp

_rng = np.random.default_rng(5)
SMALL = pd.DataFrame({"y": _rng.normal(9, size=60), "g": list("ab") * 30, "h": list("uvw") * 20})
Y = pp.mean("y")


def design_based(rows=SMALL, **design):
    return pp.DesignBased(pp.Sample(rows, **design))


SMALL_FILES = [design_based(), design_based(SMALL.assign(y=SMALL["y"] + _rng.normal(size=60)))]
SMALL_TABLES = [file.summary(Y, by="g") for file in SMALL_FILES]
SMALL_TABLE = SMALL_TABLES[0]
