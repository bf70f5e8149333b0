"""What a formula means. Figures marked R are from svyglm in survey 4.1-1, on the same design."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import polyapost_py as pp

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SkewnessWarning")

SCHOOLS = pp.datasets.schools("stratified")

_rng = np.random.default_rng(3)
ROWS = pd.DataFrame(
    {
        "y": _rng.normal(size=120),
        "x": _rng.normal(size=120),
        "z": _rng.normal(size=120),
        "age": _rng.integers(18, 90, 120).astype("int8"),
        "k": _rng.integers(1, 4, 120),
        "g": _rng.choice(list("abc"), 120),
        "flag": _rng.random(120) < 0.5,
    }
)
X, Z, K, G, FLAG, AGE = (ROWS[name] for name in ("x", "z", "k", "g", "flag", "age"))
MORE = ROWS.assign(
    size=pd.Categorical(G, ["c", "a", "b"], ordered=True),
    word=FLAG.map({True: "TRUE", False: "FALSE"}),
    gone=np.nan,
    same="a",
    **{"g[T.b]": X},
)


def schools(rows=SCHOOLS):
    return pp.DesignBased(pp.Sample(rows, strata="stype", weights="pw"))


def table(formula, rows=ROWS, family="gaussian"):
    return pp.DesignBased(pp.Sample(rows, missing="drop")).summary(pp.regression(formula, family))


def by_hand(*columns, y=ROWS["y"]):
    x = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    lengths = np.linalg.norm(x, axis=0)
    return np.linalg.lstsq(x / lengths, np.asarray(y, float), rcond=None)[0] / lengths


@pytest.mark.parametrize(
    ("terms", "in_r"),
    [
        ("meals + I(meals^2)", [840.36028549, -4.267531046, 0.0086869401745]),
        ("I(meals > 50):ell", [731.71488476, -1.3003556422, -3.7057961317]),
        ("I((meals > 50) + (ell > 20))", [752.49335736, -102.48575339]),
        ("scale(meals)", [673.2117141, -98.018854812]),
        ("poly(meals, 2)", [673.18637598, -1392.8437462, 96.162259592]),
        ("ns(meals, df = 3)", [849.21435205, -187.81685015, -428.82083617, -280.4059816]),
        (
            "ns(meals, knots = c(30, 60), Boundary.knots = c(10, 90))",
            [800.4971463, -149.05112414, -329.70297847, -216.2469119],
        ),
        (
            "bs(meals, df = 4)",
            [870.72558942, -120.06940731, -186.46334909, -325.72106032, -373.05535041],
        ),
    ],
)
def test_coefficients_are_those_of_r(terms, in_r):
    assert_allclose(schools().summary(pp.regression(f"api00 ~ {terms}"))["value"], in_r, 1e-9)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(~flag)", ROWS["flag"].map({True: 0, False: 1})),
        ("I(!flag)", ROWS["flag"].map({True: 0, False: 1})),
        ("I(age**10)", ROWS["age"].astype(float) ** 10),
        ("I(age**-1)", 1 / ROWS["age"]),
        ("exp10(x)", 10 ** ROWS["x"]),
        ("I(k.isin([1, 2]))", ROWS["k"] < 3),
        ("I(k %in% 1:2)", ROWS["k"] < 3),
        ("center(x)", ROWS["x"] - ROWS["x"].mean()),
    ],
)
def test_arithmetic_does_not_depend_on_how_a_column_is_stored(term, column):
    assert_allclose(table(f"y ~ {term}")["value"], by_hand(column))


@pytest.mark.parametrize("name", ["exp", "scale", "offset", "C", "Q", "T", "a.b", "`1`", "`class`"])
def test_a_column_may_have_any_name(name):
    number, factor = (ROWS.rename(columns={old: name.strip("`")}) for old in "xg")
    assert_allclose(table(f"y ~ {name}", number)["value"], by_hand(ROWS["x"]))
    levels = by_hand(ROWS["g"] == "b", ROWS["g"] == "c")
    assert_allclose(table(f"y ~ C({name})", factor)["value"], levels)


@pytest.mark.parametrize(
    "levels", [["A", "Non Hispanic", "NonHispanic"], [10**17, 10**17 + 1, 10**17 + 2]]
)
def test_levels_that_look_alike_are_kept_apart(levels):
    rows = ROWS.assign(g=ROWS["g"].map(dict(zip("abc", levels))))
    assert_allclose(table("y ~ C(g)", rows)["value"], by_hand(ROWS["g"] == "b", ROWS["g"] == "c"))


def test_an_ordered_answer_is_compared_in_its_own_order():
    rows = ROWS.astype({"g": pd.CategoricalDtype(list("cab"), ordered=True)})
    assert_allclose(table("I(g >= 'a') ~ x", rows)["value"], by_hand(ROWS["x"], y=ROWS["g"] != "c"))


def test_a_gap_made_inside_a_factor_leaves_its_row_out():
    kept = ROWS[ROWS["k"] < 3]
    found = table("y ~ C(np.where(k == 3, np.nan, k))")["value"]
    assert_allclose(found, by_hand(kept["k"] == 2, y=kept["y"]))


def test_an_outcome_may_be_numbers_as_text():
    rows = ROWS.assign(y=ROWS["y"].map(repr))
    assert_allclose(table("y ~ x", rows)["value"], by_hand(ROWS["x"]))


@pytest.mark.dev("polars")
def test_polars_categories_are_sorted():
    import polars as pl

    rows = pl.DataFrame(
        {"y": np.arange(8.0), "g": pl.Series(list("zazm" * 2), dtype=pl.Categorical)}
    )
    assert_allclose(table("y ~ g", rows)["value"], [3, 2, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x + x**2", r"write I\(x\^2\)"),
        ("dirty", "'.' among its numbers"),
        (".", "list the predictors"),
        ("x + (1 | g)", "Random effects"),
        ("s(x)", r"write ns\("),
        ("x:z + x:g", "R would fit it without 'x'"),
    ],
)
def test_what_would_mislead_is_refused(terms, message):
    with pytest.raises(pp.InputError, match=message):
        table(f"y ~ {terms}", ROWS.assign(dirty=ROWS["age"].astype(str).mask(ROWS.index == 0, ".")))


def test_a_note_says_where_r_would_have_other_coefficients():
    """For the first, R gives x and three interactions, of which the last is NA."""
    assert "test of the term x." in table("y ~ 0 + x + x:g")["note"].iloc[0]
    assert "test of the term" not in table("y ~ x + x:g")["note"].iloc[0]


@pytest.mark.parametrize(
    ("terms", "levels", "count"),
    [
        ("C(id)", 2, "5,000"),
        ("a*b*c*d", 30, "810,000"),
        ("a*b + c*d", 32, "2,047"),
        (":".join("abcdefghijklmnopqrstuvwx"), 2, "16,777,216"),
    ],
)
def test_a_model_that_is_too_large_is_refused_before_it_is_built(terms, levels, count):
    codes = np.random.default_rng(1).integers(0, levels, (5000, 24))
    rows = pd.DataFrame(codes, columns=list("abcdefghijklmnopqrstuvwx")).astype("category")
    with pytest.raises(pp.InputError, match=f"{count} coefficients .* limit of 2,000"):
        table(f"y ~ {terms}", rows.assign(y=np.arange(5000.0), id=range(5000)))


def test_a_skewed_predictor_is_not_separation():
    rng = np.random.default_rng(1)
    income = np.exp(rng.normal(10.5, 1.5, 3000))
    rows = pd.DataFrame({"x": income, "b": rng.random(3000) < 1 / (1 + np.exp(1 - income / 30000))})
    in_r = [-0.9622916974921112, 3.1324881297950063e-05]
    assert_allclose(table("b ~ x", rows, "binomial")["value"], in_r, 1e-8)


@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ("C(k) + flag", ["C(k)[T.2]", "C(k)[T.3]", "flag"]),
        ("C(k*100)", ["C(k * 100)[T.200]", "C(k * 100)[T.300]"]),
        ("C(k/2)", ["C(k / 2)[T.1.0]", "C(k / 2)[T.1.5]"]),
        ("C(g, contr.sum)", ["C(g, contr.sum)[S.a]", "C(g, contr.sum)[S.b]"]),
        ("I(x>0) + Q('z') + {x**2}", ["I(x > 0)", "Q('z')", "x ** 2"]),
        ("np.log(age):g", ["np.log(age):g[a]", "np.log(age):g[b]", "np.log(age):g[c]"]),
    ],
)
def test_coefficients_keep_their_released_names(terms, names):
    assert list(table(f"y ~ {terms}").index) == ["Intercept", *names]


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("cut(age, c(0, 30, 60, 99), labels = FALSE)", [1 + 1 * (AGE > 30) + (AGE > 60)]),
        ("cut(age, seq(0, 90, length.out = 4))", [(AGE > 30) & (AGE <= 60), AGE > 60]),
        ("cut(age, seq(0, 90, length.out = 2.2))", [AGE > 45]),
        ("I(x * ifelse(mean(age) > 30, 2, 5))", [2 * X]),
        ("I(x * ifelse(mean(age) < 30, 2, 5))", [5 * X]),
        ("I(x * (1 + 3 %in% k) * (1 + 2 * (4 %in% k)))", [2 * X]),
        ("(age > 60)", [AGE > 60]),
        ("(k %in% c(1, 3))", [K != 2]),
        ("I(k in [1, 3]) + I(g not in ['a', 'b'])", [K != 2, G == "c"]),
        ("g.map({'a': 1, 'b': 5, 'c': 2})", [1 + 4 * (G == "b") + (G == "c")]),
        ("np.abs(x).clip(0, 1)", [np.minimum(abs(X), 1)]),
        ("np.column_stack([x, z])", [X, Z]),
        ("np.where(x > 0, 'up', 'down')", [X > 0]),
        ("C(flag) + C(x > 0)", [FLAG, X > 0]),
        ("as.numeric(as.character(factor(k * 5)))", [5 * K]),
        # Text is in the order of the alphabet, as in R: "10", "15", "5".
        ("as.character(k * 5)", [K == 3, K == 1]),
        ("as.character(size)", [G == "b", G == "c"]),
        ("I(factor(flag) == TRUE)", [FLAG]),
        # R spells a condition as TRUE or FALSE to compare it with text.
        ("I(as.character(flag) == 'TRUE')", [FLAG]),
        ("I(x + (factor(flag) == 'TRUE'))", [X + FLAG]),
        ("I(x + (word == TRUE))", [X + FLAG]),
        ("I(x + (flag %in% 'FALSE'))", [X + ~FLAG]),
        ("I(x + (word %in% c(FALSE)))", [X + ~FLAG]),
        ("I(x + (k == 'TRUE'))", [X]),
        ("factor(flag, levels = c('TRUE', 'FALSE'))", [~FLAG]),
        ("is.na(factor(flag, exclude = 'TRUE'))", [FLAG]),
    ],
)
def test_a_spelling_gives_its_columns(terms, columns):
    assert_allclose(table(f"y ~ {terms}", MORE)["value"], by_hand(*columns))


def test_c_names_a_logical_columns_level_as_a_number():
    names = table("y ~ C(flag) + C(x > 0)").index
    assert list(names) == ["Intercept", "C(flag)[T.1]", "C(x > 0)[T.True]"]


def test_numpy_sees_only_the_rows_that_lack_nothing():
    rows, kept = ROWS.assign(z=Z.mask(ROWS.index < 30)), ROWS[30:]
    found = table("y ~ I(x - np.mean(x)) + C(np.sign(x)) + z", rows)["value"]
    x = kept["x"]
    assert_allclose(found, by_hand(x - x.mean(), x > 0, kept["z"], y=kept["y"]))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("factor(1)", "a factor needs a value for each row"),
        ("factor(k, levels = c(7, 8))", "none of the levels occurs; there are 1, 2"),
        ("factor(k, exclude = NULL)", "make missing values a level first"),
        ("factor(k, labels = c('a', 'b'))", "there are 2 labels for 1, 2"),
        ("relevel(k, ref = 2)", "relevel needs a factor"),
        ("relevel(g, ref = 'q')", "there is no level 'q'"),
        ("cut(x, c(0, 0, 1))", "two of the breaks are the same"),
        ("cut(x, seq(0, 1, by = -1))", "by must lead from the first number to the second"),
        ("cut(x, seq(0, 1, by = 0))", "by must lead from the first number to the second"),
        ("cut(x, seq(0, 1, by = 1, length.out = 3))", "by or length.out, not both"),
        ("as.numeric(g)", "write as.numeric(factor(x))"),
        ("C(g, contr.treatment(base='q'))", "cannot be worked out"),
        ("0", "has no coefficient to estimate"),
        ("g + `g[T.b]`", "have one name"),
        ("gone", "No sampled row has all the columns"),
        ("same", "same has only one level"),
        ("poly(k, 3)", "degree 3 needs more different values"),
        ("bs(x, df = 2)", "df is too small"),
        ("ns(x, knots = 9)", "a knot lies at or beyond an end"),
        ("bs(x, df = 5, intercept = TRUE, lower_bound = -4)", "R's intercept"),
        ("bs(x, df = 5, Boundary.knots = c(-5, 5), include_intercept = TRUE)", "Boundary.knots"),
        ("log(d$x)", "without its frame and the $"),
        ("I(x %*% z)", "%*% is not known"),
        ("I(x z)", "'I(x z)' cannot be read"),
        ("x > 0", "'>' has no meaning between terms"),
        ("x %in% (g + k)", "After %in% between terms"),
        ("*".join("abcdefghijklm"), "more than 4,096 terms"),
        ("x z", "two terms lack an operator"),
        ("x + y", "The outcome y is a predictor too"),
        ("x:offset(z)", "An offset cannot be part of an interaction"),
        ("I(x + 'a')", "'a' is not a number"),
        ("I(x & flag)", "need conditions"),
        ("I(size > 'q')", "'q' is not on the scale"),
        ("I(g > 'a')", "text has no order"),
        ("mean(x)", "must have a value for each row"),
        ("I(poly(x, 2) * z)", "a basis cannot be multiplied by a column"),
        ("I(x[0])", "has no indexing"),
        ("I(x @ z)", "no products of matrices"),
        ("I(2 * k %% 2)", "to the left of %% in brackets"),
    ],
)
def test_a_formula_is_refused(terms, words):
    with pytest.raises(pp.InputError, match=re.escape(words)):
        table(f"y ~ {terms}", MORE)
