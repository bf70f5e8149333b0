"""Sphinx's settings: ``make docs``.

The source is the whole repository, so the links that work there work on the site too.
"""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import polyapost_py

project, release = "polyapost_py", polyapost_py.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "course/*"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The notebooks hold their own outputs.

default_role = "py:obj"  # A name in backticks becomes a link.
add_module_names = False
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # The docstrings give the types, in words.
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = project
html_static_path, html_css_files = ["theme"], ["style.css"]
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"

_TUTORIALS = [f"docs/tutorials/{name}" for name in ("real-survey", "checking")]
_LESSONS = sorted(f"course/{x.stem}" for x in Path(__file__).parents[1].glob("course/[1-9]*.ipynb"))
_TASKS = "tables", "facts", "weighting", "publishing", "models", "missing", "draws"
_GUIDE = [f"docs/guide/{name}" for name in _TASKS]
_REFERENCE = [f"docs/reference/{name}" for name in ("surveys", "estimators", "r", "tools")]
_METHODS = "estimators", "posterior", "design-error", "warnings", "sampler", "sources"
_CONTENTS = {
    "The course": ["course/README", *_LESSONS, "course/solutions", "docs/glossary"],
    "Tutorials": _TUTORIALS,
    "Guide": _GUIDE,
    "Methods": [f"docs/{name}" for name in _METHODS],
    "R": ["docs/from-r", "docs/checking-against-r", "docs/r-values", "docs/departures"],
    "Evidence": [
        "docs/agreement",
        "docs/coverage",
        "docs/scoreboard",
        "docs/benchmarks",
        "docs/replications",
    ],
    "Reference": _REFERENCE,
    "The project": ["docs/installing", "docs/upgrading", "docs/architecture", "CONTRIBUTING"],
}


def _add_contents(_: Any, name: str, source: list[str]) -> None:
    """The sidebar hangs from the README, which cannot hold Sphinx's markup itself."""
    if name == root_doc:
        for caption, pages in _CONTENTS.items():
            lines = "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"
            source[0] += "\n" + "\n".join(lines) + "\n"


def _write_formula(writer: Any, node: Any) -> None:
    """Browsers typeset MathML themselves, so no script or font is loaded."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def _add_front_page(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
    app.connect("source-read", _add_contents)
    app.connect("build-finished", _add_front_page)
