"""Spellings that few formulas use, against least squares by hand; and those that are refused."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline

import polyapost_py as pp
from polyapost_py.models import fitted, glm

from ..refusals import refusals
from .test_formulas import ROWS, by_hand, table

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SkewnessWarning")

X, Z, K, G, FLAG, AGE = (ROWS[name] for name in ("x", "z", "k", "g", "flag", "age"))
MORE = ROWS.assign(
    size=pd.Categorical(G, ["c", "a", "b"], ordered=True),
    word=FLAG.map({True: "TRUE", False: "FALSE"}),
    gone=np.nan,
    same="a",
    **{"g[T.b]": X},
)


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


def test_formulaics_splines_predict_as_scipys():
    knots = [-4] * 4 + [0] + [4] * 4
    bases = {
        "bs(x, knots=[0], lower_bound=-4, upper_bound=4)": BSpline(knots, np.eye(5), 3),
        "0 + cr(x, knots=[0], lower_bound=-4, upper_bound=4)": CubicSpline(
            [-4, 0, 4], np.eye(3), bc_type="natural"
        ),
    }
    for terms, basis in bases.items():
        expected = basis(0.7) @ np.linalg.lstsq(basis(X), ROWS["y"], rcond=None)[0]
        found = pp.regression(f"y ~ {terms}").predicted({"x": 0.7}).of(ROWS)
        assert found == pytest.approx(expected)


def test_predictions_from_conditions():
    assert pp.regression("y ~ flag + x").effect("flag").of(ROWS) == pytest.approx(
        by_hand(FLAG, X)[1]
    )
    found = pp.regression("y ~ I(np.abs(x) > 1)").predicted({"x": -2}).of(ROWS)
    assert found == pytest.approx(ROWS["y"][abs(X) > 1].mean())


def test_a_prediction_from_a_number_read_as_text():
    found = pp.regression("y ~ as.character(k * 5)").predicted({"k": 3}).of(ROWS)
    assert found == pytest.approx(ROWS["y"][K == 3].mean())


def test_a_coefficient_is_found_whatever_its_spaces_and_quotes():
    found = pp.regression("y ~ x + I(g == 'b')")['I(g=="b")'].of(ROWS)
    assert found == pytest.approx(by_hand(X, G == "b")[2])


def test_a_coefficient_of_one_fit_ignores_later_domains_and_groups():
    model = pp.regression("y ~ x").where("flag", True).overall().where("k", 1).overall()
    found = pp.DesignBased(pp.Sample(ROWS)).summary(model["x"], by="g")
    y, x = ROWS["y"][FLAG], X[FLAG] - X[FLAG].mean()
    slope = x @ y / (x @ x)
    influence = x * (y - y.mean() - slope * x) / (x @ x)
    assert_allclose(found["value"], [slope] * 3)
    assert_allclose(found["se"], [np.sqrt(influence @ influence * 120 / 119)] * 3)


def test_a_model_too_large_to_keep_its_products_is_fitted_to_each_population(monkeypatch):
    """For one binary predictor, each population's coefficient is its log odds ratio."""
    monkeypatch.setattr(glm, "_MOST_PRODUCTS", 0)
    cells = pd.get_dummies(2 * (X > 0) + FLAG).to_numpy(float)
    by_counts = pp.statistic(lambda _, weights: np.log(weights @ cells) @ [1, -1, -1, 1])
    coefficient = pp.regression("flag ~ I(x > 0)", "binomial")["I(x > 0)"]
    synthetic = pp.SyntheticPopulations(pp.Sample(ROWS, population=1200), 6, 4, 1)
    found, expected = synthetic.summary(coefficient, by_counts)[["value", "se"]].to_numpy()
    assert_allclose(found, expected, 1e-6)


def test_a_model_too_large_for_one_step_is_drawn_along_its_tangent(monkeypatch):
    """A sum of influences times Dirichlet weights has a known variance."""
    monkeypatch.setattr(fitted, "MOST_NUMBERS", 0)
    posterior = pp.PolyaPosterior(pp.Sample(ROWS), draws=4000, rng=1)
    draws = posterior.estimate(pp.regression("y ~ x")["x"]).draws
    intercept, slope = by_hand(X)
    x = X - X.mean()
    influence = x * (ROWS["y"] - intercept - slope * X) / np.mean(x**2)
    sd = np.sqrt(np.mean(influence**2) / 121)
    assert draws.mean() == pytest.approx(slope, abs=4 * sd / np.sqrt(4000))
    assert draws.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * 4000))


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


MODEL = pp.regression("y ~ g + flag + factor(k)")

test_a_question_to_a_model_is_refused = refusals(
    (lambda: pp.regression(3), pp.InputTypeError, "formula is 3"),
    (lambda: MODEL[0], pp.InputTypeError, "Give a coefficient's name"),
    (lambda: MODEL.term(0), pp.InputTypeError, "Give a term as the formula has it"),
    (lambda: MODEL.predicted({"k": [1, 2]}), pp.InputTypeError, "one value for each column"),
    (lambda: MODEL.effect(["k"]), pp.InputTypeError, "one column's name, not a list"),
    (lambda: MODEL.effect("g").of(ROWS), pp.InputError, "a row for each level of 'g'"),
    (lambda: MODEL.predicted({"flag": 2}).of(ROWS), pp.InputError, "give True or False"),
    (lambda: MODEL.predicted({"k": 7}).of(ROWS), pp.InputError, "no level 7 of factor(k)"),
    (
        lambda: pp.regression("y ~ x.rank()").predicted({"x": 0}).of(ROWS),
        pp.InputError,
        "x.rank() depends on the other rows",
    ),
    (
        lambda: pp.regression("y ~ I(x.rank() > 50)").predicted({"x": 0}).of(ROWS),
        pp.InputError,
        "> 50) depends on the other rows",
    ),
)
