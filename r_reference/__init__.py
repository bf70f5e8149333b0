"""Answers recorded from real R, with their inputs. ``python -m r_reference`` records them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from polyapost_py.compat.suites import read_answers
from polyapost_py.compat.suites.case import Case


def path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.jsonl")


def load(name: str) -> list[tuple[Case, dict[str, Any]]]:
    """The cases and R's answers. A file's first line holds the versions."""
    return read_answers(path(name))[1]
