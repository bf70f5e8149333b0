"""A table that has been laid out as text, and its forms in HTML, LaTeX and Excel.

Pandas' Styler and openpyxl do the rendering. Here the users' text is only kept from being markup.
"""

from __future__ import annotations

import html
import importlib
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd

_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "eta",
    "theta",
    "kappa",
    "mu",
    "pi",
    "rho",
    "sigma",
    "tau",
    "phi",
    "chi",
    "omega",
]

_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # After a row's end they would be its options.
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
        **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " "},
        **{"≤": r"$\leq$", "≥": r"$\geq$", "≠": r"$\neq$", "\N{MINUS SIGN}": "$-$", "†": r"\dag{}"},
        **{'"': "''", "`": r"\textasciigrave{}"},
        **{unicodedata.lookup(f"GREEK SMALL LETTER {name}"): f"$\\{name}$" for name in _GREEK},
        **{"\N{GREEK SMALL LETTER LAMDA}": r"$\lambda$", "Δ": r"$\Delta$", "Σ": r"$\Sigma$"},
    }
)

_CSS = [
    {"selector": "", "props": "border-collapse: collapse; border-block: 2px solid"},
    {"selector": "thead", "props": "border-bottom: 1px solid"},
    {"selector": "th, td", "props": "padding: 0.2em 0.6em; text-align: right; white-space: nowrap"},
    {"selector": "caption", "props": "text-align: left; font-weight: bold; padding: 0.3em 0"},
]


def _require(library: str) -> Any:
    try:
        return importlib.import_module(library)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"This export needs {library}: pip install {library}") from error


def _latex(text: str) -> str:
    """A hyphen before a number is a minus sign."""
    return re.sub(r"(?<![\w)-])-(?=\d)", "$-$", text.translate(_LATEX))


class Marked(NamedTuple):
    """Some text, and the marks of the footnotes that bear on it."""

    text: str
    marks: Sequence[str] = ()

    def written(self, escape: Callable[[str], str], pattern: str) -> str:
        marks = pattern.format(escape(",".join(self.marks))) if self.marks else ""
        return escape(self.text) + marks


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with open(path, "w", encoding="utf-8") as file:
            file.write(text)
    return text


class FormattedTable:
    """A table for a paper, from `format_table`. It prints, and shows itself in a notebook."""

    def __init__(
        self,
        labels: pd.DataFrame,
        cells: dict[str, list[Marked]],
        footnotes: Sequence[Marked],
        title: str | None,
    ) -> None:
        self._labels, self._cells, self._footnotes, self._title = labels, cells, footnotes, title

    @property
    def notes(self) -> tuple[str, ...]:
        """The footnotes, each after its mark."""
        return tuple(self._notes(str, "[{}] "))

    def _notes(self, escape: Callable[[str], str], pattern: str) -> list[str]:
        return [
            own._replace(text="").written(escape, pattern) + escape(own.text)
            for own in self._footnotes
        ]

    def _grid(self, escape: Callable[[str], str], pattern: str) -> pd.DataFrame:
        """The labels are its first columns. One that repeats the row above is left blank."""
        labels = self._labels
        repeats = labels.eq(labels.shift()).cummin(axis=1)
        repeats.iloc[:, -1] = False
        columns = [own.map(escape) for _, own in labels.mask(repeats, "").items()]
        cells = ([cell.written(escape, pattern) for cell in own] for own in self._cells.values())
        grid = pd.DataFrame(zip(*columns, *cells), dtype=object)
        return grid.set_axis([escape(name) for name in (*labels.columns, *self._cells)], axis=1)

    def _styler(self, grid: pd.DataFrame) -> Any:
        _require("jinja2")
        # Styler needs its columns' names to differ.
        numbered = grid.set_axis(range(grid.shape[1]), axis=1)
        styler = numbered.style.hide(axis="index").format(str, escape=None)
        return styler.format_index(list(grid.columns).__getitem__, axis="columns", escape=None)

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, without the footnotes' letters. ``attrs["notes"]`` has the notes."""
        labels = self._labels
        index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else labels.iloc[:, 0]
        cells = {name: [cell.text for cell in own] for name, own in self._cells.items()}
        frame = pd.DataFrame(cells, index)
        frame.attrs["notes"] = self.notes
        return frame

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table and its notes as HTML, which is also written to any ``path``."""

        def escape(text: str) -> str:
            return html.escape(text).encode("ascii", "xmlcharrefreplace").decode()

        left = ", ".join(f".col{k}" for k in range(self._labels.shape[1]))
        styler = self._styler(self._grid(escape, "<sup>{}</sup>"))
        styler.set_table_styles([*_CSS, {"selector": left, "props": "text-align: left"}])
        table = styler.to_html(caption=self._title and escape(self._title), max_rows=10**9)
        notes = "<br/>\n".join(self._notes(escape, "<sup>{}</sup> "))
        # These classes keep a notebook from reading text between dollar signs as mathematics.
        start = '<div class="tex2jax_ignore mathjax_ignore">'
        return _saved(f'{start}\n{table}<p style="font-size: 85%">{notes}</p>\n</div>\n', path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """A ``table`` environment with its notes, which is also written to any ``path``.

        It needs the packages booktabs and graphicx. A table that is wider than the page is shrunk.
        """
        styler = self._styler(self._grid(_latex, r"\textsuperscript{{{}}}"))
        columns = "l" * self._labels.shape[1] + "r" * len(self._cells)
        tabular = styler.to_latex(column_format=columns, hrules=True).strip()
        lines = [
            r"\begin{table}[htbp]",
            *([rf"\caption{{{_latex(self._title)}}}", r"\smallskip"] if self._title else []),
            r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            tabular + "}",
            r"\par\smallskip\footnotesize\raggedright",
            *(rf"{note}\par" for note in self._notes(_latex, r"\textsuperscript{{{}}} ")),
            r"\end{table}",
        ]
        return _saved("\n".join(lines) + "\n", path)

    def to_excel(self, path: Any) -> None:
        """Write a workbook of one sheet. Every cell is text, and none is a formula."""
        openpyxl = _require("openpyxl")

        def escape(text: str) -> str:
            return str(openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", text))

        grid, book = self._grid(escape, " [{}]"), openpyxl.Workbook()
        sheet, heads = book.active, [[escape(self._title)]] if self._title else []
        heads.append(list(grid.columns))
        notes = [[note] for note in self._notes(escape, "[{}] ")]
        for number, row in enumerate([*heads, *grid.to_numpy().tolist(), [], *notes], 1):
            for column, text in enumerate(row, 1):
                cell = sheet.cell(number, column, text)
                cell.data_type, cell.number_format = "s", "@"
                cell.font = openpyxl.styles.Font(bold=number <= len(heads))
        for column, (name, texts) in enumerate(grid.items(), 1):
            width = max(map(len, [str(name), *texts])) + 2
            sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
        book.save(path)

    def __repr__(self) -> str:
        table = self._grid(str, " [{}]").to_string(index=False)
        return "\n".join([*filter(None, [self._title]), table, *self.notes])

    def _repr_html_(self) -> str:
        try:
            return self.to_html()
        except ModuleNotFoundError:
            return f"<pre>{html.escape(repr(self))}</pre>"
