"""Uncommon results and values in a comparison, and how the outcome of one is shown."""

import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import polyapost_py as pp
from polyapost_py import compat
from polyapost_py.compat import RError, bridge, evaluate, same_distribution, same_numbers, session
from polyapost_py.compat.__main__ import main

from ..refusals import refusals

Y = np.array([1.0, 4, 2, 8, 5, 7])
SAMPLE = pp.Sample(pd.DataFrame({"y": Y}))
ESTIMATE = pp.DesignBased(SAMPLE).estimate(pp.mean("y"))
WALK = [[1, 1, 1]], [[1, 0, 0]], None, [1], [0.9], None, [0.3, 0.3, 0.4], 20, [1, 2, 3], 5


def test_an_estimate_is_compared_by_its_four_figures():
    figures = [Y.mean(), stats.sem(Y), ESTIMATE.lower, ESTIMATE.upper]
    assert same_numbers(ESTIMATE, figures, 1e-12)
    assert same_numbers(ESTIMATE, dict(zip(["value", "se", "lower", "upper"], figures)), 1e-12)
    assert not same_numbers(ESTIMATE, [Y.mean(), 1, *figures[2:]], 1e-12)


def test_a_test_is_compared_by_its_four_figures():
    """Like R's svyttest, it has one degree of freedom less than the design."""
    test, f = pp.DesignBased(SAMPLE).test(pp.mean("y")), (Y.mean() / stats.sem(Y)) ** 2
    assert same_numbers(test, [f, 1, 4, stats.f.sf(f, 1, 4)], 1e-12)
    assert not same_numbers(test, [f, 1, 5, stats.f.sf(f, 1, 4)], 1e-12)


@pytest.mark.filterwarnings("ignore::polyapost_py.MixingWarning")
def test_a_walk_is_compared_with_rs_list_of_three():
    ours = pp.constrppmn(*WALK, rng=pp.RStream(1))
    theirs = [np.atleast_1d(part).tolist() for part in ours]
    assert same_numbers(ours, theirs)
    theirs[2][0] += 1
    assert not same_numbers(ours, theirs)


def test_an_estimates_draws_are_summarised_as_one_column():
    found = pp.PolyaPosterior(SAMPLE, draws=400, rng=1).estimate(pp.mean("y"))
    expected = [[found.draws.mean()], [found.draws.std(ddof=1)]]
    assert_allclose(compat.summarise(found).value[:2], expected)


def test_a_dict_is_paired_in_order_with_a_list():
    assert same_numbers({"a": [1, 2], "b": 3}, [[1, 2], 3])
    assert not same_numbers({"a": [1, 2], "b": 3}, [[1, 2], 4])


@pytest.mark.parametrize(
    ("ours", "theirs", "words"),
    [
        ([[1, 2], [3]], [[1, 2], [3], [4]], "ours has 2 parts, and theirs 3"),
        (pd.Series([1, 2]), pd.DataFrame(np.eye(2)), "a table of shape (2, 2)"),
        ([[1, 2], [3]], 1, "parts of different shapes"),
    ],
)
def test_results_of_different_shapes_differ(ours, theirs, words):
    check = same_numbers(ours, theirs)
    assert check.verdict == "DIFFERENT" and words in check.where


def test_checks_and_records_show_their_rows():
    check = same_numbers(1, 2, case="a < b")
    checks = compat.Checks([check])
    record = compat.record(checks, title="Trial", versions={})
    assert list(record) == list(checks.copy()) == [check]
    assert isinstance(checks.copy(), compat.Checks)
    assert all("a < b" in repr(shown) and "DIFFERENT" in repr(shown) for shown in (check, record))
    assert all("a &lt; b" in shown._repr_html_() for shown in (check, checks))


def test_a_report_that_cannot_be_saved_is_refused_before_the_checks(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--save", str(tmp_path / "r.txt")])
    assert "give a .html or .json file" in capsys.readouterr().err


@pytest.mark.survey
def test_without_r_or_rpy2_the_reason_is_given(monkeypatch):
    monkeypatch.setattr("rpy2.situation.get_r_home", lambda: None)
    assert session.missing.__wrapped__("survey") == "R is not installed"
    monkeypatch.setattr("rpy2.situation.get_r_home", lambda: 1 / 0)
    assert "cannot load this R (division by zero)" in session.missing.__wrapped__("survey")
    monkeypatch.setitem(sys.modules, "rpy2", None)
    assert "rpy2 is not installed" in session.missing.__wrapped__("survey")


test_a_comparison_is_refused = refusals(
    (lambda: compat.summarise([1, 2, 3]), pp.InputError, "at least 4 draws"),
    (lambda: compat.summarise([1, 2, 3, np.nan]), pp.InputError, "finite"),
    (lambda: compat.summarise(ESTIMATE), pp.InputError, "has no draws to compare"),
    (lambda: same_distribution(np.eye(5), Y), pp.InputError, "ours has 5 columns, and theirs 1"),
    (
        lambda: compat.record(same_numbers(1, 1), seeds={"urn": 0.5}),
        pp.InputTypeError,
        "seeds['urn'] is 0.5",
    ),
)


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


@pytest.mark.polyapost
def test_rs_stream_can_be_put_where_ours_stands():
    live, ours = bridge.set_seed(1), pp.RStream(2)
    live.state = ours.state
    assert_array_equal(live.runif(3), ours.runif(3))
    assert "global stream of R" in repr(live)


test_r_is_not_asked = pytest.mark.polyapost(
    refusals(
        (lambda: evaluate("x", x=pd.Categorical([1, "1"])), pp.InputError, "same name as text"),
        (lambda: evaluate("data.frame(a = I(array(0, c(2, 2, 2))))"), RError, "has 3 axes"),
        (lambda: evaluate("structure(Inf, class = 'Date')"), RError, "an infinite date"),
        (lambda: bridge.set_seed(1).normal, AttributeError, "no method 'normal'"),
        (lambda: bridge.feasible([[1, 1]]), TypeError, "needs b1 and eps"),
        (lambda: bridge.feasible(None, b1=None, eps=0), pp.InputError, "at least one row"),
        (lambda: bridge.constrppmn(*WALK, method="fast"), ValueError, 'only method="r"'),
        (
            lambda: bridge.hitrun(bridge.hitrun([1, 1, 1], [[1, 0, 0]], [0.5], nbatch=2), rng=1),
            ValueError,
            "leave rng out",
        ),
    )
)
