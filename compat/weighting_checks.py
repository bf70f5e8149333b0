"""The weighting steps against svrep and survey, and R reading the file that we publish."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check
from polyapost_py.compat.session import evaluate

from .case import Case, by_name

_SEED, _COUNT, _SIZE = 5, 20, 6194
_TYPES, _AWARDS, _LAST_YEAR = {"E": 4421, "H": 755, "M": 1018}, {"No": 2027, "Yes": 4167}, 3914069

_FIGURES = """
answered <- subset(made, weights(made, "sampling") != 0)
found <- list(svymean(~y, answered), svytotal(~y, answered), svyratio(~y, ~api_stu, answered))
figures <- list(value = unname(sapply(found, coef)), se = unname(sapply(found, SE)))
"""

_WEIGHT = f"""
suppressMessages(library(svrep))
set.seed(seed)
design <- if (sample == "cluster") svydesign(~dnum, weights = ~pw, data = data) else
  svydesign(~1, strata = ~stype, weights = ~pw, data = data)
made <- do.call(as.svrepdesign, c(list(design), options))

if (nonresponse == "classes") made <- redistribute_weights(made, !responded, responded, "poor")
if (nonresponse == "eligibility") {{
  made <- redistribute_weights(made, is.na(eligible), !is.na(eligible), "poor")
  made <- redistribute_weights(
    made, eligible %in% TRUE & !responded, eligible %in% TRUE & responded, "poor")
}}
every <- cbind(weights(made, "sampling"), weights(made, "analysis"))
if (nonresponse == "eligibility") every <- every * (data$eligible %in% TRUE)
if (nonresponse == "model") every <- apply(every, 2, function(w) {{
  fit <- glm(responded ~ meals + stype, quasibinomial(), cbind(data, w), weights = w / mean(w),
             control = list(epsilon = 1e-14, maxit = 100))
  w * data$responded / fitted(fit)
}})

# R calibrates only the rows that still have a weight.
kept <- every[, 1] > 0
made <- svrepdesign(data = data[kept, ], weights = every[kept, 1], repweights = every[kept, -1],
                    type = "other", scale = made$scale, rscales = made$rscales, mse = made$mse)
if (calibration != "none") made <- calibrate(
  made, ~ stype + awards + api99, totals, calfun = calibration, epsilon = 1e-12, maxit = 200,
  compress = FALSE)
every[kept, ] <- cbind(weights(made, "sampling"), weights(made, "analysis"))
{_FIGURES}
c(figures, list(weights = unname(every[1:12, 1:3]), projected = c(crossprod(data$snum, every))))
"""

_READ = f"""
library(survey)
made <- svrepdesign(data = data, weights = ~final_weight, repweights = "replicate_[0-9]+",
                    type = "other", scale = scale, rscales = rscales, mse = mse)
{_FIGURES}
figures
"""


def cases() -> list[Case]:
    def case(kind: str, sample: str, method: str, nonresponse: str, calibration: str) -> Case:
        inputs = {
            "sample": sample,
            "method": method,
            "nonresponse": nonresponse,
            "calibration": calibration,
        }
        return Case(", ".join(inputs.values()), kind, inputs)

    found = [
        case("weighting steps", *design, nonresponse, calibration)
        for design in (("cluster", "jackknife"), ("stratified", "subbootstrap"))
        for nonresponse in ("classes", "eligibility", "model")
        for calibration in ("none", "linear", "raking")
    ]
    return [
        *found,
        case("published file", "stratified", "jackknife", "eligibility", "raking"),
        case("published file", "stratified", "subbootstrap", "model", "trimmed"),
        case("published file", "cluster", "jackknife", "classes", "estimated"),
    ]


def _rows(sample: str) -> pd.DataFrame:
    """The schools' numbers stand in for chance, so that the recording need not hold the rows."""
    rows = pp.datasets.schools(sample)
    poor, number = rows["meals"] > 45, rows["snum"]
    responded = number % 10 < np.where(poor, 5, 8)
    eligible = (number % 11 > 0).astype("boolean").mask(~responded & (number % 3 == 0))
    kept = rows[["snum", "dnum", "stype", "awards", "meals", "api99", "api_stu", "pw"]]
    return kept.assign(
        poor=poor, responded=responded, eligible=eligible, y=rows["api00"].where(responded)
    )


def _weighted(sample: str, method: str, nonresponse: str, calibration: str) -> pp.Sample:
    design: dict[str, Any] = {"clusters": "dnum"} if sample == "cluster" else {"strata": "stype"}
    drawn = pp.Sample(_rows(sample), weights="pw", **design)
    if method == "jackknife":
        drawn = drawn.with_replicates(method, mse=True)
    else:
        drawn = drawn.with_replicates(method, _COUNT, rng=pp.RStream(_SEED))
    responding = {
        "classes": pp.nonresponse("responded", by="poor"),
        "eligibility": pp.nonresponse("responded", by="poor", eligible="eligible"),
        "model": pp.nonresponse("responded", model="~ meals + stype"),
    }
    margins = [pp.margins("stype", _TYPES), pp.margins("awards", _AWARDS)]
    known = [*margins, pp.total("api99").equals(_LAST_YEAR)]
    later: dict[str, list[Any]] = {
        "none": [],
        "linear": [pp.calibrate(known)],
        "raking": [pp.calibrate(known, "raking")],
        "trimmed": [pp.trim(1.5, times_median=True), pp.calibrate(known, "raking")],
        "estimated": [pp.calibrate([*margins, pp.mean("api99").equals(632, se=5)], "raking")],
    }
    return drawn.reweight(responding[nonresponse], later[calibration])


def observe(case: Case) -> dict[str, Any]:
    if case.kind == "published file":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pp.SurveyWarning)
            frame = _weighted(**case.inputs).to_frame()
        stated = {name: frame.attrs[name] for name in ("scale", "rscales", "mse")}
        return evaluate(_READ, "survey", data=frame, **stated)
    options: dict[str, Any] = {"type": "subbootstrap", "replicates": _COUNT}
    if case.inputs["method"] == "jackknife":
        options = {"type": "JK1", "mse": True}
    totals = [_SIZE, _TYPES["H"], _TYPES["M"], _AWARDS["Yes"], _LAST_YEAR]
    given = {"data": _rows(case.inputs["sample"]), "options": options, "totals": totals}
    return evaluate(_WEIGHT, "svrep", seed=_SEED, **given, **case.inputs)


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    """Twelve rows of three sets of weights are compared, and a sum over every row of every set."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)  # The samples are small, on purpose.
        sample = _weighted(**case.inputs)
        wanted = pp.mean("y"), pp.total("y"), pp.ratio("y", "api_stu")
        table = pp.DesignBased(sample).summary(*wanted)
        every = np.column_stack((sample.weights, sample.replicate_weights()))
    ours = {
        "value": table["value"].to_numpy(),
        "se": table["se"].to_numpy(),
        "weights": every[:12, :3],
        "projected": sample.data["snum"].to_numpy() @ every,
    }
    return by_name(ours, theirs, 1e-8, case.label)
