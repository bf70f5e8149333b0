"""Read one variable of a formula, written in R's way or in Python's, as a Python syntax tree.

R's operators are spelt as Python's of the same precedence. Every name becomes a placeholder, so a
column may be called anything, and is looked up only when the variable meets a sample.
"""

from __future__ import annotations

import ast
import re
from typing import NamedTuple

from ..errors import InputError

_TOKEN = re.compile(
    r"""(?P<text>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
    |`(?P<quoted>[^`]*)`
    |(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?(?![^\W\d]))
    |(?P<member>(?<=[)\]`])\.[^\W\d]\w*)
    |(?P<package>(?:splines|stats|base)::)
    |(?P<name>\.?[^\W\d][\w.]*)
    |(?P<operator>%[^%\s\d()]*%|\*\*|//|&&|\|\||[<>=!]=|\S)""",
    re.VERBOSE,
)

_PYTHON_WORDS = "and", "or", "not", "in"

SPECIAL_OPERATORS = "%in%", "%%", "%/%"
"""Each is written as ``left @ "%in%" @ right``, and told from a product afterwards."""

_SPELT_IN_PYTHON = {
    **{"^": "**", "!": "not", "&": "and", "&&": "and", "|": "or", "||": "or"},
    **{operator: f'@ "{operator}" @' for operator in SPECIAL_OPERATORS},
}


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def tokens_of(text: str) -> list[Token]:
    found = (m for m in _TOKEN.finditer(text) if m.lastgroup != "package")
    return [Token(str(m.lastgroup), m[str(m.lastgroup)], m.start(), m.end()) for m in found]


class Name(NamedTuple):
    """A name as it was written. Between backticks it can only be a column's."""

    text: str
    quoted: bool
    called: bool


class Variable(NamedTuple):
    """One part of a term, such as ``age``, ``log(income)`` or ``factor(race)``."""

    label: str
    tree: ast.expr
    names: dict[str, Name]
    """What each placeholder in the tree stands for."""

    @property
    def meaning(self) -> str:
        """The same for two spellings of it, whatever their spaces, quotes and spare brackets."""
        return re.sub(
            r"Name\(id='(\w+)'", lambda found: repr(self.names[found[1]].text), ast.dump(self.tree)
        )

    def called_in(self, node: ast.expr) -> str:
        """The name of the function that a part of the tree calls; empty if there is none."""
        callee = node.func if isinstance(node, ast.Call) else None
        return self.names[callee.id].text if isinstance(callee, ast.Name) else ""

    @property
    def function(self) -> str:
        """The function that is called last, if there is one."""
        return self.called_in(self.tree)


def _is_number_range(tokens: list[Token]) -> bool:
    kinds = [token.kind for token in tokens]
    return kinds == ["number", "operator", "number"] and tokens[1].text == ":"


def _with_ranges(tokens: list[Token]) -> list[Token]:
    """R's ``1:3`` as ``c(1, 2, 3)``. Any other colon is left for Python to read or to refuse."""
    if any(token.text in "[{" for token in tokens if token.kind == "operator"):
        return tokens
    found: list[Token] = []
    for token, following in zip(tokens, _following(tokens)):
        found.append(token)
        if not _is_number_range(found[-3:]):
            continue
        first, last = (float(end.text.rstrip("L")) for end in found[-3::2])
        before, length = [earlier.text for earlier in found[-5:-3]], 3
        if {"^", "**"} & {*before, following}:  # A power binds more tightly than a colon.
            continue
        if before[-1:] == ["-"]:  # A sign belongs to the first number, as in x %in% -1:3.
            if before[0] not in ("(", ",", "=", "%in%"):
                continue
            first, length = -first, 4
        if first.is_integer() and last.is_integer() and abs(last - first) <= 1000:
            step = 1 if first <= last else -1
            listed = str(list(range(int(first), int(last) + step, step)))
            found[-length:] = [token._replace(kind="list", text=listed)]
    return found


def _following(tokens: list[Token]) -> list[str]:
    return [*(token.text for token in tokens[1:]), ""]


def _as_python(tokens: list[Token], translate: bool) -> tuple[str, dict[str, Name]]:
    words: list[str] = []
    names: dict[str, Name] = {}
    for token, following in zip(tokens, _following(tokens)):
        word = token.text
        if token.kind == "name" and following == "=":
            word = word.replace(".", "_").replace("from", "from_") if translate else word
        elif token.kind == "quoted" or (
            token.kind == "name" and (word not in _PYTHON_WORDS or len(tokens) == 1)
        ):
            word = f"_{len(names)}_name_"
            names[word] = Name(token.text, token.kind == "quoted", following == "(")
        elif translate and token.kind == "number":
            word = word.rstrip("L")
        elif translate and token.kind == "operator":
            word = _SPELT_IN_PYTHON.get(word, word)
        words.append(word)
    return " ".join(words), names


def _label(source: str, tokens: list[Token]) -> str:
    """Python is laid out as Python would. R's own spellings stay as they were written."""
    if len(tokens) == 1:
        return tokens[0].text
    code, names = _as_python(tokens, translate=False)
    try:
        label = ast.unparse(ast.parse(code, mode="eval"))
    except SyntaxError:
        return source
    for placeholder, name in names.items():
        label = label.replace(placeholder, f"`{name.text}`" if name.quoted else name.text)
    return source if any(token.text == "^" for token in tokens) else label


def read_variable(source: str) -> Variable:
    source = source.strip()
    tokens = tokens_of(source)
    for token in (token for token in tokens if token.kind == "operator"):
        if token.text == "$":
            raise InputError(f"In {source!r}, name the column alone, without its frame and the $.")
        if len(token.text) > 1 and token.text[0] == "%" and token.text not in SPECIAL_OPERATORS:
            raise InputError(
                f"In {source!r}, {token.text} is not known; there are %in%, %% and %/%."
            )
    code, names = _as_python(_with_ranges(tokens), translate=True)
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError:
        raise InputError(
            f"{source!r} cannot be read. Put a name that has spaces or signs between backticks, a "
            "negation after an operator in brackets, and a range as c(1, 2, 3)."
        ) from None
    return Variable(_label(source, tokens), tree, names)
