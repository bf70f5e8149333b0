import numpy as np
import pytest
from scipy import stats

from polyapost_py.sampler import lane_math
from polyapost_py.sampler.lane_math import exp, gamma, log
from polyapost_py.sampler.lanes import load, store, uniform
from polyapost_py.support.jit import kernel
from tests.montecarlo import FALSE_ALARMS


@kernel
def log_and_exp(x, y):
    for i in range(len(x)):
        store(x, i, log(load(x, i)))
        store(y, i, exp(load(y, i)))


@kernel
def fill(out, rng, shape):
    for i in range(len(out)):
        store(out, i, gamma(rng, shape) if shape else uniform(rng))


def test_log_and_exp_are_good_to_rounding():
    x = np.concatenate([np.logspace(-300, 300, 8000), np.linspace(0.5, 2, 8000)]).reshape(-1, 8)
    y = np.linspace(-690, 690, 16000).reshape(-1, 8)
    logs, exps = x.copy(), y.copy()
    log_and_exp(logs, exps)
    np.testing.assert_allclose(logs, np.log(x), rtol=1e-15)
    np.testing.assert_allclose(exps, np.exp(y), rtol=1e-15)


def test_uniforms_are_those_of_xoshiro256plusplus():
    state = lane_math.streams(np.random.default_rng(0))
    s, mask, expected = [int(word) for word in state[:, 3]], 2**64 - 1, []
    for _ in range(20):
        total = (s[0] + s[3]) & mask
        expected.append((((((total << 23 | total >> 41) + s[0]) & mask) >> 12) + 0.5) / 2**52)
        c, d = s[2] ^ s[0], s[3] ^ s[1]
        s = [s[0] ^ d, s[1] ^ c, c ^ (s[1] << 17 & mask), (d << 45 | d >> 19) & mask]
    out = np.empty((20, 8))
    fill(out, state, 0.0)
    assert out[:, 3].tolist() == expected


@pytest.mark.parametrize("shape", [0.05, 0.7, 1.0, 1.01, 8.0, 1e4])
def test_gamma_has_the_gamma_distribution(shape):
    out = np.empty((50_000, 8))
    fill(out, lane_math.streams(np.random.default_rng(1)), shape)
    assert stats.kstest(out.ravel(), stats.gamma(shape).cdf).pvalue > FALSE_ALARMS
    assert stats.kstest(out.ravel(), stats.gamma(1.02 * shape).cdf).pvalue < FALSE_ALARMS
