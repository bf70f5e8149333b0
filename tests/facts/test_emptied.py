"""A fact about a domain is never met by giving the whole domain no weight."""

import pytest

import polyapost_py as pp

ROWS = pp.datasets.schools("srs").assign(w=lambda rows: 20 + rows["meals"] / 5)
SAMPLES = {"simple": {"population": 6194}, "no size": {}, "weighted": {"weights": "w"}}
OUT_OF_REACH = {
    "mean": pp.mean("api99").where("stype", "H").equals(6210),
    "range": pp.mean("api99").where("stype", "H").between(6000, 7000),
    "median": pp.median("api99").where("stype", "H").equals(6210),
}


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("design", SAMPLES)
@pytest.mark.parametrize("kind", OUT_OF_REACH)
def test_a_value_beyond_the_domains_rows_is_infeasible(design, kind):
    sample, fact = pp.Sample(ROWS, **SAMPLES[design]), OUT_OF_REACH[kind]
    known = [pp.mean("meals").equals(48), fact]
    methods = [lambda: pp.PolyaPosterior(sample, known, 100, rng=0).estimate(pp.mean("api00"))]
    if kind != "range":
        methods.append(lambda: sample.reweight(pp.calibrate(known, "raking")))
    if kind == "median":  # Negative weights can reach any mean, but not any median.
        methods.append(lambda: pp.RegressionEstimator(sample, known))
    for method in methods:
        with pytest.raises(pp.InfeasibleError) as caught:
            method()
        assert list(caught.value.conflict) == [str(fact)]


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize("design", SAMPLES)
def test_a_true_margin_takes_no_share_of_the_blame(design):
    known = [pp.margins("stype", {"E": 0.71, "H": 0.12, "M": 0.17}), OUT_OF_REACH["mean"]]
    most = ROWS.query("stype == 'H'")["api99"].max()
    with pytest.raises(pp.InfeasibleError, match=f"only from .* to {most}") as caught:
        pp.PolyaPosterior(pp.Sample(ROWS, **SAMPLES[design]), known, 100, rng=0)
    assert list(caught.value.conflict) == [str(known[1])]


def test_a_fact_says_how_to_give_it_a_domain():
    with pytest.raises(AttributeError, match="narrow the statistic first"):
        pp.margins("awards", {"Yes": 0.7, "No": 0.3}).where("stype", "E")
