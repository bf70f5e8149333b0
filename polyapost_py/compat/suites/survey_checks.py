"""`DesignBased` and the classical estimators against R's survey."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp

from ..exact import same_numbers
from ..session import from_r, function
from ..verdicts import Check
from .case import Case

_SHARES = [0.01, 0.25, 0.5, 0.75, 0.99]
_NAMES = {"api00": "y", "api99": "x", "awards": "flag", "pw": "weight", "fpc": "size"}


def _case(name: str, frame: pd.DataFrame, lonely: str = "error", totals: Any = None) -> Case:
    data = {column: frame[column].tolist() for column in frame}
    return Case(name, "survey", {"data": data, "p": _SHARES, "lonely": lonely, "totals": totals})


def _schools() -> Iterator[Case]:
    totals = [6194, float(pp.datasets.schools()["api99"].sum())]
    extra = {"srs": {}, "stratified": {"stratum": "stype"}, "cluster": {"cluster": "dnum"}}
    for name, design in extra.items():
        data = pp.datasets.schools(name)
        frame = data[list(_NAMES)].rename(columns=_NAMES)
        frame = frame.assign(group=data["stype"], **{k: data[v] for k, v in design.items()})
        yield _case(f"schools, {name}", frame, totals=totals if name == "srs" else None)
        yield _case(f"schools, {name}, no fpc", frame.drop(columns="size"))


def _generated() -> Iterator[Case]:
    rng, n = np.random.default_rng(5), 240
    stratum, x = rng.integers(4, size=n), rng.gamma(4, size=n)
    frame = pd.DataFrame({"stratum": stratum, "cluster": rng.integers(6, size=n), "x": x})
    frame["y"] = np.round(x + stratum + rng.normal(size=n))  # Many ties.
    frame["group"], frame["flag"] = rng.choice(["a", "b"], n), rng.choice(["Yes", "No"], n)
    frame["size"] = np.array([6, 9, 40, 400])[stratum]  # The first stratum is sampled whole.
    weighted = frame.assign(weight=rng.uniform(1, 30, n))
    yield _case("ties, clusters in strata", weighted)
    yield _case("ties, weights from sizes", frame)
    units = frame.drop(columns="cluster").assign(size=frame["size"] * 20)
    yield _case("ties, strata", units, totals=[9100, 36_000])
    yield _case("zero weights", weighted.assign(weight=weighted["weight"] * (np.arange(n) % 9 > 0)))
    yield _case("missing values", weighted.assign(y=frame["y"].where(np.arange(n) % 7 > 0)))
    lone = weighted.assign(cluster=frame["cluster"].where(stratum != 2, 0))
    for rule in ("certainty", "adjust"):
        yield _case(f"one cluster in a stratum, {rule}", lone, rule)


def cases() -> list[Case]:
    return [*_schools(), *_generated()]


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
