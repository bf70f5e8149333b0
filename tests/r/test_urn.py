import copy
import multiprocessing
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polyapost_py as pp
from polyapost_py.r import plain_urn, urn
from polyapost_py.rstream.stream import stream_state

IN_BOTH_URNS = pytest.mark.parametrize("plain_seconds", [60, 0], ids=["plain", "compiled"])


def stream_of_one_word(word):
    """A stream whose next 600 uniforms are all the same, to aim draws at the edges of units."""
    stream = pp.RStream(1)
    stream.state = [10403, 1, 1, *[word] * 623]
    return stream


@given(
    st.integers(0, 2**31 - 1),
    st.sampled_from([1, 2, 25, 32, 33, 64, 1024, 1025]),
    st.sampled_from([0, 1, 623, 624, 700]),
    st.sampled_from([1e-320, 0.1, 1, 1e15, 2.0**53]),
    st.sampled_from([None, 0, 0x80102204, 0x12DD9BB3]),  # These give about 0, 1/2 and about 1.
)
def test_the_plain_and_the_compiled_urn_give_the_same_draws(seed, n, k, scale, word):
    weights = scale * np.random.default_rng(seed).choice([0, 0, 1, 1, 3], n)
    weights[seed % n] = scale
    found = []
    for version in (plain_urn, urn):
        state = stream_state(pp.RStream(seed) if word is None else stream_of_one_word(word))
        drawn = [version.draw_values(state, np.arange(n), weights, k).tolist() for _ in range(2)]
        found.append((drawn, state.tolist()))
    assert found[0] == found[1]


@pytest.mark.parametrize("version", [plain_urn, urn])
def test_rounding_does_not_carry_a_draw_past_its_node(version):
    """Half of the total is 0.1 + 0.2, and taking 0.1 from that leaves more than 0.2."""
    weights = np.zeros(96)
    weights[[0, 32, 64]] = 0.1, 0.2, 0.1 + 0.2
    state = stream_state(stream_of_one_word(0x80102204))
    assert version.draw_values(state, np.arange(96), weights, 1)[-1] == 32


def test_a_class_never_imports_numba_and_long_work_does():
    code = """
import sys, polyapost_py as pp
pp.set_seed(1)
for _ in range(1000): pp.wtpolyap(range(25), range(25), 475)
print("numba" in sys.modules)
pp.polyap([0, 1], 10**7)
print("numba" in sys.modules)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "True"]


@IN_BOTH_URNS
def test_the_values_of_r_after_set_seed_313(plain_seconds, monkeypatch):
    monkeypatch.setattr(urn, "plain_seconds_left", plain_seconds)
    r = pp.set_seed(313)
    assert pp.polyap([0, 1], 8).tolist() == [0, 1, 0, 0, 1, 0, 1, 1, 0, 1]
    y = r.rgamma(500, 5)
    assert y.mean() == pytest.approx(5.021535, abs=5e-7)
    assert y[r.sample(500, 25) - 1].mean() == pytest.approx(5.459067, abs=5e-7)


@given(
    st.integers(0, 2**31 - 1), st.sampled_from([1, 2, 31, 32, 33, 1024, 1025]), st.integers(0, 300)
)
def test_the_tree_picks_what_a_plain_scan_picks(seed, n, k):
    weights = np.random.default_rng(seed).choice([0, 0, 0.25, 1, 7], n)
    weights[seed % n] = 0.5
    urn, expected = weights.copy(), []
    for u in pp.RStream(seed).runif(k):
        expected.append(np.searchsorted(urn.cumsum(), u * urn.sum()))
        urn[expected[-1]] += 1
    drawn = pp.wtpolyap(np.arange(n), weights, k, rng=pp.RStream(seed))
    assert drawn.tolist() == [*range(n), *expected]


def test_a_run_taken_in_pieces_starts_as_a_short_one():
    long, short = (pp.polyap([1, 2, 3], k, rng=pp.RStream(1)) for k in (3 * 10**6, 10**6))
    np.testing.assert_array_equal(long[: short.size], short)
    assert np.abs(np.bincount(long[-(10**6) :]) - np.bincount(short)).max() < 10**4


@pytest.mark.parametrize(
    ("ysamp", "kind"),
    [
        ([1, 2], "i"),
        (range(3), "i"),
        (np.array([1, 2], dtype=np.uint8), "u"),
        ([True, False], "b"),
        (["a", "b"], "U"),
        (["a", 1], "O"),
        (pd.Series([1.5, 2.5], index=[7, 3]), "f"),
        (pd.Series([1, 2], dtype="Int64"), "i"),
        (pd.Categorical(["u", "v"]), "O"),
        (pd.DataFrame({"y": [1, 2]}), "i"),
        (pd.to_datetime(["2020-01-01", "2021-01-01"]), "M"),
    ],
)
def test_the_type_of_ysamp_is_kept(ysamp, kind):
    out = pp.polyap(ysamp, 5, rng=0)
    assert out.dtype.kind == kind
    assert out.size == len(ysamp) + 5
    assert set(out[len(ysamp) :]) <= set(out[: len(ysamp)])


def test_no_draws_give_a_copy_of_the_sample():
    y = np.array([3.0, 4.0])
    out = pp.polyap(y, 0)
    assert out.tolist() == [3, 4]
    assert not np.shares_memory(out, y)


def test_a_fractional_k_is_cut_with_a_warning():
    with pytest.warns(UserWarning, match="k is 2.9.*using 2") as caught:
        assert pp.polyap([1, 2], 2.9).size == 4
    assert caught[0].filename == __file__


def test_weights_are_not_changed():
    weights = np.array([1.0, 2.0])
    pp.wtpolyap([1, 2], weights, 50)
    assert weights.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("ysamp", "wts", "k", "message"),
    [
        ([1, np.nan], [1, 1], 1, r"ysamp\[1\] is missing"),
        ([np.inf, 1], [1, 1], 1, r"ysamp\[0\] is infinite"),
        (["a", None], [1, 1], 1, r"ysamp\[1\] is missing"),
        (["a", np.nan], [1, 1], 1, r"ysamp\[1\] is missing"),
        (pd.Series([1, None], dtype="Int64"), [1, 1], 1, r"ysamp\[1\] is missing"),
        (np.array([1, -(2**31)], dtype=np.int32), [1, 1], 1, r"ysamp\[1\] is missing"),
        (np.ma.array([1, 2], mask=[0, 1]), [1, 1], 1, r"ysamp\[1\] is missing"),
        ([1j, complex("nan")], [1, 1], 1, r"ysamp\[1\] is missing"),
        ([], [], 1, "ysamp is empty"),
        (np.ones((2, 2)), [1, 1], 1, "give a vector"),
        ([1, 2], np.array([3.0, -1]), 1, r"wts\[1\] is -1"),
        ([1, 2], np.array([1.0, -1]), 2 * 10**6, r"wts\[1\] is -1"),
        ([1, 2], np.array([np.nan, 1]), 0, r"wts\[0\] is missing"),
        ([1, 2], [0, 0], 1, "wts is all zero"),
        ([1, 2], [1e308, 1e308], 1, "overflows"),
        ([1, 2], [1], 1, "wts has 1 entries; give 2"),
        ([1, 2], [1, 1], -0.5, "k is -0.5"),
        ([1, 2], [1, 1], np.nan, "k is missing"),
        ([1, 2], [1, 1], "3", "k is '3'"),
        ([1, 2], [1, 1], 10**13, "GiB.*polya_counts"),
        ([1, 2], [1, 1], 1e30, "too large"),
    ],
)
@IN_BOTH_URNS
def test_bad_input_is_named_and_draws_nothing(ysamp, wts, k, message, plain_seconds, monkeypatch):
    monkeypatch.setattr(urn, "plain_seconds_left", plain_seconds)
    stream = pp.RStream(1)
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        pp.wtpolyap(ysamp, wts, k, rng=stream)
    np.testing.assert_array_equal(stream.state, pp.RStream(1).state)


def test_other_sources_leave_the_global_stream_alone():
    stream, y = pp.set_seed(2), np.arange(50)
    generator = np.random.default_rng(3)
    first = pp.polyap(y, 50, rng=generator)
    np.testing.assert_array_equal(first, pp.polyap(y, 50, rng=3))
    assert (first != pp.polyap(y, 50, rng=generator)).any()
    np.testing.assert_array_equal(stream.state, pp.RStream(2).state)


def test_a_stream_can_be_copied_pickled_and_moved():
    stream, moved = pp.RStream(4), pp.RStream()
    stream.rnorm(400)
    moved.state = stream.state.tolist()
    twins = moved, copy.copy(stream), pickle.loads(pickle.dumps(stream))
    expected = stream.runif(3).tolist()
    assert [twin.runif(3).tolist() for twin in twins] == [expected] * 3


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda s: pp.RStream(2**31), "below 2"),
        (lambda s: setattr(s, "state", [403, 1, 2]), "626 integers"),
        (lambda s: s.runif(2, 3, 1), "min is above max"),
        (lambda s: s.rnorm(2, sd=-1), "sd holds -1"),
        (lambda s: s.rgamma(2, 1, rate=1, scale=2), "give one of them"),
        (lambda s: s.rexp(2, rate=[1, 0]), r"rate\[1\] is 0"),
        (lambda s: s.sample(3, 4), "replace=True"),
        (lambda s: s.sample(3, 3, prob=[1, 1, 0]), "2 members that can be drawn"),
        (lambda s: s.runif(10**13), "GiB"),
        (lambda s: s.rbinom(1, 2.5, 0.5), "size holds 2.5"),
        (lambda s: s.rbinom(1, 2, 1.5), "prob holds 1.5"),
        (lambda s: s.rmultinom(1, 2**31, [1, 1]), r"must be below 2\*\*31 - 1"),
        (lambda s: pp.RStream(1, sample_kind="Rounding").sample(2**32, 1), r"fewer than 2\*\*31"),
        (lambda s: setattr(s, "state", [10403, 700, *s.state[2:]]), "not a state of the Mersenne"),
    ],
)
def test_bad_input_to_a_stream_is_named(use, message):
    with pytest.raises(pp.InputError, match=message):
        use(pp.RStream(1))


def _draw(queue):
    queue.put(tuple(pp.polyap(np.arange(1000), 20)[1000:]))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(("seed", "distinct"), [(None, 2), (1, 1)])
def test_forked_workers_differ_unless_seeded(seed, distinct):
    context = multiprocessing.get_context("fork")
    pp.polyap([1], 1)
    pp.set_seed(seed)
    queue = context.Queue()
    workers = [context.Process(target=_draw, args=(queue,)) for _ in range(2)]
    for worker in workers:
        worker.start()
    assert len({queue.get(timeout=60) for _ in workers}) == distinct
    for worker in workers:
        worker.join()
