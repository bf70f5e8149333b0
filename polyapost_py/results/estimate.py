"""The result of every estimator."""

from __future__ import annotations

import html
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, UnsupportedError
from ..sampler import diagnostics
from ..statistics.scales import Scale
from ..support import checks
from ..support.checks import Floats
from ..support.lazy import cached_property
from ..support.notes import Note, warn_of


def _defined(draws: Floats) -> Floats:
    return draws if np.isfinite(draws).all() else draws[np.isfinite(draws)][None]


class LazyDraws:
    """A statistic's draws, which are made when they are first asked for.

    ``behind_error`` are those that gave its standard error, and are what the diagnostics judge.
    """

    def __init__(self, make: Callable[[], Floats], behind_error: Floats) -> None:
        self._make, self.behind_error = make, _defined(behind_error)

    @cached_property
    def every(self) -> Floats:
        """With NaN where the statistic was undefined."""
        return self._make()

    @cached_property
    def defined(self) -> Floats:
        return _defined(self.every)

    def __getstate__(self) -> dict[str, Any]:
        return {"every": self.every, "behind_error": self.behind_error}


class _DrawsField:
    """The field ``draws``. It takes an array, or `LazyDraws`, and always gives an array."""

    def __get__(self, estimate: Estimate | None, owner: type) -> Floats | None:
        held = None if estimate is None else vars(estimate)["draws"]
        return held.defined if isinstance(held, LazyDraws) else held

    def __set__(self, estimate: Estimate, draws: Floats | LazyDraws | None) -> None:
        vars(estimate)["draws"] = draws


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A point estimate with its standard error and interval.

    Attributes
    ----------
    value : float
    se : float
        The standard error, or the posterior standard deviation. A ratio's is to first order.
    lower, upper : float
        The interval. These and ``se`` are NaN where they do not exist, and a note says why.
    level : float
        The interval's confidence or credibility.
    statistic, method : str
        What was estimated, and how.
    notes : tuple of str
        Assumptions and cautions that belong with the figures.
    draws : numpy.ndarray or None
        For a simulated estimate, the statistic's draws, of shape (chain, draw). They may be made
        only when they are first asked for.
    df : float
        The degrees of freedom behind the interval; infinite if it makes no use of t.
    possible : pair of float
        The least and greatest values that the statistic can have.
    log_scale : bool
        Whether the interval was made for a logarithm, as with `exp` or a posterior's ratio.
    missing_information : float or None
        From `pool`, the fraction of the information that is missing.
    null : float
        The value that a test of it is against by default: 0, or for a ratio 1.
    """

    value: float
    se: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    level: float = 0.95
    statistic: str = ""
    method: str = ""
    notes: tuple[str, ...] = ()
    draws: Floats | None = _DrawsField()  # type: ignore[assignment]
    df: float = math.inf
    possible: tuple[float, float] = (-math.inf, math.inf)
    log_scale: bool = False
    missing_information: float | None = None
    null: float = 0.0
    _scale: Scale | None = None

    @property
    def _behind_error(self) -> Floats | None:
        held = vars(self)["draws"]
        return held.behind_error if isinstance(held, LazyDraws) else held

    def _diagnosed(self, measure: Callable[[Floats], Any]) -> float | None:
        return None if self._behind_error is None else float(measure(self._behind_error))

    @cached_property
    def ess(self) -> float | None:
        """The bulk effective sample size of the draws; None if nothing was simulated."""
        return self._diagnosed(diagnostics.ess)

    @cached_property
    def mcse(self) -> float | None:
        """The Monte Carlo standard error of the draws' mean; None if nothing was simulated."""
        return self._diagnosed(diagnostics.mcse)

    @cached_property
    def rhat(self) -> float | None:
        """The rank-normalised split R-hat of the draws; None if nothing was simulated."""
        return self._diagnosed(diagnostics.rhat)

    def probability(self, *, above: float | None = None, below: float | None = None) -> float:
        """The posterior probability that the statistic is above one value, below another, or both.

        It is the share of the draws, which the guard does not widen.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
        >>> est = pp.PolyaPosterior(sample, rng=1).estimate(pp.mean("api00"))
        >>> round(est.probability(above=650), 1)
        0.8
        """
        if self.draws is None:
            raise UnsupportedError(
                f"An estimate by {self.method or 'this method'} has no posterior; use "
                "PolyaPosterior, or for a p-value the estimator's test."
            )
        if above is None and below is None:
            raise InputError("Give above, below or both, as in probability(above=0).")
        low = -math.inf if above is None else checks.scalar(above, "above")
        high = math.inf if below is None else checks.scalar(below, "below")
        if low >= high:
            raise InputError(f"Nothing is both above {low:g} and below {high:g}; swap them.")
        held = vars(self)["draws"]
        draws = held.every if isinstance(held, LazyDraws) else held
        if undefined := np.count_nonzero(np.isnan(draws)):
            counts = {"undefined": undefined, "count": draws.size}
            warn_of([Note("undefined_in_probability", statistic=self.statistic, **counts)])
        above_low, below_high = (draws > low) | (above is None), (draws < high) | (below is None)
        return float(np.mean(above_low & below_high))

    def _format(self, number: float) -> str:
        """As many decimals as give the standard error three digits."""
        if math.isnan(number):
            return "none"
        if not 1e-9 * abs(self.value) < self.se < math.inf or self.se < 1e-6:
            return f"{number:.6g}"
        return f"{number:,.{max(2 - math.floor(math.log10(self.se)), 0)}f}"

    def _fields(self) -> dict[str, str]:
        limits = f"{self._format(self.lower)} to {self._format(self.upper)}"
        fields = {
            "estimate": self._format(self.value),
            "standard error": self._format(self.se),
            f"{100 * self.level:g}% interval": "none" if limits == "none to none" else limits,
        }
        if self._behind_error is not None:
            fields["draws"] = (
                f"{self._behind_error.size:,} (ESS {self.ess:,.0f}, R-hat {self.rhat:.3f}, "
                f"Monte Carlo error {self.mcse:.2g})"
            )
        if self.missing_information is not None:
            fields["missing"] = f"{self.missing_information:.0%} of the information"
        return fields

    def __repr__(self) -> str:
        lines = [f"{self.statistic}, by {self.method}" if self.method else "Estimate"]
        lines += [f"  {name:<16}{text}" for name, text in self._fields().items()]
        return "\n".join(lines + [f"  Note: {note}" for note in self.notes])

    def _repr_html_(self) -> str:
        left = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        pairs = [*self._fields().items(), *(("note", note) for note in self.notes)]
        rows = "".join(left.format(html.escape(name), html.escape(text)) for name, text in pairs)
        title = f"<b>{html.escape(self.statistic)}</b>, by {html.escape(self.method)}"
        return f"<table><caption>{title}</caption>{rows}</table>"
