"""From a row for each estimate to a column for each group."""

from __future__ import annotations

import itertools
import string
from collections.abc import Collection, Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..errors import InputError
from ..results.tables import TOTAL
from ..support.checks import Ints
from ..support.memory import require_memory
from .cells import NO_ESTIMATE, REFERENCE
from .exports import NESTED, Marked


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


def spread(
    labels: pd.DataFrame,
    across: Sequence[Hashable],
    columns: pd.DataFrame,
    measure: str,
    once: Collection[str],
    footnotes: Footnotes,
    headings: Headings,
) -> tuple[pd.DataFrame, dict[str, list[Marked]]]:
    """The labels of the rows that are left, and each column's cells under its heading.

    The ``columns`` are a block's. Those in ``once`` are about a whole variable: they are shown for
    the last group, and in the variable's first row.
    """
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
    once = [name for name in once if name in texts]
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


def side_by_side(
    tables: Mapping[Marked, tuple[pd.DataFrame, dict[str, list[Marked]]]],
) -> tuple[pd.DataFrame, dict[tuple[Marked, str], list[Marked]]]:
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
