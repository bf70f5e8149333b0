"""Regressions, tests and variances against R's survey, under each of the designs."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check

from . import design_checks
from .case import Case, by_name

_DESIGNS = "clusters in strata", "clusters, with a size", "two stages", "fay", "jk1", "bootstrap"
_MISSING = -99


def cases() -> list[Case]:
    found = []
    for case in design_checks.cases():
        if case.name in _DESIGNS:
            data, rng = pd.DataFrame(case.inputs["data"]), np.random.default_rng(12)
            columns = {
                "sick": (rng.random(len(data)) < data["x"] / 12).astype(int),
                "visits": pd.Series(rng.poisson(data["x"] / 2)),
                "gappy": data["y"].mask(
                    (rng.random(len(data)) < 0.1) | (data.index < 10), _MISSING
                ),
            }
            more = case.inputs["data"] | {name: column.tolist() for name, column in columns.items()}
            found.append(Case(case.name, "models", case.inputs | {"data": more}))
    return found


def observe(case: Case) -> dict[str, Any]:
    return design_checks.observe(case, "models.R")


def _analyse(estimator: pp.Estimator) -> dict[str, Any]:
    def rows(model: pp.Statistic) -> Any:
        return estimator.summary(model, extras=["p"]).drop(columns="note").to_numpy()

    def figures(statistic: pp.Statistic) -> list[float]:
        test = estimator.test(statistic)
        return [test.statistic, test.df, test.denominator_df, test.p_value]

    linear, logistic = pp.regression("y ~ x + kind"), pp.regression("sick ~ x + group", "binomial")
    y, spread = pp.mean("y"), estimator.estimate(pp.variance("y"))
    return {
        "svyglm, linear": rows(linear),
        "svyglm, interaction": rows(pp.regression("y ~ x * group")),
        "svyglm, logistic": rows(logistic),
        "svyglm, Poisson": rows(pp.regression("visits ~ group + offset(log(x))", "poisson")),
        "svyglm, domain": rows(pp.regression("y ~ x").where("group", "a")),
        "svyglm, missing": rows(pp.regression("gappy ~ x + group")),
        "svyglm, vcov": estimator.covariance(logistic).to_numpy(),
        "regTermTest": figures(linear.term("kind")),
        "svyttest": np.delete(figures(y.where("group", "b") - y.where("group", "a")), 1),
        "svychisq": figures(pp.independence("kind", "group")),
        "svychisq, domain": figures(pp.independence("kind", "flag").where("x", above=3)),
        "svyvar": [spread.value, spread.se],
        "vcov": estimator.covariance(y, pp.mean("x")).to_numpy(),
    }


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    data, known = pd.DataFrame(case.inputs["data"]).replace(_MISSING, np.nan), case.inputs["known"]
    sample = design_checks.sample_of(data, case.inputs["replicates"])
    facts = [pp.margins("kind", known["kind"]), pp.total("x").equals(known["x"])]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)  # The sample is small, on purpose.
        ours = _analyse(pp.DesignBased(sample))
        calibrated = _analyse(pp.RegressionEstimator(sample, facts))
    ours |= {f"calibrated {name}": figures for name, figures in calibrated.items()}
    return by_name(ours, theirs, 1e-8, case.name)
