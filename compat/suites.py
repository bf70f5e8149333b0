"""The comparisons with each R package."""

from __future__ import annotations

from polyapost_py.compat.suites import INSTALLED, Suite

from . import (
    design_checks,
    estimated_checks,
    formula_checks,
    inequality_checks,
    model_checks,
    nchs_checks,
    pooled_test_checks,
    replicate_checks,
    tutorial_checks,
    weighting_checks,
    workflow_checks,
)

SUITES = {
    **INSTALLED,
    "designs": Suite("survey", design_checks.cases, design_checks.observe, design_checks.check),
    "replicates": Suite(
        "survey", replicate_checks.cases, replicate_checks.observe, replicate_checks.check
    ),
    "inequality": Suite(
        "convey", inequality_checks.cases, inequality_checks.observe, inequality_checks.check
    ),
    "nchs": Suite("surveytable", nchs_checks.cases, nchs_checks.observe, nchs_checks.check),
    "models": Suite("survey", model_checks.cases, model_checks.observe, model_checks.check),
    "formulas": Suite("survey", formula_checks.cases, formula_checks.observe, formula_checks.check),
    "estimated": Suite(
        "svrep",
        estimated_checks.calibration_cases,
        estimated_checks.observe_calibration,
        estimated_checks.check_calibration,
    ),
    "weighting": Suite(
        "svrep", weighting_checks.cases, weighting_checks.observe, weighting_checks.check
    ),
    "pooling": Suite(
        "mitools",
        estimated_checks.pooling_cases,
        estimated_checks.observe_pooling,
        estimated_checks.check_pooling,
    ),
    "pooled_tests": Suite(
        "mitml", pooled_test_checks.cases, pooled_test_checks.observe, pooled_test_checks.check
    ),
    "tutorial": Suite(
        "polyapost", tutorial_checks.cases, tutorial_checks.observe, tutorial_checks.check
    ),
    "workflow": Suite(
        "polyapost", workflow_checks.cases, workflow_checks.observe, workflow_checks.check
    ),
}

LONG_RUNS = {"formulas": [formula_checks.LONG_RUN]}
"""By suite, the cases that are too large to record, and are only put to live R."""
