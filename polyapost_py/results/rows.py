"""What a table knows of its rows beyond their figures, in a form that survives pandas.

It is kept as one piece of text in ``attrs``. A row is found by its key, which is its labels, and
its figures confirm it. Where labels were renamed or dropped, the rest must tell the rows apart.
"""

from __future__ import annotations

import base64
import dataclasses
import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.labels import as_text
from ..errors import InputError
from ..intervals.estimates import FIELDS
from ..statistics import scales
from ..statistics.scales import Exp, Scale
from ..support.checks import Bools, Floats

ATTRIBUTE, _FORMAT = "rows", 2

EXTRAS = "n", "deff", "df", "p", "cv", "moe"
_OTHERS = "ess", "mcse", "rhat", "missing_information", "count", "missing", "note"
FIGURES = *FIELDS, *EXTRAS, *_OTHERS
"""The columns that our tables can have."""

FOR_POOLING = "df", "null", "least", "most", "scale"
"""A row's degrees of freedom, the value that its p tests, its range, and the function of a
logarithm that its figures are, if they are one."""

SIZES = "n", "design_df", "whole", "unit_variance"
"""What a rule of reliability needs. The degrees of freedom are the design's, whatever the interval
used. The whole is 1 for a share, 100 for a percentage, and otherwise NaN."""

Footnotes = Mapping[str, Sequence[Any]]
"""For the text of each note, the sentences for a paper's reader. Rows that were left out are a
pair instead: the column, and how many."""


@dataclasses.dataclass(frozen=True)
class Subject:
    """What a row is, in the parts by which a paper lays it out."""

    measure: str
    """What the figures are, such as "Odds ratio"; empty if only its label can say."""
    variables: tuple[str, ...]
    level: str = ""
    reference: str = ""
    """The level that this one is compared with."""
    domain: str = ""


def _kept(table: pd.DataFrame) -> dict[str, Any]:
    kept: dict[str, Any] = json.loads(table.attrs.get(ATTRIBUTE, "{}"))
    if kept.get("format", _FORMAT) > _FORMAT:
        raise InputError("This table was made by a later release; upgrade polyapost_py.")
    return kept


def figure_columns(table: pd.DataFrame) -> list[Hashable]:
    """After `reset_index`, a column of groups is not one, even if it is called "p"."""
    groups = {*_kept(table).get("keys", ())} - {*table.index.names}
    return [name for name in table.columns if name in FIGURES and name not in groups]


def label_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that say what each row is, as `reset_index` makes them."""
    return table.drop(columns=figure_columns(table))


def _labels(table: pd.DataFrame) -> list[tuple[Hashable, list[str]]]:
    figures, index = figure_columns(table), table.index
    found = [(name, table.iloc[:, k]) for k, name in enumerate(table) if name not in figures]
    if not (found and index.names == [None] and index.inferred_type == "integer"):
        names = ["statistic" if name is None else name for name in index.names]
        found = [*((name, index.get_level_values(k)) for k, name in enumerate(names)), *found]
    return [(name, [*map(as_text, labels.tolist())]) for name, labels in found]


def labels_of(table: pd.DataFrame) -> pd.DataFrame:
    """What each row is, as text: from those columns, and from the index unless it only counts."""
    names, texts = zip(*_labels(table))
    return pd.DataFrame(zip(*texts), columns=pd.Index(names, tupleize_cols=False), dtype=object)


def _numbered(values: Iterable[Any]) -> tuple[list[int], list[Any]]:
    """Each value's place among the distinct ones, and those."""
    places: dict[Any, int] = {}
    return [places.setdefault(value, len(places)) for value in values], list(places)


def remember(table: pd.DataFrame, known: Mapping[str, Any], footnotes: Footnotes) -> None:
    """``known`` has columns as long as the table. Scales, subjects and labels are numbered."""
    known, kept = dict(known), {"format": _FORMAT, "footnotes": footnotes}
    if "subject" in known:
        known["subject"], subjects = _numbered(known["subject"])
        kept["subjects"] = [[*vars(subject).values()] for subject in subjects]
    place, distinct = _numbered(known.pop("scale"))
    kept["scales"] = [
        [[type(step).__name__, *dataclasses.astuple(step)] for step in scale.steps]
        for scale in distinct
    ]
    kept["keys"] = keys = {}
    for name, labels in _labels(table):
        known[f"key {name}"], keys[str(name)] = _numbered(labels)
    figures = (table[field].to_numpy() for field in FIELDS)
    numbers = np.column_stack([*figures, *known.values(), place]).astype("<f8")
    kept |= {"columns": list(known), "numbers": base64.b64encode(numbers.tobytes()).decode()}
    table.attrs[ATTRIBUTE] = json.dumps(kept)


def _as_bytes(numbers: pd.DataFrame) -> list[Hashable]:
    values = numbers.to_numpy(float)
    return [row.tobytes() for row in np.where(np.isnan(values), np.nan, values)]


def _found(table: pd.DataFrame, kept: Mapping[str, Any], needed: Sequence[str]) -> pd.DataFrame:
    """The stored row of each of the table's; or one that is the same in what is ``needed``."""
    columns = [*FIELDS, *kept["columns"], "scale"]
    numbers = np.frombuffer(base64.b64decode(kept["numbers"]), "<f8").reshape(-1, len(columns))
    stored = pd.DataFrame(numbers, columns=columns).rename_axis("place").reset_index()
    then, now = (_as_bytes(rows[list(FIELDS)]) for rows in (stored, table))
    if not {*now} <= {*then}:
        raise InputError(
            "A table's figures have been changed, as by rounding. Give it as summary made it, "
            "and change the result."
        )
    for name, labels in _labels(table):
        if levels := kept.get("keys", {}).get(str(name)):
            before: list[Hashable] = [*zip(then, (levels[int(k)] for k in stored[f"key {name}"]))]
            if {*zip(now, labels)} <= {*before}:  # Otherwise these labels were renamed.
                then, now = before, [*zip(now, labels)]
    place = {key: k for k, key in enumerate(then)}
    wanted, defined = _as_bytes(stored.filter(items=needed)), stored["value"].notna().to_numpy()
    doubtful = {key for k, key in enumerate(then) if defined[k] and wanted[k] != wanted[place[key]]}
    if "keys" not in kept and now == then and "n" not in needed:  # As release 0.4 pooled it.
        return stored
    if doubtful.intersection(now):
        raise InputError(
            "Some rows of this table have the same figures, and no labels that tell them apart. "
            "Give it with the labels that summary made, and rename the result."
        )
    return stored.iloc[[place[key] for key in now]]


def _from_labels(table: pd.DataFrame) -> tuple[Floats, Floats, Bools]:
    """Each row's null value, its range, and whether it is the exponential of a logarithm.

    Release 0.3 kept those under the statistics' labels. Release 0.4's format 1 needs no reader of
    its own: it is format 2 without the keys, the subjects and the footnotes.
    """
    labels, twice = table.index.get_level_values(-1), table.index.duplicated(keep=False)
    if table.index.names[-1] != "statistic" or not {*table.attrs["log_scale"]} <= {*labels}:
        raise InputError("This table's labels were changed; give it as summary made it.")
    ends = np.array([table.attrs["possible"].get(label, (-np.inf, np.inf)) for label in labels])
    # A range may have been stored backwards, or be that of another row with the same label.
    ends = np.sort(1.0 * ends, axis=1)
    ends[twice] = -np.inf, np.inf
    log = labels.isin(table.attrs["log_scale"])
    if (log & twice).any():
        raise InputError("Several rows of this table have one label; give each its own.")
    # A function of an odds ratio, such as its reciprocal, was not marked, and did not test 0.
    return np.where(~log & (ends == (0, np.inf)).all(axis=1), np.nan, 1.0 * log), ends, log


def known_of(table: pd.DataFrame, needed: Sequence[str]) -> pd.DataFrame:
    """What is known of each row of a table from `Estimator.summary` or `pool`.

    A table from an earlier release may lack some of the columns that are ``needed``.
    """
    if not {*FIELDS} <= {*table.columns}:
        return pd.DataFrame(index=range(len(table)))
    if "log_scale" in table.attrs:
        null, ends, log = _from_labels(table)
        each = [Scale((Exp(),) if is_log else ()) for is_log in log]
        return pd.DataFrame(dict(zip(FOR_POOLING, (np.inf, null, *ends.T, each))))
    if not (kept := _kept(table)):
        return pd.DataFrame(index=range(len(table)))
    found = _found(table, kept, needed).reset_index(drop=True)
    known = [
        Scale(tuple(getattr(scales, name)(*settings) for name, *settings in steps))
        for steps in kept["scales"]
    ]
    found["scale"] = [known[int(k)] for k in found["scale"]]
    if "subject" in needed and "subject" in found and not _has_renamed_statistics(table, kept):
        subjects = [Subject(what, tuple(of), *rest) for what, of, *rest in kept["subjects"]]
        found["subject"] = [subjects[int(k)] for k in found["subject"]]
        return found.filter(items=needed)
    return found.filter(items=[name for name in needed if name != "subject"])


def _has_renamed_statistics(table: pd.DataFrame, kept: Mapping[str, Any]) -> bool:
    """A row that the user has renamed is no longer what its subject says."""
    labels = labels_of(table)
    names = ("statistic", "variable") if "described" in table.attrs else ("statistic",)
    return not all(
        name in labels and {*labels[name]} <= {*kept["keys"].get(name, ())} for name in names
    )


def sizes_of(table: pd.DataFrame, needed: Sequence[str] = SIZES) -> pd.DataFrame:
    if needed[0] not in (sizes := known_of(table, needed)):
        raise InputError(
            "This table no longer says what its rows rest on, as after pd.concat or a CSV file. "
            "To stack several summaries, give format_table a list of them."
        )
    return sizes


def footnotes_of(table: pd.DataFrame) -> Footnotes:
    return _kept(table).get("footnotes", {})
