import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, sparse, stats

import polyapost_py as pp
from benchmarks.problems import PROBLEMS, survey
from tests.montecarlo import FALSE_ALARMS, excess, excess_over_sample
from tests.refusals import refusals

from . import problems
from .problems import violation

X = np.random.default_rng(0).gamma(3, size=(3, 40))
ONES = np.ones(40)


@pytest.mark.parametrize("alpha", [0.01, 0.1, 1, 1e4, (0.01, 1e4, 1, 0.1, 100)])
@pytest.mark.parametrize(
    "problem", [problems.group_totals, problems.strata_and_range, problems.inequalities]
)
def test_matches_exact_sample(problem, alpha):
    exact = problem(alpha)

    def draw(shapes):
        return pp.constrained_dirichlet(shapes, **exact.constraints, draws=10_000, rng=1).draws

    draws = draw(exact.alpha)
    assert violation(draws, **exact.constraints) < 1e-9
    assert excess_over_sample(draws, exact.sample) < 1
    assert excess_over_sample(draw(1.15 * exact.alpha), exact.sample) > 1


@pytest.mark.parametrize(("alpha", "n"), [(1, 40), (0.3, 6), (30, 12)])
def test_ordered_components_are_a_sorted_dirichlet(alpha, n):
    exact = problems.ordered(alpha, n)
    for factor, fails in ((1, False), (1.15, True)):
        out = pp.constrained_dirichlet(factor * exact.alpha, **exact.constraints, draws=5000, rng=1)
        assert (excess_over_sample(out.draws, exact.sample) > 1) == fails


@pytest.mark.parametrize("alpha", [0.2, 1, 10])
def test_ranks_a_draw_from_the_prior_uniformly(alpha):
    rng, shapes = np.random.default_rng(7), np.full(120, float(alpha))
    rows = survey(120, 3, 2).A_eq

    def p_value(used):
        ranks = []
        for p in rng.dirichlet(shapes, 150):
            out = pp.constrained_dirichlet(
                used, A_eq=rows, b_eq=rows @ p, draws=96, chains=1, rng=rng
            )
            below = np.sum(np.log(out.draws[0]).sum(axis=1) < np.log(p).sum())
            ranks.append((below + rng.random()) / 97)
        return stats.kstest(ranks, "uniform").pvalue

    assert p_value(shapes) > FALSE_ALARMS
    assert p_value(1.15 * shapes) < FALSE_ALARMS


def crossed_margins():
    a, b = np.arange(60) % 3, np.arange(60) % 4
    a[[5, 17]], b[9], b[[30, 31]] = 3, 4, 5
    rows = np.vstack([a == np.arange(4)[:, None], b == np.arange(6)[:, None]]).astype(float)
    return np.ones(60), {
        "A_eq": rows,
        "b_eq": [0.4, 0.3, 0.299, 0.001, 0.2, 0.2, 0.2, 0.2, 0.01, 0.19],
    }


def near_edge(gap):
    return ONES, {"A_eq": X[0], "b_eq": X[0].max() - gap * np.ptp(X[0])}


HARD = {
    "dependent rows": (ONES, {"A_eq": [X[0], X[1], X[0] + 2 * X[1], ONES], "b_eq": [3, 3, 9, 1]}),
    "nearly dependent rows": (ONES, {"A_eq": [X[0], X[0] + 1e-8 * X[1]], "b_eq": [3, 3 + 3e-8]}),
    "far from zero": (ONES, {"A_eq": X[0] + 1e9, "b_eq": 3 + 1e9}),
    "thin slab": (ONES, {"A_ub": [X[0], -X[0]], "b_ub": [3 + 1e-9, -3]}),
    "thin wedge": (ONES, {"A_ub": [X[0], X[1], -X[0] - X[1]], "b_ub": [3, 3, -6 + 1e-8]}),
    "near the edge": near_edge(1e-3),
    "very near the edge": near_edge(1e-9),
    "crossed margins": crossed_margins(),
    "tight bounds": (ONES, {"A_eq": X[:2], "b_eq": X[:2].mean(axis=1), "bounds": (0.02, 0.03)}),
    "bounds, small alpha": (ONES / 4, {"A_eq": X[0], "b_eq": 3, "bounds": (0, 0.1)}),
    "bounds, large alpha": (ONES * 50, {"A_eq": X[0], "b_eq": 3, "bounds": (0.02, 0.03)}),
    "mixed alpha": (np.logspace(-2, 4, 40), {"A_eq": X[:2], "b_eq": [3, 3]}),
    "tiny alpha": (ONES / 100, {"A_eq": X[:2], "b_eq": [3, 3]}),
    "huge alpha, far from its mean": (ONES * 1e4, {"A_ub": X[:2], "b_ub": [2, 2.5]}),
    "many inequalities": (
        ONES,
        {"A_ub": np.random.default_rng(1).normal(size=(60, 40)), "b_ub": np.full(60, 0.3)},
    ),
}


@pytest.mark.parametrize("name", HARD)
def test_hard_set_is_met_and_mixes(name):
    alpha, constraints = HARD[name]
    out = pp.constrained_dirichlet(alpha, **constraints, rng=2)
    assert violation(out.draws, **constraints) < 1e-9
    assert out.ess.min() > 300
    assert out.rhat.max() < 1.03


def test_near_the_edge_the_gap_is_shared_as_a_flat_dirichlet():
    alpha, constraints = near_edge(1e-9)
    draws = pp.constrained_dirichlet(alpha, **constraints, rng=3).draws
    shares = np.delete(draws * (X[0].max() - X[0]), X[0].argmax(), axis=2)
    shares /= shares.sum(axis=2, keepdims=True)
    for size, fails in ((39, False), (43, True)):
        truth = [1 / size, 2 / (size * (size + 1))]
        assert (excess(np.stack([shares, shares**2], axis=-1), truth) > 1) == fails


def test_a_set_as_thin_as_the_tolerance_is_not_called_empty():
    rng = np.random.default_rng(8)
    for _ in range(300):
        rows, p = rng.gamma(2, size=(5, 10)), np.append(rng.dirichlet([1, 1]), [5e-11, *[0] * 7])
        found = pp.feasible(rows, b1=rows @ p / p.sum(), eps=0)
        assert violation(found, rows, rows @ p / p.sum()) < 1e-9


def test_scale_of_a_row_changes_nothing():
    def draw(scale):
        rows = {"A_eq": X[:2] * scale[:2, None], "b_eq": 3 * scale[:2]}
        rows |= {"A_ub": X[2] * scale[2], "b_ub": 2.8 * scale[2]}
        return pp.constrained_dirichlet(ONES, **rows, draws=8, rng=4).draws

    np.testing.assert_allclose(draw(2.0 ** np.array([20, -20, -40])), draw(np.ones(3)), atol=1e-9)


def test_implied_equalities_and_forced_zeros_give_the_stated_problem():
    rows = np.array([[1, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 0]])
    out = pp.constrained_dirichlet(np.full(6, 2), A_ub=-rows, b_ub=[-0.3, -0.7], rng=5)
    assert out.kernel == "direct"
    assert (out.draws[..., 4:] == 0).all()
    assert excess(out.draws[..., :4] ** 2, 0.3 * np.array([0.3, 0.3, 0.7, 0.7]) ** 2) < 1


@pytest.mark.parametrize(
    ("constraints", "point"),
    [
        ({"A_eq": [1, 2, 3], "b_eq": 3}, [0, 0, 1]),
        ({"A_eq": [[1, 2, 3], [1, 0, 0]], "b_eq": [2, 0.25]}, [0.25, 0.5, 0.25]),
        ({"bounds": (None, 1 / 3)}, [1 / 3] * 3),
        ({"bounds": (1 / 3, None)}, [1 / 3] * 3),
        ({"A_ub": [[1, -1, 0], [0, 1, -1], [-1, 0, 1]], "b_ub": [0, 0, 0]}, [1 / 3] * 3),
    ],
)
def test_single_point(constraints, point):
    out = pp.constrained_dirichlet([1, 2, 3], **constraints, draws=10)
    np.testing.assert_allclose(out.draws, np.broadcast_to(point, (4, 10, 3)), atol=1e-10)
    assert (out.mcse == 0).all()


@pytest.mark.parametrize(
    ("constraints", "names"),
    [
        ({"A_eq": X[:2], "b_eq": [3, 99]}, ["A_eq[1]"]),
        ({"A_eq": [X[0], X[1], X[2], X[0] + X[2]], "b_eq": [3, 3, 3, 6.001]}, "023"),
        (
            {"A_eq": X[:2], "b_eq": [3, 3], "A_ub": X[::-1], "b_ub": [4, 2, 4]},
            ["A_eq[1]", "A_ub[1]"],
        ),
        ({"A_eq": X[0], "b_eq": X[0].max() - 0.1, "bounds": (0, 0.2)}, ["A_eq[0]", "bounds"]),
        (
            {"A_ub": [X[0], X[1], -X[0] - X[1]], "b_ub": [3, 3, -6 - 1e-7]},
            [f"A_ub[{i}]" for i in range(3)],
        ),
        ({"bounds": (0.03, 1)}, ["bounds"]),
        ({"A_eq": 0 * ONES, "b_eq": 1}, ["A_eq[0]"]),
    ],
)
def test_empty_set_names_the_rows_in_conflict(constraints, names):
    names = [f"A_eq[{i}]" for i in names] if isinstance(names, str) else names
    with pytest.raises(pp.InfeasibleError) as caught:
        pp.constrained_dirichlet(ONES, **constraints)
    assert list(caught.value.conflict) == names
    assert all(name in str(caught.value) for name in names)


@pytest.mark.filterwarnings("ignore::polyapost_py.MixingWarning")
@given(st.integers(0, 2**32 - 1), st.integers(2, 9), st.booleans())
def test_random_degenerate_problems_agree_with_a_linear_program(seed, n, feasible):
    rng = np.random.default_rng(seed)
    p = rng.multinomial(12, rng.dirichlet(np.ones(n))) / 12
    A_eq, A_ub = (rng.integers(-2, 3, (rng.integers(1, top), n)).astype(float) for top in (3, 6))
    slack = rng.choice([0, 0, 0.5] if feasible else [0, -0.5], len(A_ub))
    bounds = np.column_stack([p * rng.choice([0, 0, 1], n), p + rng.choice([0, 0.1, 1, 1], n)])
    rows = {
        "A_eq": A_eq,
        "b_eq": A_eq @ p,
        "A_ub": A_ub,
        "b_ub": A_ub @ p + slack,
        "bounds": bounds,
    }
    alpha, ends = rng.choice([0.5, 1, 1, 7], n), problems.ranges(n, **rows)
    if ends is None:
        with pytest.raises(pp.InfeasibleError):
            pp.constrained_dirichlet(alpha, **rows)
        return
    draws = pp.constrained_dirichlet(alpha, **rows, draws=64, rng=seed).draws
    assert violation(draws, **rows) < 1e-9
    np.testing.assert_array_equal(np.ptp(draws, axis=(0, 1)) > 1e-9, np.ptp(ends, axis=1) > 1e-7)


@given(st.integers(0, 2**32 - 1), st.integers(10, 150), st.integers(0, 4), st.integers(0, 3))
def test_random_scaled_problems_are_met_and_mix(seed, n, equalities, inequalities):
    rng = np.random.default_rng(seed)
    p = rng.dirichlet(np.ones(n))
    A_eq, A_ub = (
        rng.gamma(2, size=(k, n)) * 10.0 ** rng.integers(-6, 7, (k, 1))
        for k in (equalities, inequalities)
    )
    rows = {"A_eq": A_eq, "b_eq": A_eq @ p, "A_ub": A_ub, "b_ub": A_ub @ p}
    out = pp.constrained_dirichlet(10 ** rng.uniform(-0.5, 2, n), **rows, draws=200, rng=seed)
    assert violation(out.draws, **rows) < 1e-9
    assert np.median(out.ess) > 200


@pytest.mark.parametrize("name", ["n25", "n200"])
def test_draws_depend_on_the_seed_alone(name):
    problem = PROBLEMS[name]()

    def draw(**options):
        alpha = np.ones(problem.y.size)
        return pp.constrained_dirichlet(alpha, **problem.arguments, draws=203, **options).draws

    one = draw(rng=1, threads=1)
    assert one.shape == (4, 203, problem.y.size)
    np.testing.assert_array_equal(one, draw(rng=1, threads=3))
    np.testing.assert_array_equal(one, draw(rng=np.random.default_rng(1)))
    np.testing.assert_allclose(one @ problem.y, draw(rng=1, outmat=problem.y)[..., 0])
    assert not np.isin(one, draw(rng=2)).any()
    assert not np.isin(one[0], one[1]).any()


def test_takes_what_linprog_takes_and_changes_none_of_it():
    A, b = X[:2].copy(), np.array([3.0, 3.0])
    A.flags.writeable = b.flags.writeable = False
    options = {"draws": 8, "rng": 0}
    plain = pp.constrained_dirichlet(ONES, A_eq=A, b_eq=b, bounds=(0, 0.2), **options).draws
    for rows in (
        {"A_eq": pd.DataFrame(A), "bounds": [(None, 0.2)] * 40},
        {"A_eq": sparse.csr_matrix(A), "bounds": optimize.Bounds(0, 0.2)},
        {"A_eq": A.tolist(), "A_ub": sparse.eye(40), "b_ub": ONES / 5},
    ):
        same = pp.constrained_dirichlet(pd.Series(ONES), b_eq=b, **rows, **options)
        np.testing.assert_allclose(same.draws, plain, atol=1e-9)


def test_memory_does_not_grow_with_units_times_draws():
    problem = survey(20_000, 15, 5)
    pp.constrained_dirichlet(np.ones(2000), **survey(2000, 15, 5).arguments, draws=8, rng=0)
    tracemalloc.start()
    pp.constrained_dirichlet(np.ones(20_000), **problem.arguments, outmat=problem.y, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 4000 * 8 / 8


def test_sorted_data_mix_as_well_as_shuffled_data():
    x, y = X[0], np.linspace(0, 1, 40)
    assert pp.constrained_dirichlet(ONES, A_eq=x, b_eq=3, outmat=y, rng=0).ess > 2000


def test_poor_mixing_warns():
    """Equal components with tiny alphas have no finite mass, so no chain can settle."""
    with pytest.warns(pp.MixingWarning, match="mixes poorly"):
        pp.constrained_dirichlet(
            np.full(6, 0.01), A_eq=np.kron(np.eye(3), [1, -1]), b_eq=[0, 0, 0], rng=0
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": [1, 0, 1]}, r"alpha\[1\] is 0"),
        ({"alpha": [1, None, 1]}, r"alpha\[1\] is missing"),
        ({"alpha": []}, "alpha is empty"),
        ({"A_eq": [1, 2, 3]}, "A_eq was given without b_eq"),
        ({"A_ub": [1, 2], "b_ub": 1}, "A_ub has 2 columns; give 3"),
        ({"A_ub": [1, 2, 3], "b_ub": [1, 2]}, "b_ub has 2 entries"),
        ({"A_ub": [[1, 2, np.inf]], "b_ub": 1}, r"A_ub\[0, 2\] is infinite"),
        ({"A_ub": [[1, 2, 3], [1]], "b_ub": [1, 2]}, "rows of different lengths"),
        ({"bounds": (0.5, 0.1)}, "low cannot be above high"),
        ({"bounds": (0, np.nan)}, "use None"),
        ({"outmat": np.empty((0, 3))}, "outmat has no rows"),
        ({"draws": 0}, "draws is 0"),
        ({"chains": 2.5}, "chains is 2.5"),
        ({"draws": 10**13}, "GiB"),
        ({"rng": "a"}, "rng is 'a'"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        pp.constrained_dirichlet(**{"alpha": [1, 1, 1], **arguments})


def on_three_units(**arguments):
    return pp.constrained_dirichlet([1, 1, 1], **arguments)


test_an_argument_is_refused = refusals(
    (
        lambda: on_three_units(A_ub=sparse.eye(2), b_ub=[1, 1]),
        pp.InputError,
        "A_ub has 2 columns; give 3",
    ),
    (
        lambda: on_three_units(A_ub=sparse.csr_array([[1, 0, np.nan]]), b_ub=[1]),
        pp.InputError,
        "A_ub[0, 2] is missing",
    ),
    (lambda: on_three_units(bounds=[(0, 1)] * 2), pp.InputError, "bounds has shape (2, 2)"),
    (lambda: on_three_units(bounds=("low", 1)), pp.InputTypeError, "bounds must hold numbers"),
    (lambda: on_three_units(rng=-1), pp.InputError, "rng is -1"),
)
