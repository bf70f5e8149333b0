"""Draws that are tilted to estimated facts."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp
from polyapost_py.draws import base, choice
from polyapost_py.weighting.calibration.newton import RAKING
from polyapost_py.weighting.calibration.step import Calibrator
from tests.draws.rows import ROWS, X, Y


def test_a_facts_error_is_shrunk_with_the_draws_from_replicates():
    """Such draws are made small, and enlarged later. The fact must come back with its own error."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.normal(size=200), "w": 50.0})
    replicates = pp.Replicates(pd.DataFrame(50.0 * rng.poisson(size=(200, 40))), "bootstrap")
    sample, mean = pp.Sample(rows, weights="w", replicates=replicates), pp.mean("x")
    found = pp.PolyaPosterior(sample, mean.equals(0, se=0.03), 1000, 0).estimate(mean)
    for spread in (found.se, found.draws.std()):
        assert abs(spread / 0.03 - 1) < 4 / np.sqrt(2 * found.ess)


@pytest.mark.filterwarnings("ignore:.*far from the sample")
def test_a_negligible_error_leaves_a_polls_weights_and_their_spread():
    """Raking would give the eight people of the rarest cell less than half as much weight."""
    sizes = {"FYW": 312, "MYW": 254, "FOW": 135, "FYN": 116, "MYN": 81, "MOW": 63}
    sizes |= {"FON": 14, "MON": 8}
    cells = np.repeat(list(sizes), list(sizes.values()))
    rows = pd.DataFrame(map(list, cells), columns=["sex", "age", "race"]).assign(cell=cells)
    found = []
    for se in (None, {"F": 1e-6, "M": 1e-6}):
        known = [
            pp.margins("sex", {"F": 0.514, "M": 0.486}, se=se),
            pp.margins("age", {"Y": 0.5, "O": 0.5}),
            pp.margins("race", {"W": 0.704, "N": 0.296}),
        ]
        posterior = pp.PolyaPosterior(pp.Sample(rows), known, 1000, rng=1)
        found.append(posterior.estimate(pp.share("cell", "MON")))
    exact, tilted = found
    # The two constructions agree only in large samples, so these are not Monte Carlo errors.
    assert tilted.value == pytest.approx(exact.value, rel=0.1)
    assert tilted.se == pytest.approx(exact.se, rel=0.25)


@pytest.mark.filterwarnings("ignore:.*far from the sample")
def test_a_fact_that_leaves_some_units_no_weight_is_still_met():
    rows = pp.datasets.schools("srs")
    known = [pp.share("stype", "H").equals(0), pp.mean("api99").equals(632, se=2)]
    with pytest.warns(pp.FactWarning, match="no weight for 25 sampled rows"):
        weights = pp.PolyaPosterior(pp.Sample(rows), known, 200, 0).replicate_weights(20)
    assert weights.min().min() >= 0 and weights[rows["stype"] == "H"].sum().max() < 1e-7


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_draws_that_are_not_kept_give_the_same_estimate(monkeypatch):
    def estimate():
        sample = pp.Sample(ROWS, strata="h", clusters="psu", weights="w")
        return pp.PolyaPosterior(sample, X, 200, 1).estimate(Y)

    kept = estimate()
    monkeypatch.setattr(base, "KEPT", 0)
    again = estimate()
    np.testing.assert_allclose(again.draws, kept.draws)
    assert (again.value, again.se) == pytest.approx((kept.value, kept.se), rel=0.01)


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_draws_of_an_estimated_fact_stay_within_what_the_sample_allows():
    rows = pd.DataFrame({"x": np.linspace(0, 1, 30)})
    posterior = pp.PolyaPosterior(pp.Sample(rows), pp.mean("x").equals(0.8, se=0.2), 400, 1)
    with pytest.warns(pp.FactWarning, match="could not meet the facts"):
        weights = posterior.replicate_weights(400)
    means = rows["x"] @ weights / weights.sum()
    assert weights.min(axis=None) >= 0
    assert stats.kstest(means, stats.truncnorm(-4, 1, 0.8, 0.2).cdf).pvalue > 0.001


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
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


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_problem_too_large_for_the_exact_sampler_is_tilted(monkeypatch):
    monkeypatch.setattr(choice, "_MOST_DENSE_WORK", 0)
    sample = pp.Sample(ROWS, strata="h", population="N")
    posterior = pp.PolyaPosterior(sample, X, 1000, 1)
    found, standard = posterior.estimate(Y), pp.RegressionEstimator(sample, X)
    assert "our extension" in found.method and "too many strata" in " ".join(found.notes)
    np.testing.assert_allclose(posterior.estimate(pp.mean("x")).draws, 0.55)
    assert found.se == pytest.approx(standard.estimate(Y).se, rel=4 / np.sqrt(2 * 1000))


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
def test_a_stratum_sampled_whole_gives_way_to_an_estimated_fact_when_it_must():
    rows = pd.DataFrame({"h": list("aabbbb"), "x": [1, 0, 0, 0, 0, 0], "N": [2, 2, 8, 8, 8, 8]})
    sample = pp.Sample(rows, strata="h", population="N")
    posterior = pp.PolyaPosterior(sample, pp.total("x").equals(1.5, se=0.01), 400, 1)
    with pytest.warns(pp.FactWarning, match="No population that holds every sampled unit"):
        weights = posterior.mean_weights()
    np.testing.assert_allclose(weights[:2], [1.5, 0.5], atol=4 * 0.01 / np.sqrt(400))
    assert weights[2:].sum() == pytest.approx(8)
