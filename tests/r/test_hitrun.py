import inspect
import pickle
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import polyapost_py as pp
from polyapost_py.polytope import conflict
from polyapost_py.polytope import standard_form as polytope
from tests.montecarlo import excess, excess_over_sample
from tests.sampler import problems

TABLE = {
    "alpha": [20, 10, 10, 25, 15, 20],
    "a2": [[1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0], [1, 1, 1, 0, 0, 0]],
    "b2": ["1/2", "3/10", "3/5"],
}
SMALL = {"alpha": [2, 0.5, 1, 3], "a1": [1, -1, 0, 0], "b1": 0, "a2": [1, 2, 3, 4], "b2": 2.5}
HALF = {"alpha": [1, 1, 1], "a1": [[1, 0, 0]], "b1": [0.5]}
METHODS = pytest.mark.parametrize("method", ["r", "fast"])


@METHODS
@pytest.mark.parametrize("alpha", [0.7, 4])
def test_matches_exact_sample(method, alpha):
    exact = problems.strata_and_range(alpha)
    a2, b2, a1, b1 = exact.constraints.values()

    def draws(shapes):
        nspac = 200 if method == "r" else 3
        return pp.hitrun(shapes, a1, b1, a2, b2, 30_000, 1, nspac, method=method, rng=0).batch[None]

    assert excess_over_sample(draws(exact.alpha), exact.sample) < 1
    assert excess_over_sample(draws(1.15 * exact.alpha), exact.sample) > 1


def table_means(alpha):
    """By the midpoint rule over p1 and p2, which the constraints of TABLE leave free."""
    a, b = np.meshgrid((np.arange(1000) + 0.5) / 2000, (np.arange(600) + 0.5) / 2000)
    p = np.array([a, b, 0.6 - a - b, 0.5 - a, 0.3 - b, a + b - 0.4]).reshape(6, -1)
    p = p[:, (p > 0).all(axis=0)]
    return np.average(p, axis=1, weights=np.exp((np.array(alpha) - 1) @ np.log(p)))


@METHODS
def test_outmat_maps_the_same_states(method):
    outmat = np.vstack([np.eye(6), np.arange(6)])
    plain, mapped = (
        pp.hitrun(**TABLE, nbatch=100, blen=2000, outmat=m, method=method, rng=1).batch
        for m in (None, outmat)
    )
    np.testing.assert_allclose(mapped, plain @ outmat.T, atol=1e-12)
    assert excess(mapped[None, :, 2:4], table_means(TABLE["alpha"])[2:4]) < 1
    assert excess(mapped[None, :, 2:4], table_means([20, 10, 11.5, 25, 15, 20])[2:4]) > 1


@METHODS
def test_batches_average_every_nspacth_state(method):
    states = pp.hitrun(**SMALL, nbatch=60, method=method, rng=2).batch
    batches = pp.hitrun(**SMALL, nbatch=4, blen=5, nspac=3, method=method, rng=2).batch
    np.testing.assert_allclose(batches, states[2::3].reshape(4, 5, 4).mean(axis=1))


@METHODS
@pytest.mark.parametrize("source", [lambda: None, lambda: 3, lambda: pp.RStream(3)])
def test_two_runs_of_50_equal_one_of_100(method, source):
    settings = {"blen": 3, "nspac": 101, "outmat": [[1, 2, 0, 0.3], [0, 0, 1, 1]], "method": method}
    stream = pp.set_seed(3)
    whole = pp.hitrun(**SMALL, nbatch=100, **settings, rng=source())
    after = stream.state
    pp.set_seed(3)
    first = pp.hitrun(**SMALL, nbatch=50, **settings, rng=source())
    for again in (first, pickle.loads(pickle.dumps(first)), first):
        second = pp.hitrun(again)
        np.testing.assert_array_equal(np.vstack([first.batch, second.batch]), whole.batch)
    np.testing.assert_array_equal(second.initial, first.final)
    np.testing.assert_array_equal(stream.state, after)


def test_settings_given_to_a_resumed_run_win():
    first = pp.hitrun(**SMALL, nbatch=5, blen=4, outmat=[1, 1, 0, 0], rng=0)
    second = pp.hitrun(first, nbatch=1, outmat=None, method="fast")
    assert (second.batch.shape, second.blen) == ((1, 4), 4)
    np.testing.assert_allclose(second.initial, first.final)
    assert pp.hitrun(second, method="r").batch.shape == (1, 4)
    with pytest.raises(pp.InputError, match="keeps its constraints"):
        pp.hitrun(first, 100)


def test_debug_describes_each_step():
    out = pp.hitrun(**SMALL, nbatch=200, debug=True, rng=4)
    np.testing.assert_allclose(np.abs(out.basis).sum(axis=0), 1)
    assert abs(out.basis[:, 0] @ out.basis[:, 1]) < 1e-15
    for end in (out.s1, out.s2):
        room = out.bvec - (out.current + end[:, None] * out.z) @ out.amat.T
        np.testing.assert_allclose(room.min(axis=1), 0, atol=1e-12)
    before, proposed = (out.origin + x @ out.basis.T for x in (out.current, out.proposal))
    np.testing.assert_allclose(
        out["log.green"], np.log(proposed / before) @ (out.alpha - 1), atol=1e-7
    )
    np.testing.assert_array_equal(np.isnan(out.u2), out.log_green >= 0)
    accepted = ~(out.u2 >= np.exp(out.log_green))
    np.testing.assert_allclose(out.batch, np.where(accepted[:, None], proposed, before), atol=1e-12)
    assert "z" not in pp.hitrun(**SMALL)


def test_rationals_in_any_spelling():
    runs = [
        pp.hitrun([1, 1, 1], a2=row, b2=side, nbatch=5, rng=0).batch
        for row, side in (
            ([1, 1, 0], 0.3),
            (["2/2", "1", "0"], "3/10"),
            ([1, 1, 0], Fraction(3, 10)),
        )
    ]
    np.testing.assert_array_equal(runs[1:], runs[:1] * 2)


def test_implied_equalities_are_found():
    rows = {
        "a1": [*np.kron(np.eye(3), [1, 1]), np.eye(6)[0]],
        "b1": ["1/3"] * 3 + [0.3],
    }
    out = pp.hitrun(np.ones(6), **rows, nbatch=50, rng=0)
    assert out.basis.shape == (6, 3)
    np.testing.assert_allclose(out.batch.reshape(50, 3, 2).sum(axis=2), 1 / 3)
    with pytest.raises(pp.InputError, match=r"a1\[0\], a1\[1\], a1\[2\] can only"):
        pp.hitrun(np.ones(6), **rows, stop_if_implied_equalities=True)
    assert pp.hitrun(**SMALL, stop_if_implied_equalities=True).batch.shape == (1, 4)


def test_a_long_cycle_of_inequalities_closes_in_one_round(monkeypatch):
    rounds, find = [], polytope.find_centre
    monkeypatch.setattr(polytope, "find_centre", lambda *a: rounds.append(1) or find(*a))
    cycle = np.eye(100, 200) - np.roll(np.eye(100, 200), 1, axis=0)
    assert pp.hitrun(np.ones(200), cycle, np.zeros(100)).basis.shape == (200, 100)
    assert len(rounds) == 2


def test_a_unit_fixed_above_zero_stays_there():
    out = pp.hitrun([2, 2, 2], a2=[1, 0, 0], b2=0.2, nbatch=20, rng=0)
    assert (out.batch[:, 0] == 0.2).all()
    assert np.ptp(out.batch[:, 1]) > 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"a2": [1, 2, 3], "b2": 4}, r"No p .* meets a2\[0\]"),
        ({"a2": [[1, 0, 0], [0, 1, 0]], "b2": [0.2, 0.3]}, "single point"),
        ({"a1": [1, 0, 0], "b1": 0}, r"force p\[0\] to be 0"),
        ({"a2": [1, "x", 3], "b2": 2}, r"a2\[1\] is 'x'"),
        ({"a2": [1, 2, 3], "b2": "1/0"}, "b2 is '1/0'"),
        ({"outmat": [1, 2]}, "outmat has 2 columns"),
        ({"blen": 0}, "blen is 0"),
        ({"nbatch": 10**13}, "GiB"),
        ({"blen": 10**12, "debug": True}, "GiB"),
        ({"debug": True, "method": "fast"}, "debug describes"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(pp.InputError, match=message):
        pp.hitrun([1, 1, 1], **arguments)


def test_an_accepted_proposal_is_the_next_state_bit_for_bit():
    out = pp.hitrun(np.full(9, 3.0), nbatch=200, debug=True, rng=pp.RStream(1))
    accepted = (out.log_green >= 0) | (out.u2 < np.exp(out.log_green))
    assert 0 < accepted.sum() < 200
    after = np.where(accepted[:, None], out.proposal, out.current)
    np.testing.assert_array_equal(
        np.vstack((out.initial, after)), np.vstack((out.current, out.final))
    )


def test_a_start_of_r_in_a_corner_is_not_used():
    """R measures slack in each row's own units, so this row would put its start at 1e-9."""
    out = pp.hitrun([2, 2, 2, 2], [1e-9, -1e-9, 0, 0], 0, rng=0)
    assert (out.origin + out.basis @ out.initial).min() > 0.1


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-12, 1e-8])
def test_the_equalities_hold_when_the_first_units_nearly_tie(gap):
    x = np.array([1, 1 + gap, 1 - gap, 2, 5, 3])
    out = pp.hitrun(np.ones(6), a2=x, b2=2, nbatch=2000, rng=0)
    np.testing.assert_allclose(out.batch @ x, 2, atol=1e-11)
    np.testing.assert_allclose(out.batch.sum(axis=1), 1, atol=1e-11)
    assert np.linalg.matrix_rank(out.basis) == 4
    np.testing.assert_allclose(out.origin + out.basis @ out.final, out.batch[-1], atol=1e-7)


def test_a_fast_run_resumes_on_the_seed_that_it_is_given():
    first = pp.hitrun(**HALF, nbatch=5, method="fast", rng=1)
    one, again, other = (pp.hitrun(first, rng=seed).batch for seed in (2, 2, 3))
    assert_array_equal(one, again)
    assert not np.allclose(one, other)


def test_if_the_solver_fails_a_walk_starts_inside_all_the_same(monkeypatch):
    monkeypatch.setattr(
        optimize, "linprog", lambda *_, **__: optimize.OptimizeResult(success=False)
    )
    draws = pp.hitrun(**HALF, nbatch=50, rng=pp.RStream(1)).batch
    assert_allclose(draws.sum(axis=1), 1)
    assert draws.min() > 0 and draws[:, 0].max() < 0.5


def test_hitruns_signature_shows_its_defaults():
    assert repr(inspect.signature(pp.hitrun).parameters["blen"].default) == "1"


def test_a_long_conflict_is_cut_short():
    with pytest.raises(pp.InfeasibleError, match="and 3 more together"):
        pp.hitrun(np.ones(15), np.eye(15), np.full(15, 0.01))


def test_when_time_runs_out_the_rows_that_conflict_are_among_those_named(monkeypatch):
    monkeypatch.setattr(conflict, "_SECONDS", -1)
    with pytest.raises(pp.InfeasibleError, match=r"a1\[0\], a1\[1\], a1\[2\] together"):
        pp.hitrun(np.ones(3), [[1, 0, 0], [-1, 0, 0], [0, 1, 0]], [0.2, -0.3, 0.9])


def test_a_field_that_does_not_exist_is_named():
    with pytest.raises(KeyError, match="'batches' is not a field"):
        pp.hitrun(**HALF, nbatch=2)["batches"]
