"""The chance that a unit responds: by classes, or from a logistic model.

Either is fitted to the *asked* rows, and gives one chance for each cell. A cell's rows have all
responded, or none has. The rows that were not asked are in a last cell, which has no chance.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np
import pandas as pd

from ..design.crossing import Crossing
from ..design.labels import listing
from ..design.sample import Survey
from ..errors import InputError
from ..facts.constraints import examples
from ..formulas.matrix import ModelMatrix
from ..models.glm import Glm, mean_and_variance
from ..support.checks import Bools, Floats, Ints
from ..support.matrices import Matrix, by_group

_FLAT = 1e-11
"""A curvature below this is that of a level in which all respond, or none does."""

_MOST_STEPS = 100

_LinearForm = tuple[Matrix, Matrix, Callable[[Floats], Floats]]
"""Each row's score, the slopes of its chance's logarithm, and the inverse information."""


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
