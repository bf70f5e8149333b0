"""A user's function runs once, and is not left to read what has changed since it was given."""

import copy
import functools
import pickle

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp

ROWS = pd.DataFrame({"code": [1, 2, 5, np.nan] * 10, "y": np.arange(40.0), "g": [0, 1] * 20})
CODE = "code"
SAMPLE = pp.Sample(ROWS, population=400)
ESTIMATOR, MEAN = pp.DesignBased(SAMPLE), pp.mean("y")


def in_sample(condition):
    return pp.DesignBased(SAMPLE.where(condition)).estimate(MEAN)


def in_statistic(condition):
    return ESTIMATOR.estimate(MEAN.where(condition))


@pytest.mark.parametrize("ask", [in_sample, in_statistic])
@pytest.mark.parametrize(
    "condition",
    [
        lambda rows: rows["code"] != 5,
        lambda rows: ~(rows.code >= 2),
        lambda rows: rows.loc[:, "code"] != 1,
        lambda rows: rows.eval("code != 2"),
        lambda rows: rows.copy()[CODE] != 2,
        lambda rows: rows.apply(lambda row: row.code != 2, axis=1),
        functools.partial(lambda name, rows: rows[name] != 2, "code"),
        lambda rows: (rows[["code", "y"]] != 5).all(axis=1),
    ],
)
def test_rows_that_are_let_in_by_a_missing_value_are_warned_of(ask, condition):
    with pytest.warns(pp.DataWarning, match="lets in 10 rows where 'code' is missing") as caught:
        found = ask(condition)
    assert len(caught) == 1 and any("lets in 10 rows" in note for note in found.notes)


@pytest.mark.parametrize("ask", [in_sample, in_statistic])
@pytest.mark.parametrize(
    "condition",
    [
        lambda rows: rows["code"] < 5,
        lambda rows: rows["code"].isna(),
        lambda rows: rows.eval("y != 5"),
    ],
)
def test_other_conditions_are_not(ask, condition):
    assert ask(condition).value == pytest.approx(ROWS["y"][condition(ROWS)].mean())


def test_each_function_runs_once():
    calls = 0

    def odd(rows):
        nonlocal calls
        calls += 1
        return (rows["g"] == 1).where(rows["code"].notna())

    sample = pp.Sample(ROWS, missing="drop")
    estimator, gap = pp.DesignBased(sample.where(odd).assign(z=odd)), (MEAN - 1).where(odd)
    assert calls == 2
    estimator.summary(gap, MEAN, by="g", total=True)
    estimator.estimate(gap)
    assert calls == 3


def test_a_seeded_column_does_not_depend_on_gaps_in_another():
    rng, expected = np.random.default_rng(0), np.random.default_rng(0).integers(2, size=(2, 40))

    def half(rows):
        return rng.integers(2, size=len(rows))

    np.testing.assert_array_equal(SAMPLE.assign(a=half, b=half).data[["a", "b"]].T, expected)


def test_samples_made_in_a_loop_keep_their_own_domains():
    parts = [SAMPLE.where(lambda rows: rows["g"] == k) for k in range(2)]  # noqa: B023
    parts[0] = pickle.loads(pickle.dumps(parts[0].assign(g=1)))
    assert [pp.DesignBased(part).estimate(MEAN).value for part in parts] == [19, 20]


@pytest.mark.parametrize("passed_on", [lambda same: same, copy.deepcopy])
def test_statistics_made_in_a_loop_warn_that_their_variable_has_changed(passed_on):
    domains = [MEAN.where(lambda rows: rows["g"] == k) for k in range(2)]  # noqa: B023
    powers = [pp.statistic(lambda rows, w: w @ rows["y"] ** k) for k in (1, 2)]  # noqa: B023
    for first, last in (domains, powers):
        with pytest.warns(pp.DataWarning, match="reads k, which has changed.*k=k"):
            ESTIMATOR.estimate(passed_on(first))
        assert not ESTIMATOR.estimate(passed_on(last)).notes


def test_a_changed_variable_is_used_whatever_was_asked_before():
    k = 0
    statistic = MEAN.where(lambda rows: rows["g"] == k)
    assert ESTIMATOR.estimate(statistic).value == 19
    k = 1
    with pytest.warns(pp.DataWarning, match="reads k"):
        assert ESTIMATOR.estimate(statistic).value == 20


@pytest.mark.parametrize("kept", [[0, 0], np.zeros(2), pd.Series([0, 0])])
def test_changed_contents_are_used_whatever_was_asked_before(kept):
    conditions = [
        lambda rows: rows["g"].isin(kept),
        lambda rows, kept=kept: rows["g"].isin(kept),
        lambda rows: rows.eval("g in @kept", local_dict={"kept": list(kept)}),
        functools.partial(lambda kept, rows: rows["g"].isin(kept), kept),
    ]
    statistics = [MEAN.where(condition) for condition in conditions]
    assert [ESTIMATOR.estimate(statistic).value for statistic in statistics] == [19] * 4
    kept[1] = 1
    assert [ESTIMATOR.estimate(statistic).value for statistic in statistics] == [19.5] * 4


def test_a_function_of_the_other_rows_is_refused_in_imputed_populations():
    sample = pp.Sample(ROWS[["y"]], weights=ROWS["y"] + 5)
    synthetic = pp.SyntheticPopulations(sample, 2, 1, 1, impute=lambda rows, _: rows)
    with pytest.raises(pp.InputError, match="depends on the other rows"):
        synthetic.estimate(MEAN.where(lambda rows: rows.y > rows.y.median()))


def test_a_comparison_with_a_flag_is_not_taken_for_filling_its_gaps():
    with pytest.warns(pp.DataWarning, match="'yes' has a value in 10 rows"):
        SAMPLE.assign(flag=ROWS["code"] % 2).assign(yes=lambda rows: rows.flag == 1)


def test_a_column_behind_a_samples_threshold_cannot_be_replaced():
    with pytest.raises(pp.InputError, match="part of the sample's design or domain"):
        SAMPLE.where("g", below=MEAN).assign(y=0)


def test_a_samples_function_sees_imputed_values():
    sample = pp.Sample(
        ROWS[["y"]].assign(kind=["a", "b", "a", ""] * 10), population=400, missing="drop"
    )
    of_kind = sample.where(lambda rows: rows["kind"] == "b")
    synthetic = pp.SyntheticPopulations(
        of_kind, 40, 1, 1, impute=lambda rows, _: rows.fillna({"kind": "b"})
    )
    found = synthetic.estimate(pp.count())
    assert found.value == pytest.approx(200, abs=4 * found.mcse)


def test_a_samples_function_runs_again_in_another_survey_unless_it_cannot():
    odd, other = SAMPLE.where(lambda rows: rows["g"] == 1), pp.Sample(ROWS[::-1][:30])
    facts = pp.DesignBased(odd).facts(MEAN)
    assert pp.RegressionEstimator(other, facts).estimate(MEAN.where("g", 1)).value == pytest.approx(
        20
    )
    with pytest.raises(pp.InputError, match="must run again on other rows"):
        pp.RegressionEstimator(other, pp.DesignBased(odd.assign(g=0)).facts(MEAN))


def moment(rows, weights, power):
    return np.average(rows["y"] ** power, weights=weights)


def test_copies_of_two_statistics_stay_two():
    for _ in range(20):  # Python soon uses a dead function's address again.
        made = (pp.statistic(functools.partial(moment, power=k)) for k in (1, 2))
        first, second = map(copy.deepcopy, made)
        assert (second - first).of(ROWS) == pytest.approx(513.5 - 19.5)


def test_under_a_threshold_a_function_gets_what_it_gets_in_a_plain_domain():
    estimator = pp.DesignBased(pp.Sample(ROWS))
    shares_per_row = pp.statistic(lambda rows, weights: weights.sum() / len(rows) ** 2)
    for limit in (19.5, MEAN):
        found = shares_per_row.where("y", above=limit)
        assert estimator.estimate(found).value == pytest.approx(0.5 / 20**2)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda sample, known: pp.DesignBased(sample.reweight(pp.calibrate(known))),
        pp.RegressionEstimator,
        functools.partial(pp.PolyaPosterior, rng=1),
    ],
)
def test_facts_on_a_narrowed_sample_warn_that_they_are_about_every_row(estimator):
    known = pp.margins("g", {0: 100, 1: 300})
    with pytest.warns(pp.DataWarning, match="about all the rows"):
        found = estimator(SAMPLE.where("y", below=20), known).estimate(pp.count())
    assert any("about all the rows" in note for note in found.notes)
    assert found.value == pytest.approx(200, rel=0.02)
    pp.DesignBased(SAMPLE.reweight(pp.calibrate(known)).where("y", below=20)).estimate(MEAN)
