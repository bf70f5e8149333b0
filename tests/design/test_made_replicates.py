"""`Sample.with_replicates`. R's own weights are compared in compat/replicate_checks.py."""

import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.design.jackknife import Jackknife
from polyapost_py.design.resampling import hadamard
from tests.samples import ADULT_BMI, NHANES, districts, in_two_stages, nhanes

STAGED = in_two_stages()
pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SkewnessWarning")
STRATIFIED = pp.datasets.schools("stratified")
TOTAL = pp.total("api00")


def se(sample, statistic=TOTAL):
    return pp.DesignBased(sample).estimate(statistic).se


def with_a_stratum_taken_whole():
    sizes = {"E": 200, "H": 50, "M": 100}
    return pp.Sample(STRATIFIED, strata="stype", population=sizes)


@pytest.mark.parametrize("rows", [*range(1, 130, 3), 143, 199])
def test_hadamard_rows_are_orthogonal(rows):
    matrix = hadamard(rows).astype(int)
    assert rows < len(matrix) <= rows + 8
    assert (matrix[0] == 1).all()
    np.testing.assert_array_equal(matrix @ matrix.T, len(matrix) * np.eye(len(matrix)))


@pytest.mark.parametrize("mse", [False, True])
def test_a_total_has_the_designs_own_error(mse):
    for sample in (districts(), with_a_stratum_taken_whole()):
        assert se(sample.with_replicates("jackknife", mse=mse)) == pytest.approx(se(sample))
    total = pp.total("bmxbmi")
    for options in ({"method": "brr"}, {"method": "Fay", "rho": 0.3}):
        made = nhanes().with_replicates(**options, mse=mse)
        assert se(made, total) == pytest.approx(se(nhanes(), total))


@pytest.mark.parametrize("rng", [1, pp.RStream(1)])
def test_the_bootstraps_have_the_designs_error(rng):
    """An se from R normal replicates has a relative error of 1 / sqrt(2 R)."""
    count, total = 1000, pp.total("bmxbmi")
    half_sampled = with_a_stratum_taken_whole()
    for sample, method, statistic in [
        (half_sampled, "bootstrap", TOTAL),
        (nhanes(), "bootstrap", total),
        (nhanes(), "subbootstrap", total),
    ]:
        made = sample.with_replicates(method, count, rng=rng)
        expected = se(sample, statistic)
        assert se(made, statistic) == pytest.approx(expected, rel=4 / np.sqrt(2 * count))


def test_the_default_stream_is_that_of_set_seed():
    pp.set_seed(5)
    default = districts().with_replicates("bootstrap").replicate_weights()
    pp.set_seed(None)
    private = districts().with_replicates("bootstrap", rng=pp.RStream(5)).replicate_weights()
    assert default.shape == (183, 50)
    assert default.equals(private)


def test_the_weights_can_be_read_back_and_pickled():
    made = with_a_stratum_taken_whole().with_replicates("jackknife", mse=True)
    table = made.replicate_weights()
    replicates = pp.Replicates(table, "other", **table.attrs)
    median = pp.median("api00")
    again = pp.Sample(STRATIFIED, weights=made.weights, replicates=replicates)
    assert (se(again), se(again, median)) == pytest.approx((se(made), se(made, median)))
    drawn = districts().with_replicates("bootstrap", rng=1)
    assert pickle.loads(pickle.dumps(drawn)).replicate_weights().equals(drawn.replicate_weights())


def test_the_original_is_unchanged_and_can_be_resampled_again():
    sample = districts()
    twice = sample.with_replicates("bootstrap", rng=1).with_replicates("jackknife")
    assert (repr(twice), se(twice)) == (
        "Sample(183 rows, 15 replicates)",
        pytest.approx(se(sample)),
    )
    with pytest.raises(pp.InputError, match="no replicate weights"):
        sample.replicate_weights()


def test_the_posteriors_work_from_the_original_design():
    made = nhanes().with_replicates("subbootstrap", 5, rng=1)
    for make in (
        pp.PolyaPosterior,
        lambda sample, rng: pp.SyntheticPopulations(sample, 20, 2, rng),
    ):
        ours, plain = (make(sample, rng=1).estimate(ADULT_BMI) for sample in (made, nhanes()))
        assert (ours.lower, ours.upper) == (plain.lower, plain.upper)


def test_what_a_method_leaves_out_is_said():
    with pytest.warns(pp.DataWarning, match="no finite population correction"):
        districts().with_replicates("subbootstrap")
    two_stages = pp.Sample(
        STRATIFIED.assign(rows=500), clusters="dnum", population=[200, "rows"], weights="pw"
    )
    with pytest.warns(pp.DataWarning, match="stages after the first"):
        two_stages.with_replicates("jackknife")


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (["brr"], {}, "even number"),
        (["jackknife", 20], {}, "go with the bootstraps"),
        (["fay"], {}, "rho goes with"),
        (["bootstrap"], {"rho": 0.5}, "rho goes with"),
        (["bootstrap", 1], {}, "count"),
        (["sdr"], {}, "subbootstrap"),
    ],
)
def test_bad_arguments_are_refused(arguments, options, cause):
    with pytest.raises(pp.InputError, match=cause):
        districts().with_replicates(*arguments, **options)


def test_a_lonely_psu_is_refused():
    with pytest.raises(pp.UnsupportedError, match=r"Only one PSU.*stratum 119"):
        nhanes(NHANES.query("sdmvstra != 119 or sdmvpsu == 1")).with_replicates("bootstrap")


def test_a_population_of_a_chosen_size_is_centred_on_the_weighted_sample():
    """At this size some rows stand for less than one unit, which rescaled urns get wrong."""
    synthetic = pp.SyntheticPopulations(nhanes(), population_rows=8000, rng=1)
    populations = list(synthetic.populations(150))
    assert {len(population) for population in populations} == {8000}
    means = np.array([population["ridageyr"].mean() for population in populations])
    standard = pp.DesignBased(nhanes()).estimate(pp.mean("ridageyr"))
    assert means.mean() == pytest.approx(standard.value, abs=4 * means.std() / np.sqrt(150))
    # The urn adds the variance of a weighted sample of rows, and thinning adds a little more.
    rows = pp.DesignBased(pp.Sample(NHANES, weights="wtmec2yr")).estimate(pp.mean("ridageyr"))
    assert means.std() == pytest.approx(np.hypot(standard.se, rows.se), rel=4 / np.sqrt(300))


def test_every_call_in_the_table_of_translations_runs():
    page = (Path(__file__).parents[2] / "docs" / "from-r.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `.*? \| (.*) \|$", page.partition("## From R's survey")[2], re.M)
    calls = [call for row in rows for call in re.findall(r"`([^`]*\))`", row) if "..." not in call]
    rng = np.random.default_rng(0)
    d = STRATIFIED[[]].assign(
        psu=np.arange(200) // 10, h=np.arange(200) // 100, household=range(200)
    )
    d = d.assign(w=20.0, N=200, N1=200, N2=20, y=rng.integers(0, 2, 200), x=rng.random(200))
    d = d.assign(age=rng.integers(0, 80, 200), g=list("ab") * 100, k=list("pqrs") * 50)
    d = d.assign(rep1=[10.0, 30] * 100, rep2=[30.0, 10] * 100)
    sample = pp.Sample(d, clusters="psu", weights="w").with_replicates("jackknife")
    design = pp.DesignBased(sample)
    names = {"pp": pp, "d": d, "sample": sample, "design": design, "counts": {"a": 2e3, "b": 2e3}}
    names["fits"] = [design.estimate(pp.mean("y"))] * 2
    assert len(calls) > 20
    for call in calls:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pp.SurveyWarning)
            if "lonely" in call:
                names["sample"] = pp.Sample(d, clusters="psu", weights="w")
            exec(call, dict(names))


def test_a_count_that_cannot_fit_is_refused_at_once():
    with pytest.raises(pp.SizeError, match="count = 10,000,000,000"):
        with_a_stratum_taken_whole().with_replicates("bootstrap", 10**10, rng=1)


def jackknives():
    rows = STRATIFIED.assign(g=np.arange(200) % 3, pair=np.arange(200) // 2)
    rows.loc[rows.index[:1], ["g", "api00"]] = 3, 500
    rows.loc[rows.index[1], "api99"] = 10**15
    simple = pp.Sample(rows, strata="stype", population={"E": 200, "H": 50, "M": 100})
    paired = pp.Sample(rows, strata="stype", clusters="pair", weights="pw")
    counts = pp.margins("stype", {"E": 4000, "H": 900, "M": 1100})
    for sample in (simple, paired, pp.Sample(rows, weights="pw").reweight(pp.calibrate(counts))):
        yield sample.with_replicates("jackknife")


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("sample", list(jackknives()))
def test_a_jackknifes_totals_give_what_its_columns_do(sample):
    file, wanted = sample.to_frame(), (TOTAL, pp.sd("api00"), pp.ratio("api00", "api99"))
    replicates = pp.Replicates("replicate_", "other", **file.attrs)
    read = pp.Sample(file, weights="final_weight", replicates=replicates)
    for by in (None, "g", "stype"):
        made, right = (pp.DesignBased(each).summary(wanted, by=by) for each in (sample, read))
        columns = ["value", "se"]
        pd.testing.assert_frame_equal(made[columns], right[columns], rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize(
    "steps", [[], [pp.calibrate(pp.margins("stype", {"E": 0.7, "H": 0.1, "M": 0.2}))]]
)
def test_a_jackknife_of_means_makes_no_column_of_weights(steps, monkeypatch):
    monkeypatch.delattr(Jackknife, "__call__")
    sample = pp.Sample(STRATIFIED, weights="pw").with_replicates("jackknife")
    estimator = pp.DesignBased(sample.reweight(steps) if steps else sample)
    assert (estimator.summary(pp.mean("api00"), by="stype")["se"] > 0).all()


def test_a_domain_in_one_cluster_of_a_jackknife_is_noticed():
    rows = STRATIFIED.assign(five=np.arange(200) // 5)
    sample = pp.Sample(rows, clusters="five", weights="pw").with_replicates("jackknife")
    with pytest.warns(pp.SmallSampleWarning, match="one cluster"):
        pp.DesignBased(sample).estimate(TOTAL.where("five", 3))


def test_rs_bootstrap_of_a_certain_psu_warns_that_r_may_differ():
    rows = STAGED.assign(h=STAGED["psu"] == 0, psus=np.where(STAGED["psu"] == 0, 1, 1000))
    sample = pp.Sample(rows, strata="h", clusters="psu", population="psus")
    with pytest.warns(pp.DataWarning, match="may differ from R's"):
        weights = sample.with_replicates("bootstrap", 3, rng=pp.RStream(1)).replicate_weights()
    np.testing.assert_allclose(weights[rows["h"]], 1)
