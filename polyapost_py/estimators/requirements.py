"""Refuse a design or a statistic that an estimator cannot honour, and name one that can."""

from __future__ import annotations

from ..design.audit import weights_mismatch
from ..design.design import Design
from ..errors import InputError, UnsupportedError
from ..statistics.definition import Estimand


class Refusals:
    """What the estimator called ``name`` may demand of a design, and of a statistic."""

    def __init__(self, name: str, design: Design) -> None:
        self._name, self._design = name, design
        self.mismatch = weights_mismatch((design.unweighted or design).as_drawn)

    def of(self, what: str, instead: str = "PolyaPosterior") -> UnsupportedError:
        """The error for something that the estimator cannot honour."""
        if instead == "PolyaPosterior":
            self.require_consistent_weights()
        return UnsupportedError(f"{self._name} cannot honour {what}; use {instead}.")

    @property
    def general_estimators(self) -> str:
        """Those that would take this sample as it is, and any statistic."""
        names = []
        if not (self.mismatch and self.mismatch.certain):
            names.append("PolyaPosterior")
        if not any(stage.lonely.any() for stage in self._design.stages):
            names.append("DesignBased")
        return " or ".join(names) or "weights that agree with population"

    def require_consistent_weights(self) -> None:
        """Refuse weights that contradict ``population``, where the method relies on both."""
        if self.mismatch is not None and self.mismatch.certain:
            raise UnsupportedError(
                f"{self._name} cannot honour weights that do not add up to the population's size. "
                f"{self.mismatch.note.text}"
            )

    def require_weights_to_resample(self) -> None:
        self.require_consistent_weights()
        weighting = self._design.weighting
        for name, weights in weighting.history if weighting else ():
            if weights.min() < 0:
                instead = 'method="raking" or bounds in that step, or DesignBased'
                raise self.of(f"the negative weights that {name} made", instead)

    def require_plain_strata(self) -> None:
        """Refuse anything but simple random sampling within strata of known relative size."""
        design = self._design
        self.require_consistent_weights()
        if design.replicates is not None:
            raise self.of("replicate weights")
        if design.clustered:
            raise self.of(f"the clusters in {design.stages[0].name!r}")
        if not design.equal_within_strata:
            raise self.of("weights that differ within a stratum")
        if design.stratified and not design.counts_units:
            raise InputError(
                f"{self._name} needs the sizes of the strata in {design.strata.name!r}; pass "
                "Sample population or weights."
            )

    def require_simple(self) -> None:
        """Refuse anything but a simple random sample."""
        if self._design.stratified and not self._design.clustered:
            raise self.of(f"the strata in {self._design.strata.name!r}")
        self.require_plain_strata()

    def require_everyone(self, estimand: Estimand) -> None:
        """Refuse a domain, and missing values even under ``missing="drop"``."""
        scope = estimand.scope
        if scope.dropped or scope.groups.names or any(p.definition.domain for p in estimand.parts):
            part = "missing values" if scope.dropped else "a domain"
            example = scope.groups.describe(str(estimand.definition), 0)
            raise self.of(f"{part}, as in {example}", self.general_estimators)
