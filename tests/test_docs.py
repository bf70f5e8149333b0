"""The manual's code runs, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

from docs import make_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
matplotlib.use("Agg")


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/guide.md",
        "docs/from-r.md",
        pytest.param("docs/checking-against-r.md", marks=pytest.mark.polyapost),
    ],
)
def test_python_blocks_run(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)
    assert blocks
    exec("\n".join(blocks), {})
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text(encoding="utf-8")
    ):
        assert (page.parent / target).exists(), target
        if anchor:
            text = (page.parent / target).read_text(encoding="utf-8").lower()
            assert anchor in [
                title.replace(" ", "-") for title in re.findall(r"^#+ (.*)", text, re.M)
            ]


def test_the_reference_is_current():
    assert make_reference.PAGE.read_text(encoding="utf-8") == make_reference.render(), (
        "make reference"
    )


def test_the_intervals_of_the_demo_hold_the_true_values(capsys):
    runpy.run_path(str(ROOT / "examples" / "demo.py"), run_name="__main__")
    sections = capsys.readouterr().out.split("true value")[1:]
    assert [float(section.split()[0]) for section in sections] == [664.7, 664.7, 667.0]
    for section in sections:
        limits = re.findall(r"\(([\d.]+) to ([\d.]+)\)", section)
        assert len(limits) >= 2
        assert all(float(a) < float(section.split()[0]) < float(b) for a, b in limits)


@pytest.mark.dev("nbclient", "ipykernel")
def test_the_tutorial_runs():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples" / "tutorial.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=600).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 4
    assert not any("Warning" in output.get("text", "") for output in outputs)
