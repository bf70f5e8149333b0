"""Check this installation against R's recorded answers, and against R itself if it is there.

Exits 0 if every check is equivalent, 1 if not, and 2 under --live if R or a package is missing.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tqdm import tqdm

from . import session
from .records import record
from .suites import ANSWERS, INSTALLED, Suite, read_answers
from .suites.case import Case
from .suites.polyapost_checks import SEED
from .verdicts import DIFFERENT, Check, Checks, table


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m polyapost_py.compat", description=__doc__)
    parser.add_argument("--only", choices=INSTALLED, help="run this suite alone")
    parser.add_argument(
        "--live",
        action=argparse.BooleanOptionalAction,
        help="insist on calling R, or never call it (default: call it if it is installed)",
    )
    parser.add_argument(
        "--save",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="write the record to this .html or .json file; may be repeated",
    )
    return parser


def _run(suite: Suite, answers: list[tuple[Case, Any]], title: str) -> Iterator[Check]:
    """Hold ours to each answer. Where that is None, R is asked for it."""
    for case, theirs in tqdm(answers, title, leave=False, disable=None):
        try:
            checks = suite.check(case, suite.observe(case) if theirs is None else theirs)
        except Exception as error:  # A broken installation must still get its report.
            failure = Check(case.name, "runs", math.inf, math.inf, 0, DIFFERENT)
            checks = [failure.detailed(f"{type(error).__name__}: {error}", None)]
        yield from (check._replace(case=f"{title}: {check.case}") for check in checks)


def main(arguments: list[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    for path in options.save:
        if path.suffix.lower() not in (".html", ".json") or not path.parent.is_dir():
            parser.error(f"cannot save {path}: give a .html or .json file in a folder that exists")
    suites = {name: suite for name, suite in INSTALLED.items() if options.only in (None, name)}
    not_live = {
        name: "--no-live was given" if options.live is False else session.missing(suite.package)
        for name, suite in suites.items()
    }
    if options.live and any(not_live.values()):
        print(f"Cannot compare: {next(filter(None, not_live.values()))}.", file=sys.stderr)
        return 2

    checks = Checks()
    versions: dict[str, str] = {}
    seeds: dict[str, int] = {}
    files = {f"{name}.jsonl": ANSWERS / f"{name}.jsonl" for name in suites}
    for name, suite in suites.items():
        recorded_by, answers = read_answers(files[f"{name}.jsonl"])
        versions |= {f"{program}, recorded": version for program, version in recorded_by.items()}
        seeds |= {c.label: c.inputs["seed"] for c, _ in answers if "seed" in c.inputs}
        if name == "polyapost":
            seeds |= {"polyapost": SEED, "polyapost, our side of a distribution": SEED + 1}
        runs: dict[str, list[tuple[Case, Any]]] = {f"{name}, recorded": answers}
        if not not_live[name]:  # R takes minutes over the long runs.
            runs[f"{name}, live"] = [(c, None) for c, _ in answers if "distribution" not in c.kind]
            versions |= session.versions(suite.package)
        for title, pairs in runs.items():
            found = list(_run(suite, pairs, title))
            print(f"{title}: {sum(c.passed for c in found)} of {len(found)} checks passed")
            checks += found
        if not_live[name]:
            print(f"{name}, live: not run, because {not_live[name]}")

    document = record(
        checks, title="Check of an installation", seeds=seeds, inputs=files, versions=versions
    )
    for path in options.save:
        document.save(path)
    if not document.passed:
        print(f"\n{table(check for check in checks if not check.passed)}")
    print("\n" + "\n".join(f"{name}: {version}" for name, version in document.versions.items()))
    print(f"\nVerdict: {document.verdict}")
    return int(not document.passed)


if __name__ == "__main__":
    sys.exit(main())
