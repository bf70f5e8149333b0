"""Whole distribution functions, the joint distribution, and the check as a diagnostic test."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp
from compat import faults
from polyapost_py.compat import record, same_distribution, shapes, summarise
from tests.sampler.test_diagnostics import autoregression


def normals(seed, n=20_000, columns=6):
    return np.random.default_rng(seed).normal(size=(n, columns))


def row(checks, measure):
    (found,) = (check for check in checks if check.measure == measure)
    return found


def test_the_shape_is_the_largest_gap_between_the_distribution_functions():
    three = np.random.default_rng(1).choice([-1.96, 0, 1.96], 20_000, p=[0.13, 0.74, 0.13])
    ours = pd.DataFrame({"fine": normals(2)[:, 0], "three": three})
    shape = row(same_distribution(ours, normals(3, columns=2)), "shape")
    assert (shape.verdict, shape.where) == ("DIFFERENT", "column 'three'")
    assert shape.difference == pytest.approx(0.37, abs=4 * np.sqrt(0.5 / 20_000))
    assert row(same_distribution(ours, normals(3, columns=2), shape_margin=0.4), "shape")


def test_a_correlation_is_found_and_its_columns_are_named():
    ours, rho = normals(1, columns=25), 0.4
    ours[:, 7] = rho * ours[:, 3] + np.sqrt(1 - rho**2) * ours[:, 7]
    joint = row(same_distribution(ours, normals(2, columns=25)), "joint")
    assert joint.verdict == "DIFFERENT" and "column 3, column 7" in joint.where.split("; ")
    cuts = np.linspace(0, 4, 400)
    exact = 2 * (stats.norm.cdf(cuts / np.sqrt(1 - rho)) - stats.norm.cdf(cuts)).max()
    assert joint.difference == pytest.approx(exact, abs=4 * np.sqrt(0.5 / 16_000))
    assert row(same_distribution(ours, normals(2, columns=25), joint_margin=0.2), "joint")


def test_a_dependence_with_no_correlation_is_found():
    sizes, signs = normals(1, columns=1), np.sign(normals(2))
    checks = same_distribution(sizes * signs, normals(3))
    assert checks[:5] and checks[5].verdict == "DIFFERENT"
    assert "the distance from the centre" in checks[5].where


def test_the_same_sampler_passes_however_it_was_rounded():
    ours, theirs = np.random.default_rng(0).dirichlet([9, 9, 9], (2, 20_000))
    for rounded in (theirs.astype(np.float32), theirs.round(5)):
        assert same_distribution(ours, rounded)
    steps = np.round(ours * 8) / 7
    assert same_distribution(steps, (np.round(theirs * 8) / 7).round(6))
    fixed = np.column_stack((ours, np.full(20_000, 0.1 + 0.2), np.zeros(20_000)))
    assert same_distribution(
        fixed, np.column_stack((theirs, np.full((20_000, 2), [0.3 + 1e-14, 1e-17])))
    )


def test_a_gaps_error_allows_for_autocorrelation():
    runs = autoregression(0.9, (1, 10_000, 400))
    shares, errors = np.array(
        [shapes._shares(run, np.array([0.0])) for run in runs.T[..., 0][:, None]]
    ).T[0]
    # The spread of 400 estimates is known to 3.5%; ignoring autocorrelation would miss by 70%.
    assert errors.mean() == pytest.approx(shares.std(), rel=0.14)


def test_a_slow_combination_of_quick_columns_is_undecided():
    def run(seed):
        quick, slow = normals(seed)[:, 0], np.repeat(normals(seed, 20)[:, 1], 1000) / 100
        return np.column_stack((quick + slow, quick - slow))

    checks = same_distribution(run(1), run(2))
    assert checks[:5] and checks[5].verdict == "UNDECIDED"


def test_few_draws_of_one_sampler_are_seldom_called_different():
    """Six rows may each be wrong once in a hundred, however many columns they have."""
    runs = [same_distribution(normals(k, 200, 12), normals(99 + k, 200, 12)) for k in range(40)]
    wrong = sum(check.verdict == "DIFFERENT" for checks in runs for check in checks)
    assert wrong <= stats.binom.ppf(0.999, 240, 0.01)


def test_a_few_rare_events_against_none_are_no_difference():
    events = np.zeros(10_000)
    events[[10, 4000, 9000]] = 1
    assert faults.verdict(same_distribution(events, 0 * events)) == "UNDECIDED"
    events[::150] = 1
    assert faults.verdict(same_distribution(events, 0 * events)) == "DIFFERENT"


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, n: rng.random(n) < 0.001,
        lambda rng, n: rng.lognormal(0, 2, n),
        lambda rng, n: rng.normal(size=n) + 30 * (rng.random(n) < 0.025),
    ],
    ids=["a rare event", "a heavy tail", "a tail point between two modes"],
)
def test_one_awkward_sampler_at_two_lengths_is_seldom_called_different(draw):
    rng = np.random.default_rng(0)
    runs = [same_distribution(draw(rng, 500), draw(rng, 10_000)) for _ in range(40)]
    wrong = sum(faults.verdict(checks) == "DIFFERENT" for checks in runs)
    assert wrong <= stats.binom.ppf(0.999, 40, 0.01)


@pytest.mark.parametrize("units", [2, 12])
def test_the_advised_number_of_draws_decides_it_and_a_tenth_does_not(units):
    def compare(n):
        return same_distribution(*np.random.default_rng(n).dirichlet(np.ones(units), (2, n)))

    advice = re.findall(r"would decide it: ([\d,]+) and", repr(compare(1500)))
    needed = max(int(count.replace(",", "")) for count in advice)
    assert compare(needed) and not compare(needed // 10)
    assert "under 100 effective draws" in repr(compare(50))
    assert "nan" not in repr(compare(4))


def test_a_summary_says_what_it_could_not_compare():
    checks = same_distribution(normals(1), summarise(normals(2)), case="mine")
    assert checks and len(checks) == 4
    document = record(checks, versions={})
    for shown in (repr(checks), checks._repr_html_(), document.to_html()):
        assert "Not compared in mine: each column" in shown
    assert "a Summary does not hold" in document.to_json()


def test_text_beside_numbers():
    def draws(seed, tied):
        x, other = normals(seed, columns=2).T
        return pd.DataFrame({"x": x, "sign": np.where((x if tied else other) > 0, "up", "down")})

    assert same_distribution(draws(1, True), draws(2, True).to_numpy())
    joint = row(same_distribution(draws(1, True), draws(2, False)), "joint")
    assert joint.verdict == "DIFFERENT" and "'up' in column 'sign'" in joint.where
    names = np.arange(200_000).astype(str)
    with pytest.raises(pp.SizeError, match="200,000 labels"):
        same_distribution(names, names)
    with pytest.raises(pp.InputError, match="only with text"):
        same_distribution(names[:99], np.arange(99))


@pytest.mark.parametrize(
    ("problem", "fault"),
    [
        ("An urn's counts", "one draw too few"),
        ("An urn's counts", "each unit's count is drawn by itself"),
        ("An urn's counts", "a reinforcement of 1.25"),
        ("Uniform, with three constraints", "<= and >= are swapped"),
        ("Uniform, with three constraints", "the known mean is 3.21, not 3.2"),
        ("Dirichlet, with tied pairs", "alpha is 15% too high"),
        ("Four units, with tied pairs", "the wrong units are tied"),
    ],
)
def test_a_planted_fault_is_caught_where_the_right_sampler_passes(problem, fault):
    right, wrong = faults.PROBLEMS[problem]
    theirs = right(1)
    assert faults.verdict(same_distribution(wrong[fault](2), theirs)) == "DIFFERENT"
    assert same_distribution(right(2), theirs)
