import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import polyapost_py as pp
from polyapost_py.support import dispatch
from tests.montecarlo import excess

SCHOOLS, MEAN = pp.datasets.schools(), pp.mean("api00")
METHODS = {
    "design": lambda sample, rng: pp.DesignBased(sample).estimate(MEAN),
    "polya": lambda sample, rng: pp.PolyaPosterior(sample, draws=40, rng=rng).estimate(MEAN),
}
TINY = pd.DataFrame({"y": [1.0, 2, 3, 4, 30, 5], "h": list("aaaabb"), "c": [0, 0, 1, 2, 3, 4]})


def run(**changes):
    options = {"design": pp.srs(30), "estimators": METHODS, "replicates": 70, "rng": 1, **changes}
    return pp.study(options.pop("population", SCHOOLS), MEAN, **options)


@pytest.mark.parametrize(
    ("design", "chances"),
    [
        (pp.srs(2), [1 / 3] * 6),
        (pp.stratified("h", {"a": 1, "b": 2}), [1 / 4] * 4 + [1] * 2),
        (pp.cluster("c", 2), [2 / 5] * 6),
        (pp.cluster("c", 1, strata="h"), [1 / 3] * 4 + [1 / 2] * 2),
        (pp.pps("y", 3), [2 / 15, 4 / 15, 6 / 15, 8 / 15, 1, 10 / 15]),
    ],
)
def test_designs_include_units_with_the_chances_that_their_weights_claim(design, chances):
    draw, rng = design.prepare(TINY), np.random.default_rng(0)
    weights = np.array([draw(rng).weights.reindex(TINY.index, fill_value=0) for _ in range(2000)])
    assert excess(weights[None] > 0, chances) < 1
    assert excess(weights[None] > 0, 0.85 * np.array(chances)) > 1
    np.testing.assert_allclose(weights.max(axis=0), 1 / np.array(chances))


def test_designs_are_equal_when_their_settings_are():
    assert pp.stratified("h", {"a": 1, "b": 2}) == pp.stratified("h", {"b": 2, "a": 1})
    assert pp.stratified("h", {"a": 1, "b": 2}) != pp.stratified("h", {"a": 2, "b": 1})
    assert len({pp.srs(2), pp.srs(2), pp.srs(3), pp.pps("y", 2), pp.cluster("c", 2)}) == 4


def test_scores_are_those_of_the_estimates():
    seen = []

    def method(sample, rng):
        seen.append(METHODS["design"](sample, rng))
        return seen[-1]

    row, truth = run(estimators={"only": method}).loc["only"], SCHOOLS["api00"].mean()
    value, lower, upper = np.transpose([(e.value, e.lower, e.upper) for e in seen])
    expected = {
        "mean": value.mean(),
        "bias": value.mean() - truth,
        "bias_mcse": value.std(ddof=1) / np.sqrt(70),
        "abs_error": np.abs(value - truth).mean(),
        "rmse": np.sqrt(np.mean((value - truth) ** 2)),
        "length": np.mean(upper - lower),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
        "failed": 0,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_the_error_of_a_simple_random_mean_is_the_textbook_one():
    row = run(estimators={"d": METHODS["design"]}, replicates=3000).loc["d"]
    exact = np.sqrt((1 - 30 / 6194) * SCHOOLS["api00"].var() / 30)
    assert abs(row["rmse"] - exact) < 3.9 * row["rmse_mcse"] < 0.1 * exact


def test_a_new_population_each_time_and_a_design_of_ones_own():
    def population(rng):
        return pd.DataFrame({"api00": rng.normal(size=20)})

    options = {"population": population, "design": lambda frame, rng: pp.Sample(frame)}
    methods = {"all": lambda sample, rng: pp.Estimate(sample.source["api00"].mean())}
    finite, process = (run(**options, estimators=methods, truth=t).loc["all"] for t in (None, 0))
    assert finite["rmse"] < 1e-15
    assert abs(process["rmse"] - 20**-0.5) < 3.9 * process["rmse_mcse"]
    assert finite["no_interval"] == 70
    assert np.isnan(finite["coverage"])


def test_failures_are_counted_and_reported():
    fell = []

    def fragile(sample, rng):
        fell.append(rng.random() < 0.3)
        return 1 / 0 if fell[-1] else METHODS["design"](sample, rng)

    with pytest.warns(pp.SurveyWarning, match=r"'fragile' failed on \d+ of 70.*ZeroDivisionError"):
        table = run(estimators={**METHODS, "fragile": fragile})
    assert table["failed"].tolist() == [0, 0, sum(fell)]
    assert list(table.attrs["failures"]["fragile"].values()) == [sum(fell)]
    pd.testing.assert_frame_equal(table[:2], run())


def test_warnings_are_counted_not_repeated():
    top = {"top": lambda sample, rng: pp.DesignBased(sample).estimate(pp.quantile("api00", 1))}
    assert run(estimators=top)["warned"].item() == 70


class Counting(ProcessPoolExecutor):
    parcels = tasks = 0

    def submit(self, function, key, parcel, numbers):
        self.tasks += 1
        self.parcels += parcel is not None
        return super().submit(function, key, parcel, numbers)


def test_a_seed_gives_the_same_table_on_threads_and_on_processes():
    with ThreadPoolExecutor(3) as threads:
        pd.testing.assert_frame_equal(run(executor=threads), run(), check_exact=True)
    assert not dispatch._plans
    with Counting(2, multiprocessing.get_context("spawn")) as processes:
        pd.testing.assert_frame_equal(run(executor=processes), run(), check_exact=True)
    assert processes.tasks >= 35
    assert processes.parcels <= processes.tasks / 4


@pytest.mark.dev("distributed")
def test_on_a_local_dask_cluster():
    from distributed import Client, LocalCluster

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        table = run(executor=client.get_executor())
        held = client.run(lambda: len(dispatch._plans))
    pd.testing.assert_frame_equal(table, run(), check_exact=True)
    assert list(held.values()) == [1, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"design": pp.srs(7000)}, "draws 7,000 from the population, which has 6,194"),
        ({"design": pp.stratified("stype", 800)}, "stratum 'H' of 'stype', which has 755"),
        ({"design": pp.stratified("stype", {"E": 5})}, "no entry for 'H', 'M'"),
        ({"design": pp.pps("meals", 5)}, "'meals' holds 0"),
        ({"design": lambda frame, rng: frame}, "must give a Sample"),
        ({"estimators": {"bare": lambda sample, rng: 1.0}}, "'bare' returned a float"),
        ({"estimators": {}}, "at least one"),
        ({"replicates": 0}, "replicates is 0"),
        ({"executor": 4}, "get_executor"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        run(**changes)


def test_two_stages_weight_each_row_by_its_chance():
    schools = pp.datasets.schools()
    sample = pp.two_stage("dnum", 40, 5)(schools, 1)
    sizes = schools["dnum"].value_counts()[sample.data["dnum"]].to_numpy()
    taken = sample.data.groupby("dnum")["dnum"].transform("size")
    assert (taken == np.minimum(sizes, 5)).all()
    np.testing.assert_allclose(sample.weights, 757 / 40 * sizes / taken)


def test_the_interval_score_and_silent_misses():
    methods = {"": lambda sample, rng: pp.Estimate(1, 1, 0, 2, level=0.9)}
    options = {"design": pp.srs(5), "estimators": methods, "replicates": 3, "truth": 2.5}
    table = pp.study(pp.datasets.schools(), pp.mean("ell"), **options)
    assert table[["interval_score", "silent_misses"]].iloc[0].tolist() == pytest.approx([12, 1])


def test_workers_that_arrive_late_get_work(monkeypatch):
    """The first replicate ends only once a second one is running beside it."""
    counts, both = iter([1]), threading.Barrier(2, timeout=20)
    monkeypatch.setattr(dispatch, "_workers", lambda executor: next(counts, 2))

    class Plan:
        def run(self, numbers):
            both.wait()
            return list(numbers)

    with ThreadPoolExecutor(2) as threads:
        assert dispatch.run_all(Plan(), 2, threads) == [0, 1]
