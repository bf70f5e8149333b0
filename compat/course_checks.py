"""Hold the course to its claims: run each lesson's R in R, and its Python here."""

from __future__ import annotations

from typing import Any

import numpy as np

from docs import notebooks
from polyapost_py.compat import Check, evaluate, same_numbers

from .case import Case


def cases() -> list[Case]:
    found = []
    for path in notebooks.LESSONS:
        lesson = notebooks.read(path)
        lists = (cell["metadata"].get("same_as_r", ()) for cell in notebooks.cells(lesson))
        names = [name for listed in lists for name in listed]
        inputs = {"script": notebooks.r_script(lesson), "variables": names}
        found.append(Case(path.name, "script", inputs))
    return found


def observe(case: Case) -> dict[str, Any]:
    script = f"suppressMessages({{\n{case.inputs['script']}\n}})"
    code = f"pdf(NULL); on.exit(dev.off()); {script}\nmget(wanted)"
    return evaluate(code, "polyapost", wanted=case.inputs["variables"])


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    from docs.outputs import run_cell  # It needs Matplotlib.

    ours: dict[str, Any] = {}
    for cell in notebooks.cells(notebooks.read(notebooks.COURSE / case.name)):
        if "same_as_r" in cell["metadata"]:
            run_cell(cell, ours)
    return [
        same_numbers(np.ravel(ours[name]), np.ravel(value), 1e-9, case=case.name, measure=name)
        for name, value in theirs.items()
    ]
