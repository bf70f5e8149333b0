"""A paper's first table, the layout of any table, its exports, and the rules of reliability."""

import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import polyapost_py as pp

from ..refusals import refusals
from .small_tables import SMALL, SMALL_FILES, SMALL_TABLE, SMALL_TABLES, Y

pytestmark = pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
PEOPLE = pp.datasets.nhanes()
PEOPLE["sex"] = PEOPLE["riagendr"].map({1: "men", 2: "women"})
PEOPLE["obese"] = (PEOPLE["bmxbmi"] >= 30).where(PEOPLE["bmxbmi"].notna())
DESIGN = {"strata": "sdmvstra", "clusters": "sdmvpsu", "weights": "wtmec2yr"}
ADULTS = pp.Sample(PEOPLE, **DESIGN, missing="drop").where("ridageyr", at_least=20)
ROWS = PEOPLE[(PEOPLE["ridageyr"] >= 20) & (PEOPLE["wtmec2yr"] > 0)]
NCHS, OBESE = pp.DesignBased(ADULTS, share_interval="nchs"), 100 * pp.share("obese", True)


def by_hand(p, se, n, df):
    """The standard's interval, in its form with quantiles of F."""
    size = min(n, p * (1 - p) / se**2 * (stats.t.ppf(0.975, n - 1) / stats.t.ppf(0.975, df)) ** 2)
    x = size * p
    low, high = (
        stats.f.ppf(0.025, 2 * x, 2 * (size - x + 1)),
        stats.f.ppf(0.975, 2 * (x + 1), 2 * (size - x)),
    )
    return x * low / (size - x + 1 + x * low), (x + 1) * high / (size - x + (x + 1) * high)


def standardised(share):
    """To the United States in 2000, as NCHS does."""
    bands = {(20, 40): 0.3966, (40, 60): 0.3718, (60, 200): 0.2316}
    return sum(w * share.where("ridageyr", at_least=a, below=b) for (a, b), w in bands.items())


def test_obesity_is_that_of_nchs_data_brief_288():
    crude, adjusted = (
        NCHS.summary(share)["value"].iloc[0] for share in (OBESE, standardised(OBESE))
    )
    assert round(crude, 1) == 39.8
    men = NCHS.summary(OBESE, standardised(OBESE), by="sex").loc["men", "value"]
    assert men.round(1).tolist() == [38.0, 37.9]
    assert adjusted < crude


def test_nchs_intervals_by_hand():
    extreme = 1 - pp.cdf("bmxbmi", 45)
    table = NCHS.summary(100 * extreme, by="ridreth3", extras=["n", "df"])
    effective = table["value"] * (100 - table["value"]) / table["se"] ** 2
    assert (effective > table["n"]).any() and (effective < table["n"]).any()
    for _, row in table[table["value"] > 1e-9].iterrows():
        expected = by_hand(row["value"] / 100, row["se"] / 100, row["n"], row["df"])
        assert (row["lower"] / 100, row["upper"] / 100) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("events", "n", "clusters", "shown"),
    [
        (100, 200, 200, "plain"),
        (1, 29, 29, "*"),  # Too few, though its interval is under 0.30 wide.
        (20, 40, 40, "*"),  # It is 0.33 wide.
        (5, 100, 100, "*"),  # It is 0.10 wide, which is 193% of it.
        (2, 400, 400, "plain"),  # It is under 0.05 wide, so its relative width does not count.
        (95, 100, 100, "complement"),
        (0, 400, 400, "review"),
        (0, 50, 50, "*"),
        (202, 400, 8, "review"),
        (202, 400, 9, "plain"),
    ],
)
def test_each_branch_of_the_standard(events, n, clusters, shown):
    rows = pd.DataFrame({"y": np.arange(n) < events, "psu": np.arange(n) % clusters})
    summary = pp.DesignBased(pp.Sample(rows, clusters="psu")).summary(100 * pp.share("y", True))
    table = pp.format_table(summary, suppress="nchs")
    cell = table.to_frame().iloc[0, 0]
    assert (cell == "*") == (shown == "*")
    assert cell.endswith("†") == (shown in ("complement", "review"))
    assert shown == "plain" or shown in " ".join(table.notes)


def test_a_count_or_a_cv_hides_or_flags_and_a_hidden_cell_leaks_nothing():
    summary = NCHS.summary(OBESE, by="dmdeduc2", extras=["n", "cv"], null=40)
    frame = pp.format_table(summary, suppress={"n": 30}, flag={"cv": 0.06}).to_frame()
    small, rough = summary["n"] < 30, ~(summary["cv"] <= 0.06)
    assert 0 < small.sum() < (rough | small).sum() < len(summary)
    for name in ("Estimate", "cv", "p"):
        np.testing.assert_array_equal(frame[name] == "*", small)
    np.testing.assert_array_equal(frame["Estimate"].str.endswith("†"), rough & ~small)
    moved = NCHS.summary(OBESE, by="dmdeduc2").iloc[::-1].reset_index()
    np.testing.assert_array_equal(
        pp.format_table(moved, suppress=30).to_frame()["Estimate"] == "*", small[::-1]
    )


def test_groups_go_across():
    summary = NCHS.summary(OBESE.named("obese"), by=["ridreth3", "sex"], total=True)
    frame = pp.format_table(summary, across="sex", digits=1).to_frame()
    assert list(frame.columns) == ["men", "women", "Total"]
    for (race, sex, _), row in summary.iterrows():
        expected = f"{row['value']:.1f} ({row['lower']:.1f} to {row['upper']:.1f})"
        assert frame.loc[(str(race), "obese"), sex] == expected
    with pytest.raises(pp.InputError, match="go by 'ridreth3'"):
        pp.format_table(summary, across="race")


@pytest.mark.parametrize("make", [pp.DesignBased, lambda s: pp.PolyaPosterior(s, draws=100, rng=1)])
def test_the_first_table_is_its_summaries_counts_and_tests(make):
    estimator = make(ADULTS)
    columns = ["bmxbmi", "indfmpir", "obese", "dmdeduc2"]
    table = estimator.describe(columns, "sex", median="indfmpir", categorical="dmdeduc2")
    asked = pp.mean("bmxbmi"), pp.median("indfmpir"), pp.share("obese", True), pp.shares("dmdeduc2")
    expected = estimator.summary(*asked, by="sex", total=True)
    np.testing.assert_array_equal(table[["value", "lower"]], expected[["value", "lower"]])
    for group, rows in [*ROWS.groupby("sex"), ("Total", ROWS)]:
        described = table.loc[group]
        assert described["missing"].tolist()[:4] == rows[columns].isna().sum().tolist()
        levels = [(rows["dmdeduc2"] == k).sum() for k in (1, 2, 3, 4, 5, 9)]
        assert described["count"].tolist() == [
            *rows[columns[:2]].count(),
            rows["obese"].sum(),
            *levels,
        ]
    gap = asked[0].where("sex", "women") - asked[0].where("sex", "men")
    tests = estimator.test(gap), estimator.test(pp.independence("obese", "sex"))
    assert table["p"].iloc[[0, 2]].tolist() == [test.p_value for test in tests]
    frame = pp.format_table(table, digits=1).to_frame()
    assert frame.loc[("obese", "%"), "men"].startswith(f"{100 * expected['value'].iloc[2]:.1f} (")
    assert frame["p"].ne("").tolist() == [True] * 4 + [False] * 5


def test_the_first_table_counts_gaps_under_any_rule_and_doubts_codes():
    standard = pp.DesignBased(pp.Sample(PEOPLE, **DESIGN))
    with pytest.warns(pp.DataWarning, match="Race is averaged.*categorical"):
        table = standard.describe({"bmxbmi": "BMI", "ridreth3": "Race"})
    assert table["missing"].to_dict() == {("BMI", "mean"): 788, ("Race", "mean"): 0}


TEXTS = ["% obese & <b>old</b>", "=1+1", r"[a]_$x$ #1 \end{y} ~^"]


@pytest.fixture(scope="module")
def awkward():
    rows = pd.DataFrame({TEXTS[0]: TEXTS * 5, "y": np.arange(15.0)})
    summary = pp.DesignBased(pp.Sample(rows)).summary(
        [pp.mean("y").named(t) for t in TEXTS], by=TEXTS[0]
    )
    summary.attrs["notes"] = tuple(TEXTS)
    return pp.format_table(summary, across=TEXTS[0], title=TEXTS[1])


def test_text_stays_text_in_html(awkward):
    page = awkward.to_html()
    assert "<b>" not in page and awkward._repr_html_().count("<td") == 12
    assert [html.unescape(page).count(text) for text in TEXTS] == [3, 4, 3]


def test_text_stays_text_in_latex(awkward):
    code = awkward.to_latex()
    assert code.count(r"\% obese \& \textless{}b") == 3
    assert code.count(r"{[}a{]}\_\$x\$ \#1 \textbackslash{}end\{y\}") == 3
    rows = [line for line in code.splitlines() if line.endswith(r"\\")]
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [3] * 4


def test_text_stays_text_in_excel(awkward, tmp_path):
    awkward.to_excel(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    cells = [cell for row in sheet for cell in row if cell.value]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [[cell.value for cell in cells].count(text) for text in TEXTS] == [3, 4, 3]


def test_missing_values_make_one_footnote_and_count_only_in_the_domain():
    strict = pp.DesignBased(pp.Sample(PEOPLE, **DESIGN).where("ridageyr", at_least=20))
    assert not strict.summary(pp.mean("ridageyr"), by="dmdeduc2")["note"].str.contains("miss").any()
    notes = pp.format_table(NCHS.summary(OBESE, by="sex")).notes
    most = ROWS["obese"].isna().groupby(ROWS["sex"]).sum().max()
    assert [note for note in notes if "left out" in note] == [
        f"Sampled units with no 'obese' are left out: at most {most} from any one estimate."
    ]


def test_several_summaries_are_stacked_with_their_own_notes():
    men = pp.DesignBased(ADULTS.where("sex", "men"), share_interval="nchs")
    blocks = [NCHS.summary(OBESE, by="sex"), men.summary(OBESE, by="ridreth3"), NCHS.summary(OBESE)]
    table = pp.format_table(blocks, digits=1, suppress="nchs")
    each = [pp.format_table(block, digits=1, suppress="nchs").to_frame() for block in blocks]
    assert table.to_frame()["Estimate"].tolist() == [
        cell for frame in each for cell in frame["Estimate"]
    ]
    assert table.to_frame().index[[0, 2, -1]].get_level_values(0).tolist() == [
        "sex",
        "ridreth3",
        "All",
    ]
    assert "[b] Results refer to the units where ridageyr >= 20 and sex = 'men'." in repr(table)
    with pytest.warns(pp.DataWarning, match="lost the notes"):
        pp.format_table(pd.concat([blocks[0], blocks[1].rename_axis(["sex", "statistic"])]))


def test_a_changed_first_table_is_right_or_refused():
    first = NCHS.describe(["obese", "bmxbmi"], by="sex")
    bare = pp.format_table(first[["value", "se", "lower", "upper"]], digits=1).to_frame()
    assert bare.loc[("obese", "%"), "Total"].startswith("39.8 (")
    for changed in (first.rename(columns={"p": "P"}), first.rename_axis(index={"variable": "Row"})):
        with pytest.raises(pp.InputError, match="headings="):
            pp.format_table(changed)
    named = pp.format_table(first, headings={"p": "P", "variable": "Row", "n": "N"}).to_frame()
    assert (named.index.names[0], named.columns[0], named.columns[-1]) == ("Row", "N, men", "P")
    renamed = NCHS.summary(OBESE, null=33).rename(columns={"p": "P value"})
    shown = pp.format_table(renamed).to_frame()["P value"].iloc[0]
    assert float(shown) == pytest.approx(renamed["P value"].iloc[0], rel=0.05)


def test_a_p_value_or_a_missing_count_is_shown_once_only_if_it_serves_every_group():
    tables = [NCHS.describe("bmxbmi", by=by) for by in ("sex", "ridreth3")]
    frame = pp.format_table(tables).to_frame()
    assert "p" not in frame and frame["p, sex, men"].iloc[0] == f"{tables[0]['p'].iloc[0]:.3f}"
    groups = pp.format_table(tables[0].drop("Total")).to_frame()
    men = ROWS.loc[ROWS["sex"] == "men", "bmxbmi"]
    assert "p" in groups and groups["missing, men"].iloc[0] == str(men.isna().sum())


def test_a_comparison_is_hidden_if_either_side_is_small():
    mean = pp.mean("bmxbmi")
    summary = NCHS.summary(mean.where("dmdeduc2", 9) - mean.where("dmdeduc2", 5), extras=["n"])
    assert pp.format_table(summary, suppress={"n": 30}).to_frame()["Estimate"].tolist() == ["*"]


def test_the_first_table_keeps_to_the_levels_and_groups_of_its_domain():
    some = pp.DesignBased(ADULTS.where("ridreth3", [1, 2]).where("ridageyr", below=23))
    table = some.describe("ridageyr", by="ridreth3", categorical="ridageyr")
    assert table.index.get_level_values(0).unique().tolist() == [1, 2, "Total"]
    assert table.index.get_level_values(2).unique().tolist() == ["20, %", "21, %", "22, %"]


def test_rows_with_the_same_figures_can_be_left_out_or_moved():
    first = pp.DesignBased(ADULTS.where("sex", "men")).describe(["sex", "obese"], by="ridreth3")
    for table in (first, first.iloc[::-1]):
        frame = pp.format_table(table, digits=0, suppress={"n": 30}).to_frame()
        assert frame.loc[("sex", "men, %"), "Total"] == "100 (100 to 100)"


def test_a_row_with_no_estimate_is_explained():
    shown = pp.format_table(
        SMALL_FILES[0].summary(Y.where("g", "a"), by="g"), digits=1, notes=False
    )
    cells = shown.to_frame().iloc[:, -1]
    assert cells.iloc[0].startswith(f"{SMALL['y'][::2].mean():.1f} (")
    assert f"{cells.iloc[1]} There is no estimate." in repr(shown)


def test_with_every_label_across_one_row_is_left():
    shown = pp.format_table(SMALL_TABLE, ["g", "statistic"], 2, cell="{value}").to_frame()
    assert shown.to_numpy().tolist() == [[f"{SMALL['y'][k::2].mean():.2f}" for k in (0, 1)]]


def test_an_export_is_saved_as_it_is_returned(tmp_path):
    text = pp.format_table(SMALL_TABLE, title="Größe").to_latex(tmp_path / "table.tex")
    assert "Größe" in text and (tmp_path / "table.tex").read_text("utf-8") == text


test_formatting_is_refused = refusals(
    (lambda: pp.format_table(SMALL), pp.InputTypeError, "Give a table from summary"),
    (lambda: pp.format_table(SMALL_TABLE[:0]), pp.InputError, "has no rows"),
    (lambda: pp.format_table(SMALL_TABLE, digits={"z": 1}), pp.InputError, "digits has 'z'"),
    (lambda: pp.format_table(SMALL_TABLE, cell="{mean}"), pp.InputError, "can hold only {value}"),
    (
        lambda: pp.format_table(SMALL_TABLE, cell="{value.mean}"),
        pp.InputError,
        "cell is '{value.mean}'",
    ),
    (
        lambda: pp.format_table([SMALL_TABLE, SMALL_FILES[0].describe(["y"])]),
        pp.InputError,
        "cannot be stacked",
    ),
    (lambda: pp.format_table(SMALL_TABLES, "g"), pp.InputError, "Several rows are labelled"),
    (
        lambda: pp.format_table(SMALL_TABLE, "g", headings={"a": "b"}),
        pp.InputError,
        "would have one heading",
    ),
    (lambda: pp.format_table(SMALL_TABLE, headings={"q": "b"}), pp.InputError, "headings has 'q'"),
    (
        lambda: pp.format_table(SMALL_TABLE, suppress="nchs"),
        pp.InputError,
        "is for shares and percentages",
    ),
    (lambda: pp.format_table(SMALL_TABLE, suppress=True), pp.InputTypeError, "suppress is True"),
    (lambda: pp.format_table(SMALL_TABLE, flag={"cv": 30}), pp.InputError, "for 30% give 0.3"),
    (
        lambda: pp.format_table(pd.concat(SMALL_TABLES), suppress=30),
        pp.InputError,
        "what its rows rest on",
    ),
)
