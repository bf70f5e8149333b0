"""Keep two threads from drawing from one stream at once, which would repeat its draws."""

from __future__ import annotations

import os
import threading

from .state import State

_locks: list[threading.RLock] = []


def _renew() -> None:
    _locks[:] = [threading.RLock() for _ in range(61)]


def lock_of(state: State) -> threading.RLock:
    """States share a few locks, so that a stream holds none and can be pickled."""
    return _locks[id(state) % len(_locks)]


_renew()
if hasattr(os, "register_at_fork"):  # The thread that held one is not in the child.
    os.register_at_fork(after_in_child=_renew)
