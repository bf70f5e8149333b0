"""Numbers and text in a formula. Each expected value is what R 4.2 prints for the same words."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import polyapost_py as pp

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

TENTHS = np.arange(8) / 10
ROWS = pd.DataFrame(
    {
        "z": TENTHS,
        "half": [0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 2.5, -0.15],
        "k": np.arange(8) - 2,
        "word": ["none", "10", "5", "7", "none", "10", "2", "5"],
        "y": [3, 1, 4, 1, 5, 9, 2, 6],
    }
)


def fit(terms, rows=ROWS):
    sample = pp.Sample(pd.concat([rows] * 3), missing="drop")
    return pp.DesignBased(sample).summary(pp.regression(f"y ~ {terms}"))["value"].to_numpy()


@pytest.mark.parametrize(
    ("term", "in_r"),
    [
        ("round(half, 1)", [0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 2.5, -0.1]),
        ("round(half, dig = 0)", [0, 0, 0, 0, 1, 1, 2, 0]),
        ("I(z %in% seq(0, 0.3, 0.1))", [1, 1, 1, 1, 0, 0, 0, 0]),
        ("I(z %in% seq(0, 1, 0.1))", [1, 1, 1, 0, 1, 1, 0, 0]),
        ("I(k %in% seq(3))", [0, 0, 0, 1, 1, 1, 0, 0]),
        ("I(k %in% seq(0, by = 2, len = 2))", [0, 0, 1, 0, 1, 0, 0, 0]),
        ("I(k %in% -1:2)", [0, 1, 1, 1, 1, 0, 0, 0]),
        ("as.numeric(factor(z, levels = seq(0, 1, 0.1)))", [1, 2, 3, 4, 5, 6, 7, 8]),
        ("as.numeric(factor(z + 0.1 * (k == 0)))", [1, 2, 3, 3, 4, 5, 6, 7]),
        ("as.numeric(ifelse(word == 'none', '0', word))", [0, 10, 5, 7, 0, 10, 2, 5]),
        ("as.numeric(ifelse(k > 0, '7', k))", [-2, -1, 0, 7, 7, 7, 7, 7]),
        ("I(ifelse(k > 0, 'high', k) == '-1')", [0, 1, 0, 0, 0, 0, 0, 0]),
        ("as.numeric(ifelse(word == 'none', NA, word))", [np.nan, 10, 5, 7, np.nan, 10, 2, 5]),
        ("as.numeric(cut(k, c(-2, 0, 3, 9)))", [np.nan, 1, 1, 2, 2, 2, 3, 3]),
        ("I(cut(k, c(-Inf, 0, 3, Inf)) == '(3, Inf]')", [0, 0, 0, 0, 0, 0, 1, 1]),
        ("I(cut(k, c(-9, 0, 3, Inf)) == '(3,Inf]')", [0, 0, 0, 0, 0, 0, 1, 1]),
        ("I(cut(500 * k, c(-5000, 0, 1000, 5000)) == '(0,1e+03]')", [0, 0, 0, 1, 1, 0, 0, 0]),
        ("I(cut(k + 1000, c(0, 1000, 1002, 2000)) == '(1000,1002]')", [0, 0, 0, 1, 1, 0, 0, 0]),
        ("as.numeric(cut(k, c(-9, 0, 3, 9), c('a', 'b', 'a')))", [1, 1, 1, 2, 2, 2, 1, 1]),
        ("I(cut(k, c(-9, 0, 3, 9), ordered_result = TRUE) > '(-9,0]')", [0, 0, 0, 1, 1, 1, 1, 1]),
        ("ifelse(k < 0, NA_real_, k)", [np.nan, np.nan, 0, 1, 2, 3, 4, 5]),
        ("cut(k, c(-2, 0, 3, 9), lab = FALSE)", [np.nan, 1, 1, 2, 2, 2, 3, 3]),
    ],
)
def test_a_term_has_rs_values(term, in_r):
    kept = ~np.isnan(in_r)
    expected = np.polyfit(np.array(in_r)[kept], ROWS["y"][kept], 1)[::-1]
    assert_allclose(fit(term), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "term",
    [
        "I(z < 0.7)",
        "I(z > 0.3)",
        "I(z %in% c(0.1, 0.5))",
        "cut(z, c(-1, 0.1, 1))",
        "round(half, 1)",
    ],
)
def test_single_precision_is_read_as_its_decimals(term):
    assert_allclose(fit(term, ROWS.astype({"z": "float32", "half": "float32"})), fit(term))


def test_text_from_pandas_is_text_too():
    expected = np.polyfit([0, 10, 5, 7, 0, 10, 2, 5], ROWS["y"], 1)[::-1]
    assert_allclose(fit("as.numeric(word.str.replace('none', '0'))"), expected)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("ifelse(k > 0, factor(word), 0)", "inside as.character or as.numeric"),
        ("I(k %in% seq(1, by = 2))", "seq needs to or length.out"),
        ("I(as.character(k) > 2)", "inside as.numeric"),
        ("pmax(factor(k, levels = 5:1, ordered = TRUE), 3)", "it ranks text or categories"),
        ("I(k - max(as.character(k)))", "it ranks text or categories"),
        ("cut(k)", "in cut, missing a required argument: 'breaks'"),
        ("factor(k, l = 1:3)", "in factor, got an unexpected keyword argument 'l'"),
        ("I(k %in% (z -1:2))", "cannot be read"),
    ],
)
def test_what_would_mean_something_else_is_refused(term, words):
    with pytest.raises(pp.InputError, match=words):
        fit(term)


@pytest.mark.parametrize(
    ("term", "noted"),
    [
        ("as.numeric(factor(k))", True),
        ("as.integer(as.factor(word))", True),
        ("as.numeric(factor(k, levels = c(0, 1, 2, 4, 5)))", False),
        ("factor(k > 2)", False),
    ],
)
def test_a_domain_is_told_that_levels_were_numbered_in_the_whole_sample(term, noted):
    sample = pp.Sample(pd.concat([ROWS] * 3), missing="drop").where("k", [0, 1, 2, 4, 5])
    table = pp.DesignBased(sample).summary(pp.regression(f"y ~ {term}"))
    assert ("come from the whole sample" in table["note"].iloc[1]) == noted
