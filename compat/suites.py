"""The comparisons with each R package."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from polyapost_py.compat.equivalence import Check

from . import (
    design_checks,
    estimated_checks,
    model_checks,
    polyapost_cases,
    polyapost_checks,
    replicate_checks,
    stream_checks,
    survey_checks,
    tutorial_checks,
    workflow_checks,
)
from .case import Case


class Suite(NamedTuple):
    """The R package, the inputs, R's answer to one of them, and the check of ours against it."""

    package: str
    cases: Callable[[], list[Case]]
    observe: Callable[[Case], dict[str, Any]]
    check: Callable[[Case, dict[str, Any]], list[Check]]


SUITES = {
    "stream": Suite("base", stream_checks.cases, stream_checks.observe, stream_checks.check),
    "polyapost": Suite(
        "polyapost", polyapost_cases.cases, polyapost_checks.observe, polyapost_checks.check
    ),
    "survey": Suite("survey", survey_checks.cases, survey_checks.observe, survey_checks.check),
    "designs": Suite("survey", design_checks.cases, design_checks.observe, design_checks.check),
    "replicates": Suite(
        "survey", replicate_checks.cases, replicate_checks.observe, replicate_checks.check
    ),
    "models": Suite("survey", model_checks.cases, model_checks.observe, model_checks.check),
    "estimated": Suite(
        "svrep",
        estimated_checks.calibration_cases,
        estimated_checks.observe_calibration,
        estimated_checks.check_calibration,
    ),
    "pooling": Suite(
        "mitools",
        estimated_checks.pooling_cases,
        estimated_checks.observe_pooling,
        estimated_checks.check_pooling,
    ),
    "tutorial": Suite(
        "polyapost", tutorial_checks.cases, tutorial_checks.observe, tutorial_checks.check
    ),
    "workflow": Suite(
        "polyapost", workflow_checks.cases, workflow_checks.observe, workflow_checks.check
    ),
}
