"""Read a model's formula: its outcome, its variables, and the terms that they make.

The variables are read here. Formulaic sees only a placeholder for each, and works out the terms.
"""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

from ..errors import InputError, InputTypeError
from .syntax import Token, Variable, read_variable, tokens_of

PLACEHOLDER = "_variable_{}_"

_FORMULA_OPERATORS = "+", "-", "*", ":", "/", "^", "**", "%in%", "(", ")"

_CONDITIONS = "<", ">", "<=", ">=", "==", "!=", "!", "&"

_MOST_TERMS = 4096


class Specification(NamedTuple):
    """``right`` is the right-hand side, with a placeholder for each of the ``variables``."""

    text: str
    outcome: Variable
    variables: dict[str, Variable]
    right: Any

    @property
    def terms(self) -> list[list[str]]:
        """Each term's placeholders. The intercept has none."""
        return [[f.expr for f in term.factors if f.expr in self.variables] for term in self.right]


def _closing(tokens: list[Token], opening: int) -> int:
    depth = 0
    for k in range(opening, len(tokens)):
        if tokens[k].kind == "operator":
            depth += (tokens[k].text in "([{") - (tokens[k].text in ")]}")
        if depth == 0:
            return k
    raise InputError("A bracket is not closed.")


def _is_condition(tokens: list[Token], opening: int) -> bool:
    """Whether brackets hold a comparison, as in ``(age > 60)``, and not some terms."""
    k, last = opening + 1, _closing(tokens, opening)
    while k < last:
        following = [own.text for own in tokens[k + 1 : k + 3]]
        is_membership = tokens[k].text == "%in%" and (
            following == ["c", "("] or tokens[k + 1].kind != "name"
        )
        if tokens[k].kind == "operator" and (tokens[k].text in _CONDITIONS or is_membership):
            return True
        k = (_closing(tokens, k) if tokens[k].text == "(" else k) + 1
    return False


def _end_of_variable(tokens: list[Token], first: int) -> int | None:
    """The last token of the variable that starts here; None if none does."""
    kind, text = tokens[first][:2]
    if kind == "operator" and (text == "{" or (text == "(" and _is_condition(tokens, first))):
        return _closing(tokens, first)
    if kind not in ("name", "quoted"):
        return None
    last = first
    while last + 1 < len(tokens):
        kind, text = tokens[last + 1][:2]
        if kind == "operator" and text in ("(", "["):
            last = _closing(tokens, last + 1)
        elif kind == "member":
            last += 1
        else:
            break
    return last


def _refusal(token: Token) -> InputError:
    if token.text == ".":
        return InputError("A dot would take in the design's columns too; list the predictors.")
    if token.text == "|":
        return InputError(
            "Random effects are not built in. For a fixed effect write factor(group)."
        )
    return InputError(
        f"{token.text!r} has no meaning between terms. Put arithmetic and comparisons inside "
        "I(), as in I(age >= 60), and a name that has spaces or signs between backticks."
    )


def _with_placeholders(text: str, tokens: list[Token]) -> tuple[str, dict[str, Variable]]:
    words: list[str] = []
    variables: dict[str, Variable] = {}
    seen: dict[str, str] = {}
    k = 0
    while k < len(tokens):
        if (last := _end_of_variable(tokens, k)) is None:
            is_power = tokens[k].text.isdigit() and bool(words) and words[-1] in ("^", "**")
            if not (is_power or tokens[k].text in (*_FORMULA_OPERATORS, "0", "1")):
                raise _refusal(tokens[k])
            words.append(tokens[k].text)
        else:
            bracketed = tokens[k].kind == "operator"
            own = read_variable(text[tokens[k].start + bracketed : tokens[last].end - bracketed])
            placeholder = seen.setdefault(own.meaning, PLACEHOLDER.format(len(seen)))
            variables.setdefault(placeholder, own)
            words.append(placeholder)
        k = (k if last is None else last) + 1
    return " ".join(words), variables


def _with_rs_nesting(right: str) -> str:
    """In R, ``a %in% b`` is just their interaction. Formulaic would add b by itself."""
    if "%in% (" in right:
        raise InputError("After %in% between terms, write one variable, or a product as in b:c.")
    return re.sub(r"(_variable_\d+_) %in% (_variable_\d+_)", r"\2 : \1", right).replace("%in%", ":")


def _refuse_vanishing_powers(right: str, variables: dict[str, Variable]) -> None:
    """Between terms, ``x^2`` and ``x*x`` both mean just x, in R as well. Nobody means that."""
    for placeholder, variable in variables.items():
        alone = rf"(?:\( {placeholder} \)|{placeholder})"
        if re.search(rf"{alone} (\^|\*\*)|{placeholder} [*:] {placeholder}", right):
            label = variable.label
            raise InputError(
                f"A power of {label} between terms is just {label}; write I({label}^2)."
            )


def _require_few_terms(right: str, variables: int) -> None:
    """Each * can double the terms, and a power takes every set of that many variables."""
    products = max(own.count(" * ") for own in re.split(r" [+-] ", right))
    power = max(map(int, re.findall(r"(?:\^|\*\*) (\d+)", right)), default=1)
    if max(2 ** (products + 1), math.comb(variables, min(power, variables // 2))) > _MOST_TERMS:
        raise InputError(f"It would have more than {_MOST_TERMS:,} terms; leave out interactions.")


def _read(text: str) -> Specification:
    import formulaic  # Only now, so that those who fit no models never wait for it.

    tokens = tokens_of(text)
    tilde, k = None, 0
    while k < len(tokens) and tilde is None:
        tilde = k if tokens[k][:2] == ("operator", "~") else None
        opens = tokens[k].kind == "operator" and tokens[k].text in "({"
        k = (_closing(tokens, k) if opens else k) + 1
    if not tilde or tilde == len(tokens) - 1:
        raise InputError("It needs one outcome and its terms, as in 'y ~ x'.")
    left = text[: tokens[tilde].start].strip()
    outcome = read_variable(left[1:-1] if left[0] + left[-1] == "{}" else left)
    right, variables = _with_placeholders(text, tokens[tilde + 1 :])
    right = _with_rs_nesting(right)
    _refuse_vanishing_powers(right, variables)
    _require_few_terms(right, len(variables))
    try:
        found = Specification(text, outcome, variables, formulaic.Formula(right))
    except formulaic.errors.FormulaicError:
        raise InputError("An operator lacks a term, or two terms lack an operator.") from None
    for placeholder, variable in variables.items():
        if variable.function == "offset" and not any(placeholder in term for term in found.terms):
            raise InputError("R would add an offset that follows a minus; write offset(-x).")
    for term in ([variables[own] for own in term] for term in found.terms):
        if [own.label for own in term] == [outcome.label]:
            raise InputError(f"The outcome {outcome.label} is a predictor too; leave it out.")
        if len(term) > 1 and any(own.function == "offset" for own in term):
            raise InputError("An offset cannot be part of an interaction; add it by itself.")
    return found


def parse(text: str) -> Specification:
    if not isinstance(text, str):
        raise InputTypeError(f"formula is {text!r}; give text such as 'y ~ x + factor(group)'.")
    try:
        return _read(text)
    except InputError as error:
        raise InputError(f"The formula {text!r} cannot be read. {error}") from None
