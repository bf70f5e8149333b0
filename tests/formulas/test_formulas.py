"""What a formula means. Figures marked R are from svyglm in survey 4.1-1, on the same design."""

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
