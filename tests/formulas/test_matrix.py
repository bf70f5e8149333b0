"""A model's matrix: its names, its limits, and that using it changes nothing that is shared."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import polyapost_py as pp
from polyapost_py.design.columns import Columns
from polyapost_py.design.frames import Table
from polyapost_py.formulas.matrix import ModelMatrix
from polyapost_py.formulas.terms import parse

from .test_formulas import ROWS


def matrix(right, rows=ROWS, like=None):
    return ModelMatrix(parse(f"y ~ {right}"), Columns(Table(rows)), "gaussian", like)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("0 + g:flag", [f"g[{g}]:flag[{flag}]" for flag in (False, True) for g in "abc"]),
        (
            "g:flag",
            ["Intercept", "flag", *(f"g[T.{g}]:flag[{f}]" for f in (False, True) for g in "bc")],
        ),
        ("g + x %in% g", ["Intercept", "g[T.b]", "g[T.c]", "g[a]:x", "g[b]:x", "g[c]:x"]),
    ],
)
def test_an_interaction_keeps_its_released_names(right, names):
    assert matrix(right).names == names


def test_each_column_of_an_interaction_is_what_its_name_says():
    found = matrix("0 + g:flag")
    cells = [(ROWS["g"] == g) & (ROWS["flag"] == flag) for flag in (False, True) for g in "abc"]
    assert_array_equal(found.x.T, cells)


@pytest.mark.parametrize(
    ("contrasts", "levels"),
    [
        ("contr.treatment(base = 3)", [1, 2]),
        ("Treatment(3)", [1, 2]),
        ("contr.treatment(2)", [1, 3]),
        ("contr.SAS(3)", [1, 2]),
    ],
)
def test_a_reference_level_that_r_cannot_read_otherwise_is_taken(contrasts, levels):
    assert_array_equal(matrix(f"C(k, {contrasts})").x.T[1:], [ROWS["k"] == k for k in levels])


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("C(factor(k), contr.treatment(3))", "R reads 3 as the levels or their count"),
        ("C(k, contr.poly(c(1, 2, 9)))", "as the levels or their count"),
        ("C(g, 0)", "C takes contrasts such as"),
        ("pmin(x, poly(x, 2))", "cannot be worked out"),
        ("as.character(poly(x, 2))", "one value for each row"),
    ],
)
def test_an_odd_variable_is_refused(right, words):
    with pytest.raises(pp.InputError, match=words):
        matrix(right)


@pytest.mark.parametrize(
    "right",
    [
        *("bs(x, df = 1e12)", "ns(x, 1e12)", "cr(x, 1e12)", "poly(x, 1e12, raw = TRUE)"),
        *("cut(x, 1e12)", "cut(x, seq(0, 1, length.out = 1e12))"),
    ],
)
def test_a_huge_variable_is_refused_before_it_is_built(right):
    with pytest.raises(pp.SizeError, match="beyond the limit"):
        matrix(right)


def test_numpy_cannot_write_into_a_column():
    """Its third argument is where np.add puts its result."""
    assert_array_equal(matrix("np.add(x, 1, z) + z").x[:, 2], ROWS["z"])


def test_a_change_leaves_the_matrix_and_what_it_was_given_alone():
    def in_place(column):
        column[:] = 0.0
        return column

    found, given = matrix("scale(x) + g"), pd.Series(pd.Categorical(["b"] * len(ROWS)))
    found.with_changes({"x": in_place, "g": lambda _: given})
    assert given.attrs == {}
    assert_array_equal(found.frame["x"], ROWS["x"])
    assert_array_equal(found.with_changes({})[0], found.x)


def test_only_the_first_sample_is_learnt_from():
    """In the sample, but not in its copy, the call has a value for each row."""
    first = matrix("np.unique(z)")
    with pytest.raises(pp.InputError, match="a value for each row"):
        matrix("np.unique(z)", ROWS.assign(z=1.0), like=first)
    assert first.learnt == []


def test_a_copy_of_some_rows_has_the_samples_columns_and_names():
    right, rows = "ns(x, 3) + C(k)", ROWS.assign(k=ROWS["k"] * 40)
    first, some = matrix(right, rows), (rows["k"] < 100).to_numpy()
    copy = matrix(right, rows[some], like=first)
    assert copy.names == first.names
    assert_allclose(copy.x, first.x[some])


def test_a_row_that_lacks_a_value_holds_zeros():
    found = matrix("x + g + offset(z)", ROWS.assign(x=ROWS["x"].mask(ROWS.index == 4)))
    assert_array_equal([*found.x[4], found.offset[4], found.y[4]], 0)
