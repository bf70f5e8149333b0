"""A table that has been laid out as text, and its forms in HTML, LaTeX and Excel."""

from __future__ import annotations

import html
import itertools
import os
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..errors import SizeError

NESTED = "Characteristic", "Level"
"""The last two labels of a table whose rows go by variable and level."""

_INDENT = "\N{EM SPACE}"

_MOST_IN_EXCEL = {"rows": 2**20, "columns": 2**14, "characters in a cell": 2**15 - 1}

_GREEK = "alpha beta gamma delta epsilon eta theta kappa mu pi rho sigma tau phi chi omega"

_LATEX = str.maketrans(
    {
        **{sign: f"\\{sign}" for sign in "&%$#_{}"},
        **{sign: f"{{{sign}}}" for sign in "[]*"},  # After a row's end they would be its options.
        **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
        **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
        **{"≤": r"$\leq$", "≥": r"$\geq$", "≠": r"$\neq$", "\N{MINUS SIGN}": "$-$", "†": r"\dag{}"},
        **{'"': "''", "`": r"\textasciigrave{}", "\N{MULTIPLICATION SIGN}": r"$\times$"},
        **{_INDENT: r"\quad "},
        **{unicodedata.lookup(f"GREEK SMALL LETTER {a}"): f"$\\{a}$" for a in _GREEK.split()},
        **{"\N{GREEK SMALL LETTER LAMDA}": r"$\lambda$", "Δ": r"$\Delta$", "Σ": r"$\Sigma$"},
    }
)

_CONTROLS = re.compile("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]")
"""Line ends, and other characters that some format cannot hold. Each becomes a space."""

_RULE = "border-bottom: 1px solid;"


def _plain(text: str) -> str:
    return _CONTROLS.sub(" ", text)


def _html(text: str) -> str:
    return html.escape(_plain(text)).encode("ascii", "xmlcharrefreplace").decode()


def _latex(text: str) -> str:
    """A hyphen before a number is a minus sign."""
    return re.sub(r"(?<![\w)-])-(?=\d)", "$-$", _plain(text).translate(_LATEX))


class Marked(NamedTuple):
    """Some text, and the marks of the footnotes that bear on it."""

    text: str
    marks: Sequence[str] = ()

    def written(self, escape: Callable[[str], str], pattern: str) -> str:
        marks = pattern.format(escape(",".join(self.marks))) if self.marks else ""
        return escape(self.text) + marks


class _Grid(NamedTuple):
    spans: list[tuple[str, int]]
    """Each spanning heading, with the number of columns under it."""
    headings: list[str]
    lines: list[list[str]]
    left: int
    """How many of the columns are labels."""

    @property
    def top(self) -> list[str]:
        """The spanning headings, each over its first column."""
        return [text for span, width in self.spans for text in (span, *[""] * (width - 1))]


def _saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with open(path, "w", encoding="utf-8") as file:
            file.write(text)
    return text


class FormattedTable:
    """A table for a paper, from `format_table`. It prints, and shows itself in a notebook."""

    _is_nested = False

    def __init__(
        self,
        labels: pd.DataFrame,
        cells: Mapping[Any, list[Marked]],
        footnotes: Sequence[Marked],
        title: str | None,
        is_nested: bool = False,
    ) -> None:
        """The keys of ``cells`` are headings, or pairs of a spanning heading and a heading."""
        self._is_nested = is_nested
        self._labels, self._cells, self._footnotes, self._title = labels, cells, footnotes, title

    @property
    def notes(self) -> tuple[str, ...]:
        """The footnotes, each after its mark."""
        return tuple(self._notes(str, "[{}] "))

    def _notes(self, escape: Callable[[str], str], pattern: str) -> list[str]:
        return [
            note._replace(text="").written(escape, pattern) + escape(note.text)
            for note in self._footnotes
        ]

    def _grid(self, escape: Callable[[str], str], pattern: str) -> _Grid:
        """A label that repeats the row above is left blank. A variable heads its levels."""
        labels, lines = self._labels, []
        repeats = labels.eq(labels.shift()).cummin(axis=1)
        repeats.iloc[:, -1] = False
        if self._is_nested:
            repeats.iloc[:, -2] &= labels.iloc[:, -1] != ""
        for row, *cells in zip(labels.mask(repeats, "").to_numpy().tolist(), *self._cells.values()):
            if self._is_nested and (level := row.pop()):
                if row[-1]:
                    lines.append([*map(escape, row), *[""] * len(cells)])
                row = [*[""] * (len(row) - 1), _INDENT + level]
            lines.append([*map(escape, row), *(cell.written(escape, pattern) for cell in cells)])
        left = list(labels.columns[:-1] if self._is_nested else labels.columns)
        pairs = [key if isinstance(key, tuple) else (Marked(""), key) for key in self._cells]
        spans = [""] * len(left) + [span.written(escape, pattern) for span, _ in pairs]
        runs = [(span, len(list(run))) for span, run in itertools.groupby(spans)]
        headings = [escape(name) for name in (*left, *(name for _, name in pairs))]
        return _Grid(runs if any(spans) else [], headings, lines, len(left))

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, without the footnotes' letters. ``attrs["notes"]`` has the notes."""
        labels = self._labels
        index = pd.MultiIndex.from_frame(labels) if labels.shape[1] > 1 else labels.iloc[:, 0]
        names = [(key[0].text, key[1]) if isinstance(key, tuple) else key for key in self._cells]
        cells = [[cell.text for cell in column] for column in self._cells.values()]
        frame = pd.DataFrame(dict(zip(names, cells)), index)
        frame.attrs["notes"] = self.notes
        return frame

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table and its notes as HTML, which is also written to any ``path``."""
        grid = self._grid(_html, "<sup>{}</sup>")

        def line(tag: str, texts: Sequence[str], style: str = "") -> str:
            sides = ["left"] * grid.left + ["right"] * (len(texts) - grid.left)
            style += "padding: 0.2em 0.6em; white-space: nowrap; text-align:"
            each = (f'<{tag} style="{style} {at}">{text}</{tag}>' for text, at in zip(texts, sides))
            return f"<tr>{''.join(each)}</tr>"

        spans = "".join(
            f'<th colspan="{width}" style="{_RULE if span else ""} text-align: center">{span}</th>'
            for span, width in grid.spans
        )
        caption = '<caption style="text-align: left; font-weight: bold; padding: 0.3em 0">'
        table = [
            '<table style="border-collapse: collapse; border-block: 2px solid">',
            f"{caption}{_html(self._title)}</caption>" if self._title else "",
            f"<thead>{spans and f'<tr>{spans}</tr>'}{line('th', grid.headings, _RULE)}</thead>",
            *(line("td", texts) for texts in grid.lines),
            "</table>",
        ]
        notes = "<br/>\n".join(self._notes(_html, "<sup>{}</sup> "))
        # These classes keep a notebook from reading text between dollar signs as mathematics.
        start = '<div class="tex2jax_ignore mathjax_ignore">'
        lines = [start, *table, f'<p style="font-size: 85%">{notes}</p>', "</div>", ""]
        return _saved("\n".join(lines), path)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """A ``table`` environment with its notes, which is also written to any ``path``.

        It needs the packages booktabs and graphicx. A table that is wider than the page is shrunk.
        """
        grid = self._grid(_latex, r"\textsuperscript{{{}}}")
        spans = [rf"\multicolumn{{{width}}}{{c}}{{{span}}}" for span, width in grid.spans]
        ends = itertools.pairwise(itertools.accumulate(width for _, width in grid.spans))
        rules = [rf"\cmidrule(lr){{{before + 1}-{last}}}" for before, last in ends]
        lines = [
            r"\begin{table}[htbp]",
            *([rf"\caption{{{_latex(self._title)}}}", r"\smallskip"] if self._title else []),
            r"\noindent\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * grid.left}{'r' * len(self._cells)}}}",
            r"\toprule",
            *([" & ".join(spans) + r" \\", " ".join(rules)] if spans else []),
            " & ".join(grid.headings) + r" \\",
            r"\midrule",
            *(" & ".join(texts) + r" \\" for texts in grid.lines),
            r"\bottomrule",
            r"\end{tabular}}",
            r"\par\smallskip\footnotesize\raggedright",
            *(rf"{note}\par" for note in self._notes(_latex, r"\textsuperscript{{{}}} ")),
            r"\end{table}",
        ]
        return _saved("\n".join(lines) + "\n", path)

    def to_excel(self, path: Any) -> None:
        """Write a workbook of one sheet. A cell of one figure is a number, and any other text."""
        try:
            import openpyxl  # type: ignore[import-untyped]
        except ModuleNotFoundError as error:
            raise ModuleNotFoundError("This export needs openpyxl: pip install openpyxl") from error
        grid, book = self._grid(_plain, " [{}]"), openpyxl.Workbook()
        heads = [
            row for row in (self._title and [_plain(self._title)], grid.top, grid.headings) if row
        ]
        rows = [*heads, *grid.lines, [], *([note] for note in self._notes(_plain, "[{}] "))]
        sizes = len(rows), len(grid.headings), max(len(text) for row in rows for text in row)
        for size, (what, most) in zip(sizes, _MOST_IN_EXCEL.items()):
            if size > most:
                raise SizeError(f"This table has {size:,} {what}, and Excel holds {most:,}.")
        for number, row in enumerate(rows, 1):
            for column, text in enumerate(row, 1):
                cell = book.active.cell(number, column, text)
                cell.data_type, cell.number_format = "s", "@"
                cell.font = openpyxl.styles.Font(bold=number <= len(heads))
                figure = re.fullmatch(r"-?\d[\d,]*(\.\d+)?", text)
                if figure and column > grid.left and number > len(heads):
                    cell.value = float(text.replace(",", ""))
                    cell.number_format = "#,##0" + re.sub(r"\d", "0", figure[1] or "")
        for column, texts in enumerate(zip(grid.headings, *grid.lines), 1):
            letter = openpyxl.utils.get_column_letter(column)
            book.active.column_dimensions[letter].width = min(max(map(len, texts)) + 2, 255)
        book.save(path)

    def __repr__(self) -> str:
        grid = self._grid(str, " [{}]")
        rows = [*([grid.top] if grid.spans else []), grid.headings, *grid.lines]
        widths = [max(map(len, texts)) for texts in zip(*rows)]
        pads = [str.ljust if self._is_nested else str.rjust] * grid.left + [str.rjust] * len(widths)
        lines = [" ".join(pad(text, n) for pad, text, n in zip(pads, row, widths)) for row in rows]
        return "\n".join([*filter(None, [self._title]), *lines, *self.notes])

    def _repr_html_(self) -> str:
        return self.to_html()
