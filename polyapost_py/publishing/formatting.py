"""Lay a summary out for a paper: groups across, figures as text, and notes as footnotes."""

from __future__ import annotations

import itertools
import string
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..errors import InputError, InputTypeError
from ..results.tables import TOTAL
from ..support.checks import Ints
from ..support.memory import require_memory
from .blocks import NO_ESTIMATE, REFERENCE, Block, block_of, by_variable
from .exports import NESTED, FormattedTable, Marked

_CELL = "{value} ({lower} to {upper})"

Layout = tuple[pd.DataFrame, dict[Any, list[Marked]]]
"""The labels of a table's rows, and each column's cells under its heading."""


class Footnotes:
    """Letters are given out in the order in which the notes are met."""

    def __init__(self) -> None:
        pairs = map("".join, itertools.product(string.ascii_lowercase, repeat=2))
        self._letters = itertools.chain(string.ascii_lowercase, pairs, map(str, itertools.count(1)))
        self.marks: dict[str, str] = {}

    def marked(self, text: str, note: str) -> Marked:
        if note and note not in self.marks:
            self.marks[note] = next(self._letters)
        return Marked(text, (self.marks[note],) if note else ())


class Headings:
    """The user's names for some columns. One that fits no column is an error."""

    def __init__(self, renamed: Mapping[Hashable, str]) -> None:
        self._renamed, self._met = renamed, set[Hashable]()

    def __call__(self, name: Hashable) -> str:
        self._met.add(name)
        return str(self._renamed.get(name, name))

    def require_all_used(self) -> None:
        if unknown := set(self._renamed) - self._met:
            met = listing(self._met - {""})
            raise InputError(f"headings has {listing(unknown)}; the table has {met}.")


def _numbered(labels: pd.DataFrame) -> pd.Series:
    """Each row's combination of labels, in the order in which they come."""
    if labels.columns.empty:
        return pd.Series(0, labels.index)
    return labels.groupby(list(labels.columns), sort=False).ngroup()


def _same_across(texts: Sequence[str], places: Ints) -> bool:
    return all(len({texts[k] if k >= 0 else None for k in row}) == 1 for row in places.tolist())


def _spread(
    block: Block, across: Sequence[Hashable], footnotes: Footnotes, headings: Headings
) -> Layout:
    """From a row for each estimate to a column for each group. A first table's "missing" and "p"
    are about a whole variable: they are shown once, for the last group, in its first row."""
    labels, columns, measure = block.labels, block.columns, block.measure
    down, notes = labels.drop(columns=across), list(columns["note"])
    texts = {name: list(column) for name, column in columns.drop(columns="note").items()}
    row, group = _numbered(down), _numbered(labels[list(across)])
    if not across:
        row = pd.Series(labels.index)
    if (twice := pd.concat([row, group], axis=1).duplicated()).any():
        raise InputError(
            f"Several rows are labelled {tuple(labels[twice].iloc[0])}; give each its own label."
        )
    shape = row.max() + 1, group.max() + 1
    cause = f"A table of {shape[0]:,} rows and {shape[1]:,} groups across"
    require_memory(200 * len(texts) * shape[0] * shape[1], cause, "put fewer groups across")
    places = np.full(shape, -1)
    places[row, group] = labels.index
    keys = labels.loc[~group.duplicated(), list(across)].to_numpy()
    levels = [", ".join(filter(None, key)) for key in keys]
    down = down[~row.duplicated()].reset_index(drop=True)
    once = [name for name in ("missing", "p") if block.described and name in texts]
    if levels[-1] != TOTAL:  # The last group's figure then serves only where all have the same.
        once = [name for name in once if _same_across(texts[name], places)]
    # Reading order decides the footnotes' letters.
    estimates = {k: footnotes.marked(texts[""][k], notes[k]) for k in places[places >= 0].tolist()}
    cells: list[tuple[str, list[Marked]]] = []
    for level, of_group in zip(levels, places.T.tolist()):
        # A new heading for one of our columns is not for a level of the same name.
        level = level if level in texts or level in down else headings(level)
        further = {
            name: (
                f"{headings(name)}, {level}".rstrip(", "),
                [Marked(column[k] if k >= 0 else "") for k in of_group],
            )
            for name, column in texts.items()
            if name and name not in once
        }
        heading = level or headings(measure)
        if level and not measure.startswith("Estimate"):
            heading = f"{level}: {headings(measure)}"
        counted = (k for k in of_group if k >= 0 and texts[""][k] != REFERENCE)
        sizes = {texts["n"][k] for k in counted} if "n" in further else set()
        if len(sizes) == 1 and all(sizes) and NESTED[0] in down:
            heading += f", {headings('n')} = {sizes.pop()}"
            del further["n"]
        cells += [further.pop("n")] if "n" in further else []
        cells.append((heading, [estimates.get(k, Marked(NO_ESTIMATE)) for k in of_group]))
        cells += further.values()
    variables = down.drop(columns=["statistic", NESTED[1]], errors="ignore")
    repeated = variables.duplicated() if once and down.shape[1] > 1 else []
    for name in once:
        pairs = itertools.zip_longest(places[:, -1], repeated)
        column = [Marked("" if again or k < 0 else texts[name][k]) for k, again in pairs]
        cells.append((headings(name), column))
    if len(dict(cells)) < len(cells):
        raise InputError(
            f"Two columns would have one heading, of {[name for name, _ in cells]}. Give headings=."
        )
    return (pd.DataFrame({"statistic": [""]}) if down.columns.empty else down), dict(cells)


def _side_by_side(tables: Mapping[Marked, Layout]) -> Layout:
    """Rows with the same labels share a line. A variable's levels stay together."""
    each = [labels for labels, _ in tables.values()]
    if any(list(labels) != list(each[0]) or labels.duplicated().any() for labels in each):
        raise InputError(
            "To be set side by side, the tables' rows must go by the same columns, and each row "
            "must have its own label."
        )
    down = pd.concat(each).drop_duplicates().reset_index(drop=True)
    order = _numbered(down.iloc[:, :-1]).argsort(kind="stable")
    down, cells = down.iloc[order].reset_index(drop=True), {}
    for span, (labels, columns) in tables.items():
        places = pd.MultiIndex.from_frame(labels).get_indexer(pd.MultiIndex.from_frame(down))
        for heading, column in columns.items():
            cells[span, heading] = [column[k] if k >= 0 else Marked("") for k in places]
    return down, cells


def _stacked(labels: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Where the tables go by different columns, those become a "group" and its "level"."""
    common = [name for name in labels[0] if all(name in table for table in labels)]
    if any(table.shape[1] > len(common) for table in labels):
        apart = [table.drop(columns=common) for table in labels]
        groups = [", ".join(map(str, table.columns)) or "All" for table in apart]
        levels = [[", ".join(row) for row in table.to_numpy()] for table in apart]
        labels = [
            pd.DataFrame({"group": group, "level": level}).join(table[common])
            for table, group, level in zip(labels, groups, levels)
        ]
    return pd.concat(labels, ignore_index=True)


def _general(blocks: Sequence[Block]) -> list[str]:
    """The notes that all the blocks have."""
    return [text for text in blocks[0].general if all(text in block.general for block in blocks)]


def _apart(texts: Sequence[str], shared: Sequence[str]) -> str:
    return " ".join(text for text in texts if text and text not in shared)


def _laid_out(
    blocks: Sequence[Block], across: Any, footnotes: Footnotes, headings: Headings
) -> Layout:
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
    measures = {block.measure for block in blocks}
    if len(measures) > 1:
        raise InputError(f"These tables hold {listing(sorted(measures))}; set them side by side.")
    return _spread(blocks[0]._replace(labels=labels, columns=columns), across, footnotes, headings)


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
    """Lay a table of estimates out for a paper, as a `FormattedTable`.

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
        the standard for proportions of the US National Center for Health Statistics, which
        :doc:`/docs/guide/publishing` sets out. These rules are about precision, and not privacy.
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

    def as_block(table: Any) -> Block:
        block = block_of(table, digits, suppress, flag, cell, notes)
        return block if names is None else by_variable(block, table, names, cell)

    stacks = {}
    is_merged = isinstance(summary, Mapping) and bool(summary)
    for span, given in summary.items() if is_merged else [("", summary)]:  # type: ignore[union-attr]
        tables = list(given) if isinstance(given, (list, tuple)) and given else [given]
        stacks[str(span)] = [as_block(table) for table in tables]
    blocks = [block for stack in stacks.values() for block in stack]
    variables = {name for block in blocks for name in block.variables}
    if unknown := set(names or ()) - variables - {str(n) for b in blocks for n in b.labels}:
        raise InputError(f"labels has {listing(unknown)}; the table has {listing(variables)}.")

    footnotes, shared, renamed = Footnotes(), _general(blocks), Headings(headings or {})
    spans = [footnotes.marked(span, _apart(_general(stacks[span]), shared)) for span in stacks]
    each = [_laid_out(stack, across, footnotes, renamed) for stack in stacks.values()]
    down, cells = _side_by_side(dict(zip(spans, each))) if is_merged else each[0]
    is_nested = list(down)[-2:] == list(NESTED)
    down = down.rename(columns=lambda name: (names or {}).get(str(name)) or renamed(name))
    renamed.require_all_used()

    general = [*shared, *(text for block in blocks for text in block.symbols)]
    if any(cell.text == NO_ESTIMATE for column in cells.values() for cell in column):
        general.append(f"{NO_ESTIMATE} There is no estimate.")
    lines = [Marked(text) for text in dict.fromkeys(general) if text]
    lines += [Marked(note, [mark]) for note, mark in footnotes.marks.items()]
    return FormattedTable(down, cells, lines, None if title is None else str(title), is_nested)
