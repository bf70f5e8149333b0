"""All that is known about a population, checked against the sample and against itself."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ..design.crossing import plain_columns
from ..design.domains import EmptyScopeError
from ..design.sample import Survey
from ..errors import InfeasibleError, InputError, InputTypeError, UnsupportedError
from ..statistics.definition import Definition, Estimand
from ..statistics.records import Fact, Margins, Range, Within
from ..statistics.scope import Groups
from ..statistics.smooth import Count
from ..support import checks
from ..support.checks import Bools, Floats
from ..support.notes import Note
from .constraints import SIZE, STRATA, Constraint, from_bound, from_levels, from_sizes
from .errors import ErrorSpace, conditioned
from .plausibility import doubts
from .published import SLIGHT, MarginTable, reconciled


def read_end(end: float | None, free: float, name: str) -> float:
    """One end of a range. None, like the infinity ``free``, leaves it open."""
    return free if end is None or np.all(end == free) else checks.scalar(end, name)


def within(column: Hashable, low: float | None, high: float | None) -> Fact:
    """The fact that every unit's value of ``column`` lies from ``low`` to ``high``.

    It constrains no weights. It tells the guarded interval of `PolyaPosterior` how extreme a unit
    that the sample missed could be. Use None for an end that is not known.

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.within("api00", 200, 1000)
    within(api00, 200, 1000)
    """
    if not isinstance(column, Hashable):
        raise InputTypeError(f"Give a column's name, not a {type(column).__name__}.")
    name = f"An end of within({column})"
    least, most = read_end(low, -math.inf, name), read_end(high, math.inf, name)
    if least > most:
        raise InputError(f"{column!r} cannot be between {least:g} and {most:g}; swap them.")
    return Within(column, least, most)


def read_facts(known: Fact | Iterable[Fact]) -> tuple[Fact, ...]:
    """One fact or several, as a tuple. A list among them, as from `Estimator.facts`, is opened."""
    listed = known if isinstance(known, Iterable) and not isinstance(known, str) else [known]
    facts = tuple(fact for item in listed for fact in (item if isinstance(item, list) else [item]))
    for fact in facts:
        if not isinstance(fact, Fact):
            raise InputTypeError(
                f"known holds {fact!r}, which is not a fact; write one as pp.mean('x').equals(5)."
            )
    return facts  # type: ignore[return-value]


def _states_size(fact: Range) -> bool:
    definition = fact.definition
    return isinstance(definition, Count) and not definition.domain and fact.low == fact.high


def gap_warnings(estimand: Estimand) -> list[Note]:
    """A mean of the units that have a value can stand for everyone's, but their total cannot."""
    if not (estimand.adds_totals and any(part.scope.dropped for part in estimand.parts)):
        return []
    return [Note("fact_counts_gaps", statistic=estimand.definition)]


class Knowledge:
    """Facts about a survey's population, and the ``constraints`` that they put on its weights.

    ``size`` is N, if the design, ``count().equals`` or a margin that counts every level states it;
    it is not among the constraints. Weights that had no scale are then made to add up to it.
    """

    def __init__(self, survey: Survey, known: Fact | Iterable[Fact]) -> None:
        self.facts, self.survey = read_facts(known), survey
        self.notes: list[Note] = []
        self.constraints: list[Constraint] = []
        self._complete_margins: list[Constraint] = []
        self.errors = ErrorSpace(self.facts)
        self.size_loadings: Floats = np.zeros(self.errors.count)
        """How N moves with each of the independent standard errors behind the estimated facts."""
        self.limits: dict[Hashable, tuple[float, float]] = {}
        """For each column that `within` bounds, its least and greatest possible values."""
        self.ranges = [fact for fact in self.facts if isinstance(fact, Range)]
        self.columns = self._columns_with(self.ranges)
        tables = [MarginTable(survey, fact) for fact in self.facts if isinstance(fact, Margins)]
        self.size, self._size_name = self._find_size(tables)
        if self.size is not None and not survey.design.has_scale:
            self.survey = survey.with_design(survey.design.scaled_to(self.size))
        for table in tables:
            self._add_margins(table)
        for fact in self.facts:
            if isinstance(fact, Within):
                self._add_limits(fact)
            elif isinstance(fact, Range) and not _states_size(fact):
                self._add_range(fact)
        if self.errors.count:
            self._combine_repeats()
        design = self.survey.design
        checked = self.constraints + (self.size_rows() if design.population_size is None else [])
        self.notes += doubts(design, checked, unweighted=not survey.design.counts_units)
        for note in dict.fromkeys(note for fact in self.ranges for note in fact.notes):
            self.notes.append(note.inside("behind_facts"))

    def _columns_with(self, ranges: Iterable[Range]) -> set[Hashable]:
        """The columns of any calibration, of the margins, and of these other facts."""
        weighting = self.survey.design.weighting
        return set(weighting.columns if weighting else ()).union(
            *(plain_columns(fact.column) for fact in self.facts if isinstance(fact, Margins)),
            *(fact.definition.columns for fact in ranges),
        )

    def _find_size(self, tables: list[MarginTable]) -> tuple[float | None, str]:
        """An exact N comes before an estimate of it, and a count before a margin's sum."""
        counts = [fact for fact in self.ranges if _states_size(fact)]
        stated = [(fact.low, str(fact)) for fact in counts if fact.error is None]
        if self.survey.design.population_size is not None:
            stated.insert(0, (self.survey.design.population_size, SIZE))
        for fact in counts:
            if not fact.low > 0:
                raise InfeasibleError(f"{fact} must be above 0.", [str(fact)])
        for size, name in stated:
            if abs(size / stated[0][0] - 1) > SLIGHT:
                raise InfeasibleError(
                    f"{name} must agree with {stated[0][1]}: {stated[0][0]:.10g}.",
                    [name, stated[0][1]],
                )
            if size != stated[0][0]:
                self.notes.append(Note("size_rescaled", name=name, size=stated[0][0]))
        sums = [table for table in tables if table.states_size]
        stated += [(table.total, str(table.fact)) for table in sums if table.errors is None]
        estimates = [fact for fact in counts if fact.error is not None]
        for fact in estimates if stated else estimates[1:]:
            self.notes.append(Note("size_unused", fact=fact))
        if stated:
            return stated[0]
        if estimates:
            self.size_loadings = self.errors.placed(estimates[0])
            return estimates[0].low, str(estimates[0])
        if sums:
            self.size_loadings = self.errors.placed(sums[0].fact, sums[0].errors)
            return sums[0].total, str(sums[0].fact)
        return None, SIZE

    def _add_margins(self, table: MarginTable) -> None:
        name = str(table.fact)
        # Counts of only some levels stay counts, unless N is exact.
        shares = table.shares(self.size if table.complete else self.exact_size)
        values, among = (table.amounts, None) if shares is None else (shares, table.among)
        constraint = from_levels(name, table.labels.codes, table.levels, values, among)
        if table.errors is not None:
            loadings = self.errors.placed(
                table.fact, table.loadings(values, self._size_name == name)
            )
            constraint = constraint._replace(loadings=loadings)
        if table.complete and table.errors is None:
            for earlier in self._complete_margins:
                if (mended := reconciled(earlier, constraint)) is not None:
                    self.notes.append(Note("margin_reconciled", fact=name, other=earlier.name))
                    constraint = mended
            self._complete_margins.append(constraint)
        self.constraints.append(constraint)
        self.notes += table.notes

    @property
    def exact_size(self) -> float | None:
        return None if self.size_loadings.any() else self.size

    def _add_range(self, fact: Range) -> None:
        try:
            estimand = fact.definition.bind(self.survey)
        except EmptyScopeError as error:
            raise InfeasibleError(f"The sample cannot meet {fact}: {error}", [str(fact)]) from None
        if fact.error is not None and not estimand.smooth:
            raise UnsupportedError(
                f"{fact} is a quantile, which cannot carry an error. State the share at or below a "
                "value instead, with pp.cdf."
            )
        loadings = None if fact.error is None else self.errors.placed(fact)[None]
        for bound in estimand.bounded(fact.low, fact.high):
            constraint = from_bound(str(fact), bound, self.exact_size, loadings)
            if constraint.needs_scale and not self.survey.design.has_scale:
                raise InputError(
                    f"{fact} needs weights that count the population's units, and these average 1 "
                    "or less. Rescale them, or add the fact pp.count().equals(N)."
                )
            self.constraints.append(constraint)
        self.notes += [note.inside("about_fact", fact=fact) for note in estimand.notes]
        self.notes += gap_warnings(estimand)

    def _add_limits(self, fact: Within) -> None:
        columns, name = self.survey.columns, fact.column
        values = columns.numbers(name)[self.survey.design.counted]
        least, most = map(columns.column(name).cut_off, (fact.low, fact.high))
        outside = (values < least) | (values > most)
        if outside.any():
            raise InfeasibleError(
                f"The sample contradicts {fact}: it holds {values[outside][0]:.10g}.", [str(fact)]
            )
        low, high = self.limits.get(name, (-math.inf, math.inf))
        self.limits[name] = max(low, fact.low), min(high, fact.high)

    @property
    def unused_limits(self) -> list[Note]:
        """For a method that has no use for `within`."""
        return [Note("limits_unused")] if self.limits else []

    def size_rows(self) -> list[Constraint]:
        """The row for N, if it is known."""
        if not self.size:
            return []
        everyone = np.zeros_like(self.survey.design.stratum)
        loadings = self.size_loadings[None] if self.size_loadings.any() else None
        size = from_sizes(self._size_name, everyone, np.array([self.size]))
        return [size._replace(loadings=loadings)]

    def _combine_repeats(self) -> None:
        """Make the estimated facts agree with each other, and with all that is known exactly."""
        design, facts = self.survey.design, self.constraints + self.size_rows()
        sizes = design.stratum_sizes
        if sizes is not None and self.columns & {*plain_columns(design.strata.name)}:
            shares, everyone = sizes / sizes.sum(), np.ones(design.stratum.size)
            facts.append(from_sizes(STRATA, design.stratum, shares)._replace(bottom=everyone))
        facts, notes = conditioned(facts, design.counted, self.errors)
        self.constraints, further = facts[: len(self.constraints)], facts[len(self.constraints) :]
        if self.size and (of_size := further[0]).loadings is not None:
            self.size, self.size_loadings = float(of_size.low[0]), of_size.loadings[0]
        self.notes += notes

    def allowed_values(self, definition: Definition, groups: Groups) -> tuple[Floats, Floats]:
        """For each group, the range that a fact about this very statistic gives it."""
        low, high = np.full(len(groups.keys), -np.inf), np.full(len(groups.keys), np.inf)
        for fact in (fact for fact in self.ranges if fact.error is None):
            stated, scale = fact.definition.unscaled()
            if type(stated) is type(definition) and stated.numeric == definition.numeric:
                ends = sorted(scale.inverse(end) for end in (fact.low, fact.high))
                for g in range(low.size):
                    if definition.within(groups.conditions(g)).identity == stated.identity:
                        low[g], high[g] = max(low[g], ends[0]), min(high[g], ends[1])
        return low, high

    @property
    def exact_rows(self) -> int:
        """How many constraints the exact facts put on the weights."""
        return sum(max(part.low.size - 1, 1) for part in self.constraints if part.exact)

    def determines(self, estimand: Estimand, weights: Floats) -> Bools:
        """The groups in which, if a statistic does not vary, the facts or the strata are why.

        It must read no other columns than they do, and be one that the weights could move.
        Given ties, a known quantile fixes no total, and so no smooth statistic.
        """
        scope, definition = estimand.scope, estimand.definition
        of_totals = (fact for fact in self.ranges if not fact.definition.involves_quantile)
        fixed = self._columns_with(of_totals if estimand.smooth else self.ranges)
        fixed.update(plain_columns(scope.design.strata.name))
        if not {*definition.columns, *scope.groups.names} <= fixed:
            return np.zeros(scope.count, dtype=bool)
        return scope.sums(estimand.linearise(weights).on_own_group(scope) != 0) > 0

    def against_census(self) -> list[Note]:
        """A census is the population, so a fact can add nothing. Warn of any that it misses."""
        weights, notes = self.survey.design.weights, []
        for rows in self.constraints + self.size_rows():
            value = rows.at(weights)
            miss = np.abs(value - np.clip(value, rows.low, rows.high))
            if (miss > 1e-9 * np.abs(value + rows.origin)).any():
                notes.append(Note("census_misses_fact", fact=rows.name))
        return notes

    def _is_out_of_reach(self, fact: Fact) -> bool:
        if not isinstance(fact, Range) or fact.wording or _states_size(fact):
            return False
        least, most = fact.definition.bind(self.survey).extremes()
        return fact.high < least or fact.low > most

    def infeasible(
        self, names: Sequence[str], subject: str = "", bounded: bool = False
    ) -> InfeasibleError:
        """The error for facts and sizes that conflict, or that ``bounded`` weights miss."""
        guilty = [fact for fact in self.facts if str(fact) in names]
        if len(guilty) > 1 and not subject:  # One that is out of reach by itself is to blame.
            for fact in filter(self._is_out_of_reach, guilty):
                return self.infeasible([str(fact)])
        given = "".join(f", given {name}" for name in (STRATA, SIZE) if name in names)
        problem = f"all of these together{given}: {'; '.join(map(str, guilty))}."
        if len(guilty) == 1:
            (fact,), problem = guilty, f"{guilty[0]}{given}."
            if isinstance(fact, Range) and not fact.wording and not bounded:
                least, most = fact.definition.bind(self.survey).extremes()
                problem += (
                    f" The sample allows {fact.definition} only from {least:.6g} to {most:.6g}."
                )
        subject = subject or "No population made of the sampled units meets"
        remedy = "Widen the bounds, or correct" if bounded else "Correct, widen or drop"
        return InfeasibleError(f"{subject} {problem} {remedy} a fact.", names)
