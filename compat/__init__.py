"""Compare polyapost_py with real R. Used from a checkout; see docs/checking-against-r.md."""

from .equivalence import Check, Summary, same_distribution, same_numbers, summarise, table

__all__ = ["Check", "Summary", "same_distribution", "same_numbers", "summarise", "table"]
