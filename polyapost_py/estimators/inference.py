"""Where a pickle from release 0.3 looks for `HypothesisTest`."""

from ..results.hypotheses import HypothesisTest

__all__ = ["HypothesisTest"]
