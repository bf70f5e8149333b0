"""Notes: the assumptions and cautions that belong with a result. They are returned, never stored
on the objects that they are about."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..support.checks import Bools, Ints
from ..support.notices import warn


class Note(NamedTuple):
    """Text for the results of some groups, or of all. With a category it is a warning too."""

    text: str
    category: type[Warning] | None = None
    groups: Sequence[int] | Ints | None = None


def notes_for(which: Bools, text: str, category: type[Warning] | None = None) -> list[Note]:
    """A note for the groups in a mask; or no note, if there are none."""
    return [Note(text, category, np.flatnonzero(which))] if np.any(which) else []


def warn_of(notes: Iterable[Note]) -> None:
    """Issue those notes that are warnings, once each."""
    for text, category in {note.text: note.category for note in notes}.items():
        if category is not None:
            warn(text, category)
