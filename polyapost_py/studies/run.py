"""``study``: score estimators over repeated samples."""

from __future__ import annotations

import hashlib
import math
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..design.frames import as_pandas
from ..design.sample import Sample
from ..errors import InputTypeError
from ..results.estimate import Estimate
from ..rstream.stream import Seed, root_seed
from ..statistics.statistic import Statistic, definition_of
from ..support import checks, dispatch
from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.memory import require_memory
from ..support.notes import Note, warn_of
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


def _mean_and_error(values: Floats) -> tuple[float, float]:
    error = values.std(ddof=1) / math.sqrt(values.size) if values.size > 1 else math.nan
    return float(values.mean()) if values.size else math.nan, float(error)


def _score(outcomes: Sequence[Outcome]) -> dict[str, float]:
    kept = np.array([outcome[:6] for outcome in outcomes if not outcome.failure]).reshape(-1, 6)
    truth, value, lower, upper, level, warned = kept.T
    error, bounded = value - truth, np.isfinite(lower) & np.isfinite(upper)
    missed_by = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    square, square_error = _mean_and_error(error**2)
    scores = {
        "mean": _mean_and_error(value),
        "bias": _mean_and_error(error),
        "abs_error": _mean_and_error(np.abs(error)),
        "rmse": (math.sqrt(square), square_error / (2 * math.sqrt(square) or 1)),
        "length": _mean_and_error(upper[bounded] - lower[bounded]),
        "coverage": _mean_and_error(1.0 * ((lower <= truth) & (truth <= upper))[bounded]),
        "interval_score": _mean_and_error((upper - lower + 2 / (1 - level) * missed_by)[bounded]),
        "silent_misses": _mean_and_error(1.0 * ((missed_by > 0) & (warned == 0))),
    }
    return {
        **{name: score[0] for name, score in scores.items()},
        "failed": len(outcomes) - len(kept),
        "no_interval": int(np.count_nonzero(~bounded)),
        "warned": sum(outcome.warned for outcome in outcomes),
        **{f"{name}_mcse": score[1] for name, score in scores.items()},
    }


def study(
    population: Population,
    statistic: Statistic,
    *,
    design: Design,
    estimators: Mapping[Any, Method],
    replicates: int,
    rng: Seed = None,
    executor: Executor | None = None,
    truth: float | None = None,
) -> pd.DataFrame:
    """Draw many samples from a known population, and score each estimator on them.

    Parameters
    ----------
    population : pandas.DataFrame or callable
        A fixed population, or ``population(rng)``, which makes a new one for each replicate.
    statistic : Statistic
        What the estimators aim at. Its true value is worked out on the population.
    design : callable
        `srs`, `stratified`, `cluster`, `two_stage`, `pps`, or any function
        ``design(population, rng) -> Sample``.
    estimators : mapping
        From a name to ``fn(sample, rng) -> Estimate``. All see the same samples, and
        ``sample.source`` is the population, from which to take what counts as known.
    replicates : int
        The number of samples.
    rng : int, numpy.random.Generator or RStream, optional
        A seed gives the same table on any executor.
    executor : concurrent.futures.Executor, optional
        Where to run; for Dask, ``client.get_executor()``. The default is here, one at a time.
    truth : float, optional
        A target to use instead, such as a parameter of the process that makes the populations.

    Returns
    -------
    pandas.DataFrame
        A row for each estimator: ``mean``, ``bias``, ``abs_error``, ``rmse``, and the intervals'
        mean ``length`` and ``coverage``, with Monte Carlo errors in ``mean_mcse`` and so on.
        ``failed`` counts the samples on which it raised an error or gave no number; the scores
        leave those out, and ``attrs["failures"]`` counts their messages. ``no_interval`` counts
        the samples left out of length and coverage, and ``warned`` those with a warning.
        ``interval_score`` is the mean of the length plus 2 / (1 - level) times the distance by
        which the interval misses; lower is better. ``silent_misses`` is the share of samples on
        which it missed with no warning.

    Warns
    -----
    SurveyWarning
        If an estimator failed on any sample.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> score = pp.mean("api00")
    >>> methods = {"design": lambda sample, rng: pp.DesignBased(sample).estimate(score)}
    >>> schools = pp.datasets.schools()
    >>> table = pp.study(schools, score, design=pp.srs(100), estimators=methods, replicates=50)
    >>> int(table.loc["design", "failed"])
    0
    """
    if not callable(population):
        population = as_pandas(population, "population")
    definition_of(statistic)
    if not callable(design):
        raise InputTypeError(f"design is {design!r}; give one such as pp.srs(50).")
    if not (
        isinstance(estimators, Mapping) and estimators and all(map(callable, estimators.values()))
    ):
        raise InputTypeError("estimators must map at least one name to fn(sample, rng).")
    executor = dispatch.checked(executor)
    replicates = checks.count(replicates, "replicates")
    require_memory(300 * replicates * len(estimators), f"replicates = {replicates:,}", "use fewer")
    target = None if truth is None else checks.scalar(truth, "truth")
    plan = Plan(population, statistic, design, dict(estimators), target, root_seed(rng))

    by_name = dict(zip(estimators, zip(*dispatch.run_all(plan, replicates, executor))))
    index = pd.Index(list(by_name), name="estimator", tupleize_cols=False)
    table = pd.DataFrame([_score(outcomes) for outcomes in by_name.values()], index)
    failures: dict[Hashable, dict[str, int]] = {}
    for name, outcomes in by_name.items():
        if reasons := Counter(outcome.failure for outcome in outcomes if outcome.failure):
            failures[name] = dict(reasons.most_common())
            failed, cause = reasons.total(), next(iter(failures[name]))
            fields = {"failed": failed, "replicates": replicates, "cause": cause}
            warn_of([Note("estimator_failed", name=repr(name), **fields)])
    table.attrs["failures"] = failures
    return table
