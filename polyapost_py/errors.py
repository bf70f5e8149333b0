"""The errors and warnings that the package raises."""

from __future__ import annotations

import contextlib
import contextvars
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

__all__ = [
    "InfeasibleError",
    "InputError",
    "InputTypeError",
    "MixingWarning",
    "SizeError",
    "SurveyWarning",
    "UnsupportedError",
]


class InputError(ValueError):
    """An argument has a value that cannot be used."""


class InputTypeError(TypeError):
    """An argument has a type that cannot be used."""


class InfeasibleError(InputError):
    """No probability vector meets the constraints. ``conflict`` names those that clash."""

    def __init__(self, message: str, conflict: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.conflict = tuple(conflict)


class SizeError(InputError, MemoryError):
    """The result asked for would not fit in memory."""


class UnsupportedError(InputError):
    """An estimator cannot honour a design or a statistic. The message names one that can."""


class MixingWarning(UserWarning):
    """A Markov chain holds too little information for its result to be trusted."""


class SurveyWarning(UserWarning):
    """An estimate exists, but the sample supports it, or its interval, poorly."""


_collected: contextvars.ContextVar[list[Warning] | None] = contextvars.ContextVar(
    "held", default=None
)


@contextlib.contextmanager
def _collecting() -> Iterator[list[Warning]]:
    """Hold back the package's warnings. Unlike a warnings filter, this is safe on threads."""
    held: list[Warning] = []
    token = _collected.set(held)
    try:
        yield held
    finally:
        _collected.reset(token)


def _warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the first caller outside the package."""
    held = _collected.get()
    if held is not None:
        return held.append(category(message))
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
