"""Replicate weights that we make, against those of survey's ``as.svrepdesign``."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat import Check
from polyapost_py.compat.session import evaluate

from .case import Case, by_name

_R_CODE = """
term <- function(name, otherwise = NULL) if (name %in% names(data)) reformulate(name) else otherwise
design <- survey::svydesign(term("psu", ~1), strata = term("stratum"), fpc = term("size"),
                            weights = ~weight, data = data, nest = TRUE)
set.seed(seed)
made <- suppressWarnings(do.call(survey::as.svrepdesign, c(list(design), options)))
# For a total, R leaves strata that were taken whole out of the replicates, but not out of the
# estimate. With mse = TRUE that inflates the error, so the shortcut is turned off.
made$selfrep <- NULL
ratio <- survey::svyratio(~y, ~x, made)
list(weights = unname(weights(made, "analysis")[1:min(nrow(data), 30), 1:4]), following = runif(2),
     se = c(unname(survey::SE(survey::svytotal(~y, made))), unname(survey::SE(ratio))),
     df = c(survey::degf(made), survey::degf(subset(made, x > 5))))
"""


def frame(sampled: list[int], seed: int, *columns: str) -> pd.DataFrame:
    """So many PSUs in each stratum. The rows are shuffled, since their order matters to R."""
    rng = np.random.default_rng(seed)
    stratum = np.repeat(np.arange(len(sampled)), sampled)
    psu = np.repeat(np.arange(stratum.size), rng.integers(1, 4, stratum.size))
    psu = rng.permutation(psu)
    rows = np.bincount(stratum[psu])
    sizes = np.array(sampled) if "psu" in columns else rows
    data = {
        "y": rng.gamma(3, size=psu.size).round(2),
        "x": rng.gamma(5, size=psu.size).round(2),
        "weight": rng.integers(5, 30, psu.size),
        "stratum": rng.permutation(len(sampled))[stratum[psu]] + 5,
        "psu": psu + 1,
        "size": (sizes + np.arange(1, len(sampled) + 1) % 3 * 7)[stratum[psu]],  # Some taken whole.
    }
    return pd.DataFrame(data)[["y", "x", "weight", *columns]]


def case(name: str, data: pd.DataFrame, method: str, seed: int = 1, **options: Any) -> Case:
    inputs = {"data": data.to_dict("list"), "method": method, "options": options, "seed": seed}
    return Case(name, method, inputs)


def cases() -> list[Case]:
    designs = {
        "rows": frame([8], 1),
        "clusters, with a size": frame([7], 2, "psu", "size"),
        "strata, with sizes": frame([3, 4, 2, 3], 3, "stratum", "size"),
        "clusters in strata": frame([4, 2, 3], 4, "stratum", "psu"),
        "clusters in strata, with sizes": frame([4, 2, 3, 5], 5, "stratum", "psu", "size"),
    }
    found = []
    for name, data in designs.items():
        found += [case(name, data, kind, count=30) for kind in ("bootstrap", "subbootstrap")]
        found.append(case(name, data, "jackknife", mse=len(found) % 2 == 0))
    schools = frame([50], 7, "psu").assign(size=50 / 755)
    found.append(case("a fraction that rounds down", schools, "bootstrap", count=60))
    for sampled in ([2] * 5, [2] * 10, [2, 4, 2, 6], [2] * 21):
        data = frame(sampled, 6, "stratum", "psu")
        name = f"{sum(sampled)} PSUs in {len(sampled)} strata"
        found += [case(name, data, "brr"), case(name, data, "fay", rho=0.3, mse=True)]
    return found


def observe(case: Case) -> dict[str, Any]:
    data = pd.DataFrame(case.inputs["data"])
    types = {"jackknife": "JKn" if "stratum" in data else "JK1", "brr": "BRR", "fay": "Fay"}
    names = {"count": "replicates", "rho": "fay.rho"}
    options = {names.get(name, name): value for name, value in case.inputs["options"].items()}
    options["type"] = types.get(case.kind, case.kind)
    return evaluate(_R_CODE, "survey", data=data, options=options, seed=case.inputs["seed"])


def _ours(data: Any, method: str, options: dict[str, Any], seed: int) -> dict[str, Any]:
    columns = {"clusters": "psu", "strata": "stratum", "population": "size"}
    design: dict[str, Any] = {argument: name for argument, name in columns.items() if name in data}
    stream = pp.RStream(seed)
    options = options | ({"rng": stream} if "bootstrap" in method else {})
    sample = pp.Sample(pd.DataFrame(data), weights="weight", **design)
    made = sample.with_replicates(method, **options)
    wanted = pp.total("y"), pp.ratio("y", "x"), pp.total("y").where("x", above=5)
    table = pp.DesignBased(made).summary(*wanted, extras=["df"])
    return {
        "weights": made.replicate_weights().to_numpy()[:30, :4],
        "following": stream.runif(2),
        "se": table["se"].to_numpy()[:2],
        "df": table["df"].to_numpy()[[0, 2]],
    }


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)  # The samples are small, on purpose.
        ours = _ours(**case.inputs)
    return by_name(ours, theirs, 1e-10, case.label)
