"""One document that records a comparison, for a reader who did not run it."""

from __future__ import annotations

import hashlib
import html
import json
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

from ..errors import InputError, InputTypeError
from . import session
from .values import fingerprint
from .verdicts import (
    DIFFERENT,
    EQUIVALENT,
    UNDECIDED,
    Check,
    Checks,
    figures,
    flatten,
    html_list,
    html_rows,
    omissions,
    remark,
    table,
)

FORMAT = 1
"""The format of the JSON. It goes up when a key is removed or changes its meaning."""

_STYLE = """
body { font-family: sans-serif; margin: 2em; }
table { border-collapse: collapse; }
th, td { border-bottom: 1px solid #ccc; padding: 0.2em 0.8em; text-align: left; }
p { max-width: 50em; }
"""

_VERDICTS = {
    DIFFERENT: "The difference is beyond the margin, by more than chance would explain.",
    UNDECIDED: "There were too few draws to tell. This is not a pass.",
    EQUIVALENT: "The bound is within the margin.",
}

_GUIDE = """\
Each check compares two results: ours, from Python, and theirs, as a rule from R. Its difference \
is the largest that was seen, and its margin the largest that passes, both in its unit.
A check with no draws compares the numbers one by one, and its bound is its difference.
A check with draws compares two random samples. Its bound adds the error of simulation, so that a \
true difference beyond the margin passes with a chance of at most 1 less the level. It takes the \
mean, the standard deviation (sd) or a tail point of each column; or the share of draws up to a \
value, in each column (shape, by share) or in combinations of the columns (joint)."""

_LIMITS = """\
Only the results in the table were compared. They say nothing of other inputs.
Draws are not compared by their order, nor in every combination of their columns."""


@dataclass(frozen=True, repr=False)
class Record:
    """The result of `record`. It is true only if every check is equivalent.

    Attributes
    ----------
    title : str
    checks : Checks
    date : str
        When the record was made, in UTC, as in ISO 8601.
    versions, seeds, inputs : dict
        By name: the versions on both sides, the seeds, and the SHA-256 of each input.
    """

    title: str
    checks: Checks
    date: str
    versions: dict[str, str]
    seeds: dict[str, int]
    inputs: dict[str, str]

    @property
    def passed(self) -> bool:
        return self.checks.passed

    @property
    def verdict(self) -> str:
        """The worst verdict of any check."""
        if self.passed:
            return EQUIVALENT
        return DIFFERENT if any(c.verdict == DIFFERENT for c in self.checks) else UNDECIDED

    def to_json(self) -> str:
        """The record as JSON, in which an infinite figure is null."""
        document = {"format": FORMAT, "title": self.title, "verdict": self.verdict}
        document |= {"passed": self.passed, "date": self.date, "versions": self.versions}
        document |= {"seeds": self.seeds, "inputs": self.inputs}
        document["checks"] = [_as_json(check) for check in self.checks]
        return json.dumps(document, indent=2, allow_nan=False) + "\n"

    def to_html(self) -> str:
        """The record as a page that needs no other file."""
        return (
            f'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
            f"<title>{html.escape(self.title)}</title>\n<style>{_STYLE}</style>\n</head>\n"
            f"<body>\n{self._repr_html_()}\n</body>\n</html>\n"
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record to a file whose name ends in .html or .json."""
        path, writers = Path(path), {".html": self.to_html, ".json": self.to_json}
        if path.suffix.lower() not in writers:
            raise InputError(f"path is {str(path)!r}; its name must end in .html or .json.")
        path.write_text(writers[path.suffix.lower()](), encoding="utf-8")

    def _conclusion(self) -> str:
        count = sum(check.passed for check in self.checks)
        return f"Verdict: {self.verdict}. {count} of {len(self.checks)} checks passed."

    def _repr_html_(self) -> str:
        numbered = list(enumerate(self.checks, 1))
        ranks = {DIFFERENT: 0, EQUIVALENT: 2}
        worst_first = sorted(numbered, key=lambda pair: ranks.get(pair[1].verdict, 1))
        headings = "check", "verdict", *Check._fields[:5], "unit", "draws", "level", "worst at"
        hashes = [(k, *check.hashes) for k, check in numbered if check.hashes]
        sections = {
            "Checks": html_rows([_as_row(*pair) for pair in worst_first], headings),
            "What was not compared": html_list(omissions(self.checks) + _LIMITS.splitlines()),
            "How to read the checks": html_list(_GUIDE.splitlines())
            + html_rows(_VERDICTS.items(), ("verdict", "meaning")),
            "Versions": _listed(self.versions.items(), "name", "version"),
            "Seeds": _listed(self.seeds.items(), "name", "seed"),
            "Inputs": _listed(self.inputs.items(), "name", "SHA-256"),
            "SHA-256 of what was compared": _listed(hashes, "check", "ours", "theirs"),
        }
        parts = [
            f"<h1>{html.escape(self.title)}</h1>\n<p><strong>{self._conclusion()}</strong></p>",
            f"<p>Made by polyapost_py on {self.date}, in format {FORMAT}.</p>",
        ]
        return "\n".join(parts + [f"<h2>{name}</h2>\n{body}" for name, body in sections.items()])

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __bool__(self) -> bool:
        return bool(self.checks)

    def __repr__(self) -> str:
        return f"{self.title}\n\n{table(self.checks)}\n\n{self._conclusion()}"


def _listed(rows: Any, *headings: str) -> str:
    return html_rows(rows, headings) if len(rows) else "<p>None were given.</p>"


def _as_row(number: int, check: Check) -> tuple[Any, ...]:
    unit, draws, level, *_ = check.scope
    counts = " against ".join("a summary" if n is None else f"{n:,}" for n in draws or ())
    named = number, check.verdict, check.case, check.measure
    return (*named, *figures(check, 3), unit, counts, level or "", remark(check))


def _as_json(check: Check) -> dict[str, Any]:
    sizes = {"difference": check.difference, "bound": check.bound, "margin": check.margin}
    return {
        "case": str(check.case),
        "measure": str(check.measure),
        **{name: float(x) if math.isfinite(x) else None for name, x in sizes.items()},
        "verdict": check.verdict,
        "where": check.where,
        **check.scope._asdict(),
        "hashes": check.hashes and dict(zip(("ours", "theirs"), check.hashes)),
    }


def _by_name(given: Any, name: str, example: str) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputTypeError(f"{name} must be a dict, such as {example}.")
    return {str(key): value for key, value in (given or {}).items()}


def _hash_of_input(name: str, value: Any) -> str:
    if isinstance(value, os.PathLike):
        return hashlib.sha256(Path(value).read_bytes()).hexdigest()
    try:
        return fingerprint(value)
    except (InputError, InputTypeError) as error:
        raise InputTypeError(
            f"inputs[{name!r}] cannot be hashed: {error} Give arrays, tables, text or a Path."
        ) from None


def record(
    checks: Check | Iterable[Any],
    *,
    title: str = "Comparison of polyapost_py with R",
    seeds: Mapping[str, int] | None = None,
    inputs: Mapping[str, Any] | None = None,
    versions: Mapping[str, str] | None = None,
) -> Record:
    """Gather checks into one document, with the date and the versions on both sides.

    Parameters
    ----------
    checks
        One check, a list of them, or a list of both.
    title : str
    seeds : dict, optional
        The seeds that were used, by name.
    inputs : dict, optional
        The data that went in, by name: arrays, tables, code, or a `pathlib.Path` for a file. Only
        their hashes are kept. Those of what each check compared are kept in any case.
    versions : dict, optional
        The versions of R and its packages, if R's answers were made elsewhere. The default is
        this machine's, from `versions`.

    Examples
    --------
    >>> from polyapost_py import compat
    >>> check = compat.same_numbers([1, 2], [1, 2])
    >>> compat.record(check, seeds={"urn": 313}, versions={"R": "4.2.2"}).passed
    True
    """
    found = Checks(flatten(checks))
    if len(found) == 0:
        raise InputError("There are no checks to record.")
    seeds = _by_name(seeds, "seeds", '{"urn": 313}')
    for name, seed in seeds.items():
        if not isinstance(seed, numbers.Integral):
            raise InputTypeError(f"seeds[{name!r}] is {seed!r}; give a whole number.")
    hashes = {
        name: _hash_of_input(name, value)
        for name, value in _by_name(inputs, "inputs", '{"y": y}').items()
    }
    stated = {name: str(v) for name, v in _by_name(versions, "versions", '{"R": "4.2.2"}').items()}
    both = session.versions() if versions is None else session.python_versions() | stated
    date = datetime.now(timezone.utc).isoformat(timespec="seconds")
    return Record(title, found, date, both, {k: int(seed) for k, seed in seeds.items()}, hashes)
