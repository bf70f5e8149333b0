"""Hold the tutorial to its claims: run its R lines in R, and its Python cells here.

A cell's metadata lists, under ``same_as_r``, the variables that must come out as R's.
"""

from __future__ import annotations

import contextlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from polyapost_py.compat import Check, same_numbers
from polyapost_py.compat.session import evaluate

from .case import Case

NOTEBOOK = Path(__file__).parents[1] / "examples" / "tutorial.ipynb"


def _cells() -> list[dict[str, Any]]:
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    return [cell for cell in cells if cell["cell_type"] == "code"]


def cases() -> list[Case]:
    lines = (line.strip() for cell in _cells() for line in cell["source"])
    script = [line.removeprefix("# R: ") for line in lines if line.startswith("# R: ")]
    names = [name for cell in _cells() for name in cell["metadata"].get("same_as_r", ())]
    return [Case("tutorial", "script", {"script": script, "variables": names})]


def observe(case: Case) -> dict[str, Any]:
    script = "\n".join(case.inputs["script"])
    code = f"pdf(NULL); on.exit(dev.off()); suppressMessages({{\n{script}\n}})\nmget(wanted)"
    return evaluate(code, "polyapost", wanted=case.inputs["variables"])


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    ours: dict[str, Any] = {}
    with contextlib.redirect_stdout(io.StringIO()):
        for cell in _cells():
            if "same_as_r" in cell["metadata"]:
                exec("".join(cell["source"]), ours)
    return [
        same_numbers(np.ravel(ours[name]), np.ravel(value), 1e-9, case=case.name, measure=name)
        for name, value in theirs.items()
    ]
