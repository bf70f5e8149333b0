"""Where a pickle from release 0.3 or before looks for `Estimate`."""

from ..results.estimate import Estimate

__all__ = ["Estimate"]
