"""A sample and the design that drew it."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from ..errors import InputError, InputTypeError
from ..rstream.stream import Seed
from ..support import checks
from ..support.lazy import cached_property
from ..support.memory import refusing_excess
from ..support.notes import Note, recording, warn_of
from .codes import read_codes, unmatched_codes
from .column import Doubt, Profile
from .columns import Columns
from .design import Design
from .domains import Chosen, Compared, Condition, Kept, columns_of, domain_label, read_conditions
from .frames import Table
from .history import Weighting, step_table
from .reading import read_design
from .replicates import Replicates, read_replicates, replicate_table, weighted_frame
from .resampling import warn_of_missed_nonresponse, with_replicates
from .stages import Stage
from .standard import without_certainty_psus
from .user_functions import new_column


@dataclasses.dataclass(frozen=True, eq=False)
class Survey:
    """What the rest of the package sees of a `Sample`."""

    columns: Columns
    design: Design
    drops_missing: bool
    limits: Mapping[Hashable, tuple[float, float]] = dataclasses.field(default_factory=dict)
    """For each column that `within` bounds, its least and greatest possible values."""
    _profiles: dict[Hashable, Profile] = dataclasses.field(default_factory=dict, init=False)

    def profile(self, name: Hashable) -> Profile:
        if name not in self._profiles:
            column = self.columns.column(name)
            self._profiles[name] = Profile(column, self.design.counted, self.limits.get(name))
        return self._profiles[name]

    def doubts(self, name: Hashable) -> list[Doubt]:
        """Imputed values could hide a code for a missing answer, so only observed ones count."""
        if self.columns.observed is not None:
            return dataclasses.replace(self, columns=self.columns.observed).doubts(name)
        return [] if self.columns.column(name).kind == "dates" else self.profile(name).doubts

    @cached_property
    def psus(self) -> Stage:
        """The first stage at which anything was left to chance."""
        return without_certainty_psus(self.design).stages[0]

    def with_design(self, design: Design) -> Survey:
        return dataclasses.replace(self, design=design)

    def reweighted(self, weighting: Weighting) -> Survey:
        return self.with_design(self.design.reweighted(weighting))


IGNORES_DOMAIN = Note("ignores_domain")


class Step:
    """A weighting step, from `nonresponse`, `calibrate` or `trim`, for `Sample.reweight`."""

    def applied_to(self, survey: Survey) -> Survey:
        raise NotImplementedError


class Sample:
    """The sampled rows, and how they were drawn.

    Give every row of the file, and pick out domains later with `where` or `Statistic.where`.

    Parameters
    ----------
    data : DataFrame
        A row for each sampled unit, from pandas, Polars or Arrow. Later changes to it do not reach
        the sample, unless it is lazy. A lazy frame's columns are read when they are first used, so
        its source must not change; a change is refused where it can be seen.
    population : number, mapping, column name, or list of those, optional
        How many sampling units the population has, as ``fpc`` in R's survey: clusters if there
        are clusters, otherwise rows. With strata, a mapping from stratum to size, or a column
        that holds each row's stratum size. A size need not be whole. Numbers that are all at most
        1 are sampling fractions.
        A list has an entry for each stage. Without it the population counts as very large.
    strata : column name or list of them, optional
        A list crosses the columns.
    clusters : column name or list of them, optional
        A list gives the stages, largest units first. A cluster's label counts within its stratum
        or larger cluster, as with ``nest=TRUE`` in R.
    weights : column name or array_like, optional
        How many units each row stands for. The default follows from ``population``.
    replicates : Replicates, optional
        Replicate weights, which take the place of ``population``, ``strata`` and ``clusters``.
    missing : {"error", "drop"}
        With "drop", a statistic describes the units for which its columns are known, as with
        ``na.rm=TRUE`` in R. The design's own columns can never be missing.
    missing_codes : mapping, optional
        For each of some columns, the codes that stand for a missing answer, as in
        ``{"income": [9999998, 9999999]}``. They are then missing values like any other.

    Attributes
    ----------
    source : pandas.DataFrame or None
        Inside `study`, the population from which the sample was drawn.

    Notes
    -----
    The number of units in the population is known only when ``population`` counts rows. Otherwise
    the sum of the weights estimates it, and totals have the error of that estimate too.

    See Also
    --------
    PolyaPosterior, DesignBased, Replicates

    Examples
    --------
    >>> import polyapost_py as pp
    >>> pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    Sample(200 rows, 3 strata, population 6,194)
    """

    _domain: tuple[Condition, ...] = ()
    _design_columns: Collection[Hashable] = ()
    _notes: tuple[Note, ...] = ()

    def __init__(
        self,
        data: Any,
        *,
        population: float | Mapping[Any, float] | Hashable | list[Any] | None = None,
        strata: Hashable | list[Any] | None = None,
        clusters: Hashable | list[Any] | None = None,
        weights: Any = None,
        replicates: Replicates | None = None,
        missing: str = "error",
        missing_codes: Mapping[Hashable, Any] | None = None,
    ) -> None:
        columns = Columns(Table(data), read_codes(missing_codes))
        if not len(columns.index):
            raise InputError("data has no rows; a sample needs at least one.")
        self.source: pd.DataFrame | None = None
        drops = checks.choice(missing, "missing", ("error", "drop")) == "drop"
        design = read_design(columns, population, strata, clusters, weights)
        if replicates is not None:
            if weights is None or any(part is not None for part in (population, strata, clusters)):
                raise InputError(
                    "replicates need weights, and take the place of population, strata and "
                    "clusters; leave those out. State a known size with pp.count().equals(N)."
                )
            with recording() as said:
                found = read_replicates(columns, replicates, design.weights, weights)
            self._notes = tuple(said)
            design = dataclasses.replace(design, replicates=found)
        self._survey, self._design_columns = Survey(columns, design, drops), columns.used
        if columns.table.has_index:  # Only pandas reads files' value labels.
            self._notes += tuple(unmatched_codes(columns.codes, columns.table.whole))
            warn_of(self._notes)

    @property
    def data(self) -> pd.DataFrame:
        """The rows as they were given, in pandas. Treat it as read-only."""
        return self._survey.columns.table.whole

    def __len__(self) -> int:
        return len(self._survey.columns.index)

    def __repr__(self) -> str:
        design, parts = self._survey.design, [f"{len(self):,} rows"]
        if design.strata.name is not None:
            parts.append(f"{design.psus_sampled.size:,} strata")
        if design.clustered:
            parts.append(f"{design.psus_sampled.sum():,} clusters")
        if design.stages[0].in_population is not None:
            parts.append(f"population {design.stages[0].in_population.sum():,.0f}")
        if (stages := len((design.unweighted or design).stages)) > 1:
            parts.append(f"{stages} stages")
        if design.replicates is not None:
            parts.append(f"{len(design.replicates.columns)} replicates")
        if design.weighting is not None:
            steps = (name.partition("(")[0] for name, _ in design.weighting.history)
            parts.append(f"reweighted by {' then '.join(steps)}")
        if self._domain:
            parts.append(f"where {domain_label(self._domain)}")
        return f"Sample({', '.join(parts)})"

    @property
    def weights(self) -> pd.Series:
        """Each row's weight after any `reweight`. With no weights or population they start as 1."""
        return pd.Series(
            self._survey.design.weights, self._survey.columns.index, name="weight", copy=True
        )

    def where(
        self,
        column: Hashable | Callable[[pd.DataFrame], Any] | ArrayLike,
        level: Any = ...,
        *,
        at_least: Any = None,
        above: Any = None,
        at_most: Any = None,
        below: Any = None,
    ) -> Sample:
        """A new sample, in which every question is about a domain, much as after R's ``subset``.

        The arguments and the results are those of `Statistic.where` on each statistic. But the
        domain is said once, in a note, and not in each label; and a function runs at once.

        Unlike in R, the sample keeps all its rows. A later `assign` sees them all. Facts, weighting
        steps, exported weights and anything marked `Statistic.overall` stay about the whole
        population, so facts and later steps get a warning.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194).where("stype", "H")
        >>> pp.DesignBased(sample).summary(pp.mean("api00"))["value"].round().to_dict()
        {'mean(api00)': 605.0}
        """
        limits = {"at_least": at_least, "above": above, "at_most": at_most, "below": below}
        changed, columns = copy.copy(self), self._survey.columns
        for condition in read_conditions(column, level, limits):
            if isinstance(condition, Chosen):
                condition = Kept(condition.run_on(columns), columns.identity, condition)
            elif not callable(condition.column):
                columns.column(condition.column)  # A wrong name is refused now.
            changed._domain = (*changed._domain, condition)
        return changed

    def assign(self, /, **columns: Any) -> Sample:
        """A new sample with more columns, and the same design and weighting: R's ``update``.

        Parameters
        ----------
        **columns
            As in pandas, each is a value for each row, one value for all, or a function of the
            rows. A function sees the columns before it, and missing codes as missing. A column of
            the design, or one that `where` has named, cannot be replaced.

        Notes
        -----
        Pandas takes a comparison with a missing value as False, where R gives NA. A warning says
        when a function has given a value to rows that lack a column which it names.
        And pandas' small integers wrap round: convert them with ``astype(float)`` to multiply them.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
        >>> sample = sample.assign(gain=lambda rows: rows["api00"] - rows["api99"])
        >>> round(pp.DesignBased(sample).estimate(pp.mean("gain")).value, 1)
        31.9
        """
        found, fixed = self._survey.columns, {*self._design_columns}
        for part in self._domain:
            fixed |= {part.column, *(columns_of(part.limit) if isinstance(part, Compared) else ())}
        for name in columns:
            if name in fixed:
                raise InputError(
                    f"Column {name!r} is part of the sample's design or domain, so it cannot be "
                    "replaced. Choose another name, or make a new Sample."
                )
        with recording() as said:
            for name, values in columns.items():
                found = found.assigned({name: new_column(found, name, values)})
        changed = self._with(dataclasses.replace(self._survey, columns=found), said)
        names = self._survey.columns.table.names
        changed._domain = tuple(
            part.after_replacing({*columns}, names) if isinstance(part, Kept) else part
            for part in self._domain
        )
        return changed

    def with_replicates(
        self,
        method: str,
        count: int | None = None,
        *,
        rho: float | None = None,
        mse: bool = False,
        rng: Seed = None,
    ) -> Sample:
        """A new sample whose errors come from replicate weights: R's ``as.svrepdesign``.

        Parameters
        ----------
        method : {"bootstrap", "subbootstrap", "jackknife", "brr", "fay"}
            "subbootstrap" is Rao and Wu's bootstrap, which draws n - 1 of a stratum's n PSUs.
            "bootstrap" is Canty and Davison's, which draws n. "jackknife" is R's "JKn", or without
            strata "JK1". "brr" and "fay" need an even number of PSUs in each stratum.
        count : int, optional
            The number of bootstrap replicates; 50 by default, as in R.
        rho, mse
            As in `Replicates`.
        rng : int, numpy.random.Generator or RStream, optional
            For the bootstraps. An `RStream` gives R's very weights, and so does the default after
            `set_seed`.

        Notes
        -----
        As in R, only the first stage is resampled, and only "bootstrap" and "jackknife" have a
        finite population correction. A warning says when that leaves something out.
        `PolyaPosterior` and `SyntheticPopulations` resample the original design for themselves.

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", weights="pw")
        >>> sample.with_replicates("subbootstrap", 200, rng=pp.RStream(1))
        Sample(183 rows, 200 replicates)
        """
        with recording() as said:
            design = with_replicates(self._survey.design, method, count, rho, mse, rng)
        return self._with(self._survey.with_design(design), said)

    def replicate_weights(self) -> pd.DataFrame:
        """The replicates, as whole weights after any `reweight`: R's ``weights(d, "analysis")``.

        The columns are ``replicate_1``, ``replicate_2`` and so on. ``attrs`` holds ``scale``,
        ``rscales`` and ``mse``, which `Replicates` and R's ``svrepdesign`` need to read them back
        with the method "other".
        """
        return replicate_table(self._survey.design, self._survey.columns.index, "replicate_")

    @refusing_excess()
    def reweight(self, *steps: Step | Sequence[Step]) -> Sample:
        """A new sample, whose weights have been through some steps in turn.

        Every estimator then allows for the steps in its errors: by linearisation, or by repeating
        them in each replicate, posterior draw or synthetic population. One that cannot refuses the
        sample. It makes no difference whether `with_replicates` comes before or after.

        Parameters
        ----------
        *steps
            From `nonresponse`, `calibrate` and `trim`.

        See Also
        --------
        weight_summary, to_frame

        Examples
        --------
        >>> import polyapost_py as pp
        >>> sample = pp.Sample(pp.datasets.schools("stratified"), strata="stype", weights="pw")
        >>> sample.reweight(pp.trim(upper=40), pp.calibrate(pp.mean("api99").equals(631.9)))
        Sample(200 rows, 3 strata, reweighted by trim then calibrate)
        """
        listed = [s for arg in steps for s in (arg if isinstance(arg, (list, tuple)) else [arg])]
        survey = self._survey
        said = [*self._notes, *(survey.design.weighting.notes if survey.design.weighting else ())]
        for step in listed or [None]:
            if not isinstance(step, Step):
                raise InputTypeError(
                    f"reweight got {step!r}; give pp.nonresponse, pp.calibrate or pp.trim."
                )
            survey = step.applied_to(survey)
        assert survey.design.weighting is not None
        changed = self._with(survey)
        changed._notes += (IGNORES_DOMAIN,) if self._domain else ()
        warn_of(
            note for note in (*survey.design.weighting.notes, *changed._notes) if note not in said
        )
        return changed

    def weight_summary(self) -> pd.DataFrame:
        """A row for the design's weights, and one for each step of `reweight`.

        The columns are the number of ``rows`` whose weight is not 0, the weights' ``sum``, the
        ``least factor`` and ``greatest factor`` by which the step multiplied those, and Kish's
        ``effective size``, ``sum(w)**2 / sum(w**2)``.
        """
        design = self._survey.design
        return step_table(design.base_weights, design.weighting.history if design.weighting else ())

    def to_frame(self, weight: str = "final_weight", prefix: str = "replicate_") -> pd.DataFrame:
        """The data, with the final weight and any replicates: the file to publish.

        Parameters
        ----------
        weight, prefix : str
            The name of the weight's column, and what the replicates' numbers follow.

        Returns
        -------
        pandas.DataFrame
            Every row, with its missing codes as they were given and a weight of 0 for
            nonrespondents. ``attrs`` is as in `replicate_weights`, with ``df`` too. Publish those
            with the file.

        Notes
        -----
        After calibration to estimated facts there are two more replicates for each independent
        error in them, with their own ``rscales``.
        """
        return weighted_frame(self.data, self._survey.design, weight, prefix)

    def _with(self, survey: Survey, said: Sequence[Note] = ()) -> Sample:
        with recording() as missed:
            if survey.design is not self._survey.design:
                warn_of_missed_nonresponse(survey.design)
        changed = copy.copy(self)
        changed._survey, changed._notes = survey, (*self._notes, *said, *missed)
        return changed


def survey_of(sample: Sample) -> Survey:
    """A sample's columns and design, which are no part of its public interface."""
    if not isinstance(sample, Sample):
        raise InputTypeError(
            f"sample is a {type(sample).__name__}; wrap the data as pp.Sample(data, ...)."
        )
    return sample._survey


def notes_of(sample: Sample) -> tuple[Note, ...]:
    """What must be said with every result."""
    return sample._notes


def domain_of(sample: Sample) -> tuple[Condition, ...]:
    """The conditions from `Sample.where`."""
    return sample._domain
