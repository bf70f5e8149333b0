"""`DesignBased` and the classical estimators against R's survey."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import polyapost_py as pp

from ..exact import same_numbers
from ..session import from_r, function
from ..verdicts import Check
from .case import Case


def observe(case: Case) -> dict[str, Any]:
    script = function(Path(__file__).with_name("survey.R").read_text(encoding="utf-8"), "survey")
    return from_r(script(**case.inputs | {"data": pd.DataFrame(case.inputs["data"])}))


def _ours(data: Any, p: list[float], lonely: str, totals: Any) -> dict[str, Any]:
    roles = {"strata": "stratum", "clusters": "cluster", "weights": "weight", "population": "size"}
    used: dict[str, Any] = {role: column for role, column in roles.items() if column in data}
    sample = pp.Sample(pd.DataFrame(data), **used, missing="drop")
    design, quantiles = pp.DesignBased(sample, lonely=lonely), [pp.quantile("y", q) for q in p]

    quartiles = [pp.quantile("y", q) for q in (0.25, 0.5, 0.75)]

    def figures(*statistics: pp.Statistic, by: Any = None, of: pp.Estimator = design) -> Any:
        return of.summary(*statistics, by=by)[["value", "se", "lower", "upper"]].to_numpy()

    out = {
        "svymean": figures(pp.mean("y")),
        "svymean, share": figures(pp.share("flag", "Yes")),
        "svytotal": figures(pp.total("y")),
        "svyratio": figures(pp.ratio("y", "x")),
        "svyquantile": figures(*quartiles),
        "svyquantile, tails": figures(*quantiles),
        "svyquantile, first domain": figures(*quartiles, by="group")[:3],
        "svyglm": figures(pp.slope("y", "x")),
        "svyby, mean": figures(pp.mean("y"), by="group"),
        "svyby, total": figures(pp.total("y"), by="group"),
        "svyquantile, domains": figures(*quantiles, by="group"),
        "svyglm, domains": figures(pp.slope("y", "x"), by="group"),
    }
    if totals is not None:
        known, report = pp.total("x").equals(totals[1]), design.report("y")
        out["calibrate"] = figures(pp.total("y"), of=pp.RegressionEstimator(sample, known))
        out["ratio estimator"] = figures(pp.total("y"), of=pp.RatioEstimator(sample, known))[:, :2]
        out["design effect, variance"] = [[report.mean["design_effect"], report.spread["variance"]]]
    return out


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)  # Some limits do not exist, on purpose.
        ours = _ours(**case.inputs)
    return [
        same_numbers(ours[name], figures, 1e-8, relative=True, case=case.name, measure=name)
        for name, figures in theirs.items()
    ]
