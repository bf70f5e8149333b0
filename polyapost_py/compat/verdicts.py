"""What a comparison returns: rows with a verdict, which are true only if they are equivalent."""

from __future__ import annotations

import html
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ..errors import InputTypeError

EQUIVALENT, DIFFERENT, UNDECIDED = "equivalent", "DIFFERENT", "UNDECIDED"

_COLOURS = {DIFFERENT: "#ffc9c9", UNDECIDED: "#ffec99"}


class _Row(NamedTuple):
    case: str
    measure: str
    difference: float
    bound: float
    margin: float
    verdict: str


class Scope(NamedTuple):
    """What a reader needs in order to judge a check."""

    unit: str = ""
    draws: tuple[int | None, int | None] | None = None
    level: float | None = None
    not_compared: str = ""
    advice: str = ""


class _Outcome:
    """How one check or a list of them is tested for truth, added to others, and shown."""

    def __bool__(self: Any) -> bool:
        # pytest cuts a failed assertion down to one short line, but shows all that was printed.
        if not self.passed and "PYTEST_CURRENT_TEST" in os.environ:
            print(table(self))
        return self.passed

    def __add__(self, other: Any) -> Checks:
        return Checks(flatten([self, other]))

    def __radd__(self, other: Any) -> Checks:
        starts_a_sum = isinstance(other, int) and other == 0
        return Checks(flatten([self] if starts_a_sum else [other, self]))

    def __repr__(self: Any) -> str:
        return table(self)

    def _repr_html_(self) -> str:
        headings, *rows = _cells(self)
        return html_rows(rows, headings) + html_list(omissions(self))


class Check(_Outcome, _Row):  # type: ignore[misc]
    """One row of a comparison. It is true only if its verdict is "equivalent".

    Attributes
    ----------
    case, measure : str
        What was compared.
    difference, bound, margin : float
        The worst difference seen, the most that the true one could be, and the most that passes.
    verdict : {"equivalent", "DIFFERENT", "UNDECIDED"}
    where : str
        The place of the worst difference, or why the two sides cannot be matched.
    hashes : pair of str, or None
        The SHA-256 of what each side gave, ours first.
    scope : named tuple
        The ``unit`` of the figures, the ``draws`` on each side, the ``level`` of the bound, what
        was ``not_compared``, and ``advice`` on how many draws would decide an undecided check.
    """

    # These are not fields of the tuple, so that a check still unpacks into six values.
    where: str = ""
    hashes: tuple[str, str] | None = None
    scope: Scope = Scope()

    def detailed(
        self, where: str, hashes: tuple[str, str] | None, scope: Scope | None = None
    ) -> Check:
        """A copy with these details."""
        copy = Check(*self)
        copy.where, copy.hashes, copy.scope = where, hashes, scope or self.scope
        return copy

    def _replace(self, **changes: Any) -> Check:  # type: ignore[misc]
        return Check(*super()._replace(**changes)).detailed(self.where, self.hashes, self.scope)

    @property
    def passed(self) -> bool:
        return self.verdict == EQUIVALENT


class Checks(_Outcome, list[Check]):  # type: ignore[misc]
    """A list of checks. It is true only if it has some, and all are "equivalent"."""

    @property
    def passed(self) -> bool:
        return len(self) > 0 and all(check.passed for check in flatten(self))

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Checks(found) if isinstance(index, slice) else found

    def __iadd__(self, other: Any) -> Checks:  # type: ignore[override]
        self.extend(other)
        return self

    def extend(self, other: Any) -> None:
        super().extend(list(flatten(other)))

    def copy(self) -> Checks:
        return Checks(self)


def flatten(checks: Any) -> Iterator[Check]:
    """Each check in one check, a list of them, or a list of both."""
    if isinstance(checks, Check):
        yield checks
    elif isinstance(checks, Iterable) and not isinstance(checks, (str, bytes)):
        for part in checks:
            yield from flatten(part)
    else:
        raise InputTypeError(
            f"{checks!r} is not a check; give what same_numbers and same_distribution return."
        )


def figures(check: Check, digits: int) -> list[str]:
    """The difference, bound and margin, with enough digits to show a bound beyond its margin."""
    while check.bound > check.margin >= float(f"{check.bound:.{digits}g}"):
        digits += 1
    return [f"{figure:.{digits}g}" for figure in check[2:5]]


def remark(check: Check) -> str:
    """Where a check is at its worst, and what would decide it."""
    return "; ".join(filter(None, (check.where, check.scope.advice)))


def omissions(checks: Any) -> list[str]:
    """A sentence for each thing that was not compared, with the cases that it concerns."""
    cases: dict[str, dict[str, None]] = {}
    for check in flatten(checks):
        if check.scope.not_compared:
            cases.setdefault(check.scope.not_compared, {})[str(check.case)] = None
    return [
        f"Not compared{' in ' if any(names) else ''}{'; '.join(filter(None, names))}: {omitted}."
        for omitted, names in cases.items()
    ]


def _cells(checks: Any) -> list[tuple[str, ...]]:
    """A row of headings, then the checks. Places are shown for those that failed."""
    rows: list[tuple[str, ...]] = [(*Check._fields, "where")]
    for c in flatten(checks):
        rows.append(
            (str(c.case), str(c.measure), *figures(c, 2), c.verdict, "" if c.passed else remark(c))
        )
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def table(checks: Check | Iterable[Any]) -> str:
    """The checks as aligned text. Give one check, a list of them, or a list of both."""
    found = list(flatten(checks))
    rows = _cells(found)
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, *omissions(found)])


def html_rows(rows: Iterable[Sequence[Any]], headings: Sequence[str]) -> str:
    """A table, in which a row whose verdict is a failure stands out."""
    lines = ["<table>", "<tr>" + "".join(f"<th>{heading}</th>" for heading in headings) + "</tr>"]
    for row in rows:
        colour = _COLOURS.get(dict(zip(headings, row)).get("verdict", ""))
        style = f' style="background: {colour}; color: black; font-weight: bold"' if colour else ""
        cells = "".join(f"<td>{html.escape(str(cell))}</td>" for cell in row)
        lines.append(f"<tr{style}>{cells}</tr>")
    return "\n".join([*lines, "</table>"])


def html_list(sentences: Iterable[str]) -> str:
    return "".join(f"\n<p>{html.escape(sentence)}</p>" for sentence in sentences)
