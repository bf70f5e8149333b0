"""Estimated facts against R's svrep, and pooling against its mitools."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check, same_numbers
from polyapost_py.compat.session import from_r, function

from .case import Case

_CALIBRATE = """function(rows, reference) {
  suppressMessages(library(svrep))
  rows$stype <- factor(rows$stype)
  reference$stype <- factor(reference$stype)
  design <- as.svrepdesign(svydesign(~dnum, weights = ~pw, data = rows), type = "JK1", mse = TRUE)
  totals <- svytotal(~ stype + api99, svydesign(~1, weights = ~pw, data = reference))
  fitted <- function(columns) suppressMessages(calibrate_to_estimate(
    design, coef(totals), vcov(totals), ~ stype + api99, epsilon = 1e-13, col_selection = columns
  ))
  # Each shift of the totals goes to one replicate, and adds to that replicate's own error. Over a
  # full cycle of the choices, the cross terms nearly cancel.
  found <- lapply(0:14, function(k) svytotal(~api_stu, fitted((k + 0:3) %% 15 + 1)))
  list(value = unname(coef(found[[1]])), se = sapply(found, SE))
}"""

_POOL = """function(values, variances, df) {
  complete <- if (df) df else Inf
  pooled <- mitools::MIcombine(as.list(values), as.list(variances), df.complete = complete)
  half <- qt(0.975, pooled$df) * sqrt(pooled$variance)
  list(figures = c(coef(pooled), sqrt(pooled$variance), coef(pooled) - half, coef(pooled) + half,
                   pooled$df, pooled$missinfo))
}"""


def calibration_cases() -> list[Case]:
    return [Case("schools", "estimated totals", {})]


def observe_calibration(case: Case) -> dict[str, Any]:
    rows, reference = (pp.datasets.schools(name) for name in ("cluster", "srs"))
    columns = ["stype", "api99", "api_stu", "dnum", "pw"]
    return from_r(function(_CALIBRATE, "svrep")(rows[columns], reference[columns]))


def check_calibration(case: Case, theirs: dict[str, Any]) -> list[Check]:
    """Their error depends on which replicates are chosen; ours must be near the typical one."""
    rows = pp.datasets.schools("cluster")
    kept = rows["dnum"].to_numpy()[:, None] != rows["dnum"].unique()
    table = pd.DataFrame(kept * rows[["pw"]].to_numpy() * 15 / 14)
    sample = pp.Sample(rows, weights="pw", replicates=pp.Replicates(table, "jk1", mse=True))
    reference = pp.DesignBased(pp.Sample(pp.datasets.schools("srs"), weights="pw"))
    known = reference.facts([pp.count().where("stype", k) for k in "EHM"], pp.total("api99"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)
        ours = pp.RegressionEstimator(sample, known).estimate(pp.total("api_stu"))
    errors = np.asarray(theirs["se"])
    typical = np.sqrt(np.mean(errors**2))
    margin = float(errors.std(ddof=1) / np.sqrt(errors.size) / typical)
    return [
        same_numbers(
            [ours.value], theirs["value"], 1e-8, relative=True, case=case.name, measure="estimate"
        ),
        same_numbers(ours.se, typical, margin, relative=True, case=case.name, measure="error"),
    ]


def pooling_cases() -> list[Case]:
    """Each file is the same sample, with other noise in it. A df of 0 stands for infinity."""
    return [
        Case(f"{files} files, df {df}", "pool", {"files": files, "df": df})
        for files in (2, 5)
        for df in (0, 14)
    ]


def _each_file(files: int, df: int) -> list[pp.Estimate]:
    rows, rng = pp.datasets.schools("cluster"), np.random.default_rng(13)
    noisy = (rows.assign(y=rows["api00"] + rng.normal(0, 150, len(rows))) for _ in range(files))
    samples = (pp.Sample(frame, clusters="dnum", population=757) for frame in noisy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)
        return [
            pp.DesignBased(s, df="design" if df else None).estimate(pp.mean("y")) for s in samples
        ]


def observe_pooling(case: Case) -> dict[str, Any]:
    values, errors = np.array([(fit.value, fit.se) for fit in _each_file(**case.inputs)]).T
    return from_r(function(_POOL, "mitools")(values, errors**2, case.inputs["df"]))


def check_pooling(case: Case, theirs: dict[str, Any]) -> list[Check]:
    pooled = pp.pool(_each_file(**case.inputs))
    names = "value", "se", "lower", "upper", "df", "missing_information"
    return [
        same_numbers(
            getattr(pooled, name), figure, 1e-8, relative=True, case=case.name, measure=name
        )
        for name, figure in zip(names, theirs["figures"])
    ]
