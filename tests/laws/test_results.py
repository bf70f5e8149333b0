"""The laws of estimates, and of what is made from them: tests, covariances, facts and pooling."""

import dataclasses
import warnings

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import polyapost_py as pp
from tests.laws.cases import (
    HIGH,
    MEAN,
    POSTERIORS,
    QUANTILES,
    SMOOTH,
    STATISTICS,
    assert_same,
    cases,
    figures,
)

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
law = settings(max_examples=settings().max_examples // 4)
WEIGHTED = "design", "beta", "linear", "raking"


def length(estimate, log=False):
    return np.log(estimate.upper / estimate.lower) if log else estimate.upper - estimate.lower


@law
@given(cases(estimators=POSTERIORS, facts=["nothing"], statistics=SMOOTH))
def test_with_nothing_known_the_estimate_is_the_samples(case):
    standard = pp.DesignBased(case.sample).estimate(case.question)
    assert case.ask(case.question).value == pytest.approx(standard.value, rel=1e-9, abs=1e-12)


@law
@given(cases(estimators=POSTERIORS, statistics=["mean", "ratio", "slope", "gini", "odds ratio"]))
def test_the_estimate_is_the_value_at_the_mean_weights(case):
    found = case.ask(case.question)
    at_mean = pp.Sample(case.frame, weights=case.fitted.mean_weights(), missing="drop")
    expected = pp.DesignBased(at_mean).estimate(case.question).value
    # With very many rows the two come from different draws.
    slack = 5 * np.sqrt(2) * found.mcse if case.shape[0] > 50 or case.shape[1] > 1000 else 0
    assert found.value == pytest.approx(expected, rel=1e-7, abs=slack)


@law
@given(cases(estimators=POSTERIORS, facts=["nothing"], statistics=SMOOTH))
def test_an_interval_is_not_absurd(case):
    found = case.ask(case.normal_question)
    standard = pp.DesignBased(case.sample, df="design").estimate(case.normal_question)
    ratio = length(found) / (2 * stats.t.ppf(0.975, min(found.df, 1000)) * standard.se)
    assert 0.5 < ratio < 3 or found.warned


@law
@given(cases())
def test_pooling_copies_of_a_result_returns_it(case):
    found = case.ask(case.question)
    assume(np.isfinite(figures(found)).all())
    pooled = pp.pool([found] * 3)
    assert_same(found, pooled)
    assert pooled.notes == found.notes
    table = case.fitted.summary(case.question, by="g", extras=["p"])
    pooled = pp.pool([table.reset_index()] * 2).set_index(table.index.names)
    columns = ["value", "se", "lower", "upper"] + ([] if case.statistic == "sd" else ["p"])
    whole = table[columns].notna().all(axis=1)
    np.testing.assert_allclose(pooled[columns][whole], table[columns][whole], rtol=1e-6, atol=1e-12)


@law
@given(cases(), st.sampled_from(["lower", "upper"]))
def test_a_limit_has_the_p_value_of_its_level(case, side):
    found = case.ask(case.question)
    limit = getattr(found, side)
    assume(np.isfinite(figures(found)).all() and limit not in (*found.possible, found.value))
    assume(length(found) > 1e-6 * abs(found.value))
    table = case.fitted.summary(case.question, null=limit)
    assert table["p"].item() == pytest.approx(0.05, abs=1e-6)
    test = case.fitted.test(case.question, null=limit)
    assert test.statistic == pytest.approx(stats.t.ppf(0.975, min(found.df, 1e12)) ** 2)
    if case.estimator not in (
        "design",
        "beta",
        "nchs",
    ):  # Those take R's degrees of freedom for a test.
        assert test.p_value == pytest.approx(0.05, abs=1e-6)


@law
@given(cases(statistics=["mean", "total", "share", "slope", "poverty rate"]))
def test_a_covariance_gives_the_error_of_a_difference(case):
    a, b = case.question, case.narrowed(pp.mean("other"))
    covariance = case.fitted.covariance(a, -2 * b).to_numpy()
    assert covariance[0, 0] == pytest.approx(case.ask(a).se ** 2)
    assert covariance.sum() == pytest.approx(case.ask(a - 2 * b).se ** 2, rel=1e-6)


@law
@given(cases(estimators=[*WEIGHTED, *POSTERIORS], facts=["nothing", "mean", "estimated"]))
def test_independence_has_the_error_of_the_cells_shares(case):
    """For two by two, Rao and Scott's F is Pearson's statistic over the design effect of the log
    odds ratio. Here that comes from the cells' shares, each as a statistic of its own."""
    cells = [pp.share(["g", "flag"], (g, flag)) for g in "ab" for flag in (False, True)]
    shares = case.fitted.summary(*cells)["value"].to_numpy()
    assume(shares.min() > 0)
    contrast = np.array([1, -1, -1, 1]) / shares
    effect = contrast @ case.fitted.covariance(*cells).to_numpy() @ contrast / np.sum(1 / shares)
    table = shares.reshape(2, 2)
    expected = np.outer(table.sum(axis=1), table.sum(axis=0))
    statistic = np.sum((table - expected) ** 2 / expected) / effect
    found = case.fitted.test(pp.independence("g", "flag")).statistic
    if case.estimator in WEIGHTED:
        assert found == pytest.approx(statistic, rel=1e-6, abs=1e-9)
    else:  # The test has the design's variance, and the draws may have as little as half of it.
        assert 0.35 * statistic - 0.05 <= found <= 2 * statistic + 0.05


@law
@given(cases(statistics=["mean"], facts=["nothing"], estimators=["design", "guarded"]))
def test_a_statistic_given_as_a_fact_comes_back_with_its_interval_and_warnings(case):
    statistic = pp.mean("x")
    direct = case.ask(statistic)
    other = dataclasses.replace(case, design="unequal", shape=(3, 25, 1), seed=case.seed + 1)
    known = case.fitted.facts(statistic)
    if case.estimator == "design":
        back = case.ask(statistic, estimator=pp.RegressionEstimator(other.sample, known))
        assert_same(direct, back)
    else:
        told = pp.PolyaPosterior(other.sample, known, 1000, 1, interval="guarded")
        back = case.ask(statistic, estimator=told)
        assert length(back) == pytest.approx(length(direct), rel=5 * 1.4 / np.sqrt(back.ess))
    assert direct.warned <= back.warned


@law
@given(cases(estimators=POSTERIORS, statistics=["mean", "median", "ratio"]))
def test_a_probability_does_not_depend_on_the_scale(case):
    found = case.ask(case.question)
    cut = found.value * 1.001
    shifted = case.ask(pp.log(case.question - 0.999 * found.value))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert shifted.probability(above=np.log(cut - 0.999 * found.value)) == pytest.approx(
            found.probability(above=cut), abs=1.5e-3
        )


SPELLINGS = {
    "count": (pp.count().where("flag", True), pp.total("flag")),
    "share": (pp.share("flag", True), pp.mean("flag")),
    "square": ((MEAN - 17) * (MEAN - 17), (MEAN - 17) ** 2),
}


@law
@given(cases(statistics=["mean"]), st.sampled_from(list(SPELLINGS)))
def test_spelling_does_not_matter(case, name):
    first, second = (case.ask(case.narrowed(statistic)) for statistic in SPELLINGS[name])
    if name == "count" and case.estimator in ("linear", "raking"):  # R's df count a domain's PSUs.
        assert figures(first)[:2] == pytest.approx(figures(second)[:2])
    else:
        assert_same(first, second)


@law
@given(cases(estimators=POSTERIORS, statistics=["mean"]))
def test_nor_does_taking_logarithms_to_divide(case):
    a, b = (case.narrowed(HIGH.where("flag", side)) for side in (True, False))
    assume(min(case.ask(a).value, case.ask(b).value) > 1e-9)
    assert_same(case.ask(a / b), case.ask(pp.exp(pp.log(a) - pp.log(b))))


@law
@given(cases(statistics=[name for name in STATISTICS if name not in QUANTILES]))
def test_an_overall_statistic_is_the_same_in_every_group(case):
    table = case.fitted.summary(case.question.overall().where("kind", "p"), MEAN, by="kind")
    for _, row in table.iloc[::2].iterrows():
        assert_same(case.ask(case.question), row)
