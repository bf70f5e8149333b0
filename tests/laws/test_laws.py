"""The laws that every interval obeys. ``make laws`` checks them on many more cases."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import polyapost_py as pp
from tests.laws.cases import (
    FACTS,
    MEAN,
    POSTERIORS,
    RANGES,
    SHOW_CLUSTERS,
    STATISTICS,
    assert_alike,
    assert_same,
    cases,
    figures,
)

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
ESTIMATED = "estimated", "reference"
law = settings(max_examples=settings().max_examples // 3)


@law
@given(cases(), st.sampled_from([(0, 100), (7, -0.001), (1, -1)]))
def test_units_do_not_matter(case, change):
    offset, factor = change
    plain, changed = case.ask(case.question), case.ask(offset + factor * case.question)
    limits = offset + factor * np.array([plain.lower, plain.upper])
    expected = [
        offset + factor * plain.value,
        abs(factor) * plain.se,
        *limits[:: int(np.sign(factor))],
    ]
    np.testing.assert_allclose(figures(changed), expected, rtol=1e-9, atol=1e-12)
    assert (changed.notes, changed.warned) == (plain.notes, plain.warned)


@law
@given(cases())
def test_nor_does_the_scale(case):
    plain, changed = case.ask(case.question), case.ask(pp.exp(case.question / 10**5))
    np.testing.assert_allclose(
        figures(changed)[[0, 2, 3]], np.exp(figures(plain)[[0, 2, 3]] / 10**5)
    )
    assert (changed.notes, changed.warned) == (plain.notes, plain.warned)


@law
@given(cases(), st.sampled_from(list(STATISTICS)))
def test_the_order_of_a_sum_does_not_matter(case, other):
    a, b = case.question, STATISTICS[other]
    first, second = case.ask(a + b), case.ask(b + a)
    assert_same(first, second)
    assert first.warned == second.warned


@law
@given(cases(statistics=["ratio"]))
def test_a_total_over_a_total_is_a_ratio(case):
    ratio, spelt_out = (
        case.ask(case.question),
        case.ask(case.narrowed(pp.total("y") / pp.total("x"))),
    )
    if "different units" in str(spelt_out.notes):  # The total of x keeps the rows that lack y.
        assert case.gaps
    elif case.facts != "bounds":  # Bounds on y tell more about its total than about a ratio.
        assert_same(ratio, spelt_out)
        assert ratio.warned == spelt_out.warned


@law
@given(cases(statistics=["custom"], facts=[name for name in FACTS if name != "bounds"]))
def test_a_users_mean_is_ours(case):
    ours, users = case.ask(case.narrowed(MEAN)), case.ask(case.question)
    if case.shape[1] > 2000:  # Batches of PSUs leave 1.6% of error in an se.
        assert_same(ours, users, 5 * 0.016)
    else:
        assert_same(ours, users, 1e-4)
        assert ours.warned == users.warned


@law
@given(cases())
def test_a_table_is_its_domains(case):
    statistic = STATISTICS[case.statistic]
    table = case.fitted.summary(statistic, by="g").droplevel("statistic")
    for level, row in table.iterrows():
        assert_same(case.ask(statistic.where("g", level)), row, 1e-4)


@law
@given(cases())
def test_a_samples_domain_is_each_statistics(case):
    statistic, narrowed = STATISTICS[case.statistic], case.make(case.sample.where("g", "b"))
    first, second = case.ask(statistic.where("g", "b")), case.ask(statistic, estimator=narrowed)
    assert_same(first, second)
    assert first.warned <= second.warned


@law
@given(cases(designs=["certainty"], estimators=["beta", "linear", "synthetic", *POSTERIORS]))
def test_certainty_psus_may_share_a_stratum_or_not(case):
    rows = case.sample.data
    certain = rows["h"] == 0
    apart = rows.assign(
        h=rows["h"].mask(certain, -1 - rows["psu"]), psus=rows["psus"].mask(certain, 1)
    )
    sample = case.sample_of(apart, strata="h", clusters="psu", population=["psus", "rows"])
    question = case.normal_question
    first, second = case.ask(question), case.ask(question, estimator=case.make(sample))
    if first.draws is not None:
        assert_alike(first, second, case.jump)
    elif case.statistic not in ("median", "iqr"):  # R's degrees of freedom count written strata.
        assert figures(second)[:2] == pytest.approx(figures(first)[:2])


@law
@given(cases(designs=SHOW_CLUSTERS, estimators=POSTERIORS))
def test_replicates_are_their_clusters(case):
    clustered = dataclasses.replace(case, design="clusters")
    assert_alike(clustered.ask(case.normal_question), case.ask(case.normal_question), case.jump)


@law
@given(cases(estimators=POSTERIORS), st.sampled_from(["mean", "cdf", "total"]))
def test_a_fact_that_says_nothing_changes_nothing(case, kind):
    idle = {
        "mean": pp.mean("other").between(0.01, 0.99),
        "cdf": pp.cdf("x", 9).between(0.001, 0.999),
        "total": pp.total("other").at_least(0),
    }[kind]
    told = case.make(more_facts=[idle])
    assert_alike(
        case.ask(case.normal_question), case.ask(case.normal_question, estimator=told), case.jump
    )


@law
@given(cases(facts=[name for name in FACTS if name not in ("nothing", "bounds", *ESTIMATED)]))
def test_a_fact_holds_and_what_it_fixes_has_no_width(case):
    statistic, low, high = case.stated
    found, slack = case.ask(statistic), 1e-7 * high
    assert low - slack <= found.lower <= found.value <= found.upper <= high + slack
    assert pp.IntervalWarning not in found.warned
    if case.estimator in POSTERIORS and case.facts != "quantile range":
        assert low - slack <= found.draws.min() <= found.draws.max() <= high + slack
        for _, weights in case.fitted.replicate_weights(10).items():
            rows = case.frame["g"] == "a" if case.facts in ("domain", "range") else weights != 0
            values = (
                case.frame["kind"] == "p" if case.facts in ("shares", "counts") else case.frame["x"]
            )
            total = weights.sum() if case.facts == "size" else (weights * values)[rows].sum()
            is_mean = case.facts in ("mean", "shares", "domain", "range")
            assert low - slack <= total / (weights[rows].sum() if is_mean else 1) <= high + slack


@law
@given(cases(facts=ESTIMATED))
def test_an_estimated_fact_comes_back_with_its_own_error(case):
    (fact,) = (fact for fact in case.known if str(fact).startswith("mean(x)"))
    found, se = case.ask(pp.mean("x")), fact.error.se
    if found.draws is None:
        assert (found.value, found.se) == pytest.approx((fact.low, se), rel=1e-6)
    else:
        assert (found.value, found.se) == pytest.approx(
            (fact.low, se), abs=5 * se / np.sqrt(found.ess)
        )
        assert found.upper - found.lower == pytest.approx(
            2 * 1.96 * se, abs=5 * 3.8 * se / np.sqrt(found.ess)
        )


@law
@given(cases(statistics=[name for name in STATISTICS if name != "odds ratio"]))
def test_a_pooled_interval_is_possible_and_its_units_do_not_matter(case):
    files = [case, dataclasses.replace(case, seed=case.seed + 1)]
    plain, scaled = (pp.pool([file.ask(k * case.question) for file in files]) for k in (1, -100))
    np.testing.assert_allclose(
        figures(scaled), figures(plain)[[0, 1, 3, 2]] * [-100, 100, -100, -100], rtol=1e-6
    )
    least, most = RANGES.get(case.statistic, (-np.inf, np.inf))
    if np.isfinite(figures(plain)).all():
        assert least <= plain.lower <= plain.value <= plain.upper <= most


@law
@given(cases(facts=["mean", "shares", "domain", "range"]))
def test_means_and_shares_say_nothing_of_the_size(case):
    plain, found = pp.DesignBased(case.sample).estimate(pp.count()), case.ask(pp.count())
    if found.draws is None:
        assert figures(found)[:2] == pytest.approx(figures(plain)[:2], abs=1e-8 * plain.value)
    elif case.steps == "model and raking":
        # A fitted model makes the count curve in the weights, which linearisation cannot see.
        untold = dataclasses.replace(case, facts="nothing").ask(pp.count())
        error = untold.se * np.sqrt(1 / untold.ess + 1 / found.ess) + 1e-9 * plain.value
        assert found.value == pytest.approx(untold.draws.mean(), abs=5 * error)
        assert found.se == pytest.approx(untold.se, abs=5 * error)
    else:
        assert found.value == pytest.approx(plain.value, abs=5 * found.mcse + 1e-8 * plain.value)
        if case.design != "bootstrap":  # Its replicates' own variance has an error.
            spread = 5 * plain.se / np.sqrt(found.ess)
            assert found.se == pytest.approx(plain.se, abs=spread + 1e-8 * plain.value)


@law
@given(cases(estimators=["guarded"], facts=["shares", "counts"]))
def test_margins_do_not_make_an_unseen_trait_impossible(case):
    unseen = pp.share("kind", "p").where(lambda rows: (rows["kind"] != "p") & (rows["x"] > 8))
    assert case.ask(unseen).upper > 0.5 / len(case.frame)


@law
@given(cases())
def test_an_interval_is_possible(case):
    least, most = RANGES.get(case.statistic, (-np.inf, np.inf))
    inner = None
    for level in (0.1, 0.8, 0.95, 0.99):
        found = case.ask(case.question, level)
        if np.isnan([found.lower, found.upper]).any():
            assert found.warned
            continue
        slack = 1e-9 * abs(found.value)
        assert found.lower - slack <= found.value <= found.upper + slack
        if not least <= found.lower <= found.upper <= most:  # R's symmetric limits, never silently.
            assert found.draws is None and pp.IntervalWarning in found.warned
        # Woodruff's error for a difference of quantiles is itself measured at the level.
        if inner is not None and not (case.statistic == "iqr" and found.draws is None):
            assert found.lower - slack <= inner.lower and inner.upper <= found.upper + slack
        inner = found
