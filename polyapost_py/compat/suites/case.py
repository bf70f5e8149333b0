"""A comparison's inputs, in a form that can be recorded beside R's answer."""

from __future__ import annotations

from typing import Any, NamedTuple


class Case(NamedTuple):
    """``kind`` says what is observed and how it is compared."""

    name: str
    kind: str
    inputs: dict[str, Any]

    @property
    def label(self) -> str:
        return f"{self.name}: {self.kind}"
