"""What a statistic is inside the package: a `Definition`, which on a sample becomes an `Estimand`.

Each describes itself: its identity, its range, its scale and its influence. Estimators and
intervals ask for those, and never for its class.
"""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..design.crossing import plain_columns
from ..design.domains import Condition, domain_label
from ..design.sample import Survey
from ..errors import InputError, InputTypeError, UnsupportedError
from ..support.checks import Bools, Floats, Ints
from ..support.notes import Note
from .influence import Linear
from .narrowing import narrowed
from .scales import Scale
from .scope import Groups, Scope
from .totals import WeightSets

Evaluator = Callable[[WeightSets], Floats]
"""From some sets of weights to the statistic, as an array of (set, group)."""

Limits = Mapping[Hashable, tuple[float, float]]
"""The least and greatest values that some columns can take."""

UNBOUNDED = -np.inf, np.inf

Replacement = Callable[["Estimand", "Estimand"], "Estimand"]
"""From a part of a statistic, and the whole that it belongs to, to what stands in for it."""

WINDOW = 1.96
"""The standard errors on either side of a statistic over which a density is measured there."""

F = TypeVar("F", bound="Definition")


class LinearBound(NamedTuple):
    """``low <= (top @ w) / (bottom @ w) <= high`` for weights w. With no bottom, ``top @ w``."""

    top: Floats
    bottom: Floats | None
    low: float
    high: float


class Headroom(NamedTuple):
    """How far each row's influence could fall and rise, were its value at a known bound."""

    fall: Floats | float = 0.0
    rise: Floats | float = 0.0
    has_floor: bool = False
    has_ceiling: bool = False

    def times(self, factor: Floats) -> Headroom:
        """The headroom of a multiple of the statistic. A negative one swaps floor and ceiling."""
        ends = factor * self.fall, factor * self.rise
        if not np.any(factor < 0):
            has_floor, has_ceiling = self.has_floor, self.has_ceiling
        elif not np.any(factor > 0):
            has_floor, has_ceiling = self.has_ceiling, self.has_floor
        else:
            has_floor = has_ceiling = self.has_floor and self.has_ceiling
        return Headroom(np.minimum(*ends), np.maximum(*ends), has_floor, has_ceiling)


class Side(NamedTuple):
    """The rows on one side of a statistic, and how hard a unit of each one's weight pulls it."""

    scope: Scope
    pulls: Floats | float = 1.0

    @property
    def is_uneven(self) -> bool:
        return isinstance(self.pulls, np.ndarray)


def signed_sides(scope: Scope, pulls: Floats, weights: Floats) -> list[Side]:
    """The rows that pull a statistic up, and those that pull it down. A side with under a third of
    the other's pull, as an adjusted mean may have, makes no comparison and does not count."""
    up = np.fmax(pulls, 0)
    down = np.fmax(-pulls, 0)
    of_up, of_down = scope.sums(up * weights), scope.sums(down * weights)
    if (minor := (3 * of_up < of_down) | (3 * of_down < of_up)).any():
        major = np.where(scope.for_rows(of_up > of_down), up, down)
        up, down = (np.where(scope.for_rows(minor), major, side) for side in (up, down))
    return [Side(scope, up), Side(scope, down)]


class Definition:
    """How to work out a statistic, from which columns and among which units."""

    row_of = ""
    """The user's name for the statistic of several rows that it is one of."""
    is_mean = False
    """Whether it averages a value that each unit has."""
    is_total = False
    """Whether it adds up such a value."""
    is_share = False
    """Whether it is the mean of a value that is 0 or 1."""
    linear = False
    """Whether a bound on it is linear in the weights, so that it can be a known fact."""
    has_derivative = True
    """Whether `Estimand.linearise` works. If not, its influence is found by a jackknife."""
    thread_safe = True
    """Whether several threads may work it out at once, which a user's function may not allow."""
    uses_strata = False
    """Whether its very definition depends on the sample's strata."""
    ignores_groups = False
    """Whether it is the same in every group of a table."""
    is_ordinal = False
    """Whether it needs only the order of its column's values, which may then be ordered levels."""
    is_log_of_ratio = involves_quantile = involves_threshold = False
    bounds = UNBOUNDED
    """Its range, whatever its columns hold."""

    def __init__(
        self,
        name: str,
        numeric: tuple[Hashable, ...] = (),
        categorical: tuple[Hashable, ...] = (),
        settings: tuple[Hashable, ...] = (),
    ) -> None:
        for column in (*numeric, *categorical):
            if not isinstance(column, Hashable):
                raise InputTypeError(f"Give a column's name, not a {type(column).__name__}.")
        self.name, self.numeric, self.categorical = name, numeric, categorical
        self.magnitudes = () if self.is_ordinal else numeric
        """The columns in which one giant value could move it far."""
        self.settings = settings
        """Whatever else tells it from others of its class, such as a quantile's p."""
        self.domain: tuple[Condition, ...] = ()
        self.label: str | None = None
        """A user's own name for it, which stands for its domain too."""

    def __repr__(self) -> str:
        if self.label is not None:
            return self.label
        domain = domain_label(self.domain)
        return f"{self.name} where {domain}" if domain else self.name

    @property
    def identity(self) -> Hashable:
        """Equal for two definitions only if they are the same statistic, whatever their labels."""
        kind = type(self).__name__
        return kind, self.numeric, self.categorical, self.settings, frozenset(self.domain)

    @property
    def columns(self) -> set[Hashable]:
        """The columns that it reads. A user's function stands for those that it may read."""
        labelled = (column for name in self.categorical for column in plain_columns(name))
        return {*self.numeric, *labelled, *(part.column for part in self.domain)}

    def possible(self, limits: Limits) -> tuple[float, float]:
        """The least and greatest values that it can have in any population."""
        return self.bounds

    def unit_range(self, limits: Limits) -> tuple[float, float]:
        """The least and greatest that the value which each unit brings to it can be."""
        if self.is_share:
            return 0.0, 1.0
        return limits.get(self.numeric[0], UNBOUNDED) if self.numeric else UNBOUNDED

    @property
    def divisors(self) -> list[Definition]:
        return []

    @property
    def poles(self) -> list[Definition]:
        """The statistics at whose 0 it is infinite: its divisors, and those under a logarithm."""
        return self.divisors

    def can_change_sign(self, survey: Survey) -> bool:
        """Whether, with values no more extreme than the sample's, it can lie either side of 0."""
        profiles = {name: survey.profile(name) for name in self.numeric}
        least, most = self.possible({name: (p.least, p.most) for name, p in profiles.items()})
        return least < 0 < most

    def signs(self, survey: Survey, fewest_values: int = 0) -> Limits:
        """What its columns' sampled values suggest: no negative ones, or only 0 and 1."""
        profiles = {name: survey.profile(name) for name in self.numeric}
        return {
            name: (0.0, 1.0 if profile.is_indicator else np.inf)
            for name, profile in profiles.items()
            if profile.is_never_negative and profile.count >= fewest_values
        }

    def is_multiplicative(self, signs: Limits) -> bool:
        """Whether its natural scale is its logarithm, as for a ratio of positive things."""
        return False

    @property
    def involves_overall(self) -> bool:
        return self.ignores_groups

    def unscaled(self) -> tuple[Definition, Scale]:
        """The statistic of which this one is a function, and that function."""
        return self, Scale()

    def named(self: F, label: str) -> F:
        renamed = copy.copy(self)
        renamed.label = label
        return renamed

    def within(self: F, domain: Sequence[Condition]) -> F:
        """The same definition, among the units that meet these conditions too."""
        if not domain:
            return self
        smaller = copy.copy(self)
        smaller.domain = (*self.domain, *domain)
        if self.label is not None and domain_label(domain):
            smaller.label = f"{self.label} where {domain_label(domain)}"
        return smaller

    def everywhere(self: F) -> F:
        """The same definition with no domain."""
        whole = copy.copy(self)
        whole.domain = ()
        return whole

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        """The definitions that it stands for in a table, a row each."""
        return [self]

    def values(self, survey: Survey, name: Hashable) -> Floats:
        columns = survey.columns
        return columns.column(name).ordinals if self.is_ordinal else columns.numbers(name)

    def scope(self, survey: Survey, groups: Groups | None = None) -> Scope:
        needed: list[tuple[Hashable, Bools]] = [
            *((name, np.isnan(self.values(survey, name))) for name in self.numeric),
            *((name, survey.columns.labels(name).codes < 0) for name in self.categorical),
        ]
        groups = groups or Groups.by(survey)
        return narrowed(survey, groups, str(self), self.domain, needed, self.numeric)

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        """This definition on a sample, in each group of a table."""
        raise NotImplementedError

    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        """The statistic of each whole population, from a (population, unit) array a column."""
        raise NotImplementedError


class Several(Definition):
    """Some definitions under one name, a row each."""

    def __init__(self, name: str, definitions: Sequence[Definition]) -> None:
        super().__init__(name, settings=tuple(definition.identity for definition in definitions))
        self._definitions = definitions

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        return [definition.within(self.domain) for definition in self._definitions]

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        raise InputError(f"{self} is several rows; use summary, or ask for one of them.")


class Estimand:
    """A definition on one sample: for each group, a function of the weights of the sampled rows."""

    df_spent: Floats | int | None = None
    """The degrees of freedom that R's t interval for it gives up; None if R's is normal."""
    smooth = True
    """Whether it changes gradually with the weights. A quantile moves in steps."""
    from_totals = False
    """Whether its evaluator asks only for totals, and never for each row's weight."""

    def __init__(self, definition: Definition, scope: Scope) -> None:
        self.definition, self.scope = definition, scope
        self.notes: tuple[Note, ...] = scope.notes
        """What belongs with any estimate of it."""
        self.empty: Mapping[int, str] = scope.empty
        """Why it cannot be estimated, for each such group."""

    @property
    def is_share(self) -> bool:
        """Whether it is a share, or a weighted mean of shares, as one standardised by age is."""
        return self.definition.is_share

    def unit_variance(self, weights: Floats) -> Floats:
        """For a share, its variance in a simple sample, times that sample's size."""
        share = self.at(weights)
        return share * (1 - share)

    @property
    def parts(self) -> list[Estimand]:
        """The plain statistics that arithmetic made it from; or just itself."""
        return [self]

    @property
    def why_undefined(self) -> str:
        return "a divisor or a spread is 0"

    def sides(self, weights: Floats) -> list[Side]:
        """What it rests on. A sum or a ratio of totals rests on the units of them all."""
        if self.parts == [self] or all(part.definition.is_total for part in self.parts):
            return [Side(self.scope)]
        return [side for part in self.parts for side in part.sides(weights)]

    @property
    def census(self) -> Bools:
        """For each group, whether all the population's units that it is about were sampled."""
        each = (part.scope.census for part in self.parts)
        return functools.reduce(np.logical_and, each, np.ones(self.scope.count, dtype=bool))

    @property
    def adds_totals(self) -> bool:
        """Whether it is a total, or is made of totals without dividing."""
        return all(part.definition.is_total for part in self.parts) and not self.definition.divisors

    @property
    def n(self) -> Ints:
        """How many sampled rows it describes, in each group."""
        return self.scope.n

    @property
    def magnitudes(self) -> list[Floats]:
        """The values in which one giant could move it far, with 0 outside the scope."""
        return [self.scope.numbers(name) for name in self.definition.magnitudes]

    @property
    def sensitive_to_outliers(self) -> bool:
        """Whether one unit or cluster that the sample missed could move it without limit."""
        return True

    def evaluator(self) -> Evaluator:
        raise NotImplementedError

    def at(self, weights: Floats) -> Floats:
        """Each group's value under one set of weights."""
        return self.evaluator()(WeightSets(weights))[0]

    def linearise(self, weights: Floats) -> Linear:
        """The statistic to first order, near these weights."""
        raise NotImplementedError

    def headroom(self, weights: Floats, limits: Limits) -> Headroom:
        """How extreme a unit could be, as far as that is known."""
        return Headroom()

    def enlarged(self, centre: Floats, factor: float) -> Evaluator:
        """An evaluator for weights that stray from ``centre`` only 1/``factor`` as far as meant."""
        evaluate = self.evaluator()
        middle = evaluate(WeightSets(centre))
        return lambda weights: middle + factor * (evaluate(weights) - middle)

    def stand_in(self, centre: Floats) -> Estimand:
        """What is worked out in a posterior's draws: itself, unless that is slow or can fail."""
        return self

    def jump(self, weights: Floats) -> Floats | float:
        """How far it moves at once, as a threshold or a quantile in it passes a sampled value."""
        return 0.0

    def as_quantile(self) -> Any:
        """Itself, if it is always one of the sampled values; otherwise None."""
        return None

    def window(self, weights: Floats) -> tuple[Floats, Floats]:
        """Values on either side of it, about as far as its error in a simple sample reaches."""
        linear = self.linearise(weights)
        half = WINDOW * np.sqrt(self.scope.sums((weights * linear.on_own_group(self.scope)) ** 2))
        return linear.value - half, linear.value + half

    def replacing(self, replace: Replacement, whole: Estimand) -> Estimand:
        """The same, with each plain statistic in it replaced."""
        return replace(self, whole)

    def as_ratio(self) -> tuple[Floats, Floats | None]:
        """The top and bottom of a `LinearBound` on it."""
        raise UnsupportedError(f"{self.definition} is not linear in the weights.")

    def bounded(self, low: float, high: float) -> list[LinearBound]:
        """What it means for the weights that the statistic lies from ``low`` to ``high``."""
        return [LinearBound(*self.as_ratio(), low, high)]

    def extremes(self) -> tuple[float, float]:
        """The least and greatest values that weights on this sample could give."""
        top, bottom = self.as_ratio()
        design = self.scope.design
        if bottom is not None and not ((bottom == 1).all() and design.simple_within_strata):
            used = (bottom > 0) & design.counted
            ratios = top[used] / bottom[used]
            return ratios.min(initial=np.inf), ratios.max(initial=-np.inf)
        if bottom is None and design.population_size is None:
            return -np.inf if top.min() < 0 else 0, np.inf if top.max() > 0 else 0
        sizes = design.best_stratum_sizes if bottom is None else design.stratum_shares
        least, most = np.full(sizes.size, np.inf), np.full(sizes.size, -np.inf)
        np.minimum.at(least, design.stratum, top)
        np.maximum.at(most, design.stratum, top)
        return sizes @ least, sizes @ most


class Evaluated(Estimand):
    """A statistic that is to be worked out by another evaluator than its own."""

    def __init__(self, estimand: Estimand, evaluate: Evaluator, from_totals: bool) -> None:
        super().__init__(estimand.definition, estimand.scope)
        self._evaluate, self.from_totals = evaluate, from_totals

    def evaluator(self) -> Evaluator:
        return self._evaluate
