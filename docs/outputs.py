"""Run the manual's and the course's code, and write what it prints and draws: ``make outputs``."""

from __future__ import annotations

import base64
import contextlib
import io
import json
import os
import re
import sys
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib import pyplot

from polyapost_py.support.notes import CATALOGUE

from . import notebooks

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "docs" / "figures"
_TASKS = "tables", "facts", "weighting", "models", "missing", "draws", "publishing"
_GUIDE = [f"docs/guide/{name}.md" for name in _TASKS]
PAGES = "README.md", *_GUIDE, "docs/from-r.md", "docs/tutorials/real-survey.md"
NEEDS_R = "docs/tutorials/checking.md"
WARNINGS = ROOT / "docs" / "warnings.md"

_BLOCK = re.compile(
    r"(```python\n((?:(?!```).)*)```\n)(\n```text\n.*?```\n)?(\n!\[Plot[^\n]*\n)*", re.S
)


def _printed(code: str, variables: dict[str, Any]) -> str:
    def show(message: Warning | str, category: type[Warning], *_: object) -> None:
        print(textwrap.fill(f"{category.__name__}: {message}", 96, subsequent_indent="  "))

    wide = pd.option_context("display.width", 120, "display.max_columns", 20)
    with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings(), wide:
        warnings.simplefilter("always", UserWarning)
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        warnings.showwarning = show  # type: ignore[assignment]
        exec(code, variables)
    return "".join(f"{line.rstrip()}\n" for line in out.getvalue().splitlines())


def refreshed(page: Path, save: bool = False) -> str:
    """The page's text with fresh output. Plots are saved only if asked."""
    matplotlib.use("Agg")
    variables: dict[str, Any] = {}
    plots: list[Path] = []

    def with_output(block: re.Match[str]) -> str:
        printed = _printed(block[2], variables)
        text = block[1] + f"\n```text\n{printed}```\n" * bool(printed)
        for number in pyplot.get_fignums():
            plots.append(FIGURES / f"{page.stem}-{len(plots) + 1}.png")
            if save:
                pyplot.figure(number).savefig(plots[-1], dpi=80)
            link = Path(os.path.relpath(plots[-1], page.parent)).as_posix()
            text += f"\n![Plot made by the code above]({link})\n"
        pyplot.close("all")
        return text

    return _BLOCK.sub(with_output, page.read_text(encoding="utf-8"))


def run_cell(cell: dict[str, Any], variables: dict[str, Any], draw: bool = False) -> list[Any]:
    """A notebook cell's outputs: what it prints, and its plots, left blank unless asked for."""
    matplotlib.use("Agg")
    with pyplot.rc_context({"figure.figsize": (6, 3.2)}):
        lines = _printed("".join(cell["source"]), variables).splitlines(keepends=True)
    outputs: list[Any] = (
        [{"name": "stdout", "output_type": "stream", "text": lines}] if lines else []
    )
    for number in pyplot.get_fignums():
        image = io.BytesIO()
        if draw:
            pyplot.figure(number).savefig(image, dpi=80, bbox_inches="tight")
        data = {"image/png": base64.b64encode(image.getvalue()).decode()}
        outputs.append({"data": data, "metadata": {}, "output_type": "display_data"})
    pyplot.close("all")
    return outputs


def _refreshed_notebook(path: Path) -> str:
    notebook, variables = notebooks.read(path), dict[str, Any]()
    for cell in notebooks.cells(notebook):
        cell["outputs"] = run_cell(cell, variables, draw=True)
    return json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"


def warnings_page() -> str:
    """The page on warnings, with its table written from the catalogue of notes."""
    rows = [
        f"| `{entry['class']}` | {entry['when']} |\n"
        for entry in sorted(CATALOGUE.values(), key=lambda entry: entry.get("class", ""))
        if "class" in entry
    ]
    table = "".join(["| Class | When |\n|---|---|\n", *rows])
    return re.sub(r"(?m)(^\|.*\n)+", lambda _: table, WARNINGS.read_text(encoding="utf-8"))


if __name__ == "__main__":
    WARNINGS.write_text(warnings_page(), encoding="utf-8")
    for name in sys.argv[1:] or [*PAGES, *map(str, notebooks.NOTEBOOKS)]:
        path = ROOT / name
        text = _refreshed_notebook(path) if path.suffix == ".ipynb" else refreshed(path, save=True)
        path.write_text(text, encoding="utf-8")
