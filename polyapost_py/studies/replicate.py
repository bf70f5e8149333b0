"""One replicate of a study: draw a sample, and try every estimator on it."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..design.frames import as_pandas
from ..design.sample import Sample
from ..errors import InputTypeError
from ..results.estimate import Estimate
from ..statistics.statistic import Statistic
from ..support.lazy import cached_property
from ..support.notices import collecting
from ..support.progress import silenced
from .designs import BuiltIn, Design, Drawer

Population: TypeAlias = pd.DataFrame | Callable[[np.random.Generator], pd.DataFrame]
Method = Callable[[Sample, np.random.Generator], Estimate]


class Outcome(NamedTuple):
    """What one estimator made of one sample. ``failure`` is empty unless it failed."""

    truth: float
    value: float
    lower: float
    upper: float
    level: float
    warned: bool
    failure: str


@dataclass(eq=False)
class Plan:
    """All that a worker needs. A replicate's result depends only on this and on its number."""

    population: Population
    statistic: Statistic
    design: Design
    estimators: dict[Hashable, Method]
    truth: float | None
    seed: list[int]

    def _rng(self, replicate: int, purpose: str) -> np.random.Generator:
        """A stream of its own, so that adding an estimator changes no other's result."""
        key = int.from_bytes(hashlib.sha256(purpose.encode()).digest()[:8], "big")
        return np.random.default_rng([*self.seed, key, replicate])

    def _set_up(self, frame: pd.DataFrame) -> tuple[pd.DataFrame, float, Drawer]:
        frame = as_pandas(frame, "What population gave")
        truth = self.statistic.of(frame) if self.truth is None else self.truth
        if isinstance(self.design, BuiltIn):
            return frame, truth, self.design.prepare(frame)
        return frame, truth, partial(self.design, frame)

    @cached_property
    def _fixed(self) -> tuple[pd.DataFrame, float, Drawer]:
        return self._set_up(self.population)

    def _attempt(self, name: Hashable, sample: Sample, replicate: int, truth: float) -> Outcome:
        with collecting() as held:
            try:
                found = self.estimators[name](sample, self._rng(replicate, f"estimator {name}"))
            except Exception as error:
                failure = f"{type(error).__name__}: {error}"
                return Outcome(truth, math.nan, math.nan, math.nan, math.nan, bool(held), failure)
        if not isinstance(found, Estimate):
            raise InputTypeError(
                f"Estimator {name!r} returned a {type(found).__name__}; it must return an "
                "Estimate, such as pp.Estimate(value)."
            )
        failure = "" if math.isfinite(found.value) else f"The estimate was {found.value}."
        return Outcome(
            truth, found.value, found.lower, found.upper, found.level, bool(held), failure
        )

    def _replicate(self, number: int) -> list[Outcome]:
        if isinstance(self.population, pd.DataFrame):
            frame, truth, draw = self._fixed
        else:
            frame, truth, draw = self._set_up(self.population(self._rng(number, "population")))
        sample = draw(self._rng(number, "sample"))
        if not isinstance(sample, Sample):
            raise InputTypeError(f"design gave a {type(sample).__name__}; it must give a Sample.")
        sample.source = frame
        return [self._attempt(name, sample, number, truth) for name in self.estimators]

    def run(self, numbers: range) -> list[list[Outcome]]:
        """For each of these replicates, each estimator's outcome."""
        with silenced():
            return [self._replicate(number) for number in numbers]
