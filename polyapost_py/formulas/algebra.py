"""R's algebra of terms: from ``(a + b)^2 - 1`` to a, b and a:b, with no intercept."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from itertools import chain

from ..errors import InputError

Term = tuple[str, ...]
"""Its variables, in the order in which its coefficients name them. The intercept has none."""

_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "%in%": 3, ":": 4, "^": 6}

_UNARY_PRECEDENCE = 5

_MOST_TERMS = 4096

_TOO_MANY = f"Multiplied out, it has more than {_MOST_TERMS:,} terms; leave out interactions."

_INCOMPLETE = "An operator lacks a term, or two terms lack an operator."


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
    """As in R, 0 and 1 are not terms. Wherever they stand they set the intercept, and the last
    prevails. Under a minus they swap their meanings."""

    def __init__(self, words: list[str], labels: Mapping[str, str]) -> None:
        self.unread, self._labels = ["", "", *reversed(words)], labels
        self.has_intercept, self._variables_read = True, 0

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


def expand(words: list[str], labels: Mapping[str, str]) -> tuple[Term, ...]:
    """The terms, lower orders first. A word is an operator, a number or a key of ``labels``."""
    reader = _Reader(words, labels)
    terms = reader.expression(0, removing=False)
    if reader.unread[-1]:
        raise InputError(_INCOMPLETE)
    intercept: list[Term] = [()] if reader.has_intercept else []
    return (*intercept, *sorted(terms, key=len))
