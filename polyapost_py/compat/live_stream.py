"""The random stream of the embedded R, behind the methods of `RStream`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..rstream.stream import RStream
from .session import evaluate, from_r, function


def random_seed() -> NDArray[np.int32]:
    """R's ``.Random.seed``, in the form of `RStream.state`."""
    code = 'if (!exists(".Random.seed", globalenv())) set.seed(NULL); globalenv()$.Random.seed'
    stream = RStream()
    stream.state = evaluate(code)
    return stream.state


def move_stream(words: ArrayLike) -> None:
    code = 'assign(".Random.seed", suppressWarnings(as.integer(words)), globalenv()); NULL'
    evaluate(code, words=words)


class LiveStream:
    """R's global stream. It has the methods of `RStream`, and R itself makes every draw."""

    @property
    def state(self) -> NDArray[np.int32]:
        return random_seed()

    @state.setter
    def state(self, words: ArrayLike) -> None:
        move_stream(words)

    def sample(
        self,
        x: ArrayLike,
        size: int | None = None,
        replace: bool = False,
        prob: ArrayLike | None = None,
    ) -> NDArray[Any]:
        """R's ``sample``. R picks the positions, so that the members keep their type."""
        members = np.asarray(x)
        n = members.size if members.ndim else x
        picks = from_r(function("sample.int")(n, n if size is None else size, replace, prob))
        return members.ravel()[picks - 1] if members.ndim else picks.astype(np.int64)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """The generators of `RStream` have R's names, and so have their arguments."""
        if not name.startswith("r") or not hasattr(RStream, name):
            raise AttributeError(f"R's stream has no method {name!r} here; use evaluate.")
        signature = inspect.signature(getattr(RStream, name))

        def generate(*args: Any, **kwargs: Any) -> Any:
            _, *given = signature.bind(self, *args, **kwargs).arguments.items()
            arguments = {key: value for key, value in given if value is not None}
            return from_r(function(f"stats::{name}")(**arguments))

        return generate

    def __repr__(self) -> str:
        return "LiveStream(the global stream of R)"
