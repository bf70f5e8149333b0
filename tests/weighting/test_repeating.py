"""The rarer paths by which steps are repeated: in a large sample, and in a draw that fails."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.design import resampling
from polyapost_py.weighting import chain

from .test_steps import BY_KIND, ROWS, SAMPLE, SEXES, STEPS, N

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")


@pytest.mark.parametrize(("module", "limit"), [(chain, "_KEPT"), (resampling, "_KEPT_COUNTS")])
def test_replicates_too_large_to_keep_are_the_same(module, limit, monkeypatch):
    def table():
        made = SAMPLE.with_replicates("subbootstrap", 8, mse=True, rng=1)
        return made.reweight(STEPS["estimated"]).replicate_weights()

    kept = table()
    monkeypatch.setattr(module, limit, 0)
    pd.testing.assert_frame_equal(table(), kept, rtol=1e-9)


def test_a_draw_whose_estimated_fact_is_impossible_is_replaced():
    """One draw in six asks for a share below 0."""
    vague = pp.share("kind", "a").equals(0.1, se=0.1)
    adjusted = SAMPLE.reweight(BY_KIND, pp.calibrate([SEXES, vague], "raking"))
    draws = pp.PolyaPosterior(adjusted, draws=60, rng=1).replicate_weights(60)
    np.testing.assert_allclose(draws[ROWS["sex"] == "f"].sum(), 0.52 * N)
    assert (draws[ROWS["kind"] == "a"].sum() > 1e-6 * N).all()
