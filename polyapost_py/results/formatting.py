"""Lay a summary out for a paper: groups across, figures as text, and notes as footnotes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..errors import InputError, InputTypeError
from ..intervals.estimates import FIELDS
from ..statistics.narrowing import LEFT_OUT
from ..support import checks
from .exports import FormattedTable, Marked
from .layout import NO_ESTIMATE, Footnotes, spread
from .reliability import Finding, judged
from .rows import FIGURES, label_columns, sizes_of, was_reset

HIDDEN, FLAGGED = "*", "†"

_CELL = "{value} ({lower} to {upper})"


def _number(value: float, digits: int) -> str:
    """Adding 0 takes the sign off a figure that rounds to 0."""
    return f"{round(float(value), digits) + 0.0:,.{max(digits, 0)}f}" if np.isfinite(value) else "?"


def _p_value(p: float) -> str:
    return "" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}"


def _text(label: Any) -> str:
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _users_figures(table: pd.DataFrame) -> list[Hashable]:
    """Columns of numbers that were added to it. After `reset_index`, they come after its own."""
    later = table.iloc[:, list(table.columns).index("value") :]
    return list(label_columns(later).select_dtypes("number").columns)


def _labels(table: pd.DataFrame) -> pd.DataFrame:
    """What each row is, as text: from the index, and from any columns that are not figures."""
    labels = label_columns(table).drop(columns=_users_figures(table)).reset_index(drop=True)
    if not was_reset(table):
        names = ["statistic" if name is None else name for name in table.index.names]
        index = table.index.to_frame(index=False).set_axis(names, axis=1)
        labels = pd.concat([index, labels], axis=1) if len(labels.columns) else index
    return labels.astype(object).map(_text)


def _digits(digits: Any, figures: pd.DataFrame, labels: pd.DataFrame) -> list[int]:
    """By default, those that show two digits of the statistic's usual margin of error."""
    names = labels[next(own for own in ("variable", "statistic", *labels) if own in labels)]
    margins = ((figures["upper"] - figures["lower"]) / 2).where(lambda own: own > 1e-12)
    usual = margins.fillna(figures["value"].abs() / 10).groupby(names).transform("median")
    automatic = (1 - np.floor(np.log10(usual.where(usual > 0, 1)))).clip(0, 10).astype(int)
    if digits is None:
        return list(automatic)
    stated = digits if isinstance(digits, Mapping) else dict.fromkeys(names, digits)
    if unknown := set(map(_text, stated)) - set(names):
        raise InputError(f"digits has {listing(unknown)}; the table has {listing(names.unique())}.")
    stated = {_text(name): checks.count(own, "digits", -15) for name, own in stated.items()}
    return [stated.get(name, own) for name, own in zip(names, automatic)]


def _cell(pattern: str, figures: Mapping[Any, float], digits: int) -> str:
    if np.isnan(figures["value"]):
        return NO_ESTIMATE
    texts = {name: _number(own, digits if name in FIELDS else 0) for name, own in figures.items()}
    try:
        text = pattern.format(**texts)
    except (KeyError, IndexError, ValueError):
        fields = ", ".join(f"{{{name}}}" for name in figures)
        raise InputError(f"cell is {pattern!r}; it can hold only {fields}.") from None
    return texts["value"] if np.isnan([figures["lower"], figures["upper"]]).all() else text


def _any(findings: Sequence[Finding], has_estimate: pd.Series) -> Any:
    found = np.any([own.rows for own in findings], axis=0)
    return found & has_estimate.to_numpy()


def _explained(symbol: str, start: str, findings: Sequence[Finding], rows: Any) -> list[Marked]:
    reasons = dict.fromkeys(own.reason for own in findings if (own.rows & rows).any())
    text = " Or: ".join(reasons)
    return [Marked(f"{symbol} {start}{text}")] if reasons else []


def _further_columns(table: pd.DataFrame, hidden: Any) -> dict[str, list[str]]:
    """The columns that go beside each estimate. What would give a hidden one away is hidden too."""
    described, found = "count" in table, {}
    for name in table.columns:
        if name in (*FIELDS, "note", "ess", "mcse", "rhat", "missing_information"):
            continue
        if name in FIGURES or name in _users_figures(table):
            digits = 0 if name in ("n", "count", "missing", "df") else 2
            values = table[name].to_numpy(float)
            texts = [_p_value(v) if name == "p" else _number(v, digits).strip("?") for v in values]
            stays = name in ("n", "missing", "df") or (described and name == "p")
            found[name] = texts if stays else list(np.where(hidden, HIDDEN, texts))
    if described:  # A first table counts the rows that have each level.
        found["n"] = found.pop("count")
    if "missing_information" in table:  # Pooling adds df unasked.
        found.pop("df", None)
    return found


def _gathered(row_notes: list[str]) -> tuple[list[str], list[str]]:
    """The rows' own notes, and those for the whole table: on missing values, or on every row."""
    counts: dict[str, list[int]] = {}
    for name, count in (found for note in row_notes for found in LEFT_OUT.findall(note)):
        counts.setdefault(name, []).append(int(count))
    general = [
        f"Sampled units with no {name} are left out: at most {max(own):,} from any one estimate."
        for name, own in counts.items()
    ]
    row_notes = [LEFT_OUT.sub("", note).strip() for note in row_notes]
    if len(set(row_notes)) == 1:
        return [""] * len(row_notes), [*general, row_notes[0]]
    return row_notes, general


def _read_across(across: Any, labels: pd.DataFrame) -> list[Hashable]:
    names = [] if across is None else list(across) if isinstance(across, list) else [across]
    for name in names:
        if name not in labels:
            raise InputError(f"across has {name!r}; the table's rows go by {listing(labels)}.")
    return names


def _heading(table: pd.DataFrame, cell: str) -> str:
    """What the cells hold."""
    level, method = table.attrs.get("level"), table.attrs.get("method")
    parts = ["their standard errors"] if "{se}" in cell else []
    if "{lower}" in cell:
        parts.append("their intervals" if level is None else f"their {100 * level:g}% intervals")
    held = f"Estimates with {' and '.join(parts)}" if parts else "Estimates"
    return f"{held}, from {method}." if method else f"{held}."


def format_table(
    summary: pd.DataFrame,
    across: Hashable | Sequence[Hashable] | None = None,
    digits: int | Mapping[str, int] | None = None,
    *,
    suppress: Any = None,
    flag: Any = None,
    cell: str = _CELL,
    title: str | None = None,
    notes: bool = True,
) -> FormattedTable:
    """Lay a table of estimates out for a paper.

    Parameters
    ----------
    summary : pandas.DataFrame
        From `Estimator.summary`, `Estimator.describe` or `pool`. Its rows may have been renamed,
        sorted or filtered. Its ``extras`` become columns.
    across : name or list of them, optional
        The columns of ``by`` whose groups go across the page, or "statistic". A table from
        `Estimator.describe` has its groups across unasked, and its shares as percentages.
    digits : int or mapping, optional
        Decimal places: for all rows, or by the statistic's label. (For `Estimator.describe`, by the
        variable.) The default shows two digits of each statistic's margin of error.
    suppress, flag : "nchs" or mapping, optional
        The estimates to hide, and those to show with a dagger. ``{"n": 30}`` means those that rest
        on fewer sampled rows, ``{"cv": 0.3}`` those whose standard error is a larger share of them,
        and a mapping with both means either. "nchs" is the standard for proportions of the US
        National Center for Health Statistics.
    cell : str
        How to write an estimate, such as ``"{value} ({se})"``.
    title : str, optional
    notes : bool
        False leaves out the estimator's notes, which you should then read for yourself.

    Returns
    -------
    FormattedTable

    Notes
    -----
    NCHS's standard hides a proportion whose effective sample size is below 30, or whose 95%
    interval by ``share_interval="nchs"`` is at least 0.30 wide, or is over 0.05 wide and over 130%
    of the proportion. It passes the others. Of those it flags any that is 0 or 1, or has under 8
    degrees of freedom, or whose complement it would hide.

    These rules are about precision. They do not protect the respondents' privacy.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    >>> summary = pp.DesignBased(sample).summary(pp.mean("api00"), by="stype")
    >>> pp.format_table(summary, across="stype", digits=0).to_frame().loc["mean(api00)", "H"]
    '626 (597 to 655)'
    """
    if not isinstance(summary, pd.DataFrame) or not set(FIELDS) <= set(summary.columns):
        raise InputTypeError("Give a table from summary, with its value, se, lower and upper.")
    if summary.empty:
        raise InputError("The table has no rows.")
    labels, described = _labels(summary), "count" in summary
    figures = summary[[own for own in (*FIELDS, "n", "count") if own in summary]].astype(float)
    figures = figures.reset_index(drop=True)
    if described:
        figures.loc[sizes_of(summary).whole == 1, list(FIELDS)] *= 100
    has_estimate = figures["value"].notna()
    hiding, flagging = judged(summary, suppress, "suppress"), judged(summary, flag, "flag")
    doubts = [*hiding.doubtful, *flagging.unreliable, *flagging.doubtful]
    hidden = _any(hiding.unreliable, has_estimate)
    flagged = _any(doubts, has_estimate) & ~hidden
    rows = zip(figures.to_dict("records"), _digits(digits, figures, labels), hidden, flagged)
    texts = [
        HIDDEN if hide else _cell(cell, own, d) + FLAGGED * int(mark) for own, d, hide, mark in rows
    ]

    said = summary["note"].fillna("") if notes and "note" in summary else [""] * len(texts)
    row_notes, on_all = _gathered(["" if hide else str(own) for own, hide in zip(said, hidden)])
    columns = {"": texts, **_further_columns(summary, hidden)}
    if across is None and described:
        across = [name for name in labels if name not in ("variable", "statistic")]
    footnotes, once = Footnotes(), ("missing", "p") if described else ()
    labels, cells = spread(
        labels, _read_across(across, labels), columns, once, row_notes, footnotes
    )

    general = [_heading(summary, cell), *(summary.attrs.get("notes", ()) if notes else ())]
    general += dict.fromkeys([*on_all, *hiding.remarks, *flagging.remarks])
    lines = [Marked(text) for text in general if text]
    if described:
        lines.insert(1, Marked("n counts the sampled rows, and all other figures are weighted."))
    lines += _explained(HIDDEN, "Not shown. ", hiding.unreliable, hidden)
    lines += _explained(FLAGGED, "", doubts, flagged)
    if any(own.text == NO_ESTIMATE for column in cells.values() for own in column):
        lines.append(Marked(f"{NO_ESTIMATE} There is no estimate."))
    lines += [Marked(note, [mark]) for note, mark in footnotes.marks.items()]
    return FormattedTable(labels, cells, lines, None if title is None else str(title))
