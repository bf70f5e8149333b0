"""Stages, replicate weights, share intervals, contrasts and calibration against R's survey."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

import polyapost_py as pp
from polyapost_py.compat import Check
from polyapost_py.compat.session import from_r, function

from .case import Case, by_name

_TYPES = {
    "brr": "BRR",
    "fay": "Fay",
    "sdr": "successive-difference",
    "jk1": "JK1",
    "jk2": "JK2",
    "jkn": "JKn",
    "bootstrap": "bootstrap",
    "other": "other",
}
_STRATA, _ROWS = 7, 140


def _frame() -> pd.DataFrame:
    """Seven strata of two clusters, each with two smaller clusters of five rows."""
    rng, row = np.random.default_rng(10), np.arange(_ROWS)
    x = rng.gamma(5, size=_ROWS).round(2)
    y = x + rng.normal(size=_ROWS) + rng.normal(size=2 * _STRATA)[row // 10]
    frame = pd.DataFrame({"y": y.round(2), "x": x, "weight": rng.integers(8, 30, _ROWS)})
    labels = {"group": ["a", "b"], "kind": ["p", "q", "r"], "flag": ["Yes", *["No"] * 6]}
    frame = frame.assign(**{name: rng.choice(levels, _ROWS) for name, levels in labels.items()})
    return frame.assign(stratum=row // 20, cluster=row // 10, second=row // 5)


def _case(name: str, frame: pd.DataFrame, replicates: Any = None) -> Case:
    """The known figures are some way from the sample's, so that the bounds bind."""
    sample = sample_of(frame, None)
    size = round(1.03 * sample.weights.sum())
    kinds = np.round(size * np.array([0.3, 0.36, 0.34]))
    known = {
        "kind": dict(zip("pqr", kinds.tolist())),
        "group": {"a": float(kinds.sum() - size // 2), "b": float(size // 2)},
        "x": float(round(1.05 * sample.weights @ frame["x"])),
        "bounds": [0.4, 1.9] if replicates else [0.75, 1.42],
    }
    data = {column: frame[column].tolist() for column in frame}
    return Case(name, "designs", {"data": data, "replicates": replicates, "known": known})


def _factors(frame: pd.DataFrame) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Each method, its factors for the weights, and its further arguments."""
    stratum, cluster = frame["stratum"].to_numpy(), frame["cluster"].to_numpy()
    signs = linalg.hadamard(8)[1:][stratum] * np.where(cluster % 2, 1, -1)[:, None]
    left_out = cluster[:, None] == np.arange(2 * _STRATA)
    paired = 1.0 + left_out[:, np.arange(2 * _STRATA) ^ 1] - left_out
    resampled = np.random.default_rng(11).multinomial(27, [1 / 28] * 28, 12).T[frame["second"]]
    yield "brr", 1 + signs, {}
    yield "fay", 1 + 0.5 * signs, {"rho": 0.5, "mse": True}
    yield "sdr", 1 + 0.5 * signs, {"mse": True}
    yield "jk1", 1.125 * ~left_out, {"scale": 13 / 14}
    yield "jk2", paired[:, ::2], {"mse": True}
    yield "jkn", paired, {"rscales": [0.5] * 12 + [0.25] * 2, "scale": 1}
    yield "bootstrap", resampled, {}
    yield "other", 1 + 0.25 * signs, {"scale": 2, "rscales": [1, 0.5] * 4}


def cases() -> list[Case]:
    frame = _frame()
    sizes = frame.assign(size=3 + frame["stratum"], size2=3 + frame["cluster"] % 4)
    fractions = sizes.assign(size=2 / sizes["size"], size2=2 / sizes["size2"])
    bare = frame.drop(columns=["stratum", "cluster", "second"])
    found = [
        _case("clusters in strata", frame.drop(columns="second")),
        _case(
            "clusters, with a size",
            frame.drop(columns=["stratum", "second", "weight"]).assign(size=90),
        ),
        _case("two stages", sizes.drop(columns="weight")),
        _case("two stages, as fractions", fractions.drop(columns="weight")),
        _case("two stages, with weights", sizes),
    ]
    for method, factors, options in _factors(frame):
        columns = (factors * frame["weight"].to_numpy()[:, None]).tolist()
        found.append(_case(method, bare, {"repweights": columns, "type": method, **options}))
    return found


def observe(case: Case, source: str = "designs.R") -> dict[str, Any]:
    script = function(Path(__file__).with_name(source).read_text(encoding="utf-8"), "survey")
    replicates = case.inputs["replicates"]
    replicates = replicates and replicates | {"type": _TYPES[replicates["type"]]}
    return from_r(script(pd.DataFrame(case.inputs["data"]), replicates, case.inputs["known"]))


def sample_of(frame: pd.DataFrame, replicates: Any) -> pp.Sample:
    if replicates:
        options = {k: v for k, v in replicates.items() if k not in ("repweights", "type")}
        table = pd.DataFrame(replicates["repweights"])
        return pp.Sample(
            frame,
            weights="weight",
            replicates=pp.Replicates(table, replicates["type"], **options),
            missing="drop",
        )
    return pp.Sample(
        frame,
        clusters=[name for name in ("cluster", "second") if name in frame],
        population=[name for name in ("size", "size2") if name in frame],
        strata="stratum" if "stratum" in frame else None,
        weights="weight" if "weight" in frame else None,
        missing="drop",
    )


def _figures(estimator: pp.Estimator, *statistics: pp.Statistic, by: Any = None) -> Any:
    return estimator.summary(*statistics, by=by)[["value", "se", "lower", "upper"]].to_numpy()


def _calibrated(sample: pp.Sample, known: dict[str, Any]) -> dict[str, Any]:
    kinds, total = pp.margins("kind", known["kind"]), pp.total("x").equals(known["x"])
    every, bounds = [kinds, pp.margins("group", known["group"]), total], known["bounds"]
    mean = pp.mean("x").equals(known["x"] / sum(known["kind"].values()))
    fits = {
        "postStratify": pp.RegressionEstimator(sample, kinds),
        "calibrate, total alone": pp.RegressionEstimator(sample, total),
        "calibrate, mean alone": pp.RegressionEstimator(sample, mean),
    }
    for method in ("linear", "raking"):
        fits[f"calibrate, {method}"] = pp.RegressionEstimator(sample, every, method=method)
        bounded = pp.RegressionEstimator(sample, every, method=method, bounds=bounds)
        fits[f"calibrate, {method}, bounds"] = bounded
    out = {"calibrate, raking, svyquantile": _figures(fits["calibrate, raking"], pp.median("y"))}
    for name, fit in fits.items():
        parts = _figures(fit, pp.mean("y"), pp.total("y")), _figures(fit, pp.mean("y"), by="group")
        out[name], out[f"{name}, weights"] = np.vstack(parts)[:, :2], fit.weights[:20]
    out["calibrate, mean alone"] = np.delete(out["calibrate, mean alone"], 1, axis=0)
    return out


def _ours(data: Any, replicates: Any, known: dict[str, Any]) -> dict[str, Any]:
    sample, y = sample_of(pd.DataFrame(data), replicates), pp.mean("y")
    design, a, b = pp.DesignBased(sample), y.where("group", "a"), y.where("group", "b")
    wanted = {
        "svymean": y,
        "svytotal": pp.total("y"),
        "svyratio": pp.ratio("y", "x"),
        "svymean, factor": pp.shares("kind"),
        "svymean, range": y.where("x", at_least=3, below=6),
        "svyglm": pp.slope("y", "x"),
        "svycontrast, difference": a - b,
        "svycontrast, ratio": a / b,
    }
    out = {name: _figures(design, statistic)[:, :2] for name, statistic in wanted.items()}
    out["svyby"] = _figures(design, y, by="group")[:, :2]
    out["svyquantile"] = _figures(design, pp.median("y"))
    out["degf"] = design.summary(y, extras=["df"])["df"]
    for kind in ("logit", "beta"):
        estimator = pp.DesignBased(sample, share_interval=kind)
        out[f"svyciprop, {kind}"] = _figures(estimator, pp.share("flag", "Yes"))[0, 2:]
    return out | _calibrated(sample, known)


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)  # The sample is small, on purpose.
        ours = _ours(**case.inputs)
    return by_name(ours, theirs, 1e-8, case.name)
