"""From a model's variables to its matrix, with a name for each column."""

from __future__ import annotations

import ast
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..design.columns import Columns
from ..design.labels import listing
from ..errors import InputError
from ..support.checks import Bools, Floats, Ints
from ..support.notes import Note
from . import coding
from .coding import MOST_COEFFICIENTS, require_room
from .model_frame import OUTCOME, ModelFrame, plain
from .terms import Specification
from .values import Coded, codes_and_levels, is_factor, is_logical, is_text, numbers

MAKE_FACTORS = "C", "factor", "as.factor", "relevel"

_REMEDY = "For one level or a cut-off write it as in \"I(answer == 'yes') ~ ...\"."


def _row_by_row(first: Floats, second: Floats) -> Floats:
    """Every product of a row of each. The first's rows change fastest."""
    return (second[:, None] * first).reshape(-1, first.shape[1])


class ModelMatrix(ModelFrame):
    """The outcome, offset and columns on every row that has them, and 0 on the others.

    It is made from the whole sample, so a coefficient means the same in every domain. Given
    ``like``, it takes the levels, knots and means that another matrix learnt.
    """

    def __init__(
        self,
        specification: Specification,
        columns: Columns,
        family: str,
        like: ModelMatrix | None = None,
    ) -> None:
        super().__init__(specification, columns, like)
        self._family, variables = family, specification.variables
        self._offsets = [key for key in variables if variables[key].function == "offset"]
        terms = [term for term in specification.terms if set(term).isdisjoint(self._offsets)]
        products = [frozenset(term) for term in terms]
        self._require_room(products)
        self.notes = self._against_r(products)
        self._codings: dict[Hashable, coding.Coding] = dict(like._codings if like else {})
        self._blocks: list[tuple[coding.Block, slice]] = []
        self.names: list[str] = []
        self.parts: dict[str, list[tuple[str, str, str]]] = {}
        """For each coefficient, each of its variables, with the level and the reference level."""
        self.terms: dict[tuple[str, ...], list[int]] = {}
        """For each term, as the labels of its variables, the places of its coefficients."""
        self._lay_out(terms)
        self.x, self.offset = self._built(self._values)
        self.y = self._outcome(self._values[OUTCOME])

    def _require_room(self, terms: list[coding.Product]) -> None:
        """Work the model's size out before anything is built."""
        widths = {key: math.prod(plain(value).shape[1:]) for key, value in self._values.items()}
        widths |= {key: len(levels) for key, levels in self._levels.items()}
        count = max((math.prod(map(widths.__getitem__, term)) for term in terms), default=0)
        if count <= MOST_COEFFICIENTS:  # Otherwise even the effects may be too many to list.
            effects = coding.effects(terms, self._levels)
            count = sum(math.prod(widths[k] - (k in self._levels) for k in e) for e in effects)
        require_room(f"The model {self._text!r}", count, len(self._index))

    def _against_r(self, terms: list[coding.Product]) -> list[Note]:
        """Refuse a model that is not R's, and note where only the coefficients are not."""

        def label(term: coding.Product) -> str:
            labels = (variable.label for key, variable in self._variables.items() if key in term)
            return ":".join(labels) or "Intercept"

        in_r = coding.effects_in_r(terms, list(self._levels))
        if left_out := coding.effects(terms, self._levels).difference(*in_r):
            raise InputError(
                f"In {self._text!r} an interaction lacks its lower terms, and R would fit it "
                f"without {listing(sorted(map(label, left_out)))}. Add each as a term."
            )
        return [Note("interaction_coding", term=label(terms[k])) for k in coding.repeated(in_r)]

    def _shown_levels(self, key: str) -> list[Any]:
        """The levels as the coefficients' names have them.

        One that starts with two underscores is quoted. ``C`` shows whole numbers as floats, unless
        they are codes below 100, and True as 1.
        """
        levels, variable = self._levels[key], self._variables[key]
        are_whole = all(isinstance(level, (int, np.bool_)) for level in levels)
        if not (isinstance(self._values[key], Coded) and are_whole):
            shown = [repr(level) if str(level).startswith("__") else level for level in levels]
            return list(pd.Index(shown, tupleize_cols=False))  # Beside 1.5, 1 is 1.0.
        read = [self.frame[name] for name in variable.columns if not is_factor(self.frame[name])]
        if is_logical(levels[0]):
            is_a_column = any(map(is_logical, read)) and len(variable.variable.names) == 2
            return list(map(int, levels)) if is_a_column else levels
        known = (column.to_numpy(float, na_value=0.0) for column in read)
        are_codes = all(((abs(x) < 100) & (x == np.floor(x))).all() for x in known)
        divides = "/" in variable.label.replace("//", "")
        return levels if are_codes and not divides else list(map(float, levels))

    def _names_of(self, key: str, reduced: bool) -> list[tuple[str, tuple[str, str, str]]]:
        """Of a variable's columns, with their `parts`. A condition is named without its True."""
        value, label = self._values[key], self._variables[key].label
        if key not in self._levels:
            if value.ndim == 2:
                return [(f"{label}[{column}]", (label, str(column), "")) for column in value]
            return [(label, (label, "", ""))]
        if (key, reduced) not in self._codings:
            chosen = value.contrasts if isinstance(value, Coded) else None
            try:
                found = coding.code(self._shown_levels(key), chosen, reduced)
            except (ValueError, TypeError, AttributeError, LookupError) as error:
                raise InputError(f"{label} cannot be worked out: {error}") from None
            self._codings[key, reduced] = found
        if reduced and is_logical(value):
            return [(label, (label, "", ""))]
        variable, found = self._variables[key], self._codings[key, reduced]
        first = getattr(variable.variable.tree, "args", None) or [None]
        is_a_column = variable.variable.function in MAKE_FACTORS and isinstance(first[0], ast.Name)
        name = str(variable.columns[0]) if is_a_column else label
        levels, reference = found.levels(self._levels[key])
        return [(label + end, (name, at, reference)) for end, at in zip(found.suffixes, levels)]

    def _lay_out(self, terms: list[Sequence[str]]) -> None:
        for term, blocks in zip(terms, coding.blocks_of(terms, self._levels)):
            first = len(self.names)
            for block in blocks:
                parts, start = [self._names_of(*part) for part in block.items()], len(self.names)
                for names in itertools.product(*reversed(parts)):
                    name = ":".join(name for name, _ in reversed(names)) if block else "Intercept"
                    self.names.append(name)
                    self.parts[name] = [part for _, part in reversed(names)]
                self._blocks.append((block, slice(start, len(self.names))))
            labels = tuple(self._variables[key].label for key in term)
            self.terms[labels or ("1",)] = list(range(first, len(self.names)))
        if not self.names:
            raise InputError(f"The formula {self._text!r} has no coefficient to estimate.")
        if len(set(self.names)) < len(self.names):
            raise InputError(
                f"Two coefficients of {self._text!r} have one name; rename a level or a column."
            )

    def _level_places(self, key: str, value: pd.Series) -> Ints:
        codes, met = codes_and_levels(value)
        place = {level: k for k, level in enumerate(self._levels[key])}
        places = np.array([*(place.get(level, -1) for level in met), -1]).take(codes)
        if (unknown := (places < 0) & self._rows).any():
            raise InputError(
                f"There is no level {value.astype(object).iloc[unknown.argmax()]!r} of "
                f"{self._variables[key].label}; there are {listing(self._levels[key])}."
            )
        return places

    @np.errstate(all="ignore")
    def _built(self, values: Mapping[str, Any]) -> tuple[Floats, Floats]:
        """The columns and the offset. Each column is worked out as a row, which is faster."""

        @functools.cache
        def columns_of(key: str, reduced: bool) -> Floats:
            value, label = plain(values[key]), self._variables[key].label
            if key in self._levels:
                places = self._level_places(key, value)
                return self._codings[key, reduced].by_level.take(places, axis=1)
            if value.ndim == 2 and not value.columns.equals(self._values[key].columns):
                raise InputError(f"{label} has other columns when its values are changed.")
            return np.atleast_2d(value.to_numpy(float, na_value=np.nan).T)

        x, offset = np.empty((len(self.names), self._rows.size)), np.zeros(self._rows.size)
        for block, places in self._blocks:
            parts = [columns_of(*part) for part in block.items()]
            x[places] = functools.reduce(_row_by_row, parts) if parts else 1.0
        for key in self._offsets:
            offset += columns_of(key, False).sum(axis=0)
        absent = np.flatnonzero(~self._rows)
        x[:, absent], offset[absent] = 0.0, 0.0
        return x.T, offset

    def _outcome(self, value: Any) -> Floats:
        value = plain(value)
        is_two_levels = is_factor(value) and not is_text(value) and value.cat.categories.size == 2
        if self._family == "binomial" and is_two_levels:
            self.notes.append(Note("outcome_level", level=repr(value.cat.categories[1])))
            value = value.cat.codes
        try:
            y = np.reshape(np.asarray(numbers(value)), self._rows.size)
        except ValueError:
            raise InputError(f"The outcome of {self._text!r} is not a number. {_REMEDY}") from None
        return np.where(self._rows, y, 0.0)

    def require_valid(self, rows: Bools) -> None:
        """Refuse values in these rows that the model cannot be fitted to."""
        y = self.y[rows]
        if self._family == "binomial" and (others := y[(y != 0) & (y != 1)]).size:
            raise InputError(
                f"The outcome of {self._text!r} must be 0 or 1, and holds {others.max():g}. "
                + _REMEDY
            )
        if self._family == "poisson" and (y < 0).any():
            raise InputError(f"The outcome of {self._text!r} is a count, and holds {y.min():g}.")
        named = [("The outcome", self.y), ("The offset", self.offset), *zip(self.names, self.x.T)]
        for name, values in named:
            if count := np.count_nonzero(~np.isfinite(values) & rows):
                raise InputError(
                    f"{name} of {self._text!r} is not a finite number in {count} rows, as with the "
                    "logarithm of 0. Change the formula, or leave those rows out with .where."
                )

    def with_changes(
        self, changes: Mapping[Hashable, Callable[[pd.Series], pd.Series]]
    ) -> tuple[Floats, Floats]:
        """The columns and the offset, were some of the data's columns changed."""
        return self._built(self._changed(changes))
