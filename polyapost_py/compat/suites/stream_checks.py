"""`RStream` against base R's generators."""

from __future__ import annotations

from typing import Any

import polyapost_py as pp

from .. import bridge
from ..exact import same_numbers
from ..session import from_r, function
from ..verdicts import Check
from .case import Case

_KEPT = 20
"""Only the last values are kept: they come out right only if all before them did."""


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
