"""``python -m scoreboard``: print the tables of docs/coverage.md and docs/scoreboard.md."""

from __future__ import annotations

import argparse
import functools
import re
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from . import missing, nonresponse, populations, report, rules, sizes, trials


def _run(
    run: Callable[..., pd.DataFrame], pool: Executor, options: argparse.Namespace
) -> list[Any]:
    names = [n for n in populations.NAMES if (n in populations.HELD_OUT) == options.held_out]
    everything = trials.everything(tuple(names))
    chosen = [
        t for t in everything if re.search(options.only, f"{t.design}/{t.known}/{t.population}")
    ]
    tables = pool.map(functools.partial(run, samples=options.replicates), chosen)
    return list(tqdm(tables, total=len(chosen), disable=None))


def _scoreboard(pool: Executor, options: argparse.Namespace) -> None:
    results = pd.concat(_run(trials.run, pool, options), ignore_index=True)
    if options.csv:
        results.to_csv(options.csv, index=False, float_format="%.5g")
    summary = report.summarise(results)
    print(report.headline(summary), report.markdown(summary), sep="\n\n")
    if options.plot:
        report.plot(results, options.plot)


def main() -> None:
    parser = argparse.ArgumentParser("python -m scoreboard", description=__doc__)
    parser.add_argument("--replicates", type=int, default=200, help="samples from each population")
    parser.add_argument("--only", default="", help="a pattern for 'design/known/population'")
    parser.add_argument(
        "--held-out", action="store_true", help="the populations that were kept aside"
    )
    parser.add_argument("--rules", action="store_true", help="switch each rule off in turn")
    parser.add_argument("--tests", action="store_true", help="the sizes of tests")
    parser.add_argument("--missing", action="store_true", help="missing values")
    parser.add_argument("--nonresponse", action="store_true", help="weighting for nonresponse")
    parser.add_argument("--plot", type=Path, help="where to save the picture")
    parser.add_argument("--csv", type=Path, help="where to save every population's own figures")
    options = parser.parse_args()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        if options.rules:
            print(rules.markdown(_run(rules.run, pool, options)))
        elif options.tests:
            print(f"| {sizes.HEADER} |")
            lines = pool.map(
                functools.partial(sizes.line, samples=options.replicates), sizes.DESIGNS
            )
            print("|---" * 7 + "|", *lines, sep="\n")
        elif options.missing:
            print(missing.table(options.replicates, pool))
        elif options.nonresponse:
            print(nonresponse.table(options.replicates, pool))
        else:
            _scoreboard(pool, options)


if __name__ == "__main__":
    main()
