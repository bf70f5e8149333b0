"""Weighting in large tables, on weights without a scale, and against strata sampled whole."""

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from tests.weighting.test_steps import BY_KIND, ROWS, SEXES, N

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")


def test_a_large_table_is_its_domains():
    """With so many groups, their totals are sparse and the variances are found another way."""
    rows = ROWS.assign(g=np.arange(len(ROWS)) % 120)
    standard = pp.DesignBased(pp.Sample(rows, strata="h", weights="w").reweight(BY_KIND))
    table = standard.summary(pp.total("y"), by="g")["se"].to_numpy()
    for g in (0, 57, 119):
        assert table[g] == pytest.approx(standard.estimate(pp.total("y").where("g", g)).se)


@pytest.mark.parametrize("kind", ["steps", "made", "supplied"])
def test_the_scale_of_normalised_weights_does_not_matter_once_the_size_is_known(kind):
    def total(scale):
        rows = ROWS.assign(w=scale * ROWS["w"] / ROWS["w"].mean())
        sample = pp.Sample(rows, strata="h", clusters="psu", weights="w")
        if kind == "steps":
            posterior = pp.PolyaPosterior(sample.reweight(BY_KIND), SEXES, 100, 1)
            return posterior.estimate(pp.total("x"))
        sample = sample.with_replicates("jackknife")
        if kind == "supplied":
            table = sample.replicate_weights()
            replicates = pp.Replicates(table, "other", **table.attrs)
            sample = pp.Sample(rows, weights="w", replicates=replicates)
        return pp.RegressionEstimator(sample, SEXES).estimate(pp.total("x"))

    normalised, counting = total(1), total(N / len(ROWS))
    assert (normalised.value, normalised.se) == pytest.approx((counting.value, counting.se))


def test_a_stratum_sampled_whole_gives_way_only_when_it_must():
    rows = pd.DataFrame({"h": list("aabbbb"), "kind": list("xyyyyy"), "N": [2, 2, 8, 8, 8, 8]})
    sample = pp.Sample(rows, strata="h", population="N")
    with pytest.warns(pp.FactWarning, match="strata sampled whole"):
        moved = sample.reweight(pp.calibrate(pp.margins("kind", {"x": 4, "y": 6}), "raking"))
    np.testing.assert_allclose(moved.weights, [4, 2 / 3, *[4 / 3] * 4])
