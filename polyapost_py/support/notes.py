"""Notes: the assumptions and cautions that belong with a result. They are returned, never stored
on the objects that they are about."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .checks import Bools, Ints
from .notices import warn

_SAME_ENDING, _WORTH_MERGING = 4, 3


class Note(NamedTuple):
    """Text for the results of some groups, or of all. With a category it is a warning too."""

    text: str
    category: type[Warning] | None = None
    groups: Sequence[int] | Ints | None = None


def notes_for(which: Bools, text: str, category: type[Warning] | None = None) -> list[Note]:
    """A note for the groups in a mask; or no note, if there are none."""
    return [Note(text, category, np.flatnonzero(which))] if np.count_nonzero(which) else []


def _shared_words(texts: Sequence[Sequence[str]]) -> int:
    """How many first words they all have in common, short of any one's last."""
    differing = (k for k, words in enumerate(zip(*texts)) if len(set(words)) > 1)
    return next(differing, min(map(len, texts)) - 1)


def merged(notes: Iterable[Note]) -> list[Note]:
    """Notes that end alike become one, which says their common start and end once."""
    alike: dict[object, dict[str, Note]] = {}
    for note in notes:
        key = note.category, *note.text.split(" ")[-_SAME_ENDING:]
        alike.setdefault(key, {})[note.text] = note
    found: list[Note] = []
    for own in alike.values():
        if len(own) < _WORTH_MERGING:
            found += own.values()
            continue
        texts = [text.split(" ") for text in own]
        start = _shared_words(texts)
        end = _shared_words([words[start:][::-1] for words in texts])
        middles = [" ".join(words[start : len(words) - end]) for words in texts]
        middle = "; ".join([*(part.rstrip(".") for part in middles[:-1]), middles[-1]])
        text = " ".join([*texts[0][:start], middle, *texts[0][len(texts[0]) - end :]])
        found.append(next(iter(own.values()))._replace(text=text))
    return found


def warn_of(notes: Iterable[Note]) -> None:
    """Issue those notes that are warnings, once each."""
    for text, category in {note.text: note.category for note in notes}.items():
        if category is not None:
            warn(text, category)
