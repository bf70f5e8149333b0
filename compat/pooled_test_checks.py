"""Pooled tests against ``D1`` in R's mice, from the same files."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check, same_numbers
from polyapost_py.compat.session import evaluate
from polyapost_py.support.notices import collecting

from .case import Case

# mice gives no p-value for an infinite dfcom. Its D1 comes from mitml, which does.
_D1 = """
files <- split(rows, rows$file)
designs <- lapply(files, function(d) survey::svydesign(~1, weights = ~pw, data = d))
full <- lapply(designs, function(d) survey::svyglm(api00 ~ meals + stype, d))
less <- lapply(designs, function(d) survey::svyglm(api00 ~ meals, d))
found <- if (df > 0) {
  mice::D1(mice::as.mira(full), mice::as.mira(less), dfcom = df)$result
} else {
  mitml::testModels(full, less, method = "D1")$test
}
list(figures = as.numeric(found)[1:4], mice = format(packageVersion("mice")))
"""


def cases() -> list[Case]:
    """A df of 0 stands for infinity."""
    return [
        Case(f"D1 of {files} files, df {df}", "pooled test", {"files": files, "df": df})
        for files, df in ((2, 0), (3, 0), (5, 0), (4, 14), (5, 196), (20, 30))
    ]


def _rows(files: int) -> pd.DataFrame:
    """Each file is the same sample, with other noise in it."""
    rows = pp.datasets.schools("srs")[["api00", "meals", "stype"]].astype({"stype": str})
    each = pd.concat([rows.assign(file=k, pw=30.97) for k in range(files)], ignore_index=True)
    return each.assign(api00=each["api00"] + np.random.default_rng(13).normal(0, 60, len(each)))


def observe(case: Case) -> dict[str, Any]:
    return evaluate(_D1, "mice", rows=_rows(case.inputs["files"]), df=case.inputs["df"])


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    term = pp.regression("api00 ~ meals + stype").term("stype")
    files = (rows for _, rows in _rows(case.inputs["files"]).groupby("file"))
    with collecting():
        tests = [pp.DesignBased(pp.Sample(rows, weights="pw")).test(term) for rows in files]
    pooled = pp.pool(tests, df=case.inputs["df"] or math.inf)
    return [
        same_numbers(
            getattr(pooled, name), figure, 1e-8, relative=True, case=case.name, measure=name
        )
        for name, figure in zip(("statistic", "df", "denominator_df", "p_value"), theirs["figures"])
    ]
