"""Weighting steps that cannot be repeated in a replicate, a draw or a synthetic population."""

import numpy as np
import pytest

import polyapost_py as pp
from polyapost_py.weighting import response
from tests.samples import in_two_stages, with_hidden_psus

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

ROWS, Y = in_two_stages().assign(in_first=lambda rows: rows["psu"] == 0), pp.mean("y")
SAMPLE = pp.Sample(ROWS, strata="h", clusters="psu", weights="w")
RARE = pp.calibrate(pp.margins("in_first", {True: 100, False: 2300}), "raking")
VAGUE = pp.calibrate(pp.mean("x").equals(0.5, se=30))


def test_a_fact_with_a_huge_error_keeps_it_in_replicates():
    standard = pp.DesignBased(SAMPLE.with_replicates("jackknife", mse=True).reweight(VAGUE))
    assert standard.estimate(pp.mean("x")).se == pytest.approx(30)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pp.PolyaPosterior(SAMPLE.reweight(VAGUE), (), 8, 1), "Almost every draw cannot"),
        (
            lambda: pp.SyntheticPopulations(SAMPLE.reweight(VAGUE), 4, 1, 1),
            r"A synthetic population cannot meet mean\(x\)",
        ),
        (
            lambda: pp.DesignBased(SAMPLE.with_replicates("jackknife").reweight(RARE)),
            r"Replicate 1 cannot meet margins\(in_first\)",
        ),
        (
            lambda: pp.DesignBased(
                SAMPLE.with_replicates("jackknife").reweight(pp.nonresponse("in_first"))
            ),
            "Replicate 1 had nobody with .* in the sample",
        ),
    ],
)
def test_a_step_that_cannot_be_repeated_is_named(make, words):
    with pytest.raises(pp.InfeasibleError, match=words):
        make().estimate(Y)


def test_a_level_in_one_cluster_is_met_in_every_population_with_a_warning():
    synthetic = pp.SyntheticPopulations(SAMPLE.reweight(RARE), 10, 1, 1)
    with pytest.warns(pp.SmallSampleWarning, match="only with clusters that it had left out"):
        np.testing.assert_allclose(synthetic.estimate(pp.total("in_first")).draws, 100)


def test_a_replicate_with_no_fit_of_the_model_of_response_takes_the_samples_chances(monkeypatch):
    rows = ROWS.assign(answered=ROWS["y"] > 0)
    sample = pp.Sample(rows, strata="h", clusters="psu", weights="w").with_replicates("jackknife")
    adjusted = sample.reweight(pp.nonresponse("answered", model="~ x"))
    monkeypatch.setattr(response, "_MOST_STEPS", 1)
    with pytest.warns(pp.SmallSampleWarning, match="had no fit of the model of response"):
        pp.DesignBased(adjusted).estimate(Y)
    expected = sample.replicate_weights().iloc[:, 0] * adjusted.weights / sample.weights
    np.testing.assert_allclose(adjusted.replicate_weights().iloc[:, 0], expected)


def test_a_model_of_response_with_no_fit_is_refused(monkeypatch):
    monkeypatch.setattr(response, "_MOST_STEPS", 0)
    with pytest.raises(pp.InputError, match="has no fit"):
        SAMPLE.assign(answered=ROWS["y"] > 0).reweight(pp.nonresponse("answered", model="~ x"))


def test_supplied_replicates_are_each_poststratified():
    sample = with_hidden_psus(ROWS)
    before, after = sample.replicate_weights(), sample.reweight(RARE).replicate_weights()
    shares = before / before.groupby(ROWS["in_first"]).transform("sum")
    np.testing.assert_allclose(after, shares.mul(np.where(ROWS["in_first"], 100, 2300), axis=0))


def test_trimming_up_to_the_mean_makes_the_weights_equal():
    np.testing.assert_allclose(SAMPLE.reweight(pp.trim(lower=10)).weights, 10)


def test_populations_are_never_made_of_clusters_of_no_weight():
    rows = ROWS[:20].assign(w=lambda rows: 10.0 * rows["in_first"])
    synthetic = pp.SyntheticPopulations(pp.Sample(rows, clusters="psu", weights="w"), rng=1)
    for population in synthetic.populations(8):
        assert len(population) == 100 and population["in_first"].all()
