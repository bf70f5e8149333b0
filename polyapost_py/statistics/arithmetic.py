"""Sums, products and functions of statistics.

Sums and products are kept flat, however they were written. So ``100 * (1 - share)`` is known to
be a function of that share, and a sum of thousands of terms is no deeper than one of two.
"""

from __future__ import annotations

import copy
import functools
import operator
import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from ..design.domains import domain_label
from ..design.sample import Survey
from ..errors import InputError, UnsupportedError
from ..support.checks import Floats
from ..support.memory import refusing_excess
from ..support.notes import notes_for
from .definition import UNBOUNDED, Definition, Estimand, Evaluator, Headroom, Limits, Replacement
from .influence import Linear, chain_rule
from .scales import Affine, Log, Power, Scale, Transform
from .scope import Groups, Scope
from .smooth import Share


class Compound(Definition):
    """A function of other statistics. Its own domain applies to them all."""

    powers: Sequence[float] = ()
    """The power of each term, if it is a product of those."""
    scale = Scale()
    """What it does to its first term, if it is a function of just that. The default is nothing."""

    def __init__(
        self, name: str, terms: Sequence[Definition], settings: tuple[Hashable, ...]
    ) -> None:
        numeric = dict.fromkeys(column for term in terms for column in term.numeric)
        categorical = dict.fromkeys(column for term in terms for column in term.categorical)
        super().__init__(name, tuple(numeric), tuple(categorical), settings)
        self.needs_brackets = True
        self.size: int = sum(term.size if isinstance(term, Compound) else 1 for term in terms)
        """How many plain statistics it has, when it is written out."""
        self._set_terms(terms)

    def _set_terms(self, terms: Sequence[Definition]) -> None:
        self.terms = terms
        self.has_derivative = all(term.has_derivative for term in terms)
        self.thread_safe = all(term.thread_safe for term in terms)
        self.uses_strata = any(term.uses_strata for term in terms)
        self.ignores_groups = all(term.ignores_groups for term in terms)
        self.involves_quantile = any(term.involves_quantile for term in terms)
        self.involves_threshold = any(term.involves_threshold for term in terms)

    def combine(self, values: Sequence[Floats]) -> Floats:
        """Its value, from those of its terms."""
        return self.scale(values[0])

    def slopes(self, values: Sequence[Floats]) -> Sequence[Floats | float]:
        """How fast it changes with each term."""
        return [self.scale.slope(values[0])]

    def ratio(self, terms: Sequence[Estimand]) -> tuple[Floats, Floats | None]:
        """As `Estimand.as_ratio`. Only a compound that is `linear` is asked."""
        raise NotImplementedError

    def __repr__(self) -> str:
        text = super().__repr__()
        if domain_label(self.domain) and self.needs_brackets and self.label is None:
            return f"({self.name}){text[len(self.name) :]}"
        return text

    @property
    def narrowed_terms(self) -> list[Definition]:
        return [term.within(self.domain) for term in self.terms]

    @property
    def identity(self) -> Hashable:
        terms = tuple(term.identity for term in self.narrowed_terms)
        return type(self).__name__, self.settings, terms

    @property
    def columns(self) -> set[Hashable]:
        return super().columns.union(*(term.columns for term in self.terms))

    @property
    def divisors(self) -> list[Definition]:
        terms = self.narrowed_terms
        direct = [term for term, power in zip(terms, self.powers) if power < 0]
        return direct + [divisor for term in terms for divisor in term.divisors]

    @property
    def poles(self) -> list[Definition]:
        terms = self.narrowed_terms
        divisors = [term for term, power in zip(terms, self.powers) if power < 0]
        direct = terms if self.scale.steps == (Log(),) else divisors
        return direct + [pole for term in terms for pole in term.poles]

    def possible(self, limits: Limits) -> tuple[float, float]:
        low, high = self.scale.limits(*self.terms[0].possible(limits))
        return float(low), float(high)

    def unscaled(self) -> tuple[Definition, Scale]:
        if not self.scale.steps:
            return self, Scale()
        inner, scale = self.narrowed_terms[0].unscaled()
        return inner, scale.then(*self.scale.steps)

    @property
    def involves_overall(self) -> bool:
        return self.ignores_groups or any(term.involves_overall for term in self.terms)

    def with_terms(self, name: str, terms: Sequence[Definition]) -> Definition:
        """The same function of other terms, which carry their own domains."""
        changed = copy.copy(self)
        Compound.__init__(changed, name, terms, self.settings)
        changed.linear = False
        return changed

    def entries(self, survey: Survey, groups: Groups) -> list[Definition]:
        """Where a term is several rows, as in ``100 * shares``, so is the whole."""
        narrowed = self.narrowed_terms
        expanded = [term.entries(survey, groups) for term in narrowed]
        if all(rows == [term] for rows, term in zip(expanded, narrowed)):
            return [self]
        lengths = sorted({len(rows) for rows in expanded} - {1}) or [1]
        if len(lengths) > 1:
            raise InputError(f"The sides of {self} have {lengths[0]} and {lengths[1]} rows.")
        return [self._entry([rows[k % len(rows)] for rows in expanded]) for k in range(lengths[0])]

    def _entry(self, terms: list[Definition]) -> Definition:
        entry = copy.copy(self)
        entry._set_terms(terms)
        entry.linear = isinstance(self, Sum) and len(terms) == 1 and terms[0].linear
        for old, new in zip(_leaves(self), _leaves(entry)):
            whole_name = rf"(?<!\w){re.escape(old.name)}(?![\w(\[])"
            entry.name = re.sub(whole_name, new.name.replace("\\", r"\\"), entry.name)
        if entry.name == self.name:  # The user has named the term that has the rows.
            entry.name += f": {', '.join(leaf.name for leaf in _leaves(entry))}"
        entry.label = None
        return entry

    def bound(self, term: Definition, survey: Survey, groups: Groups) -> Estimand:
        """One of its terms on a sample. A compound that stands in several places is bound once."""
        if not isinstance(term, Compound):
            return term.within(self.domain).bind(survey, groups)
        key: Hashable = term, *self.domain
        return groups.once(key, lambda: term.within(self.domain).bind(survey, groups))

    def bind(self, survey: Survey, groups: Groups | None = None) -> Estimand:
        groups = groups or Groups.by(survey)
        terms = [self.bound(term, survey, groups) for term in self.terms]
        following = [term.scope for term in terms if not term.definition.ignores_groups]
        scopes = following or [term.scope for term in terms]
        rows = functools.reduce(np.logical_or, (scope.rows for scope in scopes))
        missing = functools.reduce(operator.or_, (s.missing | s.unplaced for s in scopes))
        scope = Scope(survey, groups, rows, dropped=any(s.dropped for s in scopes), missing=missing)
        return _CompoundEstimand(self, scope, terms)

    @np.errstate(all="ignore")
    def on_populations(self, survey: Survey, columns: Mapping[Hashable, Floats]) -> Floats:
        return self.combine([term.on_populations(survey, columns) for term in self.terms])


def _leaves(definition: Definition) -> list[Definition]:
    if isinstance(definition, Compound):
        return [leaf for term in definition.terms for leaf in _leaves(term)]
    return [definition]


class _CompoundEstimand(Estimand):
    definition: Compound

    def __init__(self, definition: Compound, scope: Scope, terms: Sequence[Estimand]) -> None:
        super().__init__(definition, scope)
        self._terms = terms
        self.from_totals = all(term.from_totals for term in terms)
        self.empty = {g: reason for term in terms for g, reason in term.empty.items()}
        self.notes = tuple(note for term in terms for note in term.notes)
        if scope.dropped:
            self.notes += tuple(notes_for(scope.sums(scope.missing) > 0, "unpaired"))
        spent = [term.df_spent for term in terms if term.df_spent is not None]
        self.df_spent = functools.reduce(np.maximum, spent) if spent else None

    @property
    def is_share(self) -> bool:
        is_mean = isinstance(self.definition, Sum) and self.definition.is_standardised
        return is_mean and all(term.is_share for term in self._terms)

    @np.errstate(divide="ignore", invalid="ignore")
    def unit_variance(self, weights: Floats) -> Floats:
        """For a standardised share, the simple sample is drawn within each of its domains."""
        pairs = zip(self.definition.slopes([]), self._terms)
        return self.n * sum(f**2 * term.unit_variance(weights) / term.n for f, term in pairs)

    @property
    def parts(self) -> list[Estimand]:
        return [part for term in self._terms for part in term.parts]

    @property
    def why_undefined(self) -> str:
        return " or ".join(dict.fromkeys(part.why_undefined for part in self.parts))

    def replacing(self, replace: Replacement, whole: Estimand) -> Estimand:
        terms = [term.replacing(replace, whole) for term in self._terms]
        return _CompoundEstimand(self.definition, self.scope, terms)

    @np.errstate(all="ignore")
    def window(self, weights: Floats) -> tuple[Floats, Floats]:
        if len(self._terms) > 1:
            return super().window(weights)
        low, high = self._terms[0].window(weights)
        return self.definition.combine([low]), self.definition.combine([high])

    def _combining(self, evaluators: Sequence[Evaluator]) -> Evaluator:
        quietly = np.errstate(all="ignore")(self.definition.combine)
        return lambda weights: quietly([evaluate(weights) for evaluate in evaluators])

    def evaluator(self) -> Evaluator:
        return self._combining([term.evaluator() for term in self._terms])

    def enlarged(self, centre: Floats, factor: float) -> Evaluator:
        if all(part.smooth for part in self.parts) and not self.definition.involves_threshold:
            return super().enlarged(centre, factor)
        return self._combining([term.enlarged(centre, factor) for term in self._terms])

    @np.errstate(all="ignore")
    def linearise(self, weights: Floats) -> Linear:
        terms = [term.linearise(weights) for term in self._terms]
        values = [term.value for term in terms]
        slopes = self.definition.slopes(values)
        return chain_rule(self.definition.combine(values), terms, slopes, self.scope)

    @np.errstate(all="ignore")
    def headroom(self, weights: Floats, limits: Limits) -> Headroom:
        slopes = self.definition.slopes([term.at(weights) for term in self._terms])
        by_row = (self.scope.for_rows(slope * np.ones(self.scope.count)) for slope in slopes)
        rooms = (t.headroom(weights, limits).times(slope) for t, slope in zip(self._terms, by_row))
        falls, rises, floors, ceilings = zip(*rooms)
        return Headroom(sum(falls), sum(rises), all(floors), all(ceilings))

    @np.errstate(all="ignore")
    def jump(self, weights: Floats) -> Floats | float:
        slopes = self.definition.slopes([term.at(weights) for term in self._terms])
        jumps = (np.abs(slope) * term.jump(weights) for slope, term in zip(slopes, self._terms))
        return functools.reduce(np.fmax, jumps)

    def as_ratio(self) -> tuple[Floats, Floats | None]:
        return self.definition.ratio(self._terms)


class Sum(Compound):
    """A constant, plus a multiple of each term."""

    def __init__(
        self,
        name: str,
        terms: Sequence[Definition],
        factors: Sequence[float],
        constant: float = 0.0,
    ) -> None:
        super().__init__(name, terms, (constant, *factors))
        self.factors, self.constant = factors, constant
        self.linear = (
            (len(terms) == 1 and terms[0].linear)
            or all(term.is_total for term in terms)
            or all(term.is_mean and term.domain == terms[0].domain for term in terms)
        )
        are_logs = all(term.settings == (Log(),) for term in terms)
        self.is_log_of_ratio = are_logs and set(factors) == {-1, 1}
        if len(terms) == 1 and factors[0] != 0:
            self.scale = Scale((Affine(constant, factors[0]),))

    def combine(self, values: Sequence[Floats]) -> Floats:
        return np.asarray(self.constant + sum(map(np.multiply, self.factors, values)))

    def slopes(self, values: Sequence[Floats]) -> Sequence[Floats | float]:
        return self.factors

    def possible(self, limits: Limits) -> tuple[float, float]:
        low = high = self.constant
        for factor, term in zip(self.factors, self.terms):
            ends = sorted(factor * end if factor else 0.0 for end in term.possible(limits))
            low, high = low + ends[0], high + ends[1]
        return max(low, self.bounds[0]), high

    def _as_one_share(self) -> Definition | None:
        """Shares of different levels of one column, in one domain, add up to a share."""
        first, *others = terms = self.narrowed_terms
        kinds = {(type(term), term.categorical, frozenset(term.domain)) for term in terms}
        if not (others and isinstance(first, Share) and len(kinds) == len(set(self.factors)) == 1):
            return None
        levels = [level for term in terms for level in term.settings]
        is_disjoint = len(set(levels)) == len(levels) and len(set(map(type, levels))) == 1
        return Share(first.categorical[0], levels).within(first.domain) if is_disjoint else None

    def unscaled(self) -> tuple[Definition, Scale]:
        if (share := self._as_one_share()) is not None:
            return share, Scale().then(Affine(self.constant, self.factors[0]))
        if self.is_standardised and (self.constant != 0 or abs(sum(self.factors) - 1) > 1e-12):
            whole, mean = sum(self.factors), copy.copy(self)
            mean.factors, mean.constant = [factor / whole for factor in self.factors], 0.0
            mean.settings = (0.0, *mean.factors)
            return mean, Scale().then(Affine(self.constant, whole))
        return super().unscaled()

    @property
    def is_standardised(self) -> bool:
        """Whether it adds up one mean or share in several domains, with factors of one sign."""
        kinds = {term.everywhere().identity for term in self.terms}
        one_sign = min(self.factors) > 0 or max(self.factors) < 0
        return len(self.terms) > 1 and len(kinds) == 1 and self.terms[0].is_mean and one_sign

    def ratio(self, terms: Sequence[Estimand]) -> tuple[Floats, Floats | None]:
        tops, bottoms = zip(*(term.as_ratio() for term in terms))
        if not all(np.array_equal(bottom, bottoms[0]) for bottom in bottoms):
            raise UnsupportedError(
                f"{self} is not linear in the weights: its columns are missing for different units."
            )
        top = np.asarray(sum(map(np.multiply, self.factors, tops)))
        if self.constant == 0:
            return top, bottoms[0]
        if bottoms[0] is None:
            raise UnsupportedError(f"Move the number in {self} to the fact's other side.")
        return top + self.constant * bottoms[0], bottoms[0]


class Product(Compound):
    """The terms whose power is 1, over those whose power is -1."""

    def __init__(self, name: str, terms: Sequence[Definition], powers: Sequence[float]) -> None:
        super().__init__(name, terms, tuple(powers))
        self.powers = powers
        self.scale = Scale((Power(powers[0]),) if len(terms) == 1 else ())
        self.linear = sorted(powers) == [-1, 1] and all(term.is_total for term in terms)

    def combine(self, values: Sequence[Floats], without: int | None = None) -> Floats:
        result = np.ones(np.shape(values[0]))
        for k, (value, power) in enumerate(zip(values, self.powers)):
            if k != without:
                result = result * value if power == 1 else result / value
        return result

    def slopes(self, values: Sequence[Floats]) -> Sequence[Floats | float]:
        return [
            self.combine(values, k) if power == 1 else -self.combine(values) / values[k]
            for k, power in enumerate(self.powers)
        ]

    def possible(self, limits: Limits) -> tuple[float, float]:
        if all(term.possible(limits)[0] >= 0 for term in self.terms):
            return 0.0, np.inf
        return UNBOUNDED

    def is_multiplicative(self, signs: Limits) -> bool:
        return -1 in self.powers and self.possible(signs)[0] == 0

    def ratio(self, terms: Sequence[Estimand]) -> tuple[Floats, Floats | None]:
        top, bottom = (terms[self.powers.index(power)].as_ratio()[0] for power in (1, -1))
        if bottom.min() < 0:
            raise UnsupportedError(
                f"{self} is not linear in the weights: its divisor can be negative."
            )
        return top, bottom


class Function(Compound):
    def __init__(self, name: str, inner: Definition, transform: Transform) -> None:
        super().__init__(name, [inner], (transform,))
        self.scale = Scale((transform,))
        self.powers = [transform.exponent] if isinstance(transform, Power) else []
        self.needs_brackets = not name.endswith(")")


def operand(term: Definition | float) -> str:
    """How a term is written inside a larger expression."""
    if isinstance(term, float):
        return f"{term:.10g}"
    compound = domain_label(term.domain) or (isinstance(term, Compound) and term.needs_brackets)
    return f"({term})" if compound and term.label is None else str(term)


def _as_sum(term: Definition | float) -> Sum:
    if isinstance(term, float):
        return Sum("", [], [], term)
    if isinstance(term, Sum) and term.bounds == UNBOUNDED:
        return Sum("", term.narrowed_terms, term.factors, term.constant)
    return Sum("", [term], [1.0])


def _as_product(term: Definition | float) -> tuple[float, list[Definition], list[float]]:
    """A number, times some statistics to the power of 1 or -1."""
    if isinstance(term, float):
        return term, [], []
    if isinstance(term, Sum) and len(term.terms) == 1 and term.constant == 0:
        factor, terms, powers = _as_product(term.narrowed_terms[0])
        return factor * term.factors[0], terms, powers
    if isinstance(term, Product):
        return 1.0, term.narrowed_terms, list(term.powers)
    return 1.0, [term], [1]


def _added(name: str, left: Sum, right: Sum, sign: int) -> Definition:
    """Terms that are the same statistic are merged."""
    terms: dict[Hashable, Definition] = {}
    factors: dict[Hashable, float] = {}
    for side, side_sign in ((left, 1), (right, sign)):
        for term, factor in zip(side.terms, side.factors):
            key = term.identity
            terms[key], factors[key] = term, factors.get(key, 0.0) + side_sign * factor
    constant = left.constant + sign * right.constant
    return Sum(name, list(terms.values()), list(factors.values()), constant)


def _multiplied(name: str, terms: list[Definition], powers: list[float]) -> Definition:
    """A statistic times itself is a power of it, and so has its limits, transformed."""
    if abs(sum(powers)) > 1 and len({term.identity for term in terms}) == 1:
        return Function(name, terms[0], Power(sum(powers)))
    return Product(name, terms, powers)


@np.errstate(all="ignore")
@refusing_excess()
def combined(symbol: str, left: Definition | float, right: Definition | float) -> Definition:
    """``left symbol right``, for one of + - * /."""
    name = f"{operand(left)} {symbol} {operand(right)}"
    sign = 1 if symbol in "+*" else -1
    if symbol in "+-":
        return _added(name, _as_sum(left), _as_sum(right), sign)
    (first, terms, powers), (second, more, more_powers) = _as_product(left), _as_product(right)
    factor = first * second if sign == 1 else float(np.divide(first, second))
    terms, powers = terms + more, powers + [sign * power for power in more_powers]
    product = terms[0] if powers == [1] else _multiplied(name, terms, powers)
    if factor == 1 and powers != [1]:
        return product
    inner = _as_sum(product)
    constant = factor * inner.constant if inner.constant else 0.0
    return Sum(name, inner.terms, [factor * multiple for multiple in inner.factors], constant)
