"""Hold docs/from-r.md to its claim: its R block and the Python block after it agree."""

from __future__ import annotations

import contextlib
import io
import re
from pathlib import Path
from typing import Any

from polyapost_py.compat import Check, same_numbers
from polyapost_py.compat.session import evaluate

from .case import Case

PAGE = Path(__file__).parents[1] / "docs" / "from-r.md"


def _blocks() -> tuple[str, str]:
    page = PAGE.read_text(encoding="utf-8")
    return re.findall(r"```r\n(.*?)```.*?```python\n(.*?)```", page, re.S)[0]


def cases() -> list[Case]:
    """The page shows "subbootstrap", and must hold for "bootstrap" too."""
    script = _blocks()[0]
    return [
        Case(kind, "workflow", {"script": script.replace('"subbootstrap"', f'"{kind}"')})
        for kind in ("subbootstrap", "bootstrap")
    ]


def observe(case: Case) -> dict[str, Any]:
    script = f"capture.output(suppressMessages({{\n{case.inputs['script']}\n}}))"
    return evaluate(f"{script}\nlist(means = means, following = runif(2))", "polyapost")


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    ours: dict[str, Any] = {}
    code = _blocks()[1].replace('"subbootstrap"', f'"{case.name}"')
    with contextlib.redirect_stdout(io.StringIO()):
        exec(code, ours)
    ours["following"] = ours["r"].runif(2)
    return [same_numbers(ours[k], v, 1e-9, case=case.name, measure=k) for k, v in theirs.items()]
