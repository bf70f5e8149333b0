"""The manual's code runs and prints what the manual shows, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import polyapost_py as pp
from docs import outputs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
PAGES += sorted((ROOT / "course").glob("*.*"))
NUMBER = r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?"
matplotlib.use("Agg")


def words(text):
    return re.sub(NUMBER, "0", text).split()


def as_number(text):
    return float(text.replace(",", ""))


def assert_same_output(shown, fresh):
    """Draws may differ between processors, so a number may move by its Monte Carlo error.

    That is taken as a tenth of the gap to the nearest other number on its line, as between two
    limits, and at most 1% of the number itself; besides its rounding. A lone digit, such as a
    draw from an urn, may not move at all.
    """
    assert words(shown) == words(fresh)
    shown, fresh = (re.sub(r"\(ESS .*\)", "", text) for text in (shown, fresh))  # Those are noise.
    for old_line, new_line in zip(shown.splitlines(), fresh.splitlines()):
        olds, news = re.findall(NUMBER, old_line), re.findall(NUMBER, new_line)
        for old, new in zip(olds, news):
            a = as_number(old)
            gaps = [abs(a - as_number(other)) for other in olds if other != old]
            allowed = min([0.01 * abs(a), *(0.1 * gap for gap in gaps)])
            rounding = 0 if len(old) == 1 else 2 * 0.1 ** len(old.partition(".")[2])
            assert abs(a - as_number(new)) <= allowed + rounding, (old_line, new_line)


NEEDS = {"docs/guide/publishing.md": pytest.mark.dev("pyarrow")}


@pytest.mark.parametrize("page", [pytest.param(p, marks=NEEDS.get(p, ())) for p in outputs.PAGES])
def test_the_code_prints_what_the_page_shows(page):
    shown = (ROOT / page).read_text(encoding="utf-8")
    assert "```text" in shown
    assert_same_output(shown, outputs.refreshed(ROOT / page))


@pytest.mark.polyapost
def test_the_comparison_with_r_gives_the_verdicts_that_the_page_shows():
    """Its figures are Monte Carlo errors and nothing else, so another processor gives others."""
    page = ROOT / outputs.NEEDS_R
    assert words(page.read_text(encoding="utf-8")) == words(outputs.refreshed(page))


@pytest.mark.parametrize(
    "stale", ["from 700.00 to 620.00", "from 640.84 to 688.00", "between 640.84 to 682.47"]
)
def test_a_stale_figure_or_word_would_be_noticed(stale):
    assert_same_output("from 640.84 to 682.47", "from 641.20 to 682.01")
    with pytest.raises(AssertionError):
        assert_same_output("from 640.84 to 682.47", stale)


def test_other_draws_from_an_urn_would_be_noticed():
    with pytest.raises(AssertionError):
        assert_same_output("[0 1 0 1]", "[0 1 1 1]")


@pytest.mark.filterwarnings("ignore::polyapost_py.SurveyWarning")
@pytest.mark.parametrize(
    ("release", "printed"),
    [
        ("0.1", "mean(api00): truly 665"),
        ("0.2", "design used: 123.5"),
        ("0.3", "% obese, adjusted"),
        ("0.4", "NCHS's standard for proportions"),
    ],
)
def test_the_examples_of_each_release_run_unchanged(release, printed, capsys):
    exec((ROOT / "tests" / "released" / f"{release}.txt").read_text(encoding="utf-8"), {})
    pyplot.close("all")
    assert printed in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    """`make docs` checks the anchors too."""
    for target in re.findall(r"\]\(([\w./-]+)#?[\w.-]*\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text() for page in (ROOT / "docs" / "reference").glob("*.md"))
    assert set(pp.__all__) <= set(re.findall(r"^\.\. auto\w+:: polyapost_py\.(\w+)$", text, re.M))


def test_the_demo_agrees_with_the_standard_answers(capsys):
    """Whether one interval holds the truth is luck. That the methods agree is not."""
    runpy.run_path(str(ROOT / "examples" / "demo.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.findall(r"true value +([\d.]+)", printed) == ["664.71", "664.71", "667.00"]
    rows = [list(map(float, row)) for row in re.findall(r"(\S+)  \((\S+) to (\S+)\)", printed)]
    assert len(rows) == 14
    assert all(lower < value < upper for value, lower, upper in rows)
    for (value, lower, upper), polya in zip(rows[2::3], rows[3::3]):
        assert abs(polya[0] - value) < 0.1 * (upper - lower)
        assert 0.8 < (polya[2] - polya[1]) / (upper - lower) < 1.5
