"""Adjusting for nonresponse: the respondents take on the weight of those who are like them.

The chance of responding is fitted to the *asked* rows, and is one number for each cell. A cell's
rows have all responded, or none has. Those that were not asked are in a last cell, with no chance.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..design.crossing import Crossing
from ..design.labels import listing
from ..design.sample import Step, Survey
from ..errors import InputError, InputTypeError
from ..facts.constraints import examples
from ..formulas.matrix import ModelMatrix
from ..formulas.terms import parse
from ..models.glm import Glm, mean_and_variance
from ..support.checks import Bools, Floats, Ints
from ..support.matrices import Matrix, by_group
from ..support.notes import Note
from ..support.stack import Stack
from ..variances.adjustment import Adjustment
from .chain import Chain
from .phase import Factors, Phase, Scaling, Trouble

_FLAT = 1e-11
"""A curvature below this is that of a level in which all respond, or none does."""

_MOST_STEPS = 100

_LinearForm = tuple[Matrix, Matrix, Callable[[Floats], Floats]]
"""Each row's score, the slopes of its chance's logarithm, and the inverse information."""

_NO_CHANCE = 1e-5
"""Nonrespondents whose chance of responding is below this have nobody to stand for them."""

_LARGE_FACTOR = 10


def _require_known(name: Hashable, absent: Bools, asked: Bools) -> None:
    if count := np.count_nonzero(absent & asked):
        raise InputError(
            f"Column {name!r} is missing in {count:,} of the {np.count_nonzero(asked):,} rows "
            "that nonresponse needs it for. It must be known for nonrespondents too; fill it in, "
            'perhaps with a level "unknown".'
        )


class _Cells:
    """Rows of one ``kind`` have one chance."""

    def __init__(self, kind: Ints, responded: Bools, asked: Bools) -> None:
        rows = np.flatnonzero(asked)
        cell, keys = pd.factorize(2 * kind[rows] + responded[rows])
        self.cell: Ints = np.full(asked.size, keys.size)
        self.cell[rows] = cell
        self.responded: Bools = keys % 2 == 1
        """For each cell but the last."""
        self._example = rows[examples(cell)]

    def masses(self, weights: Floats) -> Floats:
        return np.bincount(self.cell, weights)[: self.responded.size].astype(np.float64)


class Classes(_Cells):
    """The weighted response rate of each combination of some columns' levels."""

    def __init__(self, survey: Survey, by: list[Hashable], responded: Bools, asked: Bools) -> None:
        columns, self._by = survey.columns, by
        for name in by:
            _require_known(name, columns.labels(name).codes < 0, asked)
        codes, self._levels = np.zeros(asked.size, dtype=np.int64), [()]
        if by:
            labels = columns.labels(Crossing(tuple(by)))
            codes, self._levels = labels.codes, labels.levels
        super().__init__(codes, responded, asked)
        self._class = codes[self._example]
        self._merging = by_group(np.ones(self._class.size), self._class, len(self._levels)).T

    def chances(self, masses: Floats) -> Floats:
        """Each cell's chance, for each row of the cells' masses."""
        whole, responding = masses @ self._merging, (masses * self.responded) @ self._merging
        rates = np.divide(responding, whole, out=np.ones(whole.shape), where=whole != 0)
        return rates.take(self._class, axis=1)

    def linear_form(self, weights: Floats, chances: Floats) -> _LinearForm:
        group, count = np.append(self._class, -1)[self.cell], len(self._levels)
        responded = np.append(self.responded, False)[self.cell]
        responding = np.bincount(group[responded], weights[responded], count)
        per_weight = np.divide(1, responding, out=np.zeros(count), where=responding != 0)
        scores = by_group(responded - np.append(chances, 0)[self.cell], group, count)
        return scores, by_group(per_weight[group], group, count), np.asarray

    def describe(self, cells: Ints) -> str:
        """The units of some cells, in the user's terms."""
        if not self._by:
            return "the sample"
        levels = [self._levels[k] for k in np.unique(self._class[cells])]
        if len(self._by) == 1:
            return f"the class {listing(level[0] for level in levels)} of {self._by[0]!r}"
        return f"the class {listing(levels)} of {self._by!r}"


class _Logistic(Glm):
    """Here separation is no failure: where everyone responds, the chance is just 1."""

    def _hessians(self, curvatures: Floats) -> Floats:
        """Made steep where they have become flat, so that the fit stops moving that way."""
        spreads, axes = np.linalg.eigh(super()._hessians(curvatures))
        spreads[spreads < _FLAT] = 1
        return (axes * spreads[:, None]) @ axes.transpose(0, 2, 1)

    def chances(self, masses: Floats) -> Floats:
        shares = masses / masses.sum(axis=1, keepdims=True)
        coefficients = self._newton(shares, self._start, _MOST_STEPS)[0]
        return mean_and_variance("binomial", coefficients @ self._x + self._offset)[0]

    def information(self, masses: Floats, chances: Floats) -> tuple[Floats, Floats]:
        """The model's columns, in the terms that it works with, and their information."""
        curvatures = masses / masses.sum() * chances * (1 - chances)
        return self._x, self._hessians(curvatures[None])[0] * masses.sum()


class Modelled(_Cells):
    """As `Classes`, by a weighted logistic regression, fitted again for each set of weights."""

    def __init__(self, survey: Survey, matrix: ModelMatrix, responded: Bools, asked: Bools) -> None:
        for name, absent in matrix.absent.items():
            _require_known(name, absent, asked)
        matrix.require_valid(asked)
        weights, self._index = survey.design.weights, survey.columns.index
        if weights.min() < 0:
            raise InputError("A model of response needs weights above 0; put it before calibrate.")
        terms = pd.DataFrame(np.column_stack((matrix.x, matrix.offset)))
        kind = terms.groupby(list(terms), sort=False, dropna=False).ngroup().to_numpy()
        super().__init__(kind, responded, asked)
        x, offset = matrix.x[self._example], matrix.offset[self._example]
        self._model = _Logistic("binomial", x, 1.0 * self.responded, offset, self.masses(weights))
        self.chances = self._model.chances

    def linear_form(self, weights: Floats, chances: Floats) -> _LinearForm:
        x, information = self._model.information(self.masses(weights), chances)

        def for_rows(values: Floats) -> Floats:
            return np.pad(x * values, ((0, 0), (0, 1))).take(self.cell, axis=1)

        inverse = np.linalg.inv(information)
        return for_rows(self.responded - chances), for_rows(1 - chances), inverse.__rmatmul__

    def describe(self, cells: Ints) -> str:
        return f"the units like those in rows {listing(self._index[self._example[cells]], 5)}"


class _Response(Phase):
    """A respondent's weight is divided by its chance of responding. Every other becomes 0.

    ``what`` says what the respondents have, such as "a response".
    """

    def __init__(self, before: Floats, propensities: Classes | Modelled, what: str) -> None:
        self._before, self._propensities, self._what = before, propensities, what
        cell, responded = propensities.cell, propensities.responded
        (self._chances,) = propensities.chances(propensities.masses(before)[None])
        if np.isnan(self._chances).any():
            raise InputError("The model of response has no fit. Merge rare levels, or drop terms.")
        if (lost := np.flatnonzero(~responded & (self._chances < _NO_CHANCE))).size:
            raise InputError(
                f"Nobody has {what} in {propensities.describe(lost)}, so nobody can stand for "
                "them. Merge them with similar units."
            )
        of_cells = np.append(self._inverse(self._chances), 0)
        super().__init__(cell, before * of_cells[cell])
        self.kept = np.append(responded, False)[cell]
        self.response_factors = np.where(cell < responded.size, of_cells[cell], 1.0)
        self.notes: list[Note] = []
        if (large := np.flatnonzero(of_cells > _LARGE_FACTOR)).size:
            where = propensities.describe(large)
            self.notes.append(Note("large_response_factor", factor=of_cells.max(), where=where))

    def _inverse(self, chances: Floats) -> Floats:
        responded = self._propensities.responded & (chances >= _NO_CHANCE)
        return np.divide(1, chances, out=np.zeros(chances.shape), where=responded)

    def factors(self, masses: Floats, errors: Floats | None, drawn: bool) -> Factors:
        """Weight that no respondent of a set is left to take goes to all its respondents."""
        asked, troubles = masses[:, : self._chances.size], {}
        chances = self._propensities.chances(asked)
        for k in np.flatnonzero(np.isnan(chances).any(axis=1)).tolist():
            chances[k] = self._chances
            troubles[k] = Trouble("had no fit of the model of response, and took the sample's.")
        factors, lost = self._inverse(chances), asked * (chances < _NO_CHANCE)
        for k in np.flatnonzero(lost.any(axis=1)).tolist():
            where = self._propensities.describe(np.flatnonzero(lost[k])[:1])
            text = f"had nobody with {self._what} in {where}."
            if (taken := asked[k] @ factors[k]) > 0:
                factors[k] *= 1 + lost[k].sum() / taken
                troubles[k] = Trouble(f"{text} That weight went to all the others. Merge classes.")
            else:
                troubles[k] = Trouble(f"{text} Merge strata or classes.", "nonresponse")
        return np.pad(factors, ((0, 0), (0, self.cells - self._chances.size))), troubles

    def adjustment(self) -> Adjustment:
        scores, slopes, mixing = self._propensities.linear_form(self._before, self._chances)
        sources = Stack(scores).times_columns(self._before)
        return Adjustment(self.after, sources, Stack(slopes).times_columns(-self.after), mixing)


def _read_flag(survey: Survey, name: Hashable) -> tuple[Bools, Bools]:
    """The rows where a column is true, and those where it is missing."""
    series = survey.columns.series(name)
    try:
        values = survey.columns.numbers(name)
    except InputError:
        values = None
    if values is None or not np.isin(values[~np.isnan(values)], [0, 1]).all():
        raise InputError(
            f"Column {name!r} holds {listing(series.dropna().unique(), 5)}; nonresponse needs True "
            f"and False, or 1 and 0. Make one with Sample.assign, as from data[{name!r}] == level."
        )
    return values == 1, np.isnan(values)


@dataclass(frozen=True, repr=False)
class Nonresponse(Step):
    responded: Hashable
    by: Hashable | Sequence[Hashable] | None
    model: str | None
    eligible: Hashable | None

    def __repr__(self) -> str:
        options = {"by": self.by, "model": self.model, "eligible": self.eligible}
        given = "".join(
            f", {name}={value!r}" for name, value in options.items() if value is not None
        )
        return f"nonresponse({self.responded!r}{given})"

    def _propensities(self, survey: Survey, responded: Bools, asked: Bools) -> Classes | Modelled:
        if self.model is None:
            return Classes(survey, survey.columns.names(self.by), responded, asked)
        left, _, right = (self.model if "~" in self.model else f"~{self.model}").partition("~")
        if left.strip(" `") not in ("", str(self.responded)):
            raise InputError(f"model has the outcome {left.strip()!r}; start it with the ~.")
        outcome = f"{self.responded} (known)"
        columns = survey.columns.assigned({outcome: responded})
        specification = parse(f"`{outcome}` ~ {right}")._replace(text=self.model)
        return Modelled(survey, ModelMatrix(specification, columns, "binomial"), responded, asked)

    def _statuses(self, survey: Survey) -> tuple[Bools, Bools, Bools]:
        """The rows that responded, that are eligible, and whose eligibility is not known."""
        sampled = survey.design.counted
        responded, unsaid = _read_flag(survey, self.responded)
        eligible, unknown = sampled, np.zeros_like(sampled)
        if self.eligible is not None:
            eligible, unknown = (rows & sampled for rows in _read_flag(survey, self.eligible))
        if count := np.count_nonzero(unsaid & eligible):
            raise InputError(
                f"Column {self.responded!r} is missing in {count:,} eligible rows. Fill it with "
                "False for nonrespondents; for units that may not be eligible, give eligible=."
            )
        if count := np.count_nonzero(responded & unknown):
            raise InputError(
                f"Column {self.eligible!r} is missing for {count:,} respondents. It may be missing "
                "only where nobody answered, so that eligibility is not known."
            )
        if not (responded & eligible).any():
            raise InputError(f"No eligible row has responded, according to {self.responded!r}.")
        return responded, eligible, unknown

    def applied_to(self, survey: Survey) -> Survey:
        """First those of known eligibility stand for all, and then respondents for the eligible."""
        responded, eligible, unknown = self._statuses(survey)
        chain, sampled = Chain.of(survey.design), survey.design.counted
        has_ineligible = (sampled & ~eligible & ~unknown).any()
        size = None if has_ineligible else chain.size
        phases: list[Phase] = []
        notes: list[Note] = []
        stages = (~unknown, sampled, "a known eligibility"), (responded, eligible, "a response")
        for answered, asked, what in stages:
            if (asked & ~answered).any():
                current = survey.reweighted(chain.then("", phases, [], size)) if phases else survey
                propensities = self._propensities(current, answered, asked)
                phases.append(phase := _Response(current.design.weights, propensities, what))
                notes += phase.notes
        if phases and (given := self.model or self.by):
            notes.append(Note("response_given", given=repr(given)))
        elif phases:
            notes.append(Note("response_at_random"))
        if not (eligible & ~responded).any() and has_ineligible:  # Nobody takes their weight on.
            phases.append(Scaling(phases[-1].after if phases else chain.weights, 1.0 * eligible))
        return survey.reweighted(chain.then(repr(self), phases, notes, size))


def nonresponse(
    responded: Hashable,
    by: Hashable | Sequence[Hashable] | None = None,
    *,
    model: str | None = None,
    eligible: Hashable | None = None,
) -> Step:
    """A step for `Sample.reweight`: the respondents take on the nonrespondents' weight.

    The sample must hold every unit that was drawn. Nonrespondents get a weight of 0, so their
    answers may be missing. The step assumes that, given ``by`` or the model's terms, whether a unit
    responds has nothing to do with its answers.

    Parameters
    ----------
    responded : column name
        True or 1 for a respondent, and False or 0 for a nonrespondent.
    by : column name or list of them, optional
        Each weight is divided by the weighted response rate of its class: a combination of these
        columns' levels. Without ``by`` or ``model`` there is one class.
    model : str, optional
        In place of ``by``, the terms of a weighted logistic regression of response, such as
        ``"~ age + factor(region)"``. Each weight is divided by its fitted chance of responding,
        which keeps the sum of the weights only roughly.
    eligible : column name, optional
        True for a unit of the population, False for one that is not, and missing where that is not
        known. The weight of the unknown first goes to all the known, in the same classes or by the
        same terms. The ineligible then get a weight of 0, which nobody takes on.

    Notes
    -----
    A class with no respondents is an `InputError` that names it, and a factor above 10 gets a
    warning. Where a replicate or a draw has no respondent left in some class, that class's weight
    goes to all its other respondents, and a note counts such cases.

    Nonresponse adds error even to a census. So the finite population correction is that of the
    respondents, and not that of all who were drawn. A cluster in which nobody responded counts at
    its own stage, and other nonresponse counts within the clusters. Strata of one PSU taken
    for certain become one stratum, if they have any nonresponse.

    That correction is approximate where most of a stratum was drawn. A total's error can then be
    too large: by 2.5 times in one census of uneven clusters. Any error can be a little too
    small if the classes cut across strata whose means differ.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> data = pp.datasets.schools("stratified")
    >>> data["responded"] = data["meals"] < 80
    >>> sample = pp.Sample(data, strata="stype", population="fpc")
    >>> adjusted = sample.reweight(pp.nonresponse("responded", by="stype"))
    >>> int((adjusted.weights > 0).sum()), round(adjusted.weights.sum())
    (172, 6194)
    """
    for name, column in (("responded", responded), ("eligible", eligible)):
        if not isinstance(column, Hashable) or callable(column):
            raise InputTypeError(f"{name} must be a column's name; add one with Sample.assign.")
    if model is not None and by is not None:
        raise InputError("Give nonresponse by or model, and not both.")
    if not isinstance(model, (str, type(None))):
        raise InputTypeError(f"model is {model!r}; give terms such as '~ age + factor(region)'.")
    return Nonresponse(responded, list(by) if isinstance(by, list) else by, model, eligible)
