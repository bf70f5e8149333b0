"""Read a model's formula: its outcome, its variables, and the terms that they make."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

from ..errors import InputError, InputTypeError
from .syntax import Token, Variable, read_variable, tokens_of

Term = tuple[str, ...]
"""Its variables, in the order in which its coefficients name them. The intercept has none."""

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 6}

_UNARY_PRECEDENCE = 5

_MOST_TERMS = 4096

_TOO_MANY = f"Multiplied out, it has more than {_MOST_TERMS:,} terms; leave out interactions."

_INCOMPLETE = "An operator lacks a term, or two terms lack an operator."

_FORMULA_OPERATORS = "+", "-", "*", ":", "/", "^", "**", "%in%", "(", ")"

_CONDITIONS = "<", ">", "<=", ">=", "==", "!=", "!", "&"


def _distinct(terms: Iterable[Term], without: Iterable[Term] = ()) -> list[Term]:
    """``a:b`` and ``b:a`` are one term, which keeps its first spelling."""
    found: dict[frozenset[str], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    if len(found) > _MOST_TERMS:
        raise InputError(_TOO_MANY)
    removed = set(map(frozenset, without))
    return [term for variables, term in found.items() if variables not in removed]


def _joined(*terms: Term) -> Term:
    return tuple(dict.fromkeys(chain(*terms)))


def _crossed(left: Collection[Term], right: Collection[Term]) -> list[Term]:
    if len(left) * len(right) > 25 * _MOST_TERMS:
        raise InputError(_TOO_MANY)
    return _distinct(_joined(first, second) for first in left for second in right)


def _combined(left: list[Term], operator: str, right: list[Term]) -> list[Term]:
    if operator == "+":
        return _distinct(left + right)
    if operator == "-":
        return _distinct(left, without=right)
    if not left:
        return []
    if operator == "*":
        return _distinct(left + right + _crossed(left, right))
    if operator == "/":
        return _distinct(left + _crossed([_joined(*left)], right))
    if operator == "%in%" and len(right) != 1:
        raise InputError("After %in% between terms, write one variable, or a product as in b:c.")
    return _crossed(left, right)


class _Reader:
    """R's algebra of terms: from ``(a + b)^2 - 1`` to a, b and a:b, with no intercept.

    As in R, 0 and 1 are not terms. Wherever they stand they set the intercept, and the last
    prevails. Under a minus they swap their meanings."""

    def __init__(self, words: list[str], labels: Mapping[str, str]) -> None:
        self.unread, self._labels = ["", "", *reversed(words)], labels
        self.has_intercept, self._variables_read = True, 0

    def terms(self) -> tuple[Term, ...]:
        """Read all the words: operators, numbers and keys of the labels. Lower orders first."""
        terms = self.expression(0, removing=False)
        if self.unread[-1]:
            raise InputError(_INCOMPLETE)
        return tuple(sorted([(), *terms] if self.has_intercept else terms, key=len))

    def expression(self, precedence: int, removing: bool) -> list[Term]:
        """Read on, as far as an operator that binds no more tightly than this."""
        read_before = self._variables_read
        terms = self._operand(precedence, removing)
        while _PRECEDENCE.get(self.unread[-1], 0) > precedence:
            operator = self.unread.pop()
            if operator == "^":
                if terms and self._variables_read == read_before + 1:
                    raise self._vanishing_power(terms[0][0])
                terms = self._power(terms, self.unread.pop())
            else:
                right = self.expression(_PRECEDENCE[operator], removing != (operator == "-"))
                terms = _combined(terms, operator, right)
        return terms

    def _operand(self, precedence: int, removing: bool) -> list[Term]:
        word = self.unread.pop()
        if word in self._labels:
            if self.unread[-1] in ("*", ":", "%in%") and self.unread[-2] == word:
                raise self._vanishing_power(word)
            self._variables_read += 1
            return [(word,)]
        if word in ("0", "1"):
            if precedence == _PRECEDENCE[":"] or self.unread[-1] in ("*", "/", ":", "%in%"):
                raise InputError(f"R would drop the terms beside {word}; put arithmetic in I().")
            self.has_intercept = (word == "1") != removing
            return []
        if word in ("+", "-"):
            return _combined(
                [], word, self.expression(_UNARY_PRECEDENCE, removing != (word == "-"))
            )
        if word == "(":
            terms = self.expression(0, removing)
            if self.unread.pop() == ")":
                return terms
        raise InputError(_INCOMPLETE)

    def _power(self, terms: list[Term], exponent: str) -> list[Term]:
        if not exponent.isdecimal() or float(exponent) == 0 or self.unread[-1] == "^":
            raise InputError("A power of terms must be one whole number, such as 2.")
        found, variables = terms, _joined(*terms)
        for _ in range(int(min(float(exponent) - 1, len(variables)))):  # More would add nothing.
            found = _crossed(found, terms)
        return found

    def _vanishing_power(self, variable: str) -> InputError:
        """Between terms, ``x^2`` and ``x*x`` both mean just x, in R as well. Nobody means that."""
        label = self._labels[variable]
        return InputError(f"A power of {label} between terms is just {label}; write I({label}^2).")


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
    terms = _Reader(right.split(), {key: v.label for key, v in variables.items()}).terms()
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
