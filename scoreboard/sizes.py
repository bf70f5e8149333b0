"""How often a test at the 5% level rejects a hypothesis that is true."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

import polyapost_py as pp

from . import designs, populations

HEADER = "Design | Difference | Linear term | Logistic term | Independence | Three gaps | Samples"
DESIGNS = "simple 150", "clusters 20", "paired", "raked BRR"


def _tripled(name: str) -> pd.DataFrame:
    """Each unit comes once in each of three arms, so that the arm is related to nothing."""
    frame = populations.load(name)
    return pd.concat([frame.assign(arm=arm) for arm in "abc"], ignore_index=True)


def line(design: str, samples: int) -> str:
    """A line of the table: for each test, the standard size and the guarded posterior's."""
    hypotheses = (
        [pp.mean("y").where("arm", "a") - pp.mean("y").where("arm", "b")],
        [pp.regression("y ~ x + arm").term("arm")],
        [pp.regression("high ~ arm", "binomial").term("arm")],
        [pp.independence("arm", "third")],
        [(pp.mean("y") - pp.mean("y").overall()).where("arm", arm) for arm in "abc"],
    )
    rejections = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)
        for name in (name for name in populations.CLUSTERED if name not in populations.HELD_OUT):
            draw = designs.drawer(design, _tripled(name))
            for number in range(samples):
                sample = draw(np.random.default_rng([3, number]))
                guarded = pp.PolyaPosterior(sample, (), 400, number, interval="guarded")
                try:
                    found = [
                        [e.test(*h).p_value for e in (pp.DesignBased(sample), guarded)]
                        for h in hypotheses
                    ]
                except pp.InputError:  # The logistic model separates.
                    continue
                rejections.append(np.less(found, 0.05))
    sizes = (f"{standard:.3f}, {guarded:.3f}" for standard, guarded in np.mean(rejections, axis=0))
    return f"| {design} | {' | '.join(sizes)} | {len(rejections)} |"
