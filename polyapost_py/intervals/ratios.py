"""Limits for a quantity whose natural scale is its logarithm: a ratio of positive things, or a
variance."""

from __future__ import annotations

import numpy as np

from ..support.checks import Floats
from .estimates import Estimates


def _log_distances(relative: Floats, least: Floats) -> Floats:
    """A small relative change is a change in the logarithm. A large one is far less than that: one
    more event beside a single one doubles a ratio, and does not multiply it by e."""
    return np.fmax(np.arcsinh(relative), least)


@np.errstate(all="ignore")
def for_ratio(estimates: Estimates, half_length: Floats) -> Estimates:
    """From first-order limits, and the ``half_length`` of t's interval. A ratio of 0 keeps its."""
    value = estimates.value
    below, above = (
        _log_distances(distance / value, half_length / value)
        for distance in (value - estimates.lower, estimates.upper - value)
    )
    positive = value > 0
    changed = estimates.where(positive, lower=value * np.exp(-below), upper=value * np.exp(above))
    return changed.replace(log_scale=positive)


def for_log_of_ratio(estimates: Estimates, half_length: Floats) -> Estimates:
    """The logarithms of the limits that `for_ratio` would give."""
    value = estimates.value
    lower = value - _log_distances(value - estimates.lower, half_length)
    upper = value + _log_distances(estimates.upper - value, half_length)
    return estimates.replace(lower=lower, upper=upper)
