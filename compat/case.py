"""What the suites that only a checkout has are made of."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from polyapost_py.compat import Check, same_numbers
from polyapost_py.compat.suites.case import Case

__all__ = ["Case", "by_name"]


def by_name(
    ours: Mapping[str, Any], theirs: Mapping[str, Any], tolerance: float, label: str
) -> list[Check]:
    """Each of R's figures against ours of the same name, to a relative tolerance."""
    return [
        same_numbers(ours[name], figures, tolerance, relative=True, case=label, measure=name)
        for name, figures in theirs.items()
    ]
