"""The suites that compare polyapost_py with real R; see docs/agreement.md."""

from polyapost_py.compat import (
    Check,
    Summary,
    same_distribution,
    same_numbers,
    summarise,
    table,
)

__all__ = ["Check", "Summary", "same_distribution", "same_numbers", "summarise", "table"]
