"""Small draws run their kernels' own source, and must give the compiled kernels' very numbers."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import polyapost_py as pp
from polyapost_py.r import hitrun_basis
from polyapost_py.rstream import distributions, mersenne, picks
from polyapost_py.support import jit

KERNELS = [
    value
    for module in (distributions, mersenne, picks, hitrun_basis)
    for value in vars(module).values()
    if isinstance(value, jit.Kernel)
]
SHAPES = st.sampled_from([1e-300, 1e-20, 0.001, 0.05, 0.9, 1, 1.001, 3, 14, 1e6, 1e100])
CHANCES = st.sampled_from([0, 1e-9, 0.01, 0.3, 0.5, 0.97, 1])
SIZES = st.sampled_from([0, 1, 59, 60, 1000, 2**31 - 2])


def both_ways(work):
    found = []
    for estimate in (lambda *_: -1e9, None):
        with pytest.MonkeyPatch.context() as patch:
            for kernel in KERNELS:
                patch.setattr(kernel, "_seconds", estimate)
            found.append([np.asarray(part).tobytes() for part in work()])
    return found


@given(
    st.integers(0, 999), SHAPES, SHAPES, SIZES, CHANCES, st.sampled_from(["Rejection", "Rounding"])
)
@example(1, 1e-20, 1e-20, 1, 0.5, "Rejection")
def test_every_generator(seed, a, b, size, chance, kind):
    def draw():
        r = pp.RStream(seed, sample_kind=kind)
        yield from (r.runif(9), r.rnorm(30), r.rexp(9), r.rgamma(30, a), r.rbeta(30, a, b))
        yield from (r.rbinom(30, size, chance), r.rmultinom(2, size, [1, chance, 2]))
        for replace in (False, True):
            yield r.sample(70_000, 9, replace)
            yield from (r.sample(n, 5, replace, 1 + np.arange(n) % 7) for n in (9, 210))
        yield r.state

    uncompiled, compiled = both_ways(draw)
    assert uncompiled == compiled


def test_the_basis_of_hitrun():
    rows = np.random.default_rng(0).normal(size=(3, 12))
    uncompiled, compiled = both_ways(
        lambda: [pp.hitrun(np.ones(12), a2=rows, b2=rows.mean(axis=1), rng=1).basis]
    )
    assert uncompiled == compiled
