"""Lay a summary out for a paper: groups across, figures as text, and notes as footnotes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..design.labels import listing
from ..errors import InputError, InputTypeError
from .blocks import Block, Style, block_of
from .cells import NO_ESTIMATE
from .exports import NESTED, FormattedTable, Marked
from .layout import Footnotes, Headings, side_by_side, spread

_CELL = "{value} ({lower} to {upper})"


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


def _general(blocks: Sequence[Block]) -> list[str]:
    """The notes that all the blocks have."""
    return [text for text in blocks[0].general if all(text in block.general for block in blocks)]


def _apart(texts: Sequence[str], shared: Sequence[str]) -> str:
    return " ".join(text for text in texts if text and text not in shared)


def _laid_out(
    blocks: Sequence[Block], across: Any, footnotes: Footnotes, headings: Headings
) -> tuple[pd.DataFrame, dict[str, list[Marked]]]:
    """Some blocks, one above another. A note that only some of them have goes on their rows."""
    labels, described = _stacked([block.labels for block in blocks]), blocks[0].described
    if any(block.described != described for block in blocks):
        raise InputError("Tables from describe cannot be stacked with those from summary.")
    if across is None and described:
        across = [name for name in labels if name not in ("variable", "statistic", *NESTED)]
    across = [] if across is None else across if isinstance(across, list) else [across]
    if "statistic" in across and "statistic" not in labels and NESTED[0] in labels:
        across = [*(name for name in across if name != "statistic"), *NESTED]
    for name in across:
        if name not in labels:
            raise InputError(f"across has {name!r}; the table's rows go by {listing(labels)}.")
    shared = _general(blocks)
    columns = pd.concat([block.columns for block in blocks], ignore_index=True).fillna("")
    columns["note"] = [
        _apart([*block.general, note], shared) for block in blocks for note in block.columns["note"]
    ]
    once = ("missing", "p") if described else ()
    measures = {block.measure for block in blocks}
    if len(measures) > 1:
        raise InputError(f"These tables hold {listing(sorted(measures))}; set them side by side.")
    return spread(labels, across, columns, measures.pop(), once, footnotes, headings)


def format_table(
    summary: pd.DataFrame | Sequence[pd.DataFrame] | Mapping[str, Any],
    across: Hashable | Sequence[Hashable] | None = None,
    digits: int | Mapping[str, int] | None = None,
    *,
    suppress: Any = None,
    flag: Any = None,
    cell: str = _CELL,
    title: str | None = None,
    headings: Mapping[Hashable, str] | None = None,
    notes: bool = True,
    labels: Mapping[Hashable, str] | None = None,
) -> FormattedTable:
    """Lay a table of estimates out for a paper.

    Parameters
    ----------
    summary : pandas.DataFrame, or a list or a mapping of them
        From `Estimator.summary`, `Estimator.describe` or `pool`. Its rows may have been renamed,
        sorted or filtered. Its ``extras`` become columns. A list is stacked. A mapping is set
        side by side, under its keys.
    across : name or list of them, optional
        The columns of ``by`` whose groups go across the page, or "statistic". A table from
        `Estimator.describe` has its groups across unasked, and its shares as percentages.
    digits : int or mapping, optional
        Decimal places: for all rows, or by the statistic's label. (For `Estimator.describe`, by the
        variable.) The default shows two digits of the distance to the nearer limit. A half
        is rounded away from 0.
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
    labels : mapping, optional
        Lay the rows out by variable and level, with each factor's reference level, under a heading
        that says what the figures are. It maps columns to their names, and may be empty.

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
    if labels is not None and not isinstance(labels, Mapping):
        raise InputTypeError(f'labels is {labels!r}; give a mapping, as in {{"race": "Race"}}.')
    names = None if labels is None else {str(name): str(text) for name, text in labels.items()}
    style, stacks = Style(digits, suppress, flag, cell, notes, names), {}
    is_merged = isinstance(summary, Mapping) and bool(summary)
    for span, given in summary.items() if is_merged else [("", summary)]:  # type: ignore[union-attr]
        tables = list(given) if isinstance(given, (list, tuple)) and given else [given]
        stacks[str(span)] = [block_of(table, style) for table in tables]
    blocks = [block for stack in stacks.values() for block in stack]
    variables = {name for block in blocks for name in block.variables}
    if unknown := set(names or ()) - variables - {str(n) for b in blocks for n in b.labels}:
        raise InputError(f"labels has {listing(unknown)}; the table has {listing(variables)}.")

    footnotes, shared, renamed = Footnotes(), _general(blocks), Headings(headings or {})
    spans = [footnotes.marked(span, _apart(_general(stacks[span]), shared)) for span in stacks]
    each = [_laid_out(stack, across, footnotes, renamed) for stack in stacks.values()]
    down, cells = side_by_side(dict(zip(spans, each))) if is_merged else each[0]
    is_nested = list(down)[-2:] == list(NESTED)
    down = down.rename(columns=lambda name: (names or {}).get(str(name)) or renamed(name))
    renamed.require_all_used()

    general = [*shared, *(text for block in blocks for text in block.symbols)]
    if any(cell.text == NO_ESTIMATE for column in cells.values() for cell in column):
        general.append(f"{NO_ESTIMATE} There is no estimate.")
    lines = [Marked(text) for text in dict.fromkeys(general) if text]
    lines += [Marked(note, [mark]) for note, mark in footnotes.marks.items()]
    return FormattedTable(down, cells, lines, None if title is None else str(title), is_nested)
