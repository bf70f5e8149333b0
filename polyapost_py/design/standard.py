"""One standard form of a design, however it was written.

In that form the first stage holds the units that were really left to chance. The posteriors see
only this form, so two ways to write one design give one answer.
"""

from __future__ import annotations

import dataclasses

import numpy as np
import pandas as pd

from ..support.checks import Bools, Floats, Ints
from .design import Design
from .labels import Labels
from .stages import Stage


def standard_form(design: Design) -> Design:
    return _with_take_all_stratum(without_certainty_psus(design))


def _either(shifted: Bools, later: Ints, this: Ints) -> Ints:
    """Number the rows' labels afresh: ``later`` where ``shifted``, and otherwise ``this``."""
    return pd.factorize(np.where(shifted, this.max() + 1 + later, this), sort=True)[0]


def _by_row(stage: Stage) -> tuple[Ints, Ints, Floats]:
    """Each row's unit, its stratum, and that stratum's size, which is infinite if not known."""
    stratum = stage.stratum[stage.unit]
    if stage.in_population is None:
        return stage.unit, stratum, np.full(stratum.size, np.inf)
    with np.errstate(divide="ignore"):
        return stage.unit, stratum, (stage.in_population / stage.response)[stratum]


def without_certainty_psus(design: Design) -> Design:
    """A PSU that was sure to be sampled becomes a stratum, whose units are the next stage's."""
    for _ in design.stages[1:]:
        if design.fractions.max() < 1:
            break
        certain = (design.fractions == 1)[design.stratum]
        last = design.stages[-1].unit
        nothing_left = last, last, np.ones(last.size)  # Each unit is a stratum, taken whole.
        by_row = [*map(_by_row, design.stages), nothing_left]
        stages: list[Stage] = []
        for stage, this, later in zip(design.stages, by_row, by_row[1:]):
            unit = _either(certain, later[0], this[0])
            stratum = stages[-1].unit if stages else _either(certain, later[1], this[1])
            unit_stratum = np.empty(unit.max() + 1, dtype=np.int64)
            sizes = np.empty(stratum.max() + 1)
            unit_stratum[unit], sizes[stratum] = stratum, np.where(certain, later[2], this[2])
            stages.append(Stage(stage.name or "the rows", unit, unit_stratum, sizes))
        codes = stages[0].stratum[stages[0].unit]
        written = np.empty(codes.max() + 1, dtype=np.int64)
        written[codes] = design.stratum
        levels = [design.strata.levels[h] for h in written]
        strata = Labels(design.strata.name, codes, levels, levels)
        design = dataclasses.replace(design, strata=strata, stages=tuple(stages))
    return design


def _with_take_all_stratum(design: Design) -> Design:
    """Where N is known the weights count units, so a row of weight 1 was sure to be sampled."""
    sizes, sure = design.stratum_sizes, np.abs(design.weights - 1) < 1e-9
    if sizes is None or not design.has_scale:
        return design
    among = np.bincount(design.stratum, sure)
    sure &= ((among < design.psus_sampled) & (design.fractions < 1))[design.stratum]
    if not sure.any():
        return design
    codes = np.where(sure, sizes.size, design.stratum)
    levels = [*design.strata.levels, "taken for certain"]
    left = np.append(sizes - np.bincount(design.stratum, sure), sure.sum())
    strata = Labels(design.strata.name, codes, levels, levels)
    return Design(design.weights, strata, (Stage(None, design.stages[0].unit, codes, left),), True)
