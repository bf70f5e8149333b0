"""The course's notebooks: their cells, the R that stands beside them, and their outputs.

The R is in the text, in fenced blocks. A code cell's metadata may list, under ``same_as_r``, the
variables that must come out as R's. The cells that have such a list can run without the others.
"""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

COURSE = Path(__file__).parents[1] / "course"
LESSONS = sorted(COURSE.glob("[1-9]*.ipynb"))
NOTEBOOKS = [*LESSONS, COURSE / "solutions.ipynb"]


def read(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


def cells(notebook: dict[str, Any], kind: str = "code") -> list[dict[str, Any]]:
    return [cell for cell in notebook["cells"] if cell["cell_type"] == kind]


def text_of(notebook: dict[str, Any]) -> str:
    return "\n".join("".join(cell["source"]) for cell in cells(notebook, "markdown"))


def r_script(notebook: dict[str, Any]) -> str:
    return "".join(re.findall(r"```r\n(.*?)```", text_of(notebook), re.S))


def printed_by(cell: dict[str, Any]) -> str:
    return "".join("".join(output.get("text", "")) for output in cell["outputs"])
