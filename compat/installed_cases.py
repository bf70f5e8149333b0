"""The inputs of the suites that are installed. The package reads them from R's recorded answers."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import polyapost_py as pp
from polyapost_py.compat.suites.polyapost_checks import SEED
from polyapost_py.support.checks import Floats

from .case import Case

_SHARES = [0.01, 0.25, 0.5, 0.75, 0.99]
_NAMES = {"api00": "y", "api99": "x", "awards": "flag", "pw": "weight", "fpc": "size"}


def stream_cases() -> list[Case]:
    n = 200_000
    calls: dict[str, dict[str, Any]] = {
        "runif": {"n": n, "min": [0, 2], "max": 5},
        "rnorm": {"n": n, "mean": [1, 2, 3], "sd": [2, 0]},
        **{f"rgamma shape={a}": {"n": n, "shape": a, "rate": 3} for a in (0.05, 0.9, 1, 3, 5, 14)},
        "rgamma scale": {"n": n, "shape": [0.5, 50], "scale": 2},
        "sample": {"x": 500, "size": 25},
        "sample all": {"x": [2.5, 7, 1, 7, 3]},
        "sample replace": {"x": 65_537, "size": n, "replace": True},
        "sample large": {"x": 2e7, "size": 20_000},
    }
    for size in (30, 300):
        for replace in (False, True):
            weighted = {"x": size, "size": 25, "replace": replace, "prob": np.arange(size) % 7}
            calls[f"sample prob n={size} replace={replace}"] = weighted
    for size, prob in (
        (1, 0.7),
        (40, 0.5),
        (59, 0.5),
        (60, 0.5),
        (300, 0.9),
        (10**6, 0.37),
        (10**9, 1e-8),
    ):
        calls[f"rbinom size={size} prob={prob}"] = {"n": n, "size": size, "prob": prob}
    calls["rbinom recycled"] = {"n": n, "size": [0, 7, 5000], "prob": [0, 0.2, 1, 0.6]}
    for size, chances in (
        (9, [1] * 10),
        (500, [0.1] * 7),
        (2000, [3, 0, 1, 2.5, 0]),
        (50, [1] * 200),
    ):
        calls[f"rmultinom size={size}"] = {"n": 2000, "size": size, "prob": chances}
    for a, b in ((3, 5), (50, 1.2), (1, 1), (0.5, 0.5), (0.3, 4), (7, 0.9), (0.002, 0.001)):
        calls[f"rbeta {a}, {b}"] = {"n": n, "shape1": a, "shape2": b}
    calls |= {f"{name} Rounding": call for name, call in calls.items() if name.startswith("sample")}
    calls["rexp"] = {"n": n}
    calls["rexp recycled"] = {"n": n, "rate": [3, 0.7, 1e-5]}
    seeds = (0, -5, 2**31 - 1, *range(len(calls)))
    return [
        Case(name, "stream", {"call": name.split()[0], "seed": seed, "arguments": arguments})
        for (name, arguments), seed in zip(calls.items(), seeds)
    ]


def _urns(rng: np.random.Generator) -> Iterator[Case]:
    for n, k in ((2, 8), (25, 475), (200, 1000)):
        y = rng.gamma(5, size=n).round(0 if n == 200 else 6)  # At n = 200, many ties.
        w = rng.gamma(2, size=n) * (np.arange(n) % 3 > 0) * 10.0 ** (n // 25 % 3 - 1)
        yield Case(f"polyap n={n}", "draws", {"call": "polyap", "ysamp": y, "k": k})
        weighted = {"call": "wtpolyap", "ysamp": y, "wts": w, "k": k}
        yield Case(f"wtpolyap n={n}, zero weights", "draws", weighted)
    y = np.arange(8.0) ** 2
    yield Case("polyap n=8", "urn distribution", {"call": "polyap", "ysamp": y, "k": 32})
    weighted = {"call": "wtpolyap", "ysamp": y, "wts": np.arange(8) / 2, "k": 32}
    yield Case("wtpolyap n=8", "urn distribution", weighted)


def _polytope(n: int, rng: np.random.Generator) -> tuple[dict[str, Any], Floats]:
    """Constraints in the form that R needs, and a point inside. Ties, and a redundant row."""
    p = rng.dirichlet(np.full(n, 30.0))
    x = rng.integers(1, 9, (3, n)).astype(float)
    A1 = np.vstack([np.ones(n), x[0], x[0] + 2][: 1 if n == 2 else 2 if n < 25 else 3])
    A2, A3 = np.vstack([x[1], 2 * x[1], -np.eye(n)]), x[2:]
    b2 = np.concatenate([A2[:2] @ p + [0.1, 0.5], np.zeros(n)])
    return {"A1": A1, "A2": A2, "A3": A3, "b1": A1 @ p, "b2": b2, "b3": A3 @ p - 0.3}, p


def _walks(rng: np.random.Generator) -> Iterator[Case]:
    for n in (2, 6, 25, 80, 200):
        rows, p = _polytope(n, rng)
        y = rows["A2"][0] + rng.normal(size=n)
        plain = {**rows, "A1": rows["A1"][:2], "b1": rows["b1"][:2], "A3": None, "b3": None}
        plain |= {"A2": rows["A2"][:2], "b2": rows["b2"][:2]}
        yield Case(f"feasible n={n}", "feasible", {**plain, "eps": 0.1 / n})
        mean = {"call": "constrppmn", **rows, "initsol": p, "ysamp": y}
        yield Case(f"constrppmn n={n}", "steps", {**mean, "reps": 100, "burnin": n // 25})
        vectors = {"call": "constrppprob", **rows, "initsol": p}
        yield Case(f"constrppprob n={n}", "steps", {**vectors, "step": 20, "k": 5})
        if n in (6, 25):
            long = {"reps": 8000 * n * n, "burnin": 5000}
            yield Case(f"constrppmn n={n}", "distribution", {**mean, **long})
        if n == 6:
            yield Case("constrppprob n=6", "distribution", {**vectors, "step": 20, "k": 50_000})
    none = {"A1": [[1, 1, 1], [1, 2, 3]], "b1": [1, 4], "eps": 0.01}
    yield Case("feasible, no solution", "feasible", none)


def _hitruns(rng: np.random.Generator) -> Iterator[Case]:
    for n, alpha in ((2, 3.0), (6, 0.7), (25, 2.5), (200, 0.8)):
        x = rng.integers(1, 9, n)
        rows: dict[str, Any] = {"a1": [np.eye(n)[0] - np.eye(n)[1]], "b1": [0]}
        if n > 2:
            rows |= {"a2": [x, 2 * x], "b2": ["9/2", "9"]}
        yield Case(f"hitrun n={n}, alpha={alpha}", "replay", {"alpha": np.full(n, alpha), **rows})
    long = {"call": "hitrun", "nbatch": 60_000, "nspac": 40}
    mean = {"a1": [[1, -1, 0, 0, 0]], "b1": [0], "a2": [[1, 2, 3, 4, 5]], "b2": ["5/2"]}
    for alpha in (0.7, 4.0):
        inputs = {**long, "alpha": np.full(5, alpha), **mean}
        yield Case(f"hitrun n=5, alpha={alpha}", "distribution", inputs)
    implied = {
        "a1": [[1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0], [0, 0, 1, 0, 0, 1]],
        "b1": ["1/2", "3/10", "1/5"],
        "alpha": [20, 10, 10, 25, 15, 20],
    }
    yield Case("hitrun n=6, implied equalities", "distribution", {**long, **implied})
    units = np.arange(1, 11)
    helped = {"a1": [1 * (units <= 5)], "b1": ["1/2"], "a2": [units], "b2": ["11/2"]}
    problems: dict[str, dict[str, Any]] = {
        "n=4, no constraints": {"alpha": [2, 0.5, 1, 3]},
        "n=4, a fixed unit": {"alpha": [2, 2, 2, 2], "a2": [[0, 1, 0, 0]], "b2": ["1/5"]},
        "n=6, implied equalities": implied,
        "n=10, R's help page": {"alpha": np.full(10, 2.3), **helped},
    }
    for name, problem in problems.items():
        yield Case(
            f"hitrun {name}", "steps", {"call": "hitrun", **problem, "nbatch": 5, "blen": 20}
        )
    batched = {"call": "hitrun", **problems["n=10, R's help page"], "nbatch": 60_000, "blen": 50}
    yield Case("hitrun n=10, blen=50", "distribution", batched)


def polyapost_cases() -> list[Case]:
    rng = np.random.default_rng(SEED)
    return [*_urns(rng), *_walks(rng), *_hitruns(rng)]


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


def survey_cases() -> list[Case]:
    return [*_schools(), *_generated()]
