"""The study of nonresponse in scoreboard/, on few samples."""

import numpy as np

from scoreboard import nonresponse

SAMPLES = 100


def test_adjusting_restores_the_coverage_that_nonresponse_takes():
    cells = [("Linearisation", treatment) for treatment in nonresponse.TREATMENTS]
    table = nonresponse.scores(SAMPLES, cells=cells)
    assert not table[["failed", "no_interval"]].any(axis=None)
    full, ignored, adjusted = (row for _, row in table.iterrows())

    def three_errors(score, other):
        """Of a difference. They are on the safe side, since both see the same samples."""
        return 3 * np.hypot(full[f"{score}_mcse"], other[f"{score}_mcse"])

    for score in ("coverage", "bias"):
        assert abs(ignored[score] - full[score]) > three_errors(score, ignored)
        assert abs(adjusted[score] - full[score]) < three_errors(score, adjusted)
    # Losing 40% of a simple sample would lengthen the interval by this much; clusters lose less.
    slack = three_errors("length", adjusted)
    assert full["length"] - slack < adjusted["length"] < full["length"] / np.sqrt(0.6) + slack
