import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import polyapost_py as pp

matplotlib.use("Agg")
DATA = pp.datasets.schools("srs")
SAMPLE = pp.Sample(DATA, population=6194)
POSTERIOR = pp.PolyaPosterior(SAMPLE, rng=0)
MEAN = POSTERIOR.estimate(pp.mean("api00"))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_posterior_is_a_density_or_spikes_that_add_up_to_1():
    ax = pp.plots.posterior(MEAN)
    assert sum(bar.get_width() * bar.get_height() for bar in ax.containers[0]) == pytest.approx(1)
    assert ax.lines[0].get_xdata()[0] == MEAN.value
    spikes = pp.plots.posterior(POSTERIOR.estimate(pp.median("api00"))).collections[0]
    assert sum(top for _, (_, top) in spikes.get_segments()) == pytest.approx(1)


def test_trace_and_autocorrelation():
    given = pyplot.subplots()[1]
    assert pp.plots.trace(MEAN, ax=given) is given
    np.testing.assert_array_equal([line.get_ydata() for line in given.lines], MEAN.draws)
    bars = pp.plots.autocorrelation(MEAN, lags=5).collections[0].get_segments()
    assert [top for _, (_, top) in bars] == pytest.approx([1, 0, 0, 0, 0, 0], abs=4.3 / 4000**0.5)


@pytest.mark.parametrize("estimator", [POSTERIOR, pp.DesignBased(SAMPLE)], ids=["Polya", "design"])
def test_distribution(estimator):
    at, share = pp.plots.distribution(estimator, "api00").lines[0].get_data()
    np.testing.assert_allclose(share, [np.mean(DATA["api00"] <= t) for t in at], atol=0.003)


def test_ratios():
    points = pp.plots.ratios(SAMPLE, "api00", "api99").collections[0].get_offsets()
    assert set(map(tuple, points)) == set(zip(DATA["api99"], DATA["api00"] / DATA["api99"]))


def test_weights_are_drawn_after_against_before_without_those_of_0():
    rows = DATA[:4].assign(w=[10, 20, 30, 40], responded=[True, False, True, False])
    ax = pp.plots.weights(pp.Sample(rows, weights="w").reweight(pp.nonresponse("responded")))
    np.testing.assert_allclose(ax.collections[0].get_offsets(), [[10, 25], [30, 75]])
    # The effective sizes are 100**2 / 3000 and 100**2 / 6250.
    assert ax.get_title().startswith("Effective size 3 before, 2 after\n2 rows")


def test_an_estimate_without_draws_is_refused():
    with pytest.raises(pp.InputError, match="no draws"):
        pp.plots.trace(pp.DesignBased(SAMPLE).estimate(pp.mean("api00")))


def test_a_chain_of_constrppmn_is_plotted_as_in_rs_vignette():
    out = pp.constrppmn(
        [1, 2, 3], None, None, 2, None, None, [1 / 3] * 3, 4001, [1, 4, 9], 1, rng=1
    )
    at, shown = pp.plots.trace(out, every=200).lines[0].get_data()
    assert at.tolist() == list(range(0, 4001, 200))
    np.testing.assert_array_equal(shown, out.chain[::200])
    ax = pp.plots.posterior(out)
    assert ax.lines[0].get_xdata()[0] == pytest.approx(out.estimate)
    band = ax.patches[-1].get_window_extent().transformed(ax.transData.inverted())
    np.testing.assert_allclose(band.intervalx, out.quantiles)


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_batches_of_hitrun_are_plotted_by_column_and_get_no_interval():
    out = pp.hitrun([2, 3, 4], nbatch=100, blen=2, rng=1)
    ax = pp.plots.trace(out)
    np.testing.assert_array_equal([line.get_ydata() for line in ax.lines], out.batch.T)
    assert legend_of(ax) == ["column 0", "column 1", "column 2"]
    ax, centred = pp.plots.autocorrelation(out, column=2, lags=1), out.batch[:, 2].copy()
    centred -= centred.mean()
    first_lag = centred[1:] @ centred[:-1] / (centred @ centred)
    assert ax.collections[0].get_segments()[1][1] == pytest.approx([1, first_lag])
    assert ax.get_ylabel() == "autocorrelation of\nbatch means of p, column 2"
    assert legend_of(pp.plots.posterior(out, column=0)) == ["estimate"]
    single = pp.hitrun(out, blen=1)
    assert legend_of(pp.plots.posterior(single, column=0)) == ["95% interval", "estimate"]


@pytest.mark.parametrize("plot", [pp.plots.posterior, pp.plots.trace, pp.plots.autocorrelation])
def test_arrays_and_frames_are_plotted_under_their_names(plot):
    frame = DATA[["api00", "api99"]].rename(columns={"api99": "_last"})
    assert legend_of(plot(frame)) == ["api00", "_last"]
    for ax in (plot(frame["_last"]), plot(frame, column="_last")):
        assert "_last" in ax.get_xlabel() + ax.get_ylabel()
    assert plot(frame["api00"].tolist()).has_data()
    assert len(legend_of(plot(pp.constrained_dirichlet([1, 2, 3], draws=40, rng=1)))) == 3


@pytest.mark.parametrize(
    ("draws", "column", "message"),
    [
        ([], None, "no draws"),
        ([1, np.nan], None, r"draws\[1\] is missing"),
        (SAMPLE, None, "not this Sample"),
        (np.eye(11), None, "11 columns.*column="),
        (np.eye(3), 3, "no column 3; they run from 0 to 2"),
        (pd.DataFrame(np.eye(2), columns=["a", "a"]), None, "same name"),
        ([0.1] * 7, None, "all the same"),
    ],
)
def test_draws_that_cannot_be_plotted_are_refused(draws, column, message):
    with pytest.raises((pp.InputError, pp.InputTypeError), match=message):
        pp.plots.autocorrelation(draws, column=column)


def test_a_column_that_a_constraint_fixes_is_a_line_among_the_densities():
    draws = np.column_stack((DATA["api00"], 600 + 1e-13 * (DATA["api00"] % 3)))
    assert pp.plots.posterior(draws).lines[0].get_xdata()[0] == pytest.approx(600)


def test_autocorrelation_names_a_fixed_unit_and_draws_the_others():
    out = pp.hitrun([1, 1, 1], a2=[1, 0, 0], b2=0.2, nbatch=3000, rng=1)
    ax = pp.plots.autocorrelation(out, lags=2)
    assert legend_of(ax) == ["column 0 (constant)", "column 1", "column 2"]
    assert [len(bars.get_segments()) for bars in ax.collections] == [0, 3, 3]
    with pytest.raises(pp.InputError, match="column 0 are all the same"):
        pp.plots.autocorrelation(out, column=0)


def test_a_legend_keeps_a_level_that_starts_with_an_underscore():
    sample = pp.Sample(DATA.assign(won=np.where(DATA["awards"] == "Yes", "Yes", "_other")))
    table = pp.DesignBased(sample).summary(pp.mean("api00"), by=["stype", "won"])
    assert legend_of(pp.plots.table(table)) == ["Yes", "_other"]


def test_dollars_in_a_name_stay_text():
    name = "$5% to $10%"
    sample = pp.Sample(pp.datasets.schools("srs").rename(columns={"api00": name, "api99": "$_$"}))
    posterior = pp.PolyaPosterior(sample, draws=40, rng=1)
    plots = pp.plots.posterior, pp.plots.trace, pp.plots.autocorrelation
    axes = [plot(posterior.estimate(pp.mean(name))) for plot in plots]
    for ax in (*axes, pp.plots.distribution(posterior, name), pp.plots.ratios(sample, name, "$_$")):
        ax.figure.canvas.draw()
        assert name in (ax.get_xlabel() + ax.get_ylabel()).replace("\\", "")


def test_a_table_is_drawn_with_its_intervals():
    sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
    table = pp.DesignBased(sample).summary(pp.mean("api00").named("$core$"), by=["stype", "awards"])
    ax = pp.plots.table(table)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["E", "H", "M"]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["No", "Yes"]
    assert ax.get_xlabel() == r"\$core\$, with 95% intervals"
    drawn = np.array(ax.collections[1].get_segments())[:, :, 0]
    np.testing.assert_allclose(drawn, table.xs("Yes", level="awards")[["lower", "upper"]])
    with pytest.raises(pp.InputTypeError, match="table from summary"):
        pp.plots.table(table["value"])


def test_a_table_needs_no_groups():
    table = pp.DesignBased(SAMPLE).summary(pp.mean("api00"), pp.mean("api99"))
    labels = pp.plots.table(table).get_yticklabels()
    assert [label.get_text() for label in labels] == ["mean(api00)", "mean(api99)"]


def test_a_table_has_a_line_where_there_is_no_effect():
    sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    slope = pp.regression("I(awards == 'Yes') ~ meals", "binomial")["meals"]
    slopes, ratios = (pp.DesignBased(sample).summary(s, by="stype") for s in (slope, pp.exp(slope)))
    # Rounded figures no longer say what they are, but are still drawn.
    for table, marked in (slopes, [0]), (ratios, [1]), (ratios[::-1], [1]), (ratios.round(2), []):
        lines = [line for line in pp.plots.table(table).lines if line.get_marker() != "o"]
        assert [line.get_xdata()[0] for line in lines] == marked


def test_what_cannot_be_drawn_is_refused(monkeypatch):
    with pytest.raises(pp.InputError, match="'ell' holds 0; x must be above 0"):
        pp.plots.ratios(SAMPLE, "api00", "ell")
    with pytest.raises(pp.InputError, match="no rows to plot"):
        pp.plots.table(pp.DesignBased(SAMPLE).summary(pp.mean("api00"))[:0])
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ModuleNotFoundError, match="pip install matplotlib"):
        pp.plots.posterior(MEAN)
