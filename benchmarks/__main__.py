"""``python -m benchmarks``: print the tables of docs/benchmarks.md."""

from __future__ import annotations

import argparse
from pathlib import Path

from . import drop_in, sampler, surveys
from .timing import machine

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", choices=("drop_in", "sampler", "surveys"))
    parser.add_argument("--plot", type=Path, help="where to save the plot of speed against n")
    options = parser.parse_args()
    print(machine())
    parts = {
        "drop_in": drop_in.main,
        "sampler": lambda: sampler.main(options.plot),
        "surveys": surveys.main,
    }
    for name, run in parts.items():
        if options.only in (None, name):
            run()
