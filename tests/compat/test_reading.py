"""The comparisons and `evaluate` read a value in one way."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polyapost_py as pp
from polyapost_py.compat import evaluate, same_distribution, same_numbers

MASKED = np.ma.array([1.0, 2, 3, 4], mask=[0, 1, 0, 0])


@pytest.mark.parametrize(
    ("ours", "same", "different"),
    [
        (MASKED, [1, None, 3, 4], [1, 2, 3, 4]),
        ([MASKED, MASKED], np.array([[1, np.nan, 3, 4]] * 2), np.array([[1, 2, 3, 4]] * 2)),
        (["n", 25.0], ["n", 25], ["n", 26]),
        (["mean", 0.1 + 0.2], ["mean", 0.3], ["mean", 0.31]),
        (["n", 25.0], np.array(["n", "25"]), ["n", "many"]),
        (["a", np.nan], ["a", None], ["a", "nan"]),
        (["a", 2134, True], np.array(["a", "2134", "TRUE"]), ["a", "02134", True]),
        (["n", 1e5], np.array(["n", "1e+05"]), ["n", "1e+06"]),
        (list(MASKED), [1, None, 3, 4], [1, 2, 3, 4]),
        ([np.timedelta64(1, "D"), None], [pd.Timedelta("1D"), pd.NaT], [pd.Timedelta("2D"), None]),
        ([1, 2], [1.0, 2.0], ["1", "2"]),
        (np.array([2**60 + 1]), [2**60 + 1], np.array([2**60])),
        ([2**60 + 1, 0.5], [2**60 + 1, 0.5], [2.0**60, 0.5]),
        (pd.array([2**60 + 1, None]), [2**60 + 1, np.nan], pd.array([2**60, None])),
    ],
)
def test_an_entry_keeps_its_meaning(ours, same, different):
    assert same_numbers(ours, same, 1e-9) and same_numbers(same, ours, 1e-9)
    assert not same_numbers(ours, different, 1e-9) and not same_numbers(different, ours, 1e-9)


def test_a_masked_draw_is_missing():
    with pytest.raises(pp.InputError, match="finite"):
        same_distribution(MASKED, MASKED.data)


NUMBERS = st.floats(-1e9, 1e9) | st.integers(-9, 9)
ENTRIES = st.sampled_from(["a", "nan", "7", None, np.nan, np.inf]) | NUMBERS | st.booleans()
FORMS = [
    list,
    lambda x: np.ma.array(np.array(x, dtype=object), mask=np.arange(len(x)) == 1),
    lambda x: pd.Series(x)[::-1],
    lambda x: pd.DataFrame({"x": x, "y": range(len(x))})[::-1],
    lambda x: {"x": x, "y": 1},
]


@pytest.mark.survey
@given(st.lists(ENTRIES, min_size=1, max_size=4), st.sampled_from(FORMS))
def test_what_comes_back_from_r_is_the_same(entries, form):
    value = form(entries)
    assert same_numbers(value, evaluate("x", x=value))


@pytest.mark.survey
def test_rows_that_r_sorted_have_no_labels():
    frame = pd.DataFrame({"y": [2.0, 3, 1]})
    theirs = evaluate("d[order(d$y), , drop = FALSE]", d=frame)
    assert same_numbers(frame.sort_values("y"), theirs)
    assert same_numbers(frame.sort_values("y")["y"], theirs["y"])
    assert not same_numbers(frame, theirs)
    assert not same_numbers(frame.sort_values("y").rename_axis("group"), theirs)


@pytest.mark.survey
def test_the_values_that_r_counted_are_labels():
    counts = pd.Series([0, 0, 1]).value_counts()
    assert same_numbers(counts, evaluate("table(c(1, 0, 0))"))
    assert not same_numbers(counts, evaluate("table(c(1, 1, 2))"))
    assert not same_numbers(counts, evaluate("table(c(-1, -1, 2))"))


def test_a_users_own_notes_are_compared():
    ours = pd.DataFrame({"value": [1], "note": ["mine"]})
    assert not same_numbers(ours, ours.assign(note="yours"))


def test_columns_of_two_levels_and_of_large_whole_numbers():
    draws = np.random.default_rng(0).integers(2**62, size=(20_000, 2)) // [1, 2]
    ours = pd.DataFrame(draws, columns=pd.MultiIndex.from_product([["a"], ["x", "y"]]))
    checks = same_distribution(ours, {"a.y": draws[::-1, 1], "a.x": draws[::-1, 0]})
    assert checks and len(checks) == 6


@pytest.mark.survey
@pytest.mark.parametrize("value", ["a\0b", ["a\0"], {"a\0b": 1}, pd.Categorical(["a\0b"])])
def test_text_that_r_would_cut_short_is_refused(value):
    with pytest.raises(pp.InputError, match="NUL"):
        evaluate("x", x=value)


def test_rs_own_lists_stand_for_their_draws():
    def walk(seed):
        return pp.constrppmn(*[None] * 6, [0.5, 0.5], 20_000, [0, 1], 1, rng=seed)

    def run(seed, nspac):
        return pp.hitrun([2, 2], nbatch=20_000, blen=2, nspac=nspac, rng=seed)

    assert same_distribution([np.atleast_1d(part) for part in walk(1)], walk(2))
    theirs = {"batch": run(1, 3).batch, "blen": np.array([2]), "nspac": np.array([3])}
    assert len(same_distribution(run(2, 3), theirs)) == 6
    assert "all but the means" in repr(same_distribution(run(2, 1), theirs))
