"""Read a model's formula: its outcome, its variables, and the terms that they make."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..errors import InputError, InputTypeError
from .algebra import expand
from .syntax import Token, Variable, read_variable, tokens_of

_FORMULA_OPERATORS = "+", "-", "*", ":", "/", "^", "**", "%in%", "(", ")"

_CONDITIONS = "<", ">", "<=", ">=", "==", "!=", "!", "&"


class Specification(NamedTuple):
    """The ``terms`` name each of the ``variables`` by its placeholder."""

    text: str
    outcome: Variable
    variables: dict[str, Variable]
    terms: Sequence[Sequence[str]]


def _closing(tokens: list[Token], opening: int) -> int:
    depth = 0
    for k in range(opening, len(tokens)):
        if tokens[k].kind == "operator":
            depth += (tokens[k].text in "([{") - (tokens[k].text in ")]}")
        if depth == 0:
            return k
    raise InputError("A bracket is not closed.")


def _are_values(tokens: list[Token]) -> bool:
    """Whether what follows %in% is values, as in ``c(1, 2)``, and not terms to nest in."""
    while tokens[0].text == "(":
        tokens = tokens[1:]
    first, following = tokens[0], [token.text for token in tokens[1:2]]
    if first.text in ("0", "1"):
        return following in ([":"], [","])
    return first.kind not in ("name", "quoted") or [first.text, *following] == ["c", "("]


def _is_condition(tokens: list[Token], opening: int) -> bool:
    """Whether brackets hold a comparison, as in ``(age > 60)``, and not some terms."""
    k, last = opening + 1, _closing(tokens, opening)
    while k < last:
        is_membership = tokens[k].text == "%in%" and _are_values(tokens[k + 1 :])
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
            is_power = tokens[k].text.isdigit() and bool(words) and words[-1] == "^"
            if not (is_power or tokens[k].text in (*_FORMULA_OPERATORS, "0", "1")):
                raise _refusal(tokens[k])
            words.append(tokens[k].text.replace("**", "^"))
        else:
            bracketed = tokens[k].kind == "operator"
            source = text[tokens[k].start + bracketed : tokens[last].end - bracketed]
            variable = read_variable(source)
            placeholder = seen.setdefault(variable.meaning, f"_variable_{len(seen)}_")
            variables.setdefault(placeholder, variable)
            words.append(placeholder)
        k = (k if last is None else last) + 1
    return " ".join(words), variables


def _read(text: str) -> Specification:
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
    # The coefficients of "a %in% b" are named b:a.
    right = re.sub(r"(_variable_\d+_) %in% (_variable_\d+_)", r"\2 %in% \1", right)
    terms = expand(right.split(), {key: variable.label for key, variable in variables.items()})
    for key, variable in variables.items():
        if variable.label == outcome.label and (key,) in terms:
            raise InputError(f"The outcome {outcome.label} is a predictor too; leave it out.")
        if variable.function == "offset":
            if any(key in term and len(term) > 1 for term in terms):
                raise InputError("An offset cannot be part of an interaction; add it by itself.")
            if (key,) not in terms:
                raise InputError("R would add an offset that follows a minus; write offset(-x).")
    return Specification(text, outcome, variables, terms)


def parse(text: str) -> Specification:
    if not isinstance(text, str):
        raise InputTypeError(f"formula is {text!r}; give text such as 'y ~ x + factor(group)'.")
    try:
        return _read(text)
    except InputError as error:
        cause = str(error)
    except (RecursionError, MemoryError):  # Python's parser gives either.
        cause = "A part of it is too long or too deeply nested; make that a column first."
    raise InputError(f"The formula {text!r} cannot be read. {cause}")
