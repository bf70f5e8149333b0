"""Calibration as a weighting step."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass

import numpy as np

from ...design.sample import Step, Survey
from ...errors import InputError, InputTypeError, UnsupportedError
from ...facts.knowledge import Knowledge, read_end, read_facts
from ...statistics.records import Fact
from ...support import checks
from ...support.checks import Floats
from ...support.lazy import cached_property
from ...support.notes import Note
from ...variances.projection import Projection
from ..chain import Chain
from ..phase import Factors, Phase, Trouble
from .newton import EXPONENTIAL, LINEAR, RAKING, Link
from .step import MAX_TILT_FACTOR, Calibration

_UNMOVED = 1e-6


class _Calibrating(Phase):
    def __init__(self, calibration: Calibration) -> None:
        super().__init__(calibration.calibrator.cell, calibration.weights)
        self._calibration, self.untouched = calibration, calibration.fixed
        self.errors = calibration.knowledge.errors
        self.columns = frozenset(calibration.knowledge.columns)

    def factors(self, masses: Floats, errors: Floats | None, drawn: bool) -> Factors:
        """A draw is raked from the full sample's factors, so that no weight changes its sign."""
        calibration, calibrator = self._calibration, self._calibration.calibrator
        targets = calibration.targets(masses.sum(axis=1), errors if self.errors.count else None)
        start, link = (calibration.cell_factors, RAKING) if drawn else (1.0, calibration.link)
        found = calibrator.solve(masses[:, : calibrator.cells] * start, link, targets)
        troubles = {}
        revived = drawn & (found.factors.max(axis=1) > MAX_TILT_FACTOR)
        for k in np.flatnonzero(~found.met | revived).tolist():
            name = calibration.layout.names[found.culprits[k]]
            if found.met[k]:
                text = f"could meet {name} only with clusters that it had left out."
                troubles[k] = Trouble(f"{text} Merge rare levels.")
            else:
                text = f"cannot meet {name}. Merge rare levels, or widen the bounds."
                troubles[k] = Trouble(text, name)
        values = np.ones(masses.shape)
        values[:, : calibrator.cells] = found.factors * start
        return values, troubles

    @cached_property
    def projection(self) -> Projection | None:  # type: ignore[override]
        return self._calibration.projection(self.after)

    @np.errstate(divide="ignore", invalid="ignore")
    def moved_by(self, weights: Floats) -> list[Note]:
        worst, name = _UNMOVED, None
        for rows in self._calibration.knowledge.constraints:
            met, now = rows.at(self.after) + rows.origin, rows.at(weights) + rows.origin
            sizes = abs(rows.tops) @ np.abs(self.after) / rows.divisor(self.after)
            scale = np.where(np.abs(met) > 1e-6 * sizes, np.abs(met), sizes)
            moved = np.nan_to_num(np.abs(now - met) / scale)[scale > 1e-9].max(initial=0)
            worst, name = (moved, rows.name) if moved > worst else (worst, name)
        return [] if name is None else [Note("margins_moved", name=name, percent=100 * worst)]


def _read_link(method: str, bounds: Sequence[float | None] | None) -> Link:
    linear = checks.choice(method, "method", ("linear", "raking")) == "linear"
    kind = LINEAR if linear else EXPONENTIAL
    if bounds is None:
        return Link(kind)
    if not isinstance(bounds, Sized) or len(bounds) != 2:
        raise InputError(f"bounds is {bounds!r}; give a pair such as (0.5, 2).")
    if any(np.ndim(end) for end in bounds if end is not None):
        raise InputTypeError(
            "Each end of bounds must be one number, a limit on every row's factor. To limit the "
            "weights themselves, use pp.trim."
        )
    low, high = map(read_end, bounds, (-np.inf, np.inf), ["An end of bounds"] * 2)
    if not low < 1 < high:
        raise InputError(
            f"bounds is {bounds!r}. It limits the factor on each weight, so 1 must lie between."
        )
    return Link(kind, low, high)


@dataclass(frozen=True, repr=False)
class Calibrate(Step):
    facts: tuple[Fact, ...]
    link: Link

    def __repr__(self) -> str:
        shown = ", ".join(map(str, self.facts[:3]))
        return f"calibrate({shown}, ...)" if len(self.facts) > 3 else f"calibrate({shown})"

    def _calibration(self, knowledge: Knowledge) -> tuple[Calibration, list[Note]]:
        """Strata that were sampled whole keep their weights, if the facts can then be met."""
        design = knowledge.survey.design
        fixed = design.as_drawn.take_all
        calibration = Calibration(knowledge, design, fixed, self.link)
        if fixed.all():
            return calibration, knowledge.against_census()
        if not fixed.any() or calibration.weights_if_feasible is not None:
            return calibration, []
        all_rows = Calibration(knowledge, design, np.zeros_like(fixed), self.link)
        return all_rows, [Note("certain_strata_reweighted")]

    def applied_to(self, survey: Survey, name: str = "calibrate") -> Survey:
        """A refusal gives the ``name``."""
        chain, knowledge = Chain.of(survey.design), Knowledge(survey, self.facts)
        chain.require_one_source_of_errors(knowledge.errors)
        for bound in (rows.name for rows in knowledge.constraints if not rows.exact):
            raise UnsupportedError(
                f"{name} cannot honour {bound}, which is a bound and not an exact value; use "
                "PolyaPosterior."
            )
        calibration, notes = self._calibration(knowledge)
        before, weights = survey.design.weights, calibration.weights
        if knowledge.survey is not survey:
            chain = chain.scaled(knowledge.survey.design.weights.sum() / before.sum())
        phases = [_Calibrating(calibration)] if calibration.active else []
        notes = [*knowledge.notes, *knowledge.unused_limits, *notes, *calibration.notes]
        if (negative := np.count_nonzero(weights < -1e-9 * np.abs(before))) > 0:
            notes.append(Note("negative_weights", negative=negative))
        return survey.reweighted(chain.then(repr(self), phases, notes, knowledge.exact_size))


def calibrate(
    known: Fact | Iterable[Fact],
    method: str = "linear",
    *,
    bounds: Sequence[float | None] | None = None,
) -> Calibrate:
    """A step for `Sample.reweight`: adjust the weights until they meet the facts.

    This is post-stratification, raking and regression weighting, as by ``calibrate`` in R's survey.

    Parameters
    ----------
    known : Fact or sequence of Fact
        Means, totals, counts, shares or margins: exact, or estimates with their errors.
    method : {"linear", "raking"}
        Each weight is multiplied by ``1 + x @ b``, which can be negative, or by ``exp(x @ b)``.
    bounds : pair of float, optional
        The least and greatest such factor, with None for no limit. Weights that average 1 or less
        are first scaled to the population's size, if the facts give it.

    Raises
    ------
    InfeasibleError
        If no weights meet the facts within the bounds. It names the facts at fault.

    Notes
    -----
    Here x is a unit's entries in the facts, and b is chosen so that they are met. The manual's page
    on the estimators gives the error, and how the step differs from R's. Strata that were sampled
    whole keep their weights, unless an earlier step has changed them. A draw or a synthetic
    population is raked from the sample's own factors, so ``bounds`` do not bind it.

    The weights are made to add up to the population's size if that is known: from ``population``
    in a sample without clusters, from ``count().equals``, or from `margins` that count every
    level. Means and shares say nothing of it, so if only they are known the weights keep their sum.

    See Also
    --------
    RegressionEstimator : `DesignBased` after this one step.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", weights="pw")
    >>> counts = pp.margins("stype", {"E": 4421, "H": 755, "M": 1018})
    >>> raked = sample.reweight(pp.calibrate(counts, "raking"))
    >>> round(pp.DesignBased(raked).estimate(pp.total("api00")).value)
    3978473
    """
    return Calibrate(read_facts(known), _read_link(method, bounds))
