"""Build a `Design` from the arguments of `Sample`, or say what is wrong with them."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, InputTypeError
from ..support import checks
from ..support.checks import Bools, Floats
from ..support.sorting import renumbered
from .column import Column
from .columns import Columns
from .crossing import one_or_crossed
from .design import Design
from .labels import Labels, read_labels
from .stages import Stage


def refuse_gaps(absent: Bools, name: str) -> None:
    if absent.any():
        raise InputError(
            f"{name} is missing in {absent.sum()} of {absent.size} rows; the design must be "
            "known for every row."
        )


def _complete(labels: Labels) -> Labels:
    refuse_gaps(labels.codes < 0, f"Column {labels.name!r}")
    return labels


def _read_weights(columns: Columns, weights: Any) -> Floats:
    if isinstance(weights, Hashable):
        values, name = columns.numbers(weights), f"Column {weights!r}"
        refuse_gaps(np.isnan(values), name)
    else:
        if isinstance(weights, pd.Series) and not weights.index.equals(columns.index):
            raise InputError("weights has another index than data; align it, or pass an array.")
        values, name = checks.vector(weights, "weights", len(columns.index), "row"), "weights"
        values = Column(name, pd.Series(values)).numbers
    if values.min() < 0:
        raise InputError(f"{name} holds {values.min():g}; weights cannot be negative.")
    if values.max() == 0:
        raise InputError(f"{name} is all zero; at least one weight must be above 0.")
    return values.copy()


def _stages(columns: Columns, strata: Labels, names: list[Any]) -> tuple[Stage, ...]:
    """The stages, with no sizes yet. A label counts within the unit or stratum that holds it."""
    stages, holder = [], strata.codes
    for name in names:
        if name is None:
            stages.append(Stage(None, np.arange(holder.size), holder, None))
            continue
        ids = _complete(read_labels(columns.series(name), name, fold=False))
        unit, keys = ids.codes, np.arange(len(ids.levels))
        if holder.any():
            size = len(ids.levels)
            unit, keys = renumbered(holder * size + ids.codes, (holder.max() + 1) * size)
        stages.append(Stage(name, unit, keys // len(ids.levels), None))
        holder = unit
    return tuple(stages)


def _stated(columns: Columns, design: Design, depth: int, population: Any) -> Floats:
    """The number that ``population`` gives for each stratum of a stage."""
    stage = design.stages[depth]
    if isinstance(population, (Mapping, pd.Series)):
        if design.strata.name is None or depth:
            remedy = "for a later stage give a column" if depth else "pass strata as well"
            raise InputError(f"population is a mapping from stratum; {remedy}.")
        return design.strata.per_level(population, "population")
    if isinstance(population, Real):
        number = checks.scalar(population, "population")
        if design.stratified and not depth and number >= 1:
            raise InputError(
                f"population is one number, but {design.strata.name!r} has "
                f"{stage.sampled.size} strata; give a mapping from stratum to size, or a column."
            )
        return np.full(stage.sampled.size, number)
    if not isinstance(population, Hashable):
        raise InputTypeError("population must be a number, a mapping or a column's name.")
    values, stated = columns.numbers(population), np.empty(stage.sampled.size)
    refuse_gaps(np.isnan(values), f"Column {population!r}")
    stratum = stage.stratum[stage.unit]
    stated[stratum] = values
    varies = np.bincount(stratum, values != stated[stratum]) > 0
    if varies.any():
        raise InputError(
            f"Column {population!r} varies within {design.describe_at(depth, varies)}; it must "
            "hold one population size for each."
        )
    return stated


def _sizes(design: Design, depth: int, stated: Floats) -> tuple[Floats, Floats]:
    """Sizes without and with rounding error. As in R, numbers all at most 1 are fractions."""
    sampled = design.stages[depth].sampled
    as_fractions = stated.min() > 0 and stated.max() <= 1
    sizes = sampled / stated if as_fractions else stated
    whole = np.round(sizes)
    rounded = np.where(np.abs(sizes - whole) <= 1e-6 * whole, whole, sizes)
    wrong = rounded < sampled
    if wrong.any():
        h = int(np.argmax(wrong))
        raise InputError(
            f"population is {stated[h]:g} for "
            f"{design.describe_at(depth, np.arange(sizes.size) == h)}, which has {sampled[h]} "
            "sampled; give at least that, or sampling fractions throughout."
        )
    return rounded, sizes


def implied_weights(design: Design) -> Floats:
    """The weights that follow from the stages whose sizes are known."""
    weights = np.ones(design.stratum.size)
    for stage in design.stages:
        if stage.in_population is not None:
            weights *= (stage.in_population / stage.sampled)[stage.stratum[stage.unit]]
    return weights


def _by_stage(argument: Any) -> list[Any]:
    return [] if argument is None else list(argument) if isinstance(argument, list) else [argument]


def read_design(
    columns: Columns, population: Any, strata: Any, clusters: Any, weights: Any
) -> Design:
    n, names, populations = len(columns.index), _by_stage(clusters), _by_stage(population)
    if not names or len(populations) == len(names) + 1:
        names.append(None)  # The last stage samples rows.
    if len(populations) > len(names) or (weights is None and 0 < len(populations) < len(names)):
        raise InputError(
            f"population is given for {len(populations)} stages, and the design has {len(names)}; "
            "give one for each stage. With weights, those of the later stages may be left out."
        )
    whole = Labels(None, np.zeros(n, dtype=np.int64), [None], [None])
    labels = whole if strata is None else _complete(columns.labels(one_or_crossed(strata)))
    counts_units = weights is not None or bool(populations)
    design = Design(np.empty(0), labels, _stages(columns, labels, names), counts_units)
    stages = list(design.stages)
    for depth, given in enumerate(populations):
        sizes, unrounded = _sizes(design, depth, _stated(columns, design, depth, given))
        stages[depth] = dataclasses.replace(stages[depth], in_population=sizes, unrounded=unrounded)
    design = dataclasses.replace(design, stages=tuple(stages))
    final = implied_weights(design) if weights is None else _read_weights(columns, weights)
    return dataclasses.replace(design, weights=final)
