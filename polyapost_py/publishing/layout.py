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
from .exports import Marked

NO_ESTIMATE = "\N{EN DASH}"


class Footnotes:
    """Letters are given out in the order in which the notes are met."""

    def __init__(self) -> None:
        pairs = map("".join, itertools.product(string.ascii_lowercase, repeat=2))
        self._letters = itertools.chain(string.ascii_lowercase, pairs, map(str, itertools.count(1)))
        self.marks: dict[str, str] = {}

    def marked(self, text: str, notes: Sequence[str]) -> Marked:
        for note in notes:
            if note not in self.marks:
                self.marks[note] = next(self._letters)
        return Marked(text, [self.marks[note] for note in notes])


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
    columns: Mapping[str, Sequence[str]],
    once: Collection[str],
    notes: Sequence[str],
    footnotes: Footnotes,
    renamed: Mapping[Hashable, str],
) -> tuple[pd.DataFrame, dict[str, list[Marked]]]:
    """The labels of the rows that are left, and each column's cells under its heading.

    The column named "" holds the estimates. Those in ``once`` are about a whole variable: they are
    shown for the last group, and in the variable's first row.
    """
    down, used = labels.drop(columns=across), set()

    def shown(name: Hashable) -> str:
        used.add(name)
        return str(renamed.get(name, name))

    row, group = _numbered(down), _numbered(labels[list(across)])
    if not across:
        row = pd.Series(labels.index)
    if (twice := pd.concat([row, group], axis=1).duplicated()).any():
        raise InputError(
            f"Several rows are labelled {tuple(labels[twice].iloc[0])}; give each its own label."
        )
    places = np.full((row.max() + 1, group.max() + 1), -1)
    places[row, group] = labels.index
    headings = [", ".join(own) for own in labels.loc[~group.duplicated(), list(across)].to_numpy()]
    down = down[~row.duplicated()].reset_index(drop=True)
    once = [name for name in once if name in columns]
    if headings[-1] != TOTAL:  # The last group's figure then serves only where all have the same.
        once = [name for name in once if _same_across(columns[name], places)]
    # Reading order decides the footnotes' letters.
    estimates = {
        k: footnotes.marked(columns[""][k], [notes[k]] if notes[k] else [])
        for k in places[places >= 0].tolist()
    }
    cells: list[tuple[str, list[Marked]]] = []
    for heading, own in zip(headings, places.T.tolist()):
        further = {
            name: (
                f"{shown(name)}, {shown(heading)}".rstrip(", "),
                [Marked(texts[k] if k >= 0 else "") for k in own],
            )
            for name, texts in columns.items()
            if name and name not in once
        }
        cells += [further.pop("n")] if "n" in further else []
        cells.append(
            (shown(heading or "Estimate"), [estimates.get(k, Marked(NO_ESTIMATE)) for k in own])
        )
        cells += further.values()
    repeated = (
        down.drop(columns="statistic", errors="ignore").duplicated()
        if once and down.shape[1] > 1
        else []
    )
    for name in once:
        texts = [columns[name][k] if k >= 0 else "" for k in places[:, -1]]
        pairs = itertools.zip_longest(texts, repeated)
        cells.append((shown(name), [Marked("" if again else text) for text, again in pairs]))
    if len(dict(cells)) < len(cells):
        raise InputError(f"Two columns would have one heading, of {[name for name, _ in cells]}.")
    if down.columns.empty:
        down = pd.DataFrame({"statistic": [""]})
    down = down.rename(columns=shown)
    if unknown := set(renamed) - used:
        raise InputError(f"headings has {listing(unknown)}; the table has {listing(used - {''})}.")
    return down, dict(cells)
