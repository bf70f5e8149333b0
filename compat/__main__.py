"""``python -m compat``: compare with live R. Exits 1 on a mismatch, and 2 if R is missing."""

from __future__ import annotations

import argparse
import sys

from tqdm import tqdm

from polyapost_py.compat.session import missing, r_versions
from polyapost_py.compat.verdicts import Check, table

from . import long_runs
from .suites import LONG_RUNS, SUITES


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m compat", description=__doc__)
    parser.add_argument("--only", choices=SUITES, help="run this suite alone")
    only = parser.parse_args(arguments).only
    suites = {only: SUITES[only]} if only else SUITES
    for name in () if only else ("inequality", "nchs"):  # They need packages that Debian lacks.
        if reason := missing(SUITES[name].package):
            print(f"Leaving out the suite {name}: {reason}.", file=sys.stderr)
            suites = {other: suite for other, suite in suites.items() if other != name}
    packages = [suite.package for suite in suites.values()]
    for reason in filter(None, map(missing, packages)):
        print(f"Cannot compare: {reason}.", file=sys.stderr)
        return 2

    checks: list[Check] = []
    for title, suite in suites.items():
        cases = [*suite.cases(), *LONG_RUNS.get(title, [])]
        for case in tqdm(cases, title, leave=False, disable=None):
            checks += suite.check(case, suite.observe(case))
    if "polyapost" in suites:
        checks += long_runs.against_live_r()
    print(", ".join(f"{name}: {v}" for name, v in r_versions(*packages).items()), end="\n\n")
    print(table(checks))
    failed = sum(not check.passed for check in checks)
    print(f"\n{len(checks) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
