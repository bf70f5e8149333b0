"""Values keep their meaning on the way to R and back, or are refused."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.compat import RError, evaluate, same_numbers

pytestmark = pytest.mark.survey
DAYS = pd.to_datetime(["2020-01-02", None])


@pytest.mark.parametrize(
    ("value", "in_r"),
    [
        (pd.array([True, None], dtype="boolean"), "c(TRUE, NA)"),
        ([True, None], "c(TRUE, NA)"),
        (pd.array([1, None], dtype="Int64"), "c(1, NA)"),
        (np.ma.array([1, 2], mask=[0, 1]), "c(1, NA)"),
        (["a", np.nan], "c('a', NA)"),
        (pd.Series({"b": 1, "a": 2}), "c(b = 1, a = 2)"),
        (pd.Categorical([True, False]), "factor(c(TRUE, FALSE))"),
        ([datetime.date(2020, 1, 2)], "as.Date('2020-01-02')"),
        ([[1], [2, 3]], "list(1, c(2, 3))"),
        (pd.DataFrame({"a b": DAYS}), "setNames(data.frame(as.Date(c('2020-01-02', NA))), 'a b')"),
    ],
)
def test_what_r_is_given(value, in_r):
    assert evaluate(f"identical(x, {in_r})", x=value)[0]


@pytest.mark.parametrize(
    "code",
    [
        "NULL",
        "c(TRUE, NA)",
        "c(1, NA)",
        "c('NA', NA)",
        "matrix(c(TRUE, NA, FALSE, TRUE), 2)",
        "c(b = 1, a = 2)",
        "ordered(c('lo', NA, 'hi'), c('lo', 'mid', 'hi'))",
        "data.frame(f = factor(c('lo', 'hi'), c('lo', 'hi')), b = c(NA, TRUE))",
        "mtcars",
        "as.Date(c('1960-01-02', NA))",
        "as.POSIXct('2020-01-02 03:04:05', 'UTC')",
        "as.POSIXct('2020-01-02 03:04:05', 'Asia/Tokyo')",
        "as.difftime(c(1.5, NA), units = 'days')",
        "list(a = NULL, b = list(1, c(2, 3)))",
    ],
)
def test_there_and_back(code):
    value = evaluate(code)
    assert evaluate(f"identical(x, {code})", x=value)[0]
    assert value is None or same_numbers(value, value)


def test_names_come_back_as_labels():
    assert evaluate("table(mtcars$cyl)").to_dict() == {"4": 11, "6": 7, "8": 14}
    assert evaluate("table(mtcars$cyl, mtcars$am)").loc["8", "0"] == 12
    assert evaluate("ftable(mtcars$cyl, mtcars$am)").loc["8", "0"] == 12
    assert evaluate("array(1:8, c(2, 2, 2), rep(list(c('a', 'b')), 3))")["b", "a", "a"] == 2
    assert not same_numbers(pd.Series({"a": 1, "b": 2}), evaluate("c(b = 1, a = 2)"))
    ranges = evaluate("aggregate(mpg ~ cyl, mtcars, range)")
    assert ranges.iloc[0].to_dict() == {"cyl": 4, "mpg.1": 21.4, "mpg.2": 33.9}


@pytest.mark.parametrize("groups", [[2, 1], [1e5, 0.5], [True, False], DAYS[[0, 0]]])
def test_groups_match_the_names_of_r(groups):
    d = pd.DataFrame({"g": groups, "y": [1.0, 2]})
    assert same_numbers(
        d.groupby("g", sort=False)["y"].sum(), evaluate("tapply(d$y, d$g, sum)", d=d)
    )


@pytest.mark.parametrize(
    ("code", "value", "message"),
    [
        ("x", pd.DataFrame({"z": [1j]}), "Column 'z'.*complex"),
        ("x", pd.DataFrame({"y": [1, 2]}, ["a", "a"]), "reset_index"),
        ("x", 2**53 + 1, "would round"),
        ("x", {1, 2}, "set"),
        ("list(a = 1, a = 2)", None, "repeat"),
        ("addNA(factor(NA))", None, "NA as a level"),
        ("matrix(list(1, 2), 1)", None, "matrix of lists"),
    ],
)
def test_what_cannot_be_converted_is_refused(code, value, message):
    with pytest.raises((pp.InputError, pp.InputTypeError, RError), match=message):
        evaluate(code, x=value)


@pytest.mark.survey
@pytest.mark.parametrize(
    ("value", "in_r"),
    [
        ([pd.DataFrame({"a": [1.0]})] * 2, "list(data.frame(a = 1), data.frame(a = 1))"),
        ([{"a": 1}, {"b": 2}], "list(list(a = 1), list(b = 2))"),
        ([Decimal("1.5"), None, 2], "c(1.5, NA, 2)"),
        (pd.Series({("a", 2.0): 1, ("b", np.nan): 2}), "c(a.2 = 1, b.NA = 2)"),
        (pd.Series([1, 2], [np.nan, 3]), "setNames(c(1, 2), c(NA, '3'))"),
    ],
)
def test_a_value_reaches_r(value, in_r):
    assert evaluate(f"isTRUE(all.equal(x, {in_r}))", x=value)


@pytest.mark.survey
def test_a_time_in_parts_comes_back_as_one():
    found = evaluate("as.POSIXlt(c('2020-01-02 03:04:05', NA), tz = 'Asia/Tokyo')")
    assert found[0] == pd.Timestamp("2020-01-01 18:04:05", tz="UTC") and pd.isna(found[1])
