"""`RStream` against base R's generators."""

from __future__ import annotations

from typing import Any

import numpy as np

import polyapost_py as pp

from .. import bridge
from ..exact import same_numbers
from ..session import from_r, function
from ..verdicts import Check
from .case import Case

_KEPT = 20
"""Only the last values are kept: they come out right only if all before them did."""


def cases() -> list[Case]:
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
    calls |= {f"{name} Rounding": own for name, own in calls.items() if name.startswith("sample")}
    calls["rexp"] = {"n": n}
    calls["rexp recycled"] = {"n": n, "rate": [3, 0.7, 1e-5]}
    seeds = (0, -5, 2**31 - 1, *range(len(calls)))
    return [
        Case(name, "stream", {"call": name.split()[0], "seed": seed, "arguments": arguments})
        for (name, arguments), seed in zip(calls.items(), seeds)
    ]


def _kind(case: Case) -> str:
    return "Rounding" if case.name.endswith("Rounding") else "Rejection"


def observe(case: Case) -> dict[str, Any]:
    bridge.set_seed(case.inputs["seed"], sample_kind=_kind(case))
    values = from_r(function(case.inputs["call"])(**case.inputs["arguments"]))
    state = bridge.random_seed()
    bridge.set_seed(None)
    return {"values": values.ravel("F")[-_KEPT:], "state": state[:_KEPT]}


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    stream = pp.RStream(case.inputs["seed"], sample_kind=_kind(case))
    values = getattr(stream, case.inputs["call"])(**case.inputs["arguments"]).ravel("F")[-_KEPT:]
    tolerance = 0 if case.inputs["call"] == "rexp" else 1e-14  # It calls no log or exp.
    return [
        same_numbers(values, theirs["values"], tolerance, relative=True, case=case.name),
        same_numbers(stream.state[:_KEPT], theirs["state"], case=case.name, measure="state"),
    ]
