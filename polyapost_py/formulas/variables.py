"""Work a variable of a formula out on a sample's columns.

Whatever it learns from the data, such as a mean or a spline's knots, it learns once. It can then
be worked out on other values, as for a prediction, and still be the same function of them.
"""

from __future__ import annotations

import ast
import copy
import functools
import operator
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..design.labels import listing
from ..errors import InputError, SizeError
from . import values
from .coding import Positional
from .functions import CONSTANTS, CONTRASTS, FUNCTIONS, LEARNING, MISSING, call, unknown_function
from .syntax import Name, Variable
from .values import Coded, as_decimals, as_rows, is_text, logical, numbers

Frame = dict[Hashable, pd.Series]

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.Mod: operator.mod,
    ast.FloorDiv: operator.floordiv,
}

_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}

_ROUNDING_FUNCTIONS = {"floor", "ceiling", "ceil", "round", "sign", "trunc"}

_STEP_FUNCTIONS = {*_ROUNDING_FUNCTIONS, "as.integer", "factor", "as.factor"}


_NUMBERS_AS_TEXT = 10
"""Text with more different numbers in it than this was surely meant as a number."""


def _column_in(name: Name, available: pd.Index) -> str | None:
    """``a.b`` is the column of that name if there is one, and otherwise an attribute of ``a``."""
    if name.quoted:
        return name.text
    if name.called and (name.text in FUNCTIONS or name.text in LEARNING):
        return None
    parts = name.text.split(".")
    for length in range(len(parts) - name.called, 0, -1):
        if (column := ".".join(parts[:length])) in available:
            return column
    known = name.called or name.text in CONSTANTS or parts[0] in ("np", *CONTRASTS)
    return None if known else name.text


def _quoted_by_q(variable: Variable) -> dict[ast.AST, str]:
    """Formulaic's ``Q("name")`` is another way to name a column."""
    calls = (node for node in ast.walk(variable.tree) if isinstance(node, ast.Call))
    return {
        call: str(call.args[0].value)
        for call in calls
        if variable.called_in(call) == "Q" and call.args and isinstance(call.args[0], ast.Constant)
    }


def possible_columns(variable: Variable) -> set[str]:
    """The columns that it is likely to read, before there is a sample to look in."""
    named = (_column_in(name, pd.Index([])) for name in variable.names.values())
    with_methods = (name.text.rpartition(".")[0] for name in variable.names.values() if name.called)
    found = {*filter(None, named), *_quoted_by_q(variable).values(), *with_methods}
    return found - {"", "np", "as", "is", "contr"}


class BoundVariable:
    """A variable whose names have been matched with a sample's columns."""

    def __init__(self, variable: Variable, available: pd.Index) -> None:
        self.variable, self.label = variable, variable.label
        names = variable.names
        self.column_of = {key: _column_in(name, available) for key, name in names.items()}
        """For each placeholder, the column that it reads, if any."""
        self.quoted_by_q = _quoted_by_q(variable)
        read = [*filter(None, self.column_of.values()), *self.quoted_by_q.values()]
        self.columns = list(dict.fromkeys(read))
        self.learnt: dict[ast.Call, Any] = {}
        """For each call that depends on all the rows, its result or its state."""
        self._is_fresh = True
        nodes = set(map(type, ast.walk(variable.tree)))
        words = {name.text for name in names.values()}
        self.calls_python = (
            ast.Attribute in nodes
            or any(word.startswith("np.") for word in words)
            or any(name.called and self.column_of[key] for key, name in names.items())
        )
        """Whether it calls NumPy or pandas, which do not treat missing values as R does."""
        step_functions = {word.removeprefix("np.") for word in words} & _STEP_FUNCTIONS
        self.has_steps = bool(step_functions or nodes & {ast.FloorDiv, ast.Mod, ast.MatMult})
        """Whether it rounds, so that it is flat nearly everywhere."""
        self._has_cut_offs = self.has_steps or ast.Compare in nodes or "cut" in words
        self._numbers_levels = bool(words & {"as.numeric", "as.integer"})
        self.makes_gaps = bool(words & {*MISSING, "np.nan", "cut", "factor"})
        """Whether it can give a missing value, on purpose, for a row that has its columns."""

    @property
    def has_learnt(self) -> bool:
        """Whether its values depend on the other rows. A factor's levels count only if they are
        then numbered, as by as.numeric."""
        ignored = set() if self._numbers_levels else {"levels"}
        states = (state for call, state in self.learnt.items() if not self._states_levels(call))
        return any(not isinstance(state, dict) or state.keys() - ignored for state in states)

    def _states_levels(self, call: ast.Call) -> bool:
        by_name = any("levels".startswith(f"{option.arg}") for option in call.keywords)
        return self.variable.called_in(call) == "factor" and (len(call.args) > 1 or by_name)

    def refuse_numbers_as_text(self, value: Any) -> None:
        if not isinstance(self.variable.tree, ast.Name) or not is_text(value):
            return
        levels, label = value.cat.categories, self.label
        words = levels[pd.to_numeric(levels.to_series(), errors="coerce").isna()]
        if levels.size - words.size > max(_NUMBERS_AS_TEXT, 4 * words.size):
            cause = f"{listing(words)} among its numbers" if words.size else "numbers as text"
            raise InputError(
                f"Column {label!r} holds {cause}, so it would be a factor of {levels.size} levels. "
                "Convert it, or declare missing_codes; if a factor is meant, write "
                f"factor({label})."
            )

    def on(self, frame: Frame, index: pd.Index) -> Any:
        """A Series, a table of several columns, or a `Coded` factor. Only the first call learns."""
        if self._has_cut_offs:
            frame = {name: as_decimals(frame[name]) for name in self.columns}
        learnt = {call: copy.copy(state) for call, state in self.learnt.items()}
        try:
            with np.errstate(all="ignore"):
                found = _Evaluation(self, learnt, frame, index).value(self.variable.tree)
            found = found.astype(float) if isinstance(found, pd.DataFrame) else found
        except Exception as error:  # A formula may call anything in NumPy and pandas.
            kind = SizeError if isinstance(error, MemoryError) else InputError
            raise kind(f"{self.label} cannot be worked out: {str(error).rstrip('.')}.") from None
        if self._is_fresh:
            self.learnt, self._is_fresh = learnt, False
        if not isinstance(found, (pd.Series, pd.DataFrame, Coded)):
            raise InputError(f"{self.label} must have a value for each row, and has not.")
        return found


class _Evaluation:
    def __init__(
        self, bound: BoundVariable, learnt: dict[ast.Call, Any], frame: Frame, index: pd.Index
    ) -> None:
        self._variable, self._column = bound.variable, bound.column_of
        self._learnt, self._by_q = learnt, bound.quoted_by_q
        self._frame, self._index = frame, index

    def value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Name):
            return self._named(node.id)
        if isinstance(node, (ast.List, ast.Tuple, ast.Set)):
            return [self.value(entry) for entry in node.elts]
        if isinstance(node, ast.Dict):
            return {self.value(k): self.value(v) for k, v in zip(node.keys, node.values) if k}
        if isinstance(node, ast.Attribute):
            return getattr(_for_python(self.value(node.value)), node.attr)
        if isinstance(node, ast.Call):
            return self._called(node)
        if isinstance(node, ast.Compare):
            return self._compared(node)
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return functools.reduce(join, (logical(self.value(side)) for side in node.values))
        if isinstance(node, ast.UnaryOp):
            if isinstance(node.op, (ast.Not, ast.Invert)):
                return values.negated(self.value(node.operand))
            return numbers(self.value(node.operand)) * (-1 if isinstance(node.op, ast.USub) else 1)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult):
            return self._special(node)
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            left, right = numbers(self.value(node.left)), numbers(self.value(node.right))
            if {np.ndim(left), np.ndim(right)} == {1, 2}:
                raise InputError("a basis cannot be multiplied by a column here; write a:b")
            return _ARITHMETIC[type(node.op)](left, right)
        raise InputError(
            "a formula has no indexing, conditionals or functions of its own; use ifelse"
        )

    def _named(self, placeholder: str) -> Any:
        name, column = self._variable.names[placeholder].text, self._column[placeholder]
        if column == name:
            return self._frame[column]
        if column is not None:
            attributes = name.removeprefix(f"{column}.").split(".")
            return functools.reduce(getattr, attributes, _for_python(self._frame[column]))
        if name in CONSTANTS:
            return CONSTANTS[name]
        from formulaic.transforms import TRANSFORMS

        first, *attributes = name.split(".")
        if first not in ("np", *CONTRASTS):
            raise unknown_function(name)
        return functools.reduce(getattr, attributes, TRANSFORMS[first])

    def _called(self, node: ast.Call) -> Any:
        if node in self._by_q:
            return self._frame[self._by_q[node]]
        name = self._variable.called_in(node)
        if node in self._learnt and name not in LEARNING:
            return self._learnt[node]
        is_ours = name in LEARNING or name in FUNCTIONS
        function = None if is_ours else self.value(node.func)
        arguments = [self.value(argument) for argument in node.args]
        options = {str(option.arg): self.value(option.value) for option in node.keywords}
        if name in LEARNING:
            return call(name, [self._learnt.setdefault(node, {}), *arguments], options)
        if function is None:
            found = call(name, arguments, options)
        else:
            for_python = {key: _for_python(option) for key, option in options.items()}
            found = as_rows(function(*map(_for_python, arguments), **for_python), self._index)
        if isinstance(found, (pd.Series, pd.DataFrame, Coded)):
            return found
        if name.startswith("contr.") and node.args and not isinstance(node.args[0], ast.List):
            found = Positional(found, arguments[0])
        if any(isinstance(part, ast.Name) and self._column[part.id] for part in ast.walk(node)):
            self._learnt[node] = found  # It sums the rows up, as a mean does.
        return found

    def _compared(self, node: ast.Compare) -> Any:
        sides, met = [self.value(side) for side in (node.left, *node.comparators)], []
        for op, left, right in zip(node.ops, sides, sides[1:]):
            if isinstance(op, (ast.In, ast.NotIn)):
                found = values.is_in(left, right)
                met.append(found if isinstance(op, ast.In) else values.negated(found))
            else:
                met.append(values.compared(_COMPARISONS[type(op)], left, right))
        return functools.reduce(operator.and_, met)

    def _special(self, node: ast.BinOp) -> Any:
        """``left @ "%in%" @ right``. In R it binds more tightly than a product to its left."""
        marked = node.left
        if not (isinstance(marked, ast.BinOp) and isinstance(marked.right, ast.Constant)):
            raise InputError("a formula has no products of matrices")
        left = marked.left
        is_product = isinstance(left, ast.BinOp) and isinstance(left.op, (ast.Mult, ast.Div))
        if is_product and left.col_offset == marked.col_offset:
            raise InputError(f"put what is to the left of {marked.right.value!s} in brackets")
        first, second = self.value(left), self.value(node.right)
        if marked.right.value == "%in%":
            return values.is_in(first, second)
        divide = operator.mod if marked.right.value == "%%" else operator.floordiv
        return divide(numbers(first), numbers(second))


def _for_python(value: Any) -> Any:
    """NumPy and pandas get rows with no missing values, in the types that they expect.

    They get copies, since some write into an argument: ``np.maximum(a, b, c)`` overwrites c.
    """
    if isinstance(value, pd.Series) and value.dtype == "boolean":
        return value.fillna(False).astype(bool)
    if isinstance(value, (pd.Series, pd.DataFrame, np.ndarray)):
        return value.astype(object) if is_text(value) else value.copy()
    return value
