"""The comparisons with each R package."""

from __future__ import annotations

from polyapost_py.compat.suites import INSTALLED, Suite

from . import (
    course_checks,
    design_checks,
    estimated_checks,
    formula_checks,
    inequality_checks,
    installed_cases,
    model_checks,
    nchs_checks,
    pooled_test_checks,
    replicate_checks,
    weighting_checks,
    workflow_checks,
)

SUITES = {
    "stream": INSTALLED["stream"]._replace(cases=installed_cases.stream_cases),
    "polyapost": INSTALLED["polyapost"]._replace(cases=installed_cases.polyapost_cases),
    "survey": INSTALLED["survey"]._replace(cases=installed_cases.survey_cases),
    "designs": Suite("survey", design_checks.observe, design_checks.check, design_checks.cases),
    "replicates": Suite(
        "survey", replicate_checks.observe, replicate_checks.check, replicate_checks.cases
    ),
    "inequality": Suite(
        "convey", inequality_checks.observe, inequality_checks.check, inequality_checks.cases
    ),
    "nchs": Suite("surveytable", nchs_checks.observe, nchs_checks.check, nchs_checks.cases),
    "models": Suite("survey", model_checks.observe, model_checks.check, model_checks.cases),
    "formulas": Suite("survey", formula_checks.observe, formula_checks.check, formula_checks.cases),
    "estimated": Suite(
        "svrep",
        estimated_checks.observe_calibration,
        estimated_checks.check_calibration,
        estimated_checks.calibration_cases,
    ),
    "weighting": Suite(
        "svrep", weighting_checks.observe, weighting_checks.check, weighting_checks.cases
    ),
    "pooling": Suite(
        "mitools",
        estimated_checks.observe_pooling,
        estimated_checks.check_pooling,
        estimated_checks.pooling_cases,
    ),
    "pooled_tests": Suite(
        "mitml", pooled_test_checks.observe, pooled_test_checks.check, pooled_test_checks.cases
    ),
    "course": Suite("polyapost", course_checks.observe, course_checks.check, course_checks.cases),
    "workflow": Suite(
        "polyapost", workflow_checks.observe, workflow_checks.check, workflow_checks.cases
    ),
}

LONG_RUNS = {"formulas": [formula_checks.LONG_RUN]}
"""By suite, the cases that are too large to record, and are only put to live R."""
