"""Statistics with another as their threshold, against R's convey."""

from __future__ import annotations

import warnings
from typing import Any

import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check, evaluate, same_numbers

from .case import Case

_R_CODE = """
suppressMessages({library(survey); library(convey)})
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = data, nest = TRUE)
design <- convey_prep(design)
fits <- list(svyarpt(~y, design), svyarpr(~y, design), svyby(~y, ~group, design, svyarpr),
             svyqsr(~y, design))
list(value = unname(unlist(lapply(fits, coef))))
"""


def cases() -> list[Case]:
    names = {"enroll": "y", "awards": "group", "pw": "weight", "stype": "stratum", "dnum": "psu"}
    rows = pp.datasets.schools("stratified")[list(names)].rename(columns=names)
    designs = {"rows": rows.assign(psu=range(len(rows))), "clusters": rows}
    return [
        Case(name, "convey", {"data": frame.to_dict("list")}) for name, frame in designs.items()
    ]


def observe(case: Case) -> dict[str, Any]:
    return evaluate(_R_CODE, "convey", data=pd.DataFrame(case.inputs["data"]))


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    """Only the estimates are compared: convey measures a density with a kernel, and we do not."""
    design: dict[str, Any] = {"clusters": "psu", "strata": "stratum", "weights": "weight"}
    estimator = pp.DesignBased(pp.Sample(pd.DataFrame(case.inputs["data"]), **design))
    line, total = 0.6 * pp.median("y").overall(), pp.total("y")
    rate = pp.cdf("y", line)
    top = total.where("y", above=pp.quantile("y", 0.8))
    bottom = total.where("y", at_most=pp.quantile("y", 0.2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)
        tables = [
            estimator.summary(line, rate),
            estimator.summary(rate, by="group"),
            estimator.summary(top / bottom),
        ]
    ours = pd.concat([table["value"] for table in tables], ignore_index=True).to_numpy()
    return [
        same_numbers(ours, theirs["value"], 1e-10, relative=True, case=case.name, measure="value")
    ]
