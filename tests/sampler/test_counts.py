import numpy as np
import pytest
from scipy import special, stats

import polyapost_py as pp
from tests.montecarlo import excess, excess_over_probabilities


@pytest.mark.parametrize("weights", [(1, 1, 1), (0.5, 2, 4), (0.02, 0.3, 0.1)])
def test_a_count_is_beta_binomial(weights):
    exact = dict(enumerate(stats.betabinom(9, weights[0], sum(weights[1:])).pmf(range(10))))

    def first(scale):
        return pp.polya_counts(scale * np.array(weights), 9, size=200_000, rng=0)[:, 0]

    assert excess_over_probabilities(first(1), exact) < 1
    assert excess_over_probabilities(first(1.15), exact) > 1


@pytest.mark.parametrize("scale", [1e-8, 1e-300, 1e-320])
def test_with_tiny_weights_the_first_unit_drawn_takes_all(scale):
    counts = pp.polya_counts(scale * np.array([1, 0, 3]), 10**9, size=20_000, rng=1)
    assert (counts.max(axis=1) == 10**9).all()
    assert excess(counts[None] > 0, [0.25, 0, 0.75]) < 1
    assert excess(counts[None] > 0, [0.27, 0, 0.73]) > 1


def test_shapes_and_totals():
    assert pp.polya_counts([1, 2], 0).tolist() == [0, 0]
    counts = pp.polya_counts([1, 2, 0], 10**15, size=(2, 5), rng=pp.RStream(1))
    assert counts.shape == (2, 5, 3)
    assert (counts.sum(axis=2) == 10**15).all()
    assert (counts[..., 2] == 0).all()


def test_counts_follow_set_seed_and_take_four_numbers():
    stream, private = pp.set_seed(1), pp.RStream(1)
    first, second = (pp.polya_counts([1, 2, 3], 10**6).tolist() for _ in range(2))
    assert first != second
    assert first == pp.polya_counts([1, 2, 3], 10**6, rng=private).tolist()
    assert stream.runif(1) == pp.RStream(1).runif(9)[-1]


def test_other_sources_and_samplers_leave_the_global_stream_alone():
    stream = pp.set_seed(1)
    pp.polya_counts([1, 2], 5, rng=0)
    pp.constrained_dirichlet([1, 2], draws=8)
    np.testing.assert_array_equal(stream.state, pp.RStream(1).state)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"wts": [0, 0]}, "all zero"), ({"k": -1}, "k is -1"), ({"size": 10**14}, "GiB")],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(pp.InputError, match=message):
        pp.polya_counts(**{"wts": [1, 2], "k": 3, **arguments})


@pytest.mark.parametrize("k", [10**15, 10**17, 2**62 - 1])
@pytest.mark.parametrize("rare", [1e-9, 0.02])
def test_a_rare_unit_is_drawn_as_seldom_as_it_should_be_at_any_k(k, rare):
    counts = pp.polya_counts([1, 1, 1, rare], k, size=20_000, rng=1)
    assert (counts.sum(axis=1) == k).all()

    def never(weight):  # The beta-binomial's chance of 0, for a large k.
        chance = special.poch(3, weight) * float(k) ** -weight
        return {1: chance, 0: 1 - chance}

    assert excess_over_probabilities(counts[:, -1] == 0, never(rare)) < 1
    assert excess_over_probabilities(counts[:, -1] == 0, never(rare + 0.002)) > 1
