"""Rows that keep what is their own, and tables by variable and level, side by side."""

import io
import pickle
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import polyapost_py as pp

from ..refusals import refusals
from .small_tables import SMALL_FILES, Y

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")

ROWS = pp.datasets.schools("stratified").assign(won=lambda rows: rows["awards"] == "Yes")
STANDARD = pp.DesignBased(pp.Sample(ROWS, strata="stype", population="fpc"))
SCORE = pp.mean("api00")
NO_EVENTS = pd.DataFrame({"g": ["big"] * 500 + ["tiny"] * 4, "y": False})


def odds(formula, estimator=STANDARD):
    return estimator.summary(pp.exp(pp.regression(formula, "binomial")), extras=["n", "p"])


def cells(table, **options):
    return pp.format_table(table, **options).to_frame()


def test_rows_with_the_same_figures_are_told_apart_by_their_keys_or_refused():
    table = pp.DesignBased(pp.Sample(NO_EVENTS)).summary(pp.share("y", True), by="g")
    for changed in (table, table[::-1], table[::-1].reset_index(), table[::-1].swaplevel()):
        shown = cells(changed, suppress=30).reset_index()
        assert shown.loc[shown["Estimate"] == "*", "g"].tolist() == ["tiny"]
    with pytest.raises(pp.InputError, match="no labels that tell them apart"):
        cells(table.rename(index=str.upper, level="g"), suppress=30)
    assert len(pp.pool([table.rename(index=str.upper, level="g")] * 2)) == 2


@pytest.mark.parametrize("name", ["p", "ess", "n", "variable", "missing", "count"])
def test_a_column_of_groups_may_have_any_name(name):
    rows = ROWS.assign(**{name: 2016 + ROWS["won"]})
    table = pp.DesignBased(pp.Sample(rows)).summary(SCORE.named("score, %"), by=name)
    expected = rows.groupby(name)["api00"].mean().map("{:.1f}".format).tolist()
    for given in (table, table.reset_index()):
        shown = cells(given, cell="{value}", digits=1)["Estimate"]
        assert shown.to_dict() == {
            ("2016", "score, %"): expected[0],
            ("2017", "score, %"): expected[1],
        }


def test_two_models_go_side_by_side_by_variable_and_level():
    crude, adjusted = odds("won ~ stype"), odds("won ~ meals + relevel(stype, ref = 'E')")
    table = pp.format_table(
        {"Crude": crude, "Adjusted": adjusted}, labels={"stype": "Type"}, digits=2
    )
    frame, heading = table.to_frame(), "Odds ratio (95% interval), n = 200"
    assert frame.index.tolist() == [
        ("(Intercept)", ""),
        *(("Type", level) for level in "EHM"),
        ("meals", ""),
    ]
    assert frame.columns.tolist() == [(m, h) for m in ("Crude", "Adjusted") for h in (heading, "p")]
    share = ROWS.groupby("stype", observed=True)["won"].mean()
    ratio = share["H"] / (1 - share["H"]) / (share["E"] / (1 - share["E"]))
    assert frame.loc[("Type", "H"), ("Crude", heading)].startswith(f"{ratio:.2f} (")
    assert frame.loc[("Type", "E")].tolist() == ["Reference", "", "Reference", ""]
    assert frame.loc[("meals", ""), "Crude"].tolist() == ["", ""]
    assert (
        r"\multicolumn{2}{c}{Crude}" in table.to_latex()
        and r"\cmidrule(lr){4-5}" in table.to_latex()
    )
    assert table.to_html().count('colspan="2"') == 2
    assert [line.split()[0] for line in repr(table).splitlines()[2:7]] == [
        "(Intercept)",
        "Type",
        *"EHM",
    ]


def test_pooled_tables_keep_their_variables_and_levels():
    files = [pp.DesignBased(pp.Sample(ROWS.sample(150, random_state=k))) for k in range(2)]
    pooled = pp.pool([odds("won ~ stype", estimator) for estimator in files])
    assert cells({"Pooled": pooled[::-1]}, labels={}).index[0] == ("stype", "E")


def test_a_heading_says_what_the_figures_are_and_a_complement_is_not_its_level():
    percent = STANDARD.summary(100 * pp.shares("awards"))
    assert cells(percent, labels={}).columns.tolist() == ["Percentage (95% interval)"]
    mixed = STANDARD.summary(SCORE, 1 - pp.share("awards", "No"), SCORE.where("stype", "H"))
    assert cells(mixed, labels={"api00": "Score"}).index.get_level_values(0).tolist() == [
        "Score, mean",
        "1 - share(awards, 'No'), proportion",
        "Score, stype = 'H', mean",
    ]


@pytest.mark.parametrize(
    ("formula", "family", "heading"),
    [
        ("won ~ 0 + stype", "binomial", "Exponential of coefficient"),
        ("log(enroll) ~ stype", "gaussian", "Exponential of coefficient"),
        ("won ~ stype", "poisson", "Ratio of means"),
        ("api_stu ~ stype + offset(log(enroll))", "poisson", "Rate ratio"),
    ],
)
def test_only_a_ratio_is_headed_as_one(formula, family, heading):
    table = STANDARD.summary(pp.exp(pp.regression(formula, family)))
    assert cells(table, labels={}).columns.tolist() == [f"{heading} (95% interval)"]


def test_labelled_statistics_can_go_across_and_renamed_ones_are_refused():
    table = STANDARD.summary(SCORE, pp.mean("api99"), by="stype")
    shown = cells(table, across="statistic", labels={"api00": "Now", "api99": "Before"})
    assert [heading.split(":")[0] for heading in shown] == ["Now", "Before"]
    with pytest.raises(pp.InputError, match="not been renamed"):
        cells(table.rename(index={"mean(api00)": "Score"}), labels={})


def test_each_labelled_row_says_what_it_is():
    def rows(*statistics, **options):
        return cells(STANDARD.summary(*statistics, **options), labels={}).index.tolist()

    assert rows(pp.share("won", True)) == [("won", "")]
    assert rows(pp.shares("won")) == [("won", "False"), ("won", "True")]
    assert rows(pp.share("won", [True, False])) == [("won", "True or False")]
    assert rows(SCORE, SCORE.overall(), by="won")[1] == ("False", "api00, all groups together", "")
    assert rows(pp.regression("api00 ~ factor(meals > 50)"))[-1] == ("factor(meals > 50)", "True")
    models = (pp.regression(f"{y} ~ stype") for y in ("api00", "api99"))
    assert rows(*models).count(("stype", "E")) == 2


def test_an_n_goes_into_the_heading_only_if_it_serves_every_row():
    stack = [STANDARD.summary(SCORE, extras="n"), STANDARD.summary(SCORE.where("stype", "H"))]
    assert cells(stack, labels={}).columns.tolist() == ["n", "Mean (95% interval)"]


def test_a_two_way_table_has_its_margins():
    table = STANDARD.summary(pp.count(), by=["stype", "awards"], total="margins")
    expected = pd.crosstab(ROWS["stype"], ROWS["awards"], ROWS["pw"], aggfunc="sum", margins=True)
    np.testing.assert_allclose(table["value"], expected.to_numpy().ravel(), rtol=1e-6)
    assert cells(table, across="awards").columns.tolist() == ["No", "Yes", "Total"]


def test_footnotes_are_for_the_reader_and_a_users_own_note_stays():
    sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", weights="pw")
    table = pp.PolyaPosterior(sample, draws=200, rng=1).summary(pp.total("enroll"), by="stype")
    assert "guarded" in " ".join(table["note"]) and "papers'" in " ".join(table.attrs["notes"])
    table.loc["E", "note"] = "Checked by hand."
    notes = " ".join(pp.format_table(table).notes)
    assert "Checked by hand." in notes and "2008" in notes
    assert not any(word in notes for word in ("guarded", "papers'", "interval=", "pp."))


def test_the_rows_left_out_of_a_standardised_estimate_are_all_counted():
    rows = ROWS.assign(y=ROWS["api00"].mask(np.arange(200) % 10 == 0))
    adjusted = sum(pp.mean("y").where("stype", kind) / 3 for kind in "EHM")
    table = pp.DesignBased(pp.Sample(rows, missing="drop")).summary(adjusted)
    assert "at most 20 from any one estimate" in repr(pp.format_table(table))
    rows["x"] = ROWS["api99"].mask(np.arange(200) % 40 == 1)
    table = pp.DesignBased(pp.Sample(rows, missing="drop")).summary(pp.mean("y") + pp.mean("x"))
    assert "no 'x' are left out: at most 5 " in repr(pp.format_table(table))


@pytest.mark.parametrize(
    ("figures", "digits", "text"),
    [
        ((71.49999999999999, 60, 80), 0, "72 (60 to 80)"),
        ((0.125, -0.125, 2.675), 2, "0.13 (-0.13 to 2.68)"),
        ((0.214, 0.004, 30), None, "0.21 (0.00 to 30.00)"),
        ((0.2, -25, 25), None, "0.2 (-25.0 to 25.0)"),
        ((1250, -0.001, 1349), -2, "1,300 (0 to 1,300)"),
    ],
)
def test_rounding(figures, digits, text):
    table = pd.DataFrame([figures], ["x"], ["value", "lower", "upper"]).assign(se=1.0)
    assert cells(table, digits=digits, notes=False).iloc[0, 0] == text


def test_in_excel_a_figure_is_a_number_and_a_label_is_not():
    table = STANDARD.summary(pp.total("enroll").named("2016\ufffe"), SCORE.named("7"), extras="n")
    pp.format_table(table, cell="{value}", digits=1).to_excel(file := io.BytesIO())
    first, second = list(openpyxl.load_workbook(file).active.values)[1:3]
    assert first == ("2016 ", 200, pytest.approx(ROWS["enroll"] @ ROWS["pw"], rel=1e-6))
    assert second[0] == "7"


def test_exports_ignore_pandas_options():
    table = pp.format_table(STANDARD.summary(SCORE, by="stype"), title="a\r\nb")
    before = table.to_html(), table.to_latex(), repr(table)
    with pd.option_context("styler.render.max_elements", 2, "display.max_colwidth", 4):
        assert (table.to_html(), table.to_latex(), repr(table)) == before
    assert r"\caption{a  b}" in before[1]


def test_a_list_of_levels_and_a_sum_of_their_shares_are_one_share():
    nchs = pp.DesignBased(pp.Sample(ROWS[::10], weights="pw"), share_interval="nchs")
    merged = nchs.sample.assign(older=lambda rows: rows["stype"] != "E")
    expected = pp.DesignBased(merged, share_interval="nchs").summary(pp.share("older", True))
    table = nchs.summary(
        pp.share("stype", ["H", "M"]), pp.share("stype", "H") + pp.share("stype", "M")
    )
    np.testing.assert_allclose(table[["value", "upper"]], expected[["value", "upper"]].iloc[[0, 0]])
    assert cells(table, suppress="nchs")["Estimate"].tolist() == ["*", "*"]


def test_rows_of_a_named_statistic_differ_under_arithmetic():
    assert STANDARD.summary(100 * pp.shares("stype").named("type")).index.is_unique


def test_a_counts_design_effect_is_rs():
    sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", weights="pw")
    found = pp.DesignBased(sample).summary(pp.count(), by="stype", extras="deff")["deff"]
    # svytotal(~stype, design, deff = "replace")
    assert found.tolist() == pytest.approx([51.30556, 1.72527, 1.15190], rel=1e-4)


def test_tables_that_release_04_pickled_open():
    pytest.importorskip("numpy._core", reason="The pickle was made with NumPy 2.")
    stored = pickle.loads((Path(__file__).parents[1] / "released" / "0.4.pickle").read_bytes())
    table = pd.DataFrame(stored["figures"], stored["index"])
    table.attrs = stored["attrs"]
    assert cells(table[::-1], suppress=60, notes=False).iloc[:, 0].eq("*").tolist() == [True, False]
    assert pp.pool([table, table])["value"].tolist() == stored["figures"]["value"]
    assert pp.pool([stored["estimate"]] * 2).value == stored["estimate"].value
    assert stored["test"].df == 2


TABLE = STANDARD.summary(SCORE, by="stype")
test_it_is_refused = refusals(
    (lambda: cells(TABLE, labels={"api": "Score"}), pp.InputError, "labels has 'api'"),
    (lambda: cells(TABLE, labels=["api00"]), pp.InputTypeError, "give a mapping"),
    (lambda: cells({"a": TABLE, "b": odds("won ~ 1")}), pp.InputError, "side by side"),
    (lambda: cells(TABLE, digits=10**12), pp.InputError, "at most 300"),
    (lambda: cells(TABLE.rename_axis(["statistic"] * 2)), pp.InputError, "rename_axis"),
    (lambda: pp.share("stype", []), pp.InputTypeError, "or a list of them"),
    (lambda: STANDARD.summary(SCORE, by="stype", total="all"), pp.InputError, "margins"),
    (
        lambda: pp.format_table(TABLE, title="x" * 40_000).to_excel(io.BytesIO()),
        pp.SizeError,
        "Excel holds 32,767",
    ),
)


def test_only_a_statistic_of_its_own_groups_rows_has_a_design_effect():
    custom = pp.statistic(lambda data, weights: np.average(data["y"], weights=weights))
    found = SMALL_FILES[0].summary(Y, custom, Y - Y.overall(), by="g", extras="deff")["deff"]
    np.testing.assert_allclose(found, [29 / 30 * 60 / 59, np.nan, np.nan] * 2)
