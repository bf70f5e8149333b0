"""Where a pickle from release 0.4 looks for `FormattedTable`."""

from ..publishing.exports import FormattedTable, Marked

__all__ = ["FormattedTable", "Marked"]
