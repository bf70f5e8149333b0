import numpy as np
import pytest

import polyapost_py as pp
from compat import summarise, table
from polyapost_py.compat import bridge, same_distribution, same_numbers
from tests.sampler.test_diagnostics import autoregression


def verdicts(ours, theirs):
    return [check.verdict for check in same_distribution(ours, theirs)]


def test_verdicts():
    a, b = np.random.default_rng(0).normal(size=(2, 50_000))
    assert verdicts(a, b) == ["equivalent"] * 5
    assert verdicts(a + 0.12, b)[0] == "DIFFERENT"
    assert verdicts(a * 1.08, b)[:2] == ["equivalent", "DIFFERENT"]


def test_too_few_draws_prove_nothing_even_if_identical():
    a = np.random.default_rng(0).normal(size=300)
    assert set(verdicts(a, a)) == {"UNDECIDED"}
    slow = autoregression(0.999, (1, 50_000))[0]
    assert set(verdicts(slow, slow)) == {"UNDECIDED"}


def test_errors_allow_for_autocorrelation():
    summary = summarise(autoregression(0.9, (1, 20_000, 400)))
    # The spread of 400 estimates is known to 3.5%; ignoring autocorrelation would miss by 70%.
    np.testing.assert_allclose(summary.se.mean(axis=1), summary.value.std(axis=1), rtol=0.14)


@pytest.mark.parametrize(
    ("ours", "theirs", "passed"),
    [
        ([1, np.nan, np.inf], [1 + 1e-10, np.nan, np.inf], True),
        ([1, 2], [1, 2.1], False),
        ([1, 2], [1, np.nan], False),
        ([1, 1], [1], False),
        ([], [], False),
    ],
)
def test_same_numbers(ours, theirs, passed):
    check = same_numbers(ours, theirs, 1e-9, case="mine")
    assert check.passed == passed
    assert table([check]).splitlines()[1].startswith("mine")


def test_whole_results_and_text_are_compared():
    def walk(seed):
        return pp.constrppmn(
            None, None, None, None, None, None, [0.5, 0.5], 40_000, [0, 1], 1, rng=seed
        )

    assert same_numbers(walk(1), walk(1)).passed
    assert not same_numbers(walk(1), walk(2), 0.1).passed
    assert all(check.passed for check in same_distribution(walk(1), walk(2)))
    assert same_numbers(["a", "b"], np.array(["a", "b"])).passed
    assert not same_numbers(["a", "b"], ["a", "c"]).passed

    def letters(seed, chance):
        return np.random.default_rng(seed).choice(["a", "b"], 40_000, p=[chance, 1 - chance])

    assert all(check.passed for check in same_distribution(letters(1, 0.5), letters(2, 0.5)))
    assert same_distribution(letters(1, 0.5), letters(2, 0.6))[0].verdict == "DIFFERENT"


def test_a_checkout_keeps_its_names():
    import compat.bridge

    assert compat.same_numbers is same_numbers
    assert compat.bridge.polyap is bridge.polyap
