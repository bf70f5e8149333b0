import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from benchmarks.problems import PROBLEMS
from tests.montecarlo import excess, excess_over_sample
from tests.refusals import refusals
from tests.sampler import problems

A1, B1 = np.array([[1.0] * 6, [1, 2, 3, 4, 5, 6]]), np.array([1, 3.5])
A2, B2 = np.vstack([[2, 5, 7, 1, 10, 8], -np.eye(6)]), np.array([6.0, 0, 0, 0, 0, 0, 0])
START, Y = np.full(6, 1 / 6), np.array([1, 2.5, 3.5, 7, 4.5, 6])
PROBLEM = {"A1": A1, "A2": A2, "A3": None, "b1": B1, "b2": B2, "b3": None, "initsol": START}


def steps(**changes):
    return pp.constrppprob(**{**PROBLEM, "step": 1, "k": 100, "rng": pp.RStream(1), **changes})


def mean(**changes):
    return pp.constrppmn(
        **{**PROBLEM, "reps": 30_000, "ysamp": Y, "burnin": 1, "rng": 1, **changes}
    )


@pytest.mark.parametrize(
    "rows",
    [
        {"A1": A1, "b1": B1, "A3": [1, 1, 1, -1, 0, 0], "b3": 0},
        {"A1": [A1[0], A1[1] - 3], "b1": [1, 0]},
        {"A1": [A1[0], -A1[1]], "b1": [1, -3.5]},
        {"A1": None, "b1": None, "A2": A2[0] * 1e-9, "b2": 3e-9},
    ],
)
@pytest.mark.parametrize("eps", [0, 0.01])
def test_feasible_finds_a_point_deep_inside(rows, eps):
    p = pp.feasible(**rows, eps=eps)
    assert problems.violation(p, *map(rows.get, ("A1", "b1", "A2", "b2"))) < 1e-12
    assert np.dot(rows.get("A3", p), p) > 0
    assert p.min() > eps + 0.01


def test_feasible_says_none_as_r_does():
    np.testing.assert_array_equal(pp.feasible(A1, b1=[1, 7], eps=0.01), np.full(6, -0.99))
    np.testing.assert_array_equal(pp.feasible(A1, b1=B1, eps=0.2), np.full(6, -0.8))
    with pytest.raises(TypeError, match="needs eps"):
        pp.feasible(A1, b1=B1)
    with pytest.raises(ValueError, match="eps is -1"):
        pp.feasible(A1, b1=B1, eps=-1)


@pytest.mark.parametrize(
    "changes",
    [
        {"A1": A1 * [[1], [1e-7]], "b1": B1 * [1, 1e-7]},
        {"A1": A1 * [[1e12], [1]], "b1": B1 * [1e12, 1]},
        {"A2": A2 * 1e-9, "b2": B2 * 1e-9},
        {"A2": A2[0], "b2": 6},
        {"A1": A1[1], "b1": 3.5},
        {"A1": -A1, "b1": -B1},
        {"A2": None, "b2": None, "A3": -A2, "b3": -B2},
        {"A1": pd.DataFrame(A1), "b1": pd.Series(B1), "A2": A2.tolist(), "initsol": START[:, None]},
    ],
)
def test_the_same_set_stated_otherwise_gives_the_same_steps(changes):
    np.testing.assert_allclose(steps(**changes), steps(), atol=1e-9)


@pytest.mark.parametrize("method", ["r", "fast"])
def test_the_target_is_uniform(method):
    exact = problems.inequalities(1)
    rows, side = exact.constraints.values()

    def draws(side):
        start = pp.feasible(None, rows, None, None, side, None, 0)
        arguments = None, rows, None, None, side, None, start, 20 if method == "r" else 2, 60_000
        return pp.constrppprob(*arguments, method=method, rng=2)[None]

    assert excess_over_sample(draws(side), exact.sample) < 1
    assert excess_over_sample(draws(side + 0.05), exact.sample) > 1


@pytest.mark.parametrize("method", ["r", "fast"])
def test_constrppmn_keeps_burnin_to_reps(method):
    whole, part = mean(method=method, burnin=0), mean(method=method, burnin=101)
    chain, estimate, quantiles = part
    assert whole.chain.size == 30_000
    np.testing.assert_array_equal(chain, whole.chain[100:])
    assert estimate == part[1] == chain.mean()
    np.testing.assert_array_equal(quantiles, np.quantile(chain, [0.025, 0.975]))
    np.testing.assert_allclose(steps(method=method, step=5, rng=1) @ Y, whole.chain[4:500:5])


def test_a_short_chain_warns_and_points_to_the_fast_method():
    with pytest.warns(pp.MixingWarning, match='effective draws.*method="fast"'):
        mean(reps=300)


def test_a_mean_that_the_constraints_fix_does_not_warn():
    assert mean(reps=50, ysamp=A1[1]).estimate == pytest.approx(3.5)


def test_a_start_in_a_corner_moves_or_warns():
    corner = None, None, None, None, None, None, np.eye(30)[0]
    with pytest.warns(pp.MixingWarning, match="corner"):
        pp.constrppprob(*corner, 10, 10, rng=0)
    corner = None, np.arange(4), None, None, 1, None, [1, 0, 0, 0]
    assert pp.constrppprob(*corner, 10, 10, method="fast", rng=0).min() > 0


def test_inequalities_that_pinch_do_not_stop_the_walk():
    p = pp.constrppprob(
        None, [1, 1, 0, 0], [1, 1, 0, 0], None, 0.5, 0.5, [0.25] * 4, 5, 20_000, rng=0
    )
    assert excess(p[None] ** 2, 1 / 12) < 1


@pytest.mark.parametrize("method", ["r", "fast"])
def test_a_single_point_stays(method):
    p = pp.constrppprob([1, 2], None, None, 1.25, None, None, [0.75, 0.25], 3, 2, method=method)
    assert p.tolist() == [[0.75, 0.25]] * 2


def test_a_start_typed_to_seven_digits_is_put_right():
    assert problems.violation(steps(initsol=START.round(7)), A1, B1) < 1e-12


@pytest.mark.parametrize("method", ["r", "fast"])
def test_constraints_hold_after_ten_million_steps(method):
    P = PROBLEMS["n25"]()
    rows = P.A_eq, P.A_ub, None, P.b_eq, P.b_ub, None
    p = pp.constrppprob(*rows, pp.feasible(*rows, 0), 10**6, 10, method=method, rng=0)
    assert problems.violation(p, **P.arguments) < 1e-11


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"b1": [1, 2]}, r"initsol does not meet the row A1\[1\]"),
        ({"A1": A1 * 1e-9, "b1": [1e-9, 2e-9]}, r"the row A1\[1\]"),
        ({"b2": B2 - np.eye(7)[0]}, r"the row A2\[0\]"),
        ({"A3": np.eye(6)[2], "b3": 0.3}, r"the row A3\[0\]"),
        ({"initsol": np.full(6, -0.99)}, "no solution"),
        ({"initsol": np.full(6, -0.99), "b1": [1, 7]}, r"No p .* meets A1\[1\]"),
        ({"A1": None, "b1": None, "initsol": START / 2}, "sums to 0.5"),
        ({"burnin": 30_001}, "burnin is 30,001, but reps is 30,000"),
        ({"ysamp": [1, 2]}, "ysamp has 2 entries; give 6"),
        ({"ysamp": [1, 2, None, 4, 5, 6]}, r"ysamp\[2\] is missing"),
        ({"b2": None}, "A2 was given without b2"),
        ({"reps": 10**13}, "GiB"),
        ({"method": "slow"}, "method is 'slow'"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(pp.InputError, match=message):
        mean(**changes)


test_an_argument_is_refused = refusals(
    (lambda: pp.feasible(None, b1=None, eps=0), pp.InputError, "are all None"),
    (lambda: pp.feasible([[]], b1=[1], eps=0), pp.InputError, "A1 has no columns"),
    (
        lambda: pp.constrppprob([[1, 1, 1]], None, None, [1], None, None, [0.6, -0.1, 0.5], 1, 1),
        pp.InputError,
        "initsol[1] is -0.1",
    ),
)
