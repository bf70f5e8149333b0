"""Refuse what is too large, before it is built."""

from __future__ import annotations

from ..errors import SizeError
from ..support.memory import require_memory

MOST_COEFFICIENTS = 2000

MOST_ITEMS = 100_000
"""In a sequence, or in the bands of ``cut``."""


def require_room(what: str, coefficients: int, rows: int) -> None:
    cause = f"{what}, with {coefficients:,} coefficients or more,"
    if coefficients > MOST_COEFFICIENTS:
        raise SizeError(
            f"{cause} is beyond the limit of {MOST_COEFFICIENTS:,}. Merge levels or drop "
            "interactions, and check that no factor is an identifier."
        )
    require_memory(48 * coefficients * rows, cause, "fit fewer terms")


def few_items(count: int) -> int:
    if count > MOST_ITEMS:
        raise SizeError(f"{count:,} items are beyond the limit of {MOST_ITEMS:,}")
    return count
