"""The terms that a formula makes. Each expected list is what terms() gives in R 4.2."""

import re

import pytest

import polyapost_py as pp
from polyapost_py.formulas.terms import parse


def terms_of(right):
    found = parse(f"y ~ {right}")
    labels = ([found.variables[key].label for key in term] for term in found.terms)
    return " ".join(":".join(sorted(term)) or "1" for term in labels)


@pytest.mark.parametrize(
    ("right", "in_r"),
    [
        ("(x + z - 1)^2", "x z x:z"),
        ("z + (x - 1)", "z x"),
        ("(0 + g) / x", "g g:x"),
        ("(g - 1) * x", "g x g:x"),
        ("x:(1 + z)", "1 x:z"),
        ("a + b - 1 + (1 + c)", "1 a b c"),
        ("0 + x - (z - 1)", "1 x"),
        ("x - (1 + z)", "x"),
        ("a - (b - (c - 1))", "a"),
        ("x - -z", "1 x"),
        ("x + z + -z", "1 x z"),
        ("-x * z + a", "1 a"),
        ("a * b - b:a", "1 a b"),
        ("a * b %in% c", "1 a b:c a:b:c"),
        ("(a %in% `b`) + (c %in% (d))", "1 a:b c:d"),
        ("(a + b) / (c + d)", "1 a b a:b:c a:b:d"),
        ("(a + b)^02", "1 a b a:b"),
        ("(a + b + c)^20", "1 a b c a:b a:c b:c a:b:c"),
        ("(a + b + c)**2", "1 a b c a:b a:c b:c"),
    ],
)
def test_the_terms_are_rs(right, in_r):
    assert terms_of(right) == in_r


def test_a_full_power_has_every_set_of_its_variables():
    assert len(parse("y ~ (a + b + c + d + e + f + g)^7").terms) == 2**7


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("z + 1/x", "R would drop the terms beside 1"),
        ("z + x:1", "R would drop the terms beside 1"),
        ("(x - 1)^2", "write I(x^2)"),
        ("g * x * x", "write I(x^2)"),
        ("(a + b + c)^2^2", "one whole number"),
        ("(a + b)^0", "one whole number"),
        ("a %in% b:(c + d)", "After %in% between terms"),
        ("(k %in% 1)", "After %in% between terms"),
        ("a +", "An operator lacks a term"),
        ("a + b)", "two terms lack an operator"),
        ("I(k %in% 1:2^2)", "a range as c(1, 2, 3)"),
        ("I(k %in% 2^1:3)", "a range as c(1, 2, 3)"),
        pytest.param(
            ":".join("(" + "+".join(f"x{j}_{k}" for k in range(9)) + ")" for j in range(7)),
            "more than 4,096 terms",
            id="product of sums",
        ),
        pytest.param("I(" + "+".join(["x"] * 5000) + ")", "too long", id="long sum"),
    ],
)
def test_a_formula_that_cannot_be_read_as_r_would_is_refused(right, words):
    with pytest.raises(pp.InputError, match=re.escape(words)):
        parse(f"y ~ {right}")
