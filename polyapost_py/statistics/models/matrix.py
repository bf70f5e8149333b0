"""From a model's formula and a sample's columns to its matrix. Only this module uses formulaic."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...design.columns import Columns
from ...design.labels import listing
from ...design.sample import Survey
from ...errors import InputError, InputTypeError
from ...support import checks
from ...support.checks import Bools, Floats

_FUNCTIONS = {"offset": lambda values: values, "sqrt": np.sqrt}
"""What a formula may call, besides formulaic's own functions and NumPy as ``np``."""


class Specification(NamedTuple):
    """A formula as it was written, as formulaic parsed it, and the columns that it names."""

    text: str
    parsed: Any
    columns: tuple[str, ...]


def parse(text: str) -> Specification:
    import formulaic  # Only now, so that those who fit no models never wait for it.

    if not isinstance(text, str):
        raise InputTypeError(f"formula is {text!r}; give text such as 'y ~ x + C(group)'.")
    try:
        parsed = formulaic.Formula(text)
        names = {
            str(variable.root)
            for variable in parsed.required_variables
            if "value" in variable.roles
        }
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        problem = str(error).splitlines()[0]
        raise InputError(f"The formula {text!r} cannot be read: {problem}") from None
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides) or len(parsed.lhs) != 1:
        raise InputError(f"The formula {text!r} needs one outcome and its terms, as in 'y ~ x'.")
    return Specification(text, parsed, tuple(sorted(names - set(_FUNCTIONS))))


def _is_numeric(columns: Columns, name: Hashable) -> bool:
    series = columns.series(name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return False
    if series.dtype == object:
        kinds = "boolean", "integer", "floating", "mixed-integer-float", "decimal"
        return pd.api.types.infer_dtype(series, skipna=True) in kinds
    return series.dtype.kind in "fiubmM"


def _shown(level: Any) -> Any:
    """Formulaic passes over a level that starts with two underscores, so that one is quoted."""
    return repr(level) if isinstance(level, str) and level.startswith("__") else level


def _values(columns: Columns, name: Hashable, rows: Bools) -> Any:
    """A column as formulaic should see it. Small whole numbers are likely to label levels."""
    if not _is_numeric(columns, name):
        labels = columns.labels(name)
        return pd.Categorical.from_codes(
            labels.codes[rows], [*map(_shown, labels.levels)]
        ).remove_unused_categories()
    values = columns.numbers(name)[rows]
    are_codes = np.abs(values).max(initial=0) < 100 and (values == values.round()).all()
    return values.astype(np.int64) if are_codes else values


class ModelMatrix:
    """The outcome, offset and columns on every row that has them, and 0 on the others.

    It is made from the whole sample, so a coefficient means the same in every domain.
    """

    def __init__(self, specification: Specification, survey: Survey, family: str) -> None:
        self._text, columns = specification.text, survey.columns
        self._columns = columns
        self.absent: dict[Hashable, Bools] = {
            name: np.isnan(columns.numbers(name))
            if _is_numeric(columns, name)
            else columns.labels(name).codes < 0
            for name in specification.columns
        }
        factors = set(re.findall(r"C\(\s*`?([^`,)]+)", self._text))
        self.numeric = [
            name for name in self.absent if _is_numeric(columns, name) and name not in factors
        ]
        self._rows = ~np.any(list(self.absent.values()), axis=0)
        if not self._rows.any():
            raise InputError(f"No sampled row has all the columns of {self._text!r}.")
        self._frame = pd.DataFrame(
            {name: _values(columns, name, self._rows) for name in self.absent}
        )
        built = self._built(specification.parsed, self._frame)
        self._spec = spec = built.rhs.model_spec
        self._is_offset = np.array([name.startswith("offset(") for name in spec.column_names], bool)
        self.names = [
            name for name, offset in zip(spec.column_names, self._is_offset) if not offset
        ]
        self.terms = {
            str(term): [spec.column_names[k] for k in places if not self._is_offset[k]]
            for term, places in spec.term_indices.items()
        }
        if not self.names:
            raise InputError(f"The formula {self._text!r} has no coefficient to estimate.")
        self.x, self.offset = self._placed(built.rhs)
        self.y = np.zeros(self._rows.size)
        self.y[self._rows] = self._outcome(
            np.asarray(built.lhs), family, survey.design.weights[self._rows] > 0
        )

    def _built(self, formula: Any, frame: pd.DataFrame) -> Any:
        import formulaic

        options = {"context": _FUNCTIONS, "na_action": "ignore", "output": "numpy"}
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
                return formula.get_model_matrix(frame, **options)
        except (
            formulaic.errors.FormulaicError,
            formulaic.errors.DataMismatchWarning,
            ValueError,
        ) as error:
            raise InputError(f"The formula {self._text!r} cannot be worked out: {error}") from None

    def _placed(self, built: Any) -> tuple[Floats, Floats]:
        values = np.zeros((self._rows.size, self._is_offset.size))
        values[self._rows] = np.asarray(built)
        return values[:, ~self._is_offset], values[:, self._is_offset].sum(axis=1)

    def _outcome(self, built: Floats, family: str, counted: Bools) -> Floats:
        remedy = "For one level or a cut-off write it as in \"I(answer == 'yes') ~ ...\"."
        if built.shape[1] != 1:
            raise InputError(f"The outcome of {self._text!r} is not a number. {remedy}")
        y = np.where(counted, built[:, 0].astype(np.float64), 0.0)
        if family == "binomial" and (others := np.setdiff1d(y, [0, 1])).size:
            raise InputError(
                f"The outcome of {self._text!r} must be 0 or 1, and holds {others[-1]:g}. {remedy}"
            )
        if family == "poisson" and y.min() < 0:
            raise InputError(f"The outcome of {self._text!r} is a count, and holds {y.min():g}.")
        return y

    def require_finite(self, rows: Bools) -> None:
        named = [("The outcome", self.y), ("The offset", self.offset), *zip(self.names, self.x.T)]
        for name, values in named:
            if count := np.count_nonzero(~np.isfinite(values) & rows):
                raise InputError(
                    f"{name} of {self._text!r} is not a finite number in {count} rows, as with the "
                    "logarithm of 0. Change the formula, or leave those rows out with .where."
                )

    def with_values(self, values: Mapping[Hashable, Any]) -> tuple[Floats, Floats]:
        """The columns and the offset, were some of the data's columns set so for everyone."""
        frame = self._frame.copy()
        for name, value in values.items():
            if name not in self._spec.required_variables:
                known = listing(sorted(set(map(str, self._spec.required_variables)) & set(frame)))
                raise InputError(f"{self._text!r} has no predictor {name!r}; it has {known}.")
            if not isinstance(frame[name].dtype, pd.CategoricalDtype):
                frame[name] = checks.scalar(value, f"The value for {name!r}")
                continue
            labels, levels = self._columns.labels(name), frame[name].cat.categories
            place = labels.find(value)
            if place is None or _shown(labels.levels[place]) not in levels:
                raise InputError(
                    f"There is no level {value!r} of {name!r}; there are {listing(levels)}."
                )
            frame[name] = pd.Categorical([_shown(labels.levels[place])] * len(frame), levels)
        return self._placed(self._built(self._spec, frame))
