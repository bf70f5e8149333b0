"""``python -m benchmarks``: print the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import polyapost_py as pp
from polyapost_py.support import jit

from . import analyses, drop_in, lesson, posterior, sampler, sizes, surveys, weighting
from .timing import machine

if __name__ == "__main__":
    options: argparse.Namespace
    parts = {
        "drop_in": drop_in.main,
        "lesson": lesson.main,
        "sampler": lambda: sampler.main(options.plot),
        "posterior": posterior.main,
        "surveys": surveys.main,
        "weighting": weighting.main,
        "analyses": analyses.main,
        "sizes": sizes.main,
    }
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--plot", type=Path, help="where to save the plot of speed against n")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pp.SurveyWarning)
    jit.UNCOMPILED_SECONDS = 0  # A first call then pays for all the compiling.
    print(machine())
    for name, run in parts.items():
        if options.only in (None, name):
            run()
