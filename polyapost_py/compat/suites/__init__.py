"""The comparisons with R that come with the package. A checkout's ``compat/`` has more."""

from __future__ import annotations

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..verdicts import Check
from . import polyapost_checks, stream_checks, survey_checks
from .case import Case

ANSWERS = Path(__file__).with_name("answers")
"""The shorter lines of each suite's file in ``r_reference/``, which writes these too."""

LONGEST_LINE = 12_000


class Suite(NamedTuple):
    """The R package, R's answer to a case, the check of ours, and in a checkout the cases."""

    package: str
    observe: Callable[[Case], dict[str, Any]]
    check: Callable[[Case, dict[str, Any]], list[Check]]
    cases: Callable[[], list[Case]] = list


INSTALLED = {
    "stream": Suite("base", stream_checks.observe, stream_checks.check),
    "polyapost": Suite("polyapost", polyapost_checks.observe, polyapost_checks.check),
    "survey": Suite("survey", survey_checks.observe, survey_checks.check),
}


def read_answers(path: Path) -> tuple[dict[str, str], list[tuple[Case, dict[str, Any]]]]:
    """The versions that gave a file's answers, then each case with R's answer."""
    first, *lines = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return first["versions"], [
        (Case(r["name"], r["kind"], r["inputs"]), r["output"]) for r in lines
    ]
