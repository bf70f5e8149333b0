"""Answers recorded from real R, with their inputs. ``python -m r_reference`` records them."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from compat.case import Case


def path(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.jsonl")


def load(name: str) -> list[tuple[Case, dict[str, Any]]]:
    """The cases and R's answers. A file's first line holds the versions."""
    records = map(json.loads, path(name).read_text(encoding="utf-8").splitlines()[1:])
    return [(Case(r["name"], r["kind"], r["inputs"]), r["output"]) for r in records]
