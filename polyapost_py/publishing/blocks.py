"""One summary as text: each row's labels, cells and footnotes, with what is hidden left out."""

from __future__ import annotations

import decimal
import math
from collections.abc import Hashable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design.labels import as_text, listing
from ..errors import DataWarning, InputError, InputTypeError
from ..intervals.estimates import FIELDS, FILE_ROUNDING
from ..intervals.shares import at_an_end, clopper_pearson, nchs_size
from ..results import rows
from ..results.rows import Subject
from ..support import checks
from ..support.checks import Bools
from ..support.notices import warn
from .exports import NESTED

HIDDEN, FLAGGED = "*", "†"

_NOT_SHOWN = *FIELDS, "note", "ess", "mcse", "rhat", "missing_information"

_COUNTS = "n counts the sampled rows, and all other figures are weighted."

_LOST_NOTES = (
    "This table has lost the notes on all its rows, such as its domain, as after pd.concat. To "
    "stack several summaries, give format_table a list of them."
)

NO_ESTIMATE, REFERENCE = "\N{EN DASH}", "Reference"

_MOST_DIGITS = 300

_HALF_UP = decimal.Context(prec=3 * _MOST_DIGITS, rounding=decimal.ROUND_HALF_UP)

_NCHS = "NCHS's standard for proportions (Parker and others, 2017)"

# The standard's limits: on the effective sample size, on the interval's width, on that width over
# the proportion, and on the degrees of freedom.
_LEAST_SIZE, _NARROW, _WIDE, _RELATIVELY_WIDE, _LEAST_DF = 30, 0.05, 0.30, 1.3, 8

Findings = dict[str, Bools]
"""For each footnote that says what is wrong, the rows of a table that it is about."""


class Block(NamedTuple):
    labels: pd.DataFrame
    columns: pd.DataFrame
    """The estimates are in the column "", and the rows' footnotes in "note"."""
    general: list[str]
    """The notes on all its rows."""
    symbols: list[str]
    """What its asterisks and daggers mean."""
    described: bool
    measure: str = "Estimate"
    variables: frozenset[str] = frozenset()


def _number_text(value: float, digits: int) -> str:
    """A half goes away from 0, whatever its last bits. A figure that rounds to 0 has no sign."""
    if not np.isfinite(value):
        return "?"
    exact = decimal.Decimal(repr(round(float(value), digits + 7)))
    rounded = _HALF_UP.quantize(exact, decimal.Decimal(f"1e{-digits}"))
    return f"{_HALF_UP.plus(rounded):,.{max(digits, 0)}f}"


def _p_value_text(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else _number_text(p, 3)


def _figure_text(value: float, whole: bool) -> str:
    """Two decimal places, or more to show two digits."""
    digits = max(2, 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < np.inf else 2
    return f"{value:.1e}" if digits > 6 else _number_text(value, 0 if whole else digits).strip("?")


def _decimal_places(digits: Any, figures: pd.DataFrame, names: pd.Series) -> list[int]:
    """By default, those that show two digits of the usual distance from a statistic's estimate to
    its nearer limit; and at least one, if some estimate is below 1."""
    size = figures["value"].abs()
    sides = figures[["lower", "upper"]].sub(figures["value"], axis=0).abs()
    margins = sides.where(sides.gt(FILE_ROUNDING * size + 1e-12, axis=0)).min(axis=1)
    usual = margins.fillna(size / 10).groupby(names).transform("median")
    least = size.between(1e-12, 1, "neither").groupby(names).transform("max").astype(int)
    automatic = (1 - np.floor(np.log10(usual.where(usual > 0, 1)))).clip(least, 10).astype(int)
    if digits is None:
        return list(automatic)
    stated = digits if isinstance(digits, Mapping) else dict.fromkeys(names, digits)
    if unknown := set(map(as_text, stated)) - set(names):
        raise InputError(f"digits has {listing(unknown)}; the table has {listing(names.unique())}.")
    stated = {as_text(name): checks.count(count, "digits", -15) for name, count in stated.items()}
    if max(stated.values(), default=0) > _MOST_DIGITS:
        raise InputError(f"digits is {max(stated.values())}; give at most {_MOST_DIGITS}.")
    return [stated.get(name, count) for name, count in zip(names, automatic)]


def _estimate_text(pattern: str, figures: Mapping[Any, float], digits: int) -> str:
    if np.isnan(figures["value"]):
        return NO_ESTIMATE
    texts = {
        name: _number_text(value, digits if name in FIELDS else 0)
        for name, value in figures.items()
    }
    try:
        text = pattern.format(**texts)
    except (LookupError, ValueError, AttributeError, TypeError):
        fields = ", ".join(f"{{{name}}}" for name in figures)
        raise InputError(f"cell is {pattern!r}; it can hold only {fields}.") from None
    return texts["value"] if np.isnan([figures["lower"], figures["upper"]]).all() else text


def _users_figures(table: pd.DataFrame) -> list[Hashable]:
    """Columns of numbers that were added to it. After `reset_index`, they come after its own."""
    later = table.columns[list(table.columns).index("value") :]
    return [name for name in rows.label_columns(table).select_dtypes("number") if name in later]


class Verdict(NamedTuple):
    unreliable: Findings
    doubtful: Findings
    """Rows that pass, but that the rule wants a reader or a reviewer to be told of."""
    remarks: list[str]


@np.errstate(divide="ignore", invalid="ignore")
def _by_nchs(table: pd.DataFrame) -> Verdict:
    """It goes by its own 95% interval, whichever the table shows."""
    sizes = rows.sizes_of(table)
    n, df, whole = (sizes[name].to_numpy() for name in ("n", "design_df", "whole"))
    is_share = np.isfinite(whole)
    if not is_share.any():
        raise InputError(
            f"{_NCHS} is for shares and percentages, and this table has none. Give a count or a "
            'coefficient of variation instead, as in {"n": 30, "cv": 0.3}.'
        )
    p, se = (table[name].to_numpy(float) / whole for name in ("value", "se"))
    size = nchs_size(p, se, n, df, 0.95, np.asarray(sizes.get("unit_variance", p * (1 - p))))
    lower, upper = clopper_pearson(p, size, 0.95)
    width = upper - lower
    passes = (size >= _LEAST_SIZE) & (width < _WIDE)
    passes &= (width <= _NARROW) | (width <= _RELATIVELY_WIDE * p)
    complement_fails = (width > _NARROW) & (width > _RELATIVELY_WIDE * (1 - p))
    review = (
        f"It has under {_LEAST_DF} degrees of freedom, or is 0 or 100%, so NCHS's standard calls "
        "for a statistician's review."
    )
    doubtful = {
        review: passes & ((df < _LEAST_DF) | at_an_end(p)),
        "Its complement does not meet NCHS's standard.": passes & complement_fails,
    }
    remarks = [] if is_share.all() else [f"{_NCHS} was applied to the shares alone."]
    return Verdict({f"It does not meet {_NCHS}.": is_share & ~passes}, doubtful, remarks)


def _read_limits(rule: Any, name: str) -> Mapping[str, Any]:
    if isinstance(rule, Mapping) and rule:
        return rule
    if isinstance(rule, Real) and not isinstance(rule, bool):
        return {"n": rule} if isinstance(rule, Integral) else {"cv": rule}
    raise InputTypeError(
        f'{name} is {rule!r}; give "nchs", or limits as in {{"n": 30, "cv": 0.3}}.'
    )


def _judged(table: pd.DataFrame, rule: Any, name: str) -> Verdict:
    """``name`` is the argument that gave the rule."""
    if rule is None:
        return Verdict({}, {}, [])
    if isinstance(rule, str):
        checks.choice(rule.lower(), name, ("nchs",))
        return _by_nchs(table)
    found = {}
    for measure, limit in _read_limits(rule, name).items():
        limit = float(checks.positive(limit, f"The limit in {name}", 1)[0])
        if checks.choice(measure, f"A key of {name}", ("n", "cv")) == "n":
            only_column = "n" in table and rows.ATTRIBUTE not in table.attrs
            n = (table if only_column else rows.sizes_of(table, ["n"]))["n"].to_numpy(float)
            n = (
                np.minimum(n, table["n"].to_numpy(float))
                if "n" in rows.figure_columns(table)
                else n
            )
            reason = (
                f"It, or a group that it compares, rests on fewer than {limit:g} sampled units."
            )
            found[reason] = n < limit
            continue
        if limit > 2:
            raise InputError(f"{name} has a cv of {limit:g}; for {limit:g}% give {limit / 100:g}.")
        value, se = (table[field].to_numpy(float) for field in ("value", "se"))
        reason = (
            f"Its standard error is over {100 * limit:g}% of it, or cannot be compared with it."
        )
        found[reason] = ~(se <= limit * np.abs(value)) | (value == 0)
    return Verdict(found, {}, [])


def _caught(findings: Findings, among: Any, start: str) -> tuple[Any, list[str]]:
    """Which of some rows have a finding, and a footnote with their reasons."""
    reasons = [reason for reason, found in findings.items() if (found & among).any()]
    footnotes = [f"{start} {' Or: '.join(reasons)}"] if reasons else []
    return np.any(list(findings.values()), axis=0) & among, footnotes


def _further_columns(table: pd.DataFrame, hidden: Any, described: bool) -> dict[Any, list[str]]:
    """The columns that go beside each estimate. What would give a hidden one away is hidden too."""
    found, figures = {}, {*rows.figure_columns(table), *_users_figures(table)} - {*_NOT_SHOWN}
    for name in (name for name in table.columns if name in figures):
        values = table[name].to_numpy(float)
        whole = name in ("n", "df") or not np.nansum(values % 1)
        texts = [_p_value_text(v) if name == "p" else _figure_text(v, whole) for v in values]
        stays = name in ("n", "missing", "df") or (described and name == "p")
        found[name] = texts if stays else list(np.where(hidden, HIDDEN, texts))
    if described and "count" in found:  # A first table counts the rows that have each level.
        found["n"] = found.pop("count")
    if "missing_information" in table:  # Pooling adds df unasked.
        found.pop("df", None)
    return found


def _footnotes(table: pd.DataFrame, hidden: Any) -> tuple[list[str], list[str]]:
    """Each row's, and the whole table's. A note that the user wrote or changed stays as it is."""
    if "notes" not in table.attrs:
        warn(_LOST_NOTES, DataWarning)
    known, left_out = rows.footnotes_of(table), dict[str, int]()

    def for_readers(text: str) -> str:
        said = known.get(text, [text])
        for column, count in (part for part in said if not isinstance(part, str)):
            left_out[column] = max(count, left_out.get(column, 0))
        return " ".join(dict.fromkeys(part for part in said if part and isinstance(part, str)))

    texts = table["note"].fillna("") if "note" in table else [""] * len(table)
    of_rows = ["" if hide else for_readers(str(text)) for text, hide in zip(texts, hidden)]
    general = [for_readers(text) for text in table.attrs.get("notes", ())]
    for column, count in left_out.items():
        most = f"at most {count:,} from any one estimate"
        general.append(f"Sampled units with no {column} are left out: {most}.")
    if len(set(of_rows)) == 1:
        return [""] * len(table), [*general, of_rows[0]]
    return of_rows, general


def _what_cells_hold(table: pd.DataFrame, cell: str) -> str:
    level, method = table.attrs.get("level"), table.attrs.get("method")
    parts = ["their standard errors"] if "{se}" in cell else []
    if "{lower}" in cell:
        parts.append("their intervals" if level is None else f"their {100 * level:g}% intervals")
    held = f"Estimates with {' and '.join(parts)}" if parts else "Estimates"
    return f"{held}, from {method.replace(' our ', ' the ')}." if method else f"{held}."


def _is_described(table: pd.DataFrame, labels: pd.DataFrame) -> bool:
    """Whether it is from describe, whose rows and columns must then have kept their names."""
    if not (table.attrs.get("described") or {"count", "missing"} <= {*rows.figure_columns(table)}):
        return False
    if not {"variable", "statistic"} <= set(labels) or _users_figures(table):
        raise InputError(
            "A table from describe must keep the names of its columns and of its index. To show "
            "others, give format_table headings=."
        )
    return True


def by_variable(block: Block, table: pd.DataFrame, names: Mapping[str, str], cell: str) -> Block:
    """With a variable and a level in place of each statistic, and a row for a reference level."""
    if "subject" not in (known := rows.known_of(table, ["subject"])):
        raise InputError(
            "labels= needs a table from summary, describe or pool whose statistics have not been "
            "renamed. Name the variables in labels=, and the levels in the data."
        )
    subjects: list[Subject] = list(known["subject"])
    measures = {subject.measure for subject in subjects}
    is_mixed = len(measures) > 1 or measures == {""}
    groups = block.labels.drop(
        columns=["statistic", "variable"] if block.described else "statistic"
    )
    levels = {(subject.variables, subject.level) for subject in subjects}
    labels, places, seen = [], [], set[tuple[str, ...]]()
    for k, (subject, *group) in enumerate(zip(subjects, *groups.T.to_numpy())):
        shown = (names.get(name, name) for name in subject.variables)
        parts = " \N{MULTIPLICATION SIGN} ".join(shown), subject.domain
        variable = ", ".join(filter(None, [*parts, subject.measure.lower() if is_mixed else ""]))
        is_yes = subject.level == "True" and (subject.variables, "False") not in levels
        label = *group, variable, "" if is_yes and not subject.reference else subject.level
        if label in seen:  # Another model has begun.
            seen.clear()
        seen.add(label)
        if subject.reference and (reference := (*group, variable, subject.reference)) not in seen:
            seen.add(reference)
            labels.append(reference)
            places.append(-1)
        labels.append(label)
        places.append(k)
    columns = block.columns.reindex(places, fill_value="").reset_index(drop=True)
    columns.loc[np.less(places, 0), ""] = REFERENCE
    measure = "Estimate" if is_mixed else max(measures)
    if "{lower}" in cell and "level" in table.attrs:
        measure += f" ({100 * table.attrs['level']:g}% interval)"
    return block._replace(
        labels=pd.DataFrame(labels, columns=[*groups, *NESTED]),
        columns=columns,
        measure=measure,
        variables=frozenset(name for subject in subjects for name in subject.variables),
    )


def block_of(table: Any, digits: Any, suppress: Any, flag: Any, cell: str, notes: bool) -> Block:
    if not isinstance(table, pd.DataFrame) or not set(FIELDS) <= set(table.columns):
        raise InputTypeError("Give a table from summary, with its value, se, lower and upper.")
    if table.empty:
        raise InputError("The table has no rows.")
    labels = rows.labels_of(table.drop(columns=_users_figures(table)))
    if labels.columns.has_duplicates:
        raise InputError(f"The rows go by {list(labels.columns)}; rename one with rename_axis.")
    described = _is_described(table, labels)
    shown = [name for name in rows.figure_columns(table) if name in (*FIELDS, "n", "count")]
    figures = table[shown].astype(float).reset_index(drop=True)
    if described:
        figures.loc[rows.sizes_of(table, ["whole"])["whole"] == 1, list(FIELDS)] *= 100
    hiding, flagging = _judged(table, suppress, "suppress"), _judged(table, flag, "flag")
    doubts = hiding.doubtful | flagging.unreliable | flagging.doubtful
    defined = figures["value"].notna().to_numpy()
    hidden, why_hidden = _caught(hiding.unreliable, defined, f"{HIDDEN} Not shown.")
    flagged, why_flagged = _caught(doubts, defined & ~hidden, FLAGGED)
    by = "variable" if described else "statistic" if "statistic" in labels else labels.columns[0]
    digits = _decimal_places(digits, figures, labels[by])
    texts = [
        HIDDEN if hide else _estimate_text(cell, row, places) + (FLAGGED if mark else "")
        for row, places, hide, mark in zip(figures.to_dict("records"), digits, hidden, flagged)
    ]
    of_rows, general = _footnotes(table, hidden) if notes else ([""] * len(texts), [])
    general = [_what_cells_hold(table, cell), _COUNTS if described else "", *general]
    symbols = [*hiding.remarks, *flagging.remarks, *why_hidden, *why_flagged]
    columns = {"": texts, **_further_columns(table, hidden, described), "note": of_rows}
    return Block(labels, pd.DataFrame(columns, dtype=object), general, symbols, described)
