"""Notes: the assumptions and cautions that belong with a result. Their words are in notes.ini."""

from __future__ import annotations

import configparser
import contextlib
import contextvars
import copy
from collections.abc import Iterable, Iterator, Sequence
from importlib import resources
from typing import Any

import numpy as np

from .. import errors
from .checks import Bools, Ints
from .notices import warn

_WORTH_MERGING = 3


def _read_catalogue() -> dict[str, dict[str, str]]:
    parser = configparser.ConfigParser(interpolation=None)
    parser.read_string(resources.files(__package__).joinpath("notes.ini").read_text("utf-8"))
    return {
        code: {key: words.replace("\n", " ") for key, words in parser.items(code)}
        for code in parser.sections()
    }


CATALOGUE = _read_catalogue()


def _plain(value: object) -> str | float:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, (int, float)) else str(value)


class Note:
    """``Note(code, **fields)`` is for every group's results. With a category it is a warning too.

    The field ``category``, a class's name or "", overrides the class in the catalogue.
    """

    code: str
    fields: dict[str, Any]
    groups: Sequence[int] | Ints | None = None

    def __new__(cls, code: str = "", /, *pickled: Any, **fields: object) -> Note:
        if pickled:  # Releases up to 0.4 pickled a note as its text, category and groups.
            category, groups = pickled
            return cls("verbatim", text=code, footnote=code, category=_name(category)).about(groups)
        note = super().__new__(cls)
        note.code, note.fields = code, {name: _plain(value) for name, value in fields.items()}
        return note

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Note) and (self.code, self.fields) == (other.code, other.fields)

    def __hash__(self) -> int:
        return hash(self.code)

    @property
    def text(self) -> str:
        """For the analyst."""
        return CATALOGUE[self.code]["text"].format_map(self.fields)

    @property
    def footnote(self) -> str:
        """For the reader of a table, or "" if the reader need not know."""
        quotes_nothing = self.fields.get("footnote") == ""
        return "" if quotes_nothing else CATALOGUE[self.code]["footnote"].format_map(self.fields)

    @property
    def category(self) -> type[Warning] | None:
        name = self.fields.get("category", CATALOGUE[self.code].get("class"))
        return getattr(errors, name, UserWarning) if name else None

    def about(self, groups: Sequence[int] | Ints | None) -> Note:
        """The same note for just these groups, or with None for all."""
        note = copy.copy(self)
        note.groups = groups
        return note

    def inside(self, code: str, /, **fields: object) -> Note:
        """Another note, which quotes this one."""
        quoted = {"text": self.text, "footnote": self.footnote, "category": _name(self.category)}
        return Note(code, **quoted | fields)


def _name(category: type[Warning] | None) -> str:
    return category.__name__ if category else ""


def notes_for(which: Bools, code: str, /, **fields: object) -> list[Note]:
    """A note for the groups in a mask; or no note, if there are none."""
    return [Note(code, **fields).about(np.flatnonzero(which))] if np.count_nonzero(which) else []


def merged(notes: Iterable[Note]) -> list[Note]:
    """Several notes of one code become one, which says the words around their fields once."""
    alike: dict[str, list[Note]] = {}
    for note in dict.fromkeys(notes):
        alike.setdefault(note.code, []).append(note)
    found: list[Note] = []
    for code, same in alike.items():
        start = CATALOGUE[code]["text"].partition("{")[0]
        end = CATALOGUE[code]["text"].rpartition("}")[2]
        if len(same) >= _WORTH_MERGING and " " in end:
            middles = (note.text.removeprefix(start).removesuffix(end) for note in same)
            found.append(same[0].inside("verbatim", text=start + "; ".join(middles) + end))
        else:
            found += same
    return found


_issued: contextvars.ContextVar[list[Note]] = contextvars.ContextVar("issued")


@contextlib.contextmanager
def recording() -> Iterator[list[Note]]:
    """Gather the warnings that are issued, as notes that will not warn again."""
    token = _issued.set([])
    try:
        yield _issued.get()
    finally:
        _issued.reset(token)


def warn_of(notes: Iterable[Note]) -> None:
    """Issue those notes that are warnings, once each."""
    for text, note in {note.text: note for note in notes if note.category}.items():
        warn(text, note.category or UserWarning)
        _issued.get([]).append(Note(note.code, **note.fields | {"category": ""}))
