"""Fill in missing values within synthetic populations, by the user's own imputer."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...design.codes import without_codes
from ...design.columns import Columns
from ...design.domains import OneOf
from ...design.frames import Table
from ...design.labels import R_NA, is_blank, listing, plain
from ...design.sample import Sample, Survey, survey_of
from ...draws.synthetic import SyntheticCounts
from ...errors import InputError, InputTypeError
from ...statistics.definition import Estimand
from ...statistics.scope import Groups, Scope
from ...support.checks import Floats
from ...support.notes import Note, warn_of
from ...support.progress import silenced
from ...weighting.phase import Trouble, trouble_notes
from .populations import thinned

Imputer = Callable[[pd.DataFrame, np.random.Generator], Any]


class Imputed(NamedTuple):
    """One completed population. Only what the imputer added is kept."""

    rows: NDArray[np.int32]
    """The sampled row that each of its rows copies."""
    size: float
    """How many units it stands for."""
    filled: dict[Hashable, pd.Series]
    """For each column with gaps, the values that were put in them."""
    trouble: Trouble | None = None
    """What went wrong in its weighting steps. It travels with it from a worker's process."""


def frame_with_gaps(columns: Columns) -> pd.DataFrame:
    """The rows for an imputer, with all that counts as missing marked as pandas marks it."""
    frame = columns.for_users()
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise InputError(
            f"Several columns are named {name!r}, and impute is given every column; rename or "
            "drop all but one."
        )
    for name, values in frame.items():
        if values.dtype.kind in "fi":
            blank = values.to_numpy(float, na_value=np.nan) == R_NA
        else:
            blank = np.array([is_blank(plain(value)) for value in values], dtype=bool)
        if (blank & values.notna()).any():
            marked = values.mask(blank)
            if isinstance(values.dtype, pd.CategoricalDtype):
                marked = marked.cat.remove_categories(values[blank].dropna().unique())
            frame[name] = marked
    return frame


def _as_frame(answer: Any, given: pd.DataFrame) -> pd.DataFrame:
    if isinstance(answer, np.ndarray) and answer.shape == given.shape:
        return pd.DataFrame(answer, columns=given.columns)
    if not isinstance(answer, (pd.DataFrame, np.ndarray)):
        raise InputTypeError(
            f"impute returned a {type(answer).__name__}; it must return the rows, completed."
        )
    same = isinstance(answer, pd.DataFrame) and answer.index.equals(given.index)
    if not same or set(answer.columns) != set(given.columns):  # type: ignore[union-attr]
        raise InputError(
            f"impute changed the rows or the columns: it got {given.shape} and gave "
            f"{answer.shape}. "
            "Return the same ones, in order and under the same index, with their gaps filled."
        )
    return answer


def _unchanged(before: pd.Series, after: pd.Series) -> bool:
    if before.equals(after):
        return True
    if before.dtype.kind in "fiub" and after.dtype.kind in "fiub":  # Rescaling may round.
        old, new = (side.to_numpy(float, na_value=np.nan) for side in (before, after))
        return np.allclose(old, new, rtol=1e-9, atol=1e-12 * np.abs(old).max(initial=0))
    return not after.isna().any() and bool((before.astype(object) == after.astype(object)).all())


def _as_observed(filled: pd.Series, observed: pd.Series) -> pd.Series:
    """Filled values in their column's type, if that can hold them all."""
    if observed.dtype == np.float32 and filled.dtype.kind in "fiu":
        return filled.astype(np.float32)
    if isinstance(observed.dtype, pd.CategoricalDtype):
        levels = observed.cat.categories
    elif pd.api.types.infer_dtype(observed, skipna=True) == "boolean":
        levels = [False, True]
    else:
        return filled
    stored = {level: level for level in levels}  # It turns 1.0 into True, or into the category 1.
    if not set(filled.dropna()) <= stored.keys():
        return filled
    return pd.Series([stored.get(value) for value in filled], filled.index, observed.dtype)


def stray_values(estimand: Estimand, observed: Columns, made: Sequence[Imputed]) -> Iterator[Note]:
    """Warn of each column whose levels a statistic counts, if impute has put other values in it."""
    conditions = (condition for part in estimand.parts for condition in part.definition.domain)
    by_level = [condition.column for condition in conditions if isinstance(condition, OneOf)]
    for name in dict.fromkeys([*estimand.definition.categorical, *by_level]):
        labels = observed.labels(name)
        filled = (imputed.filled[name].unique() for imputed in made if name in imputed.filled)
        strays = (value for values in filled for value in values if not labels.allows(value))
        if labels.declared and (stray := next(strays, None)) is not None:
            levels = listing(labels.declared)
            yield Note("stray_imputations", name=repr(name), values=listing([stray]), levels=levels)


@dataclass(eq=False)
class Imputation:
    """All that a worker needs. ``most_rows`` caps the size of what the imputer is given."""

    frame: pd.DataFrame
    codes: dict[Hashable, list[Any]]
    """The sample's ``missing_codes``. To fill a gap with one is to leave it a gap."""
    counts: SyntheticCounts
    impute: Imputer
    imputations: int
    most_rows: int

    def _additions(
        self, rows: NDArray[np.integer], rng: np.random.Generator
    ) -> dict[Hashable, pd.Series]:
        """What the imputer puts in the gaps of these rows, indexed by their places among them."""
        given, filled = self.frame.iloc[rows].reset_index(drop=True), {}
        completed = _as_frame(self.impute(given.copy(), rng), given)
        for name, before in given.items():
            gaps, after = before.isna().to_numpy(), completed[name]
            if not _unchanged(before[~gaps], after[~gaps]):
                raise InputError(
                    f"impute changed an observed value of {name!r}; it may only fill gaps."
                )
            if gaps.any():
                after = without_codes(after, self.codes[name]) if name in self.codes else after
                filled[name] = _as_observed(after[gaps], self.frame[name])
        return filled

    def completed_sample(self, survey: Survey) -> Survey:
        """The sample with its own gaps filled once, which no estimate or error comes from.

        It shows which rows a statistic rests on, for its n, its degrees of freedom and its notes.
        """
        rows = np.flatnonzero(survey.design.counted)
        additions = self._additions(rows, np.random.default_rng([*self.counts.key, 5]))
        filled = {name: added.set_axis(rows[added.index]) for name, added in additions.items()}
        every_row = np.arange(len(self.frame), dtype=np.int32)
        frame = self._completed(Imputed(every_row, len(self.frame), filled))
        columns = Columns(Table(frame.set_axis(self.frame.index)))
        columns.observed = survey.columns
        return Survey(columns, survey.design, drops_missing=True)

    def _replicate(self, number: int, populations: int) -> Iterator[Imputed]:
        rng = np.random.default_rng([*self.counts.key, 4, number])
        made, trouble = self.counts.completed(self.counts.resampled(number), number, populations)
        for counts in made:
            size = counts.sum()
            copies = thinned(counts, max(min(round(size), self.most_rows), 1), rng)
            rows = np.repeat(np.arange(counts.size, dtype=np.int32), copies)
            for child in rng.spawn(self.imputations):
                yield Imputed(rows, size, self._additions(rows, child), trouble)

    def run(self, numbers: range) -> list[list[Imputed]]:
        """For each of these replicates, its completed populations."""
        with silenced():
            return [list(self._replicate(number, self.counts.each)) for number in numbers]

    def first_of(self, number: int) -> pd.DataFrame:
        """One completed population from a replicate, under the sample's index."""
        imputed = next(self._replicate(number, 1))
        self._require_no_gaps(imputed, set(imputed.filled))
        warn_of(trouble_notes([imputed.trouble], 1, "populations"))
        return self._completed(imputed).set_axis(self.frame.index[imputed.rows])

    def _completed(self, imputed: Imputed) -> pd.DataFrame:
        rows = self.frame.iloc[imputed.rows].reset_index(drop=True)
        for name, values in imputed.filled.items():
            observed = rows[name].dropna()
            rows[name] = pd.concat([observed, values]) if len(observed) else values
        return rows

    @staticmethod
    def _require_no_gaps(imputed: Imputed, columns: set[Hashable]) -> None:
        for name, values in imputed.filled.items():
            if name in columns and (gaps := values.isna().sum()):
                raise InputError(
                    f"impute left {gaps:,} gaps in {name!r}; it must fill them all, and not with "
                    "missing codes."
                )

    def _survey(
        self, imputed: Imputed, asked: Scope, sample_counts: bool = False
    ) -> tuple[Survey, Groups]:
        """The sample's own rows come too, so that no level is ever unknown.

        They have no weight, unless ``sample_counts``.
        """
        sample = asked.survey
        rows = pd.concat([self._completed(imputed), sample.columns.table.whole], ignore_index=True)
        each = np.full(imputed.rows.size, imputed.size / imputed.rows.size)
        weights = sample.design.weights if sample_counts else np.zeros(len(self.frame))
        survey = survey_of(Sample(rows, weights=np.append(each, weights)))
        survey.columns.copied_from = sample.columns, np.append(imputed.rows, range(len(self.frame)))
        groups = Groups.by(survey, asked.groups.names, in_table=True)
        return survey, groups.with_unsampled(survey) if asked.groups.unsampled else groups

    def values(self, imputed: Imputed, estimands: list[Estimand]) -> Floats:
        """The statistics in one population, as an array of (statistic, group)."""
        asked = estimands[0].scope.groups
        used = set(asked.names).union(*(estimand.definition.columns for estimand in estimands))
        by_function = any(name not in self.frame for name in used)
        self._require_no_gaps(imputed, set(imputed.filled) if by_function else used)
        survey, groups = self._survey(imputed, estimands[0].scope)
        if groups.keys != asked.keys:
            raise InputError(
                f"impute made a group of {asked.names!r} that no sampled row is in. Fill "
                "categories with their own levels, or ask for each group with .where."
            )
        found = []
        for estimand in estimands:
            bound = estimand.definition.bind(survey, groups)
            if bound.empty:  # The population lacks a domain: its total is 0, and it has no mean.
                wider = self._survey(imputed, estimands[0].scope, sample_counts=True)
                bound = estimand.definition.bind(*wider)
            found.append(bound.at(survey.design.weights))
            found[-1][list(bound.empty)] = np.nan
        return np.array(found)
