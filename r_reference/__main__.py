"""Record R's answers, each number at full precision. Needs R, polyapost, survey and rpy2."""

from __future__ import annotations

import json
import sys

import numpy as np

from compat.suites import SUITES
from polyapost_py.compat.session import r_versions
from polyapost_py.compat.suites import ANSWERS, INSTALLED, LONGEST_LINE

from . import path


def record(name: str) -> None:
    suite = SUITES[name]
    lines: list[object] = [{"versions": r_versions(suite.package)}]
    lines += [{**case._asdict(), "output": suite.observe(case)} for case in suite.cases()]
    text = [
        json.dumps(x, default=lambda a: np.asarray(a).tolist(), separators=(",", ":"))
        for x in lines
    ]
    path(name).write_text("\n".join(text) + "\n", encoding="utf-8")
    if name in INSTALLED:
        short = "".join(f"{line}\n" for line in text if len(line) <= LONGEST_LINE)
        (ANSWERS / path(name).name).write_text(short, encoding="utf-8")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or SUITES:
        record(chosen)
