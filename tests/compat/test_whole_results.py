"""Estimates, tests and walks are compared whole."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import polyapost_py as pp
from polyapost_py import compat
from polyapost_py.compat import same_distribution, same_numbers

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
