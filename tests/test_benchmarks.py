"""The benchmarks are too long for the tests, but their link to R can be tried in a second."""

import pytest


@pytest.mark.polyapost
def test_rs_walk_can_be_timed(monkeypatch):
    from benchmarks import sampler

    monkeypatch.setitem(sampler._R_STEPS, "n25", (20_000, 100))
    assert sampler.r_walk("n25").mean > 0
