"""From a model's variables to its matrix, with a name for each column."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..design.columns import Columns
from ..design.labels import listing
from ..errors import InputError, SizeError
from ..support.checks import Bools, Floats
from ..support.memory import require_memory
from ..support.notes import Note
from . import coding
from .model_frame import OUTCOME, ModelFrame, plain
from .terms import Specification
from .values import Coded, is_factor, is_logical, is_text, numbers

MOST_COEFFICIENTS = 2000

_REMEDY = "For one level or a cut-off write it as in \"I(answer == 'yes') ~ ...\"."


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
        offsets = {k for k, own in specification.variables.items() if own.function == "offset"}
        terms = [frozenset(own) for own in specification.terms if offsets.isdisjoint(own)]
        self._require_room(terms)
        self.notes = self._against_r(terms)
        self._name_columns(built := self._built(self._values))
        self.x, self.offset = self._placed(built)
        self._family = family
        self.y = self._outcome(self._values[OUTCOME])

    def _require_room(self, terms: list[coding.Product]) -> None:
        """Work the model's size out before anything is built."""
        widths = {k: math.prod(np.shape(plain(own))[1:]) for k, own in self._values.items()}
        widths |= {key: len(levels) for key, levels in self._levels.items()}
        count = max((math.prod(map(widths.__getitem__, term)) for term in terms), default=0)
        if count <= MOST_COEFFICIENTS:  # Otherwise even the effects may be too many to list.
            effects = coding.effects(terms, self._levels)
            count = sum(math.prod(widths[k] - (k in self._levels) for k in own) for own in effects)
        cause = f"The model {self._text!r}, with {count:,} coefficients or more,"
        if count > MOST_COEFFICIENTS:
            raise SizeError(
                f"{cause} is beyond the limit of {MOST_COEFFICIENTS:,}. Merge levels or drop "
                "interactions, and check that no factor is an identifier."
            )
        require_memory(48 * count * len(self._index), cause, "fit fewer terms")

    def _against_r(self, terms: list[coding.Product]) -> list[Note]:
        """Refuse a model that is not R's, and note where only the coefficients are not."""

        def label(term: coding.Product) -> str:
            return (
                ":".join(own.label for k, own in self._variables.items() if k in term)
                or "Intercept"
            )

        in_r = coding.effects_in_r(terms, list(self._levels))
        if left_out := coding.effects(terms, self._levels).difference(*in_r):
            raise InputError(
                f"In {self._text!r} an interaction lacks its lower terms, and R would fit it "
                f"without {listing(sorted(map(label, left_out)))}. Add each as a term."
            )
        reason = "R gives an interaction here a column too many, and drops the last. The fit is R's"
        return [
            Note(f"{reason}, but not the coefficients or the test of the term {label(terms[k])}.")
            for k in coding.repeated(in_r)
        ]

    def _shown_levels(self, key: str) -> list[Any]:
        """The levels as the coefficients' names have them.

        Formulaic passes over one that starts with two underscores, so that is quoted. ``C`` shows
        whole numbers as floats, unless they are codes below 100, and True as 1.
        """
        levels, variable = self._levels[key], self._variables[key]
        are_whole = all(isinstance(own, (int, np.bool_)) for own in levels)
        if not (isinstance(self._values[key], Coded) and are_whole):
            return [repr(own) if str(own).startswith("__") else own for own in levels]
        read = [self.frame[name] for name in variable.columns if not is_factor(self.frame[name])]
        if is_logical(levels[0]):
            is_a_column = any(map(is_logical, read)) and len(variable.variable.names) == 2
            return list(map(int, levels)) if is_a_column else levels
        known = [numbers(own).dropna() for own in read]
        are_codes = all(((own.abs() < 100) & (own % 1 == 0)).all() for own in known)
        divides = "/" in variable.label.replace("//", "")
        return levels if are_codes and not divides else list(map(float, levels))

    def _for_formulaic(self, key: str, value: Any) -> Any:
        from formulaic.transforms import C

        own = plain(value)[self._rows]
        if key not in self._levels:
            own = numbers(own)
            return {k: own[k].to_numpy() for k in own} if own.ndim == 2 else own.to_numpy()
        codes = pd.Index(self._levels[key], dtype=object).get_indexer(own.astype(object))
        if codes.min() < 0:
            raise InputError(
                f"There is no level {own.iloc[codes.argmin()]!r} of {self._variables[key].label}; "
                f"there are {listing(self._levels[key])}."
            )
        shown = pd.Index(self._shown_levels(key), dtype=object)
        contrasts = value.contrasts if isinstance(value, Coded) else None
        return C(pd.Series(pd.Categorical.from_codes(codes, shown)), contrasts, levels=list(shown))

    def _built(self, values: Mapping[str, Any]) -> Any:
        import formulaic

        context = {
            key: self._for_formulaic(key, values[key]) for key in self._specification.variables
        }
        rows = pd.DataFrame(index=range(np.count_nonzero(self._rows)))
        try:
            with np.errstate(all="ignore"):
                return self._specification.right.get_model_matrix(
                    rows, context=context, na_action="ignore", output="numpy"
                )
        except (formulaic.errors.FormulaicError, ValueError, TypeError, AttributeError) as error:
            raise InputError(
                f"The formula {self._text!r} cannot be worked out: {self._labelled(str(error))}"
            ) from None

    def _labelled(self, text: str) -> str:
        """With each placeholder's variable. A condition that is only True is named without that."""

        def label(found: re.Match[str]) -> str:
            level = "" if is_logical(self._values[found[1]]) else found[2] or ""
            return self._variables[found[1]].label + level

        return re.sub(r"(_variable_\d+_)(\[T\.True\])?", label, text)

    def _name_columns(self, built: Any) -> None:
        spec = built.model_spec
        names = [self._labelled(name) for name in spec.column_names]
        self._is_offset = np.zeros(len(names), dtype=bool)
        self.terms: dict[tuple[str, ...], list[int]] = {}
        """For each term, as the labels of its variables, the places of its coefficients."""
        for term, places in spec.term_indices.items():
            variables = [self._variables[f.expr] for f in term.factors if f.expr in self._variables]
            if any(own.variable.function == "offset" for own in variables):
                self._is_offset[places] = True
            else:
                labels, offsets = tuple(own.label for own in variables), int(self._is_offset.sum())
                self.terms[labels or ("1",)] = [k - offsets for k in places]
        self.names = [name for name, offset in zip(names, self._is_offset) if not offset]
        if not self.names:
            raise InputError(f"The formula {self._text!r} has no coefficient to estimate.")
        if len(set(self.names)) < len(self.names) or len(names) != built.shape[1]:
            raise InputError(
                f"Two coefficients of {self._text!r} have one name; rename a level or a column."
            )

    def _placed(self, built: Any) -> tuple[Floats, Floats]:
        values = np.zeros((self._rows.size, self._is_offset.size))
        values[self._rows] = np.asarray(built)
        return values[:, ~self._is_offset], values[:, self._is_offset].sum(axis=1)

    def _outcome(self, value: Any) -> Floats:
        value = plain(value)
        is_two_levels = is_factor(value) and not is_text(value) and value.cat.categories.size == 2
        if self._family == "binomial" and is_two_levels:
            self.notes.append(Note(f"The outcome counts {value.cat.categories[1]!r} as 1."))
            value = value.cat.codes
        try:
            y = np.reshape(np.asarray(numbers(value)), self._rows.size)
        except ValueError:
            raise InputError(f"The outcome of {self._text!r} is not a number. {_REMEDY}") from None
        return np.where(self._rows, y, 0.0)

    def require_valid(self, rows: Bools) -> None:
        """Refuse values in these rows that the model cannot be fitted to."""
        y = self.y[rows]
        if self._family == "binomial" and (others := np.setdiff1d(y, [0, 1])).size:
            raise InputError(
                f"The outcome of {self._text!r} must be 0 or 1, and holds {others[-1]:g}. {_REMEDY}"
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
        return self._placed(self._built(self._changed(changes)))
