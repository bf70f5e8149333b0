"""The posterior where a problem is too large, at the edge of the facts, or has odd replicates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp
from polyapost_py.draws import base, choice, projected
from polyapost_py.sampler import tuning
from polyapost_py.weighting.calibration.cells import Calibrator
from polyapost_py.weighting.calibration.step import RAKING
from tests.samples import in_two_stages, with_hidden_psus

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

ROWS = in_two_stages().assign(kind=lambda rows: rows.index % 2)
KINDS, X, Y = pp.margins("kind", {0: 1000, 1: 1400}), pp.mean("x").equals(0.55), pp.mean("y")


def test_mean_weights_from_replicates_are_the_mean_of_the_draws():
    posterior = pp.PolyaPosterior(with_hidden_psus(ROWS), KINDS, 50, 1)
    weights = posterior.mean_weights()
    np.testing.assert_allclose(weights, posterior.replicate_weights(50).mean(axis=1))
    np.testing.assert_allclose(weights.groupby(ROWS["kind"]).sum(), [1000, 1400])


@pytest.mark.parametrize("known", [(), KINDS])
def test_populations_from_replicates_meet_the_facts_though_some_weights_were_negative(known):
    posterior = pp.PolyaPosterior(with_hidden_psus(ROWS, 0.7), known, 20, 1)
    with pytest.warns(pp.IntervalWarning, match="weights are negative"):
        assert (posterior.replicate_weights(3).min() < 0).all()
    with pytest.warns(pp.IntervalWarning, match="vary less than they should"):
        populations = list(posterior.populations(3))
    for population, (_, drawn) in zip(populations, posterior.replicate_weights(3).items()):
        counts = population.index.value_counts().reindex(ROWS.index, fill_value=0)
        assert len(population) == pytest.approx(drawn.sum(), abs=1)
        assert counts[drawn < 0].max() <= 1
        if known:  # Only rounding is left, whose variance is at most 1/4 a row.
            assert population["kind"].sum() == pytest.approx(1400, abs=4 * np.sqrt(120 / 4))


def test_draws_that_are_not_kept_give_the_same_estimate(monkeypatch):
    def estimate():
        sample = pp.Sample(ROWS, strata="h", clusters="psu", weights="w")
        return pp.PolyaPosterior(sample, X, 200, 1).estimate(Y)

    kept = estimate()
    monkeypatch.setattr(base, "KEPT", 0)
    again = estimate()
    np.testing.assert_allclose(again.draws, kept.draws)
    assert (again.value, again.se) == pytest.approx((kept.value, kept.se), rel=0.01)


def test_draws_of_an_estimated_fact_stay_within_what_the_sample_allows():
    rows = pd.DataFrame({"x": np.linspace(0, 1, 30)})
    posterior = pp.PolyaPosterior(pp.Sample(rows), pp.mean("x").equals(0.8, se=0.2), 400, 1)
    with pytest.warns(pp.FactWarning, match="could not meet the facts"):
        weights = posterior.replicate_weights(400)
    means = rows["x"] @ weights / weights.sum()
    assert weights.min(axis=None) >= 0
    assert stats.kstest(means, stats.truncnorm(-4, 1, 0.8, 0.2).cdf).pvalue > 0.001


def test_a_draw_for_which_empirical_likelihood_fails_is_raked(monkeypatch):
    def failing(self, masses, link, *rest, solve=Calibrator.solve):
        found = solve(self, masses, link, *rest)
        if link != RAKING:
            found.met[1::2], found.factors[1::2] = False, 1
        return found

    def means():
        posterior = pp.PolyaPosterior(pp.Sample(ROWS), pp.mean("x").equals(0.6, se=0.02), 20, 1)
        return posterior.estimate(pp.mean("x")).draws

    usual = means()
    monkeypatch.setattr(Calibrator, "solve", failing)
    np.testing.assert_allclose(means(), usual)  # Each still meets its own draw of the fact.


def test_a_problem_too_large_for_the_exact_sampler_is_tilted(monkeypatch):
    monkeypatch.setattr(choice, "_MOST_DENSE_WORK", 0)
    sample = pp.Sample(ROWS, strata="h", population="N")
    posterior = pp.PolyaPosterior(sample, X, 1000, 1)
    found, standard = posterior.estimate(Y), pp.RegressionEstimator(sample, X)
    assert "our extension" in found.method and "too many strata" in " ".join(found.notes)
    np.testing.assert_allclose(posterior.estimate(pp.mean("x")).draws, 0.55)
    assert found.se == pytest.approx(standard.estimate(Y).se, rel=4 / np.sqrt(2 * 1000))


def test_a_stratum_sampled_whole_gives_way_to_an_estimated_fact_when_it_must():
    rows = pd.DataFrame({"h": list("aabbbb"), "x": [1, 0, 0, 0, 0, 0], "N": [2, 2, 8, 8, 8, 8]})
    sample = pp.Sample(rows, strata="h", population="N")
    posterior = pp.PolyaPosterior(sample, pp.total("x").equals(1.5, se=0.01), 400, 1)
    with pytest.warns(pp.FactWarning, match="No population that holds every sampled unit"):
        weights = posterior.mean_weights()
    np.testing.assert_allclose(weights[:2], [1.5, 0.5], atol=4 * 0.01 / np.sqrt(400))
    assert weights[2:].sum() == pytest.approx(8)


def test_draws_under_one_margin_go_on_past_their_number():
    posterior = pp.PolyaPosterior(pp.Sample(ROWS, population=2400), KINDS, 8, 1)
    weights = posterior.replicate_weights(12)
    np.testing.assert_allclose(weights.groupby(ROWS["kind"]).sum(), [[1000] * 12, [1400] * 12])
    assert weights.iloc[0].nunique() == 12


def test_chains_warn_when_no_kernel_mixes(monkeypatch):
    monkeypatch.setattr(tuning, "_pilot", lambda chain, budget: tuning.Tuned(chain, 1, False))
    with pytest.warns(pp.MixingWarning, match="sweeps apart are still much alike"):
        pp.PolyaPosterior(pp.Sample(ROWS[:10]), X, 8, 1).estimate(Y)


def in_many_strata():
    return pp.Sample(ROWS.assign(h=ROWS.index // 3, N=30), strata="h", population="N")


def test_a_fact_that_many_strata_cannot_meet_is_named():
    with pytest.raises(pp.InfeasibleError, match=r"mean\(x\) = 0.9"):
        pp.PolyaPosterior(in_many_strata(), pp.mean("x").equals(0.9), 8, 1).estimate(Y)


def test_independent_proposals_warn_when_few_are_effective(monkeypatch):
    monkeypatch.setattr(projected, "_FEW_EFFECTIVE", 1.1)
    with pytest.warns(pp.MixingWarning, match="draws for an effective one"):
        pp.PolyaPosterior(in_many_strata(), X, 40, 1).estimate(Y)


@pytest.mark.parametrize("rscales", [np.full(24, 4.0), np.tile([0.1, 1.0], 12)])
def test_replicates_that_their_psus_do_not_explain_keep_their_own_variance(rscales):
    """They show the PSUs, but are scaled up, or unevenly."""
    factors = (ROWS[["psu"]].to_numpy() != np.arange(24)) * 24 / 23
    table = pd.DataFrame(factors * ROWS[["w"]].to_numpy())
    replicates = pp.Replicates(table, "other", scale=1, rscales=rscales, mse=True)
    posterior = pp.PolyaPosterior(pp.Sample(ROWS, weights="w", replicates=replicates), (), 2000, 1)
    found = posterior.estimate(pp.total("y"))
    expected = np.sqrt(rscales @ (ROWS["y"] @ table - ROWS["y"] @ ROWS["w"]) ** 2)
    assert "replicate weights" in found.method
    assert found.se == pytest.approx(expected, rel=4 / np.sqrt(2 * 2000))


@pytest.mark.parametrize(("certain", "nonresponse"), [(False, True), (True, False)])
def test_a_later_stage_of_unknown_size_is_one_of_endless_size(certain, nonresponse):
    rows = ROWS.assign(units=10**10, answered=ROWS.index % 7 > 0)
    rows["psus"] = np.where(certain & (rows["h"] == 0), 6, 12)

    def errors(population):
        sample = pp.Sample(
            rows, strata="h", clusters=["psu", "unit"], weights="w", population=population
        )
        if nonresponse:
            sample = sample.reweight(pp.nonresponse("answered"))
        estimators = pp.DesignBased(sample), pp.PolyaPosterior(sample, (), 100, 1)
        return [estimator.estimate(Y).se for estimator in estimators]

    assert errors("psus") == pytest.approx(errors(["psus", "units"]), rel=1e-5)
