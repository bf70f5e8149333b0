"""Functions of one statistic. Their limits are the statistic's own, transformed."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.checks import Floats


class Transform:
    """A function that is monotone on each side of 0."""

    def __call__(self, x: Any) -> Floats:
        raise NotImplementedError

    def slope(self, x: Any) -> Floats:
        raise NotImplementedError

    def inverse(self, y: Any) -> Any:
        """The value that gives ``y``; not finite if none does."""
        raise NotImplementedError

    def root(self, y: Any, near: Floats) -> Floats:
        """Of the values that give ``y``, the one nearest to ``near``; not finite if none does."""
        return self.inverse(y) + np.zeros(np.shape(near))

    def limits(self, lower: Any, upper: Any) -> tuple[Floats, Floats]:
        """The image of an interval, or of that part of it on which the function is defined."""
        ends = [
            np.where(np.isnan(self(end)) & (end < 0), self(0.0), self(end))
            for end in (lower, upper)
        ]
        falls = (ends[0] > ends[1]) | (self.slope(np.where(np.isnan(upper), lower, upper)) < 0)
        least, most = np.where(falls, ends[1], ends[0]), np.where(falls, ends[0], ends[1])
        candidates = np.broadcast_arrays(*ends, self(0.0), self(-0.0))
        across_zero = (lower < 0) & (upper > 0)
        return (
            np.where(across_zero, np.fmin.reduce(candidates), least),
            np.where(across_zero, np.fmax.reduce(candidates), most),
        )


@dataclass(frozen=True)
class Affine(Transform):
    offset: float
    factor: float

    def __call__(self, x: Any) -> Floats:
        return self.offset + np.multiply(self.factor, x)

    def slope(self, x: Any) -> Floats:
        return np.full(np.shape(x), self.factor)

    def inverse(self, y: Any) -> Any:
        return np.divide(y - self.offset, self.factor)


@dataclass(frozen=True)
class Exp(Transform):
    def __call__(self, x: Any) -> Floats:
        return np.exp(x)

    slope = __call__

    def inverse(self, y: Any) -> Any:
        return np.log(y)


@dataclass(frozen=True)
class Log(Transform):
    def __call__(self, x: Any) -> Floats:
        return np.log(x)

    def slope(self, x: Any) -> Floats:
        return np.divide(1, np.abs(x))

    def inverse(self, y: Any) -> Any:
        return np.exp(y)


@dataclass(frozen=True)
class Power(Transform):
    exponent: float

    def __call__(self, x: Any) -> Floats:
        # NumPy takes a fractional power of minus infinity as infinite, and not as undefined.
        return np.power(np.maximum(x, -np.finfo(float).max), self.exponent)

    def slope(self, x: Any) -> Floats:
        return self.exponent * np.power(x, self.exponent - 1)

    def inverse(self, y: Any) -> Any:
        return np.sign(y) * np.power(abs(y), 1 / self.exponent)

    def root(self, y: Any, near: Floats) -> Floats:
        found = np.full(np.shape(near), np.nan)
        for candidate in (self.inverse(y), -self.inverse(y)):
            gives_y = np.isfinite(candidate) & np.isclose(self(candidate), y, rtol=1e-9, atol=0)
            nearer = ~(np.abs(found - near) <= np.abs(candidate - near))
            found = np.where(gives_y & nearer, candidate, found)
        return found


@dataclass(frozen=True)
class Scale:
    """Transforms that are applied in turn. With none, it changes nothing."""

    steps: tuple[Transform, ...] = ()

    def then(self, step: Transform) -> Scale:
        return Scale((*self.steps, step))

    @np.errstate(all="ignore")
    def __call__(self, x: Any) -> Floats:
        for step in self.steps:
            x = step(x)
        return x

    @np.errstate(all="ignore")
    def slope(self, x: Any) -> Floats:
        slope = np.ones(np.shape(x))
        for step in self.steps:
            slope, x = slope * step.slope(x), step(x)
        return slope

    @np.errstate(all="ignore")
    def limits(self, lower: Any, upper: Any) -> tuple[Floats, Floats]:
        for step in self.steps:
            lower, upper = step.limits(lower, upper)
        return lower, upper

    @np.errstate(all="ignore")
    def inverse(self, y: Any) -> Any:
        for step in reversed(self.steps):
            y = step.inverse(y)
        return y

    @np.errstate(all="ignore")
    def root(self, y: float, near: Floats, otherwise: float = np.nan) -> Floats:
        """The values on the first scale that give ``y``, on the same side of 0 as ``near``.

        Where a step has no such value, as `Exp` has none for 0, ``otherwise`` is put into it.
        """
        inputs = [Scale(self.steps[:k])(near) for k in range(len(self.steps))]
        found = np.full(np.shape(near), y)
        for step, before in zip(reversed(self.steps), reversed(inputs)):
            found = step.root(found, before)
            found = np.where(np.isfinite(found), found, otherwise)
        return found

    @property
    def of_logarithm(self) -> Scale:
        """The steps from the last `Exp` on, if they can be undone; otherwise none."""
        first = max((k for k, step in enumerate(self.steps) if step == Exp()), default=None)
        if first is None:
            return Scale()
        positive = True
        for step in self.steps[first + 1 :]:
            if not (isinstance(step, Affine) or (isinstance(step, Power) and positive)):
                return Scale()
            if isinstance(step, Affine):
                positive &= step.offset >= 0 and step.factor > 0
        return Scale(self.steps[first:])
