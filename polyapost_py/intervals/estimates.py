"""The figures that an estimator gives for a statistic, an entry for each group, and notes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..statistics.scales import Scale
from ..support.checks import Bools, Floats
from ..support.notes import Note
from ..variances.protocol import NEGLIGIBLE

FILE_ROUNDING = 1e-7
"""An interval under this share of its estimate has no width; or only that of a file's rounding."""

FIELDS = "value", "se", "lower", "upper"


def critical_value(level: float, df: Any = np.inf) -> Any:
    """The standard errors on either side of a t interval. NaN with no degrees of freedom."""
    df, p = np.asarray(df, dtype=np.float64), (1 + level) / 2
    t = special.stdtrit(np.where((df > 0) & (df < np.inf), df, np.nan), p)
    return np.where(df == np.inf, special.ndtri(p), t)[()]


@np.errstate(divide="ignore", invalid="ignore")
def moments(draws: Floats) -> tuple[Any, Floats, Floats]:
    """Each column's number of defined draws, and their mean and variance."""
    defined = np.isfinite(draws)
    kept = defined.sum(axis=0)
    mean = np.where(kept > 1, np.where(defined, draws, 0).sum(axis=0) / kept, np.nan)
    return kept, mean, (np.where(defined, draws - mean, 0) ** 2).sum(axis=0) / (kept - 1)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Nothing changes these in place: each step returns new ones."""

    value: Floats
    se: Floats
    lower: Floats
    upper: Floats
    draws: Floats | None = None
    """For a simulated estimate, the draws behind its error, of shape (draw, group)."""
    chains: int = 1
    """The draws are this many equal runs, one after another."""
    df: Floats | float = np.inf
    """The degrees of freedom behind the interval."""
    skewness: Floats | None = None
    """The skewness of the estimate's sampling distribution, if that is to be checked."""
    zero_width_expected: Bools | bool = False
    """The groups whose interval may have no width without that calling for a warning."""
    notes: tuple[Note, ...] = ()
    log_scale: Bools | bool = False
    """The groups whose interval was made for the statistic's logarithm."""
    uncut: tuple[Floats, Floats] | None = None
    """The limits before they were cut to the statistic's range, if they were."""
    kept: Floats | float | None = 1.0
    """The share of the design's variance that the method has; None if its interval has allowed for
    the statistic's support already."""
    all_draws: Callable[[], Floats] | None = None
    """Makes the statistic's own draws, where ``draws`` are those of its tangent."""

    @classmethod
    def points(cls, value: Any) -> Estimates:
        """Estimates with no errors and no intervals."""
        return cls.around(value, np.nan, 0.5)

    @classmethod
    def around(cls, value: Any, se: Any, level: float, df: Any = np.inf) -> Estimates:
        """Estimates with symmetric intervals."""
        value, se = (np.array(a, dtype=np.float64, ndmin=1) for a in np.broadcast_arrays(value, se))
        half = critical_value(level, df) * se
        return cls(value, se, value - half, value + half, df=df)

    @property
    def varies(self) -> Bools:
        """Whether each interval has some width."""
        return self.upper - self.lower > NEGLIGIBLE * np.abs(self.value)

    @property
    def by_chain(self) -> Floats:
        """The draws, as an array of (chain, draw, group)."""
        assert self.draws is not None
        return self.draws.reshape(self.chains, -1, self.value.size)

    def replace(self, **changes: Any) -> Estimates:
        return replace(self, **changes)

    def with_notes(self, notes: Iterable[Note]) -> Estimates:
        more = tuple(notes)
        return self.replace(notes=self.notes + more) if more else self

    def where(self, which: Bools, **fields: Any) -> Estimates:
        """With other figures in the groups of a mask."""
        if not np.count_nonzero(which):
            return self
        changed = {name: np.where(which, new, getattr(self, name)) for name, new in fields.items()}
        return self.replace(**changed)

    def without_intervals(self, which: Bools) -> Estimates:
        return self.where(which, se=np.nan, lower=np.nan, upper=np.nan)

    def within(self, least: Any, most: Any) -> Estimates:
        value, lower, upper = (
            np.minimum(np.maximum(x, least), most) for x in (self.value, self.lower, self.upper)
        )
        return self.replace(value=value, lower=lower, upper=upper)

    def reaching(self, lower: Floats, upper: Floats) -> Estimates:
        """With limits that go at least this far."""
        return self.replace(lower=np.fmin(self.lower, lower), upper=np.fmax(self.upper, upper))

    def holding_value(self) -> Estimates:
        """A short interval from skewed draws can leave out its own estimate, and is widened."""
        lower, upper = np.minimum(self.lower, self.value), np.maximum(self.upper, self.value)
        return self.replace(lower=lower, upper=upper)

    def rescaled(self, scale: Scale) -> Estimates:
        """Those of a function of the statistic."""
        if not scale.steps:
            return self
        with np.errstate(invalid="ignore"):
            se = np.where(self.se == 0, 0, np.abs(scale.slope(self.value)) * self.se)
        lower, upper = scale.limits(self.lower, self.upper)
        draws = None if self.draws is None else scale(self.draws)
        shown = self.replace(value=scale(self.value), se=se, lower=lower, upper=upper, draws=draws)
        make = self.all_draws
        rescale = make and (lambda: scale(make()))
        return shown.replace(all_draws=rescale, log_scale=False, uncut=None)
