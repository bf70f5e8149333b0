"""Lay a summary out for a paper: groups across, figures as text, and notes as footnotes."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..errors import DataWarning, InputError, InputTypeError
from ..intervals.estimates import FIELDS
from ..results.rows import FIGURES, label_columns, sizes_of, was_reset
from ..statistics.narrowing import LEFT_OUT
from ..support import checks
from ..support.notices import warn
from .exports import FormattedTable, Marked
from .layout import NO_ESTIMATE, Footnotes, spread
from .reliability import Finding, judged

HIDDEN, FLAGGED = "*", "†"

_COUNTS = "n counts the sampled rows, and all other figures are weighted."

_LOST_NOTES = (
    "This table has lost the notes on all its rows, such as its domain, as after pd.concat. To "
    "stack several summaries, give format_table a list of them."
)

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
    except (LookupError, ValueError, AttributeError, TypeError):
        fields = ", ".join(f"{{{name}}}" for name in figures)
        raise InputError(f"cell is {pattern!r}; it can hold only {fields}.") from None
    return texts["value"] if np.isnan([figures["lower"], figures["upper"]]).all() else text


def _any(findings: Sequence[Finding], has_estimate: pd.Series) -> Any:
    found = np.any([own.rows for own in findings], axis=0)
    return found & has_estimate.to_numpy()


def _explained(start: str, findings: Sequence[Finding], rows: Any) -> list[str]:
    reasons = dict.fromkeys(own.reason for own in findings if (own.rows & rows).any())
    return [f"{start} {' Or: '.join(reasons)}"] if reasons else []


def _other_figure(value: float, whole: bool) -> str:
    """Two decimal places, or more to show two digits."""
    digits = max(2, 1 - math.floor(math.log10(abs(value)))) if 0 < abs(value) < np.inf else 2
    return f"{value:.1e}" if digits > 6 else _number(value, 0 if whole else digits).strip("?")


def _further_columns(table: pd.DataFrame, hidden: Any, described: bool) -> dict[str, list[str]]:
    """The columns that go beside each estimate. What would give a hidden one away is hidden too."""
    found = {}
    for name in table.columns:
        if name in (*FIELDS, "note", "ess", "mcse", "rhat", "missing_information"):
            continue
        if name in FIGURES or name in _users_figures(table):
            values = table[name].to_numpy(float)
            whole = name in ("n", "df") or not np.nansum(values % 1)
            texts = [_p_value(v) if name == "p" else _other_figure(v, whole) for v in values]
            stays = name in ("n", "missing", "df") or (described and name == "p")
            found[name] = texts if stays else list(np.where(hidden, HIDDEN, texts))
    if described and "count" in found:  # A first table counts the rows that have each level.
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


def _is_described(table: pd.DataFrame, labels: pd.DataFrame) -> bool:
    """Whether it is from describe, whose rows and columns must then have kept their names."""
    has_its_labels = {"variable", "statistic"} <= set(labels)
    if not table.attrs.get("described"):
        return has_its_labels and ("count" in table or labels["statistic"].str.endswith("%").any())
    if not has_its_labels or _users_figures(table):
        raise InputError(
            "A table from describe must keep the names of its columns and of its index. To show "
            "others, give format_table headings=."
        )
    return True


class _Block(NamedTuple):
    """One summary as text, with an entry for each of its rows."""

    labels: pd.DataFrame
    columns: dict[str, list[str]]
    row_notes: list[str]
    general: list[str]
    """The notes on all its rows."""
    symbols: list[str]
    """What its asterisks and daggers mean."""
    described: bool


def _block(table: Any, digits: Any, suppress: Any, flag: Any, cell: str, notes: bool) -> _Block:
    if not isinstance(table, pd.DataFrame) or not set(FIELDS) <= set(table.columns):
        raise InputTypeError("Give a table from summary, with its value, se, lower and upper.")
    if table.empty:
        raise InputError("The table has no rows.")
    labels = _labels(table)
    described = _is_described(table, labels)
    figures = table[[own for own in (*FIELDS, "n", "count") if own in table]].astype(float)
    figures = figures.reset_index(drop=True)
    if described:
        figures.loc[sizes_of(table).whole == 1, list(FIELDS)] *= 100
    has_estimate = figures["value"].notna()
    hiding, flagging = judged(table, suppress, "suppress"), judged(table, flag, "flag")
    doubts = [*hiding.doubtful, *flagging.unreliable, *flagging.doubtful]
    hidden = _any(hiding.unreliable, has_estimate)
    flagged = _any(doubts, has_estimate) & ~hidden
    rows = zip(figures.to_dict("records"), _digits(digits, figures, labels), hidden, flagged)
    texts = [
        HIDDEN if hide else _cell(cell, own, places) + FLAGGED * int(mark)
        for own, places, hide, mark in rows
    ]
    if notes and "notes" not in table.attrs:
        warn(_LOST_NOTES, DataWarning)
    said = table["note"].fillna("") if notes and "note" in table else [""] * len(texts)
    general = [_heading(table, cell), *[_COUNTS] * described]
    general += table.attrs.get("notes", ()) if notes else ()
    symbols = [*hiding.remarks, *flagging.remarks]
    symbols += _explained(f"{HIDDEN} Not shown.", hiding.unreliable, hidden)
    symbols += _explained(FLAGGED, doubts, flagged)
    columns = {"": texts, **_further_columns(table, hidden, described)}
    row_notes = ["" if hide else str(note) for note, hide in zip(said, hidden)]
    return _Block(labels, columns, row_notes, general, symbols, described)


def _stacked(labels: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Where the tables go by different columns, those become a "group" and its "level"."""
    common = [name for name in labels[0] if all(name in own for own in labels)]
    if any(own.shape[1] > len(common) for own in labels):
        apart = [own.drop(columns=common) for own in labels]
        groups = [", ".join(map(str, own.columns)) or "All" for own in apart]
        levels = [[", ".join(row) for row in own.to_numpy()] for own in apart]
        labels = [
            pd.DataFrame({"group": group, "level": level}).join(own[common])
            for own, group, level in zip(labels, groups, levels)
        ]
    return pd.concat(labels, ignore_index=True)


def format_table(
    summary: pd.DataFrame | Sequence[pd.DataFrame],
    across: Hashable | Sequence[Hashable] | None = None,
    digits: int | Mapping[str, int] | None = None,
    *,
    suppress: Any = None,
    flag: Any = None,
    cell: str = _CELL,
    title: str | None = None,
    headings: Mapping[Hashable, str] | None = None,
    notes: bool = True,
) -> FormattedTable:
    """Lay a table of estimates out for a paper.

    Parameters
    ----------
    summary : pandas.DataFrame, or a list of them
        From `Estimator.summary`, `Estimator.describe` or `pool`. Its rows may have been renamed,
        sorted or filtered. Its ``extras`` become columns. Several are stacked, each with its notes.
    across : name or list of them, optional
        The columns of ``by`` whose groups go across the page, or "statistic". A table from
        `Estimator.describe` has its groups across unasked, and its shares as percentages.
    digits : int or mapping, optional
        Decimal places: for all rows, or by the statistic's label. (For `Estimator.describe`, by the
        variable.) The default shows two digits of each statistic's margin of error.
    suppress, flag : "nchs" or mapping, optional
        The estimates to hide, and those to show with a dagger. ``{"n": 30}`` means those that rest
        on fewer sampled rows (for a comparison, on either side), ``{"cv": 0.3}`` those whose
        standard error is a larger share of them, and a mapping with both means either. "nchs" is
        the standard for proportions of the US National Center for Health Statistics.
    cell : str
        How to write an estimate, such as ``"{value} ({se})"``.
    title : str, optional
    headings : mapping, optional
        Other names for some columns, as in ``{"p": "P value", "variable": "Characteristic"}``.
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
    tables = list(summary) if isinstance(summary, (list, tuple)) and summary else [summary]
    blocks = [_block(table, digits, suppress, flag, cell, notes) for table in tables]
    labels, described = _stacked([own.labels for own in blocks]), blocks[0].described
    if any(own.described != described for own in blocks):
        raise InputError("Tables from describe cannot be stacked with those from summary.")
    columns = {
        name: [text for own in blocks for text in own.columns.get(name, [""] * len(own.labels))]
        for name in dict.fromkeys(name for own in blocks for name in own.columns)
    }
    if across is None and described:
        across = [name for name in labels if name not in ("variable", "statistic")]
    across, once = _read_across(across, labels), ("missing", "p") if described else ()
    footnotes, (row_notes, on_all) = (
        Footnotes(),
        _gathered([n for b in blocks for n in b.row_notes]),
    )
    shared = [text for text in blocks[0].general if all(text in own.general for own in blocks)]
    apart = [
        " ".join(t for t in own.general if t not in shared) for own in blocks for _ in own.row_notes
    ]
    row_notes = [" ".join(filter(None, both)) for both in zip(apart, row_notes)]
    labels, cells = spread(labels, across, columns, once, row_notes, footnotes, headings or {})

    general = [*shared, *on_all, *(text for own in blocks for text in own.symbols)]
    if any(own.text == NO_ESTIMATE for column in cells.values() for own in column):
        general.append(f"{NO_ESTIMATE} There is no estimate.")
    lines = [Marked(text) for text in dict.fromkeys(general) if text]
    lines += [Marked(note, [mark]) for note, mark in footnotes.marks.items()]
    return FormattedTable(labels, cells, lines, None if title is None else str(title))
