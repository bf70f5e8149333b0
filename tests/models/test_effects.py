"""Marginal effects on awkward columns, and some of R's less common spellings."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "x": np.floor(RNG.lognormal(5, 4, 300)),
        "age": RNG.integers(20, 70, 300),
        "k": RNG.choice([1, 2, 3, 9], 300),
    }
)
ROWS["y"] = np.log1p(ROWS["x"]) + ROWS["k"] + RNG.normal(size=300)
STANDARD = pp.DesignBased(pp.Sample(ROWS, missing="drop"))


def values(statistic):
    return STANDARD.summary(statistic)["value"].to_numpy()


def test_the_slope_of_a_logarithm_of_a_skewed_column():
    assert ROWS["x"].min() == 0 and ROWS["x"].std() > 1e5
    slope = np.polyfit(np.log1p(ROWS["x"]), ROWS["y"], 1)[0] * np.mean(1 / (1 + ROWS["x"]))
    assert values(pp.regression("y ~ log1p(x)").effect("x")) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize(
    "terms",
    ["as.numeric(factor(age))", "age + ifelse(age > 40.5, 1, 0)", "I(age + 9 * (age > 40))"],
)
def test_a_term_with_jumps_has_no_slope(terms):
    with pytest.raises(pp.InputError, match="no slope"):
        values(pp.regression(f"y ~ {terms}").effect("age"))


def test_an_effect_is_from_the_models_reference():
    means = ROWS.groupby("k")["y"].mean()
    found = values(pp.regression("y ~ relevel(factor(k), ref = '3')").effect("k"))
    np.testing.assert_allclose(found, means[[1, 2, 9]] - means[3])


@pytest.mark.parametrize(
    ("spelt", "plain"),
    [
        ("age %in% factor(k)", "factor(k):age"),
        ("factor(k, levels = 3:1)", "factor(k, levels = c(3, 2, 1))"),
        ("factor(k, exclude = 9)", "factor(k, levels = c(1, 2, 3))"),
        ("factor(k, labels = c('a', 'a', 'b', 'b'))", "I(k > 2)"),
        ("cut(age, seq(from = 10, to = 70, by = 20), dig.lab = 3)", "cut(age, c(10, 30, 50, 70))"),
        ("splines::ns(age, 2)", "ns(age, 2)"),
    ],
)
def test_spellings_that_mean_the_same(spelt, plain):
    np.testing.assert_allclose(*(values(pp.regression(f"y ~ {terms}")) for terms in (spelt, plain)))


def test_a_nested_term_is_tested_without_its_outer_one():
    model = pp.regression("y ~ factor(k) + age %in% factor(k)")
    assert STANDARD.test(model.term("age %in% factor(k)")).df == 4


def test_an_offset_after_a_minus_is_refused_and_not_dropped():
    with pytest.raises(pp.InputError, match="follows a minus"):
        pp.regression("y ~ k - offset(age)")


def test_the_effect_of_a_column_of_two_values_in_a_condition():
    rows = ROWS[ROWS["k"] < 3]
    found = pp.regression("y ~ I(k == 1)").effect("k").of(rows)
    assert found == pytest.approx(rows.groupby("k")["y"].mean().diff()[2])


def test_a_polynomial_in_two_columns_is_refused_with_a_remedy():
    with pytest.raises(pp.InputError, match="poly takes one column"):
        values(pp.regression("y ~ poly(age, k, degree = 2)"))


@pytest.mark.parametrize(
    "terms",
    ["age + factor(k)", "0 + factor(k) + age", "age + C(k, contr.sum)", "age * factor(k)"],
)
def test_a_factors_effects_are_the_differences_of_its_predictions(terms):
    model = pp.regression(f"I(y > 8) ~ {terms}", "binomial")
    gaps = [model.predicted({"k": level}) - model.predicted({"k": 1}) for level in (2, 3)]
    rows = ROWS[ROWS["k"] < 9].assign(half=lambda rows: rows.index % 2)
    found, expected = (
        pp.DesignBased(pp.Sample(rows)).summary(wanted, by="half")[["value", "se"]]
        for wanted in (model.effect("k"), gaps)
    )
    assert expected.notna().all(axis=None)
    np.testing.assert_allclose(found, expected)


def test_a_level_that_a_group_lacks_costs_only_its_own_effect():
    rows = ROWS.assign(half=(ROWS.index % 2 == 0) & (ROWS["k"] != 3))
    effect = pp.regression("y ~ factor(k)").effect("k").where("half", True)
    table = pp.DesignBased(pp.Sample(rows)).summary(effect)
    means = rows[rows["half"]].groupby("k")["y"].mean().reindex([1, 2, 3, 9])
    np.testing.assert_allclose(table["value"], means[[2, 3, 9]] - means[1])
    assert "no sampled row here has 'factor(k)[T.3]'" in table["note"].iloc[1]
