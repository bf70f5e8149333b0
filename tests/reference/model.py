"""What the package means, in plain NumPy and pandas.

A sample is a frame, weights, a domain and a list of steps. A statistic is a function of weights.
An error is a jackknife. Everything is worked out afresh each time, and nothing is ever changed.

The names are the package's, so one script runs on both. Missing values are left out, as with
``missing="drop"``, and whatever cannot be worked out is NaN.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

COMPARISONS = {
    "at_least": operator.ge,
    "above": operator.gt,
    "at_most": operator.le,
    "below": operator.lt,
}


# Columns


def numbers(frame, name):
    """A label such as "80. or older" stands for its number, and a word for its place in order."""
    column = frame[name]
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column.to_numpy(float, na_value=np.nan)
    levels = [number_of(frame, name, level) for level in column.cat.categories]
    return np.array([*levels, np.nan])[column.array.codes]


def number_of(frame, name, value):
    if not isinstance(value, str):
        return value
    return (
        float(value.split(".")[0])
        if value[0].isdigit()
        else frame[name].cat.categories.get_loc(value)
    )


def compared(values, keyword, limit):
    """A value that differs from the limit only by rounding is on it."""
    on_it = np.abs(values - limit) <= 1e-13 * abs(limit)
    return COMPARISONS[keyword](np.where(on_it, limit, values), limit)


def mask_of(frame, column, level, limits):
    """The rows that meet one call of `where`. A row whose value is missing does not."""
    if callable(column):
        return pd.array(column(frame.copy()), "boolean").to_numpy(bool, na_value=False)
    if not limits:
        return frame[column].isin(level if isinstance(level, list) else [level]).to_numpy()
    values = numbers(frame, column)
    met = [compared(values, key, number_of(frame, column, limit)) for key, limit in limits.items()]
    return np.all(met, axis=0)


# Statistics


@dataclass(frozen=True)
class Rows:
    """What a statistic is worked out from."""

    frame: pd.DataFrame
    weights: np.ndarray
    counted: np.ndarray
    """The rows that stand for somebody in the full sample."""
    domain: np.ndarray | bool = True
    beyond: np.ndarray | bool = True
    """The rows that meet the thresholds: the limits that are statistics."""

    def having(self, *names):
        """The rows of the domain that have all these columns."""
        known = [self.frame[name].notna().to_numpy() for name in names]
        return np.all([self.counted & self.domain & self.beyond, *known], axis=0)

    def whole(self):
        return replace(self, domain=True, beyond=True)


@dataclass(frozen=True)
class Statistic:
    value: Callable[[Rows], float]
    smooth: bool = True
    """False with a quantile or a threshold, whose errors are not a jackknife's."""

    def where(self, column, level=None, **limits):
        """A threshold follows any later domain, but is not narrowed by another threshold."""
        thresholds = {key: limit for key, limit in limits.items() if isinstance(limit, Statistic)}

        def in_domain(rows):
            met = mask_of(rows.frame, column, level, limits)
            return self.value(replace(rows, domain=rows.domain & met))

        def beyond_thresholds(rows):
            beyond = rows.beyond
            for keyword, threshold in thresholds.items():
                limit = threshold.value(replace(rows, beyond=True))  # No row meets a NaN.
                beyond = beyond & compared(numbers(rows.frame, column), keyword, limit)
            return self.value(replace(rows, beyond=beyond))

        return (
            Statistic(beyond_thresholds, False) if thresholds else Statistic(in_domain, self.smooth)
        )

    def overall(self):
        return Statistic(lambda rows: self.value(rows.whole()), self.smooth)

    def named(self, label):
        return self

    def of(self, frame):
        return self.value(Rows(frame, np.ones(len(frame)), np.ones(len(frame), dtype=bool)))

    def _with(self, operation, other):
        both = self.smooth and other.smooth
        return Statistic(lambda rows: operation(self.value(rows), other.value(rows)), both)

    def __add__(self, other):
        return self._with(np.add, other)

    def __sub__(self, other):
        return self._with(np.subtract, other)

    def __truediv__(self, other):
        return self._with(np.divide, other)

    def __rmul__(self, factor):
        return Statistic(lambda rows: factor * self.value(rows), self.smooth)


def of_columns(function, *names, smooth=True):
    """``function(weights, *columns)``, on the rows of the domain that have those columns."""

    def value(rows):
        used = rows.having(*names)
        columns = [numbers(rows.frame, name)[used] for name in names]
        return function(rows.weights[used], *columns) if used.any() else np.nan

    return Statistic(value, smooth)


def average(weights, values):
    return weights @ values / weights.sum()


def count():
    return of_columns(np.sum)


def total(y):
    return of_columns(np.dot, y)


def mean(y):
    return of_columns(average, y)


def ratio(y, x):
    return of_columns(lambda w, y, x: (w @ y) / (w @ x), y, x)


def variance(y):
    """As in R, it has the factor n / (n - 1)."""
    return of_columns(lambda w, y: average(w, (y - average(w, y)) ** 2) * w.size / (w.size - 1), y)


def gini(y):
    return of_columns(lambda w, y: w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y)), y)


def quantile(y, p):
    """The least value that a share p of the weight does not exceed."""

    def least(w, y):
        return min((v for v in y if average(w, y <= v) >= p - 1e-12), default=np.nan)

    return of_columns(least, y, smooth=False)


def median(y):
    return quantile(y, 0.5)


def share(column, level):
    def value(rows):
        used = rows.having(column)
        return average(rows.weights[used], mask_of(rows.frame, column, level, {})[used])

    return Statistic(value)


def cdf(y, at):
    def value(rows):
        is_statistic = isinstance(at, Statistic)
        limit = at.value(rows) if is_statistic else number_of(rows.frame, y, at)
        up_to = of_columns(lambda w, y: average(w, compared(y, "at_most", limit)), y)
        return up_to.value(rows) if np.isfinite(limit) else np.nan

    return Statistic(value, not isinstance(at, Statistic))


def statistic(function, columns):
    """A user's function gets the rows of the domain, even those of weight 0, and their weights."""

    def value(rows):
        used = replace(rows, counted=np.ones_like(rows.counted)).having(*columns)
        return (
            function(rows.frame[used], rows.weights[used]) if rows.weights[used].any() else np.nan
        )

    return Statistic(value)


# Models


@dataclass(frozen=True)
class Model:
    outcome: str
    predictors: list
    family: str
    fitted_on: Callable[[Rows], Rows] = lambda rows: rows

    def overall(self):
        """One fit for everyone. Predictions are still averaged over the domain."""
        return replace(self, fitted_on=Rows.whole)

    def _matrix(self, rows, values=None):
        used = rows.having(self.outcome, *self.predictors)
        columns = {name: numbers(rows.frame, name)[used] for name in self.predictors}
        columns |= {name: np.full(used.sum(), value) for name, value in (values or {}).items()}
        return used, np.column_stack([np.ones(used.sum()), *columns.values()])

    def _mean_and_slope(self, predictor):
        if self.family == "gaussian":
            return predictor, np.ones_like(predictor)
        chance = 1 / (1 + np.exp(-predictor))
        return chance, chance * (1 - chance)

    def _coefficients(self, rows):
        """By Newton's method. There are none if the columns are collinear, or it runs away."""
        used, x = self._matrix(self.fitted_on(rows))
        y, w, b = numbers(rows.frame, self.outcome)[used], rows.weights[used], np.zeros(x.shape[1])
        for _ in range(25):
            fitted, slope = self._mean_and_slope(x @ b)
            curvature = x.T * (w * slope) @ x
            if not np.isfinite(curvature).all() or np.linalg.matrix_rank(curvature) < b.size:
                break
            step = np.linalg.solve(curvature, x.T @ (w * (y - fitted)))
            b = b + step
            if np.abs(x @ step).max() < 1e-9:
                return b
        return b * np.nan

    def __getitem__(self, name):
        place = ["Intercept", *self.predictors].index(name)
        return Statistic(lambda rows: self._coefficients(rows)[place])

    def predicted(self, values):
        def value(rows):
            used, x = self._matrix(rows, values)
            fitted, _ = self._mean_and_slope(x @ self._coefficients(rows))
            return average(rows.weights[used], fitted)

        return Statistic(value)

    def effect(self, name):
        def value(rows):
            (used, x), b = self._matrix(rows), self._coefficients(rows)
            _, slope = self._mean_and_slope(x @ b)
            return average(rows.weights[used], slope) * b[1 + self.predictors.index(name)]

        return Statistic(value)


def regression(formula, family="gaussian"):
    """Of numbers, as in "y ~ x + as.numeric(age)"."""
    outcome, terms = formula.replace("as.numeric(", "").replace(")", "").split(" ~ ")
    return Model(outcome, terms.split(" + "), family)


# Weighting steps. Given the frame and the full sample's weights so far, each gives a function from
# any set of weights to the adjusted set. They see every row, whatever the sample's domain.


def nonresponse(responded, by):
    def step(frame, full):
        def adjust(weights):
            adjusted = weights * frame[responded].to_numpy(bool)
            for level in frame[by][full > 0].unique():
                same = mask_of(frame, by, level, {})
                adjusted[same] *= weights[same].sum() / adjusted[same].sum()
            return adjusted

        return adjust

    return step


def margins(column, counts):
    return column, counts


def calibrate(known):
    """To the counts of one column's levels, which is post-stratification."""
    column, counts = known

    def step(frame, full):
        def adjust(weights):
            adjusted = weights.copy()
            for level, wanted in counts.items():
                same = mask_of(frame, column, level, {})
                adjusted[same] *= wanted / weights[same].sum()
            return adjusted

        return adjust

    return step


def trim(upper, times_median):
    """Every set gets the full sample's factors, and is then brought back to its own sum."""

    def step(frame, full):
        cap, trimmed = upper * (np.median(full[full > 0]) if times_median else 1), full
        while trimmed.max() > cap * (1 + 1e-14):
            capped = trimmed >= cap
            common = (full.sum() - cap * capped.sum()) / full[~capped].sum()
            trimmed = np.where(capped, cap, common * full)
        factors = np.divide(trimmed, full, out=np.ones(full.size), where=full > 0)
        return lambda weights: weights * factors * weights.sum() / (weights @ factors)

    return step


# Samples


@dataclass(frozen=True)
class Replicates:
    """In a file, the columns ``prefix + "1"``, ``prefix + "2"`` and so on."""

    prefix: str
    method: str
    scale: float
    rscales: list
    mse: bool
    df: float = np.inf


@dataclass(frozen=True)
class Sample:
    frame: pd.DataFrame
    weights: str
    strata: str | None = None
    clusters: str | None = None
    replicates: Replicates | None = None
    missing: str = "drop"
    domain: tuple = ()
    """Functions that each narrow a statistic."""
    steps: tuple = ()

    def where(self, column, level=None, **limits):
        """A function runs at once. A threshold goes by the columns as they are now."""

        def as_now(limit):
            return replace(limit, value=lambda rows: limit.value(replace(rows, frame=self.frame)))

        limits = {k: as_now(v) if isinstance(v, Statistic) else v for k, v in limits.items()}
        if callable(column):
            mask = mask_of(self.frame, column, level, limits)
            column = lambda frame: mask  # noqa: E731
        return replace(self, domain=(*self.domain, lambda s: s.where(column, level, **limits)))

    def assign(self, **functions):
        """They see every row, whatever the domain."""
        return replace(self, frame=self.frame.assign(**functions))

    def reweight(self, step):
        return replace(self, steps=(*self.steps, step(self.frame, self.final_weights())))

    def final_weights(self, weights=None):
        weights = numbers(self.frame, self.weights) if weights is None else weights
        for adjust in self.steps:
            weights = adjust(weights)
        return weights

    def _psus_by_stratum(self):
        """For each stratum, a mask of each of its PSUs."""
        strata, psus = (self.frame[name].to_numpy() for name in (self.strata, self.clusters))
        return [
            [(strata == h) & (psus == psu) for psu in pd.unique(psus[strata == h])]
            for h in pd.unique(strata)
        ]

    def with_replicates(self, method, mse=False):
        """The jackknife leaves out each PSU in turn, and gives its weight to its stratum."""
        weights, columns, rscales = numbers(self.frame, self.weights), {}, []
        for psus in self._psus_by_stratum():
            n = len(psus)
            for psu in psus:
                factors = np.where(np.any(psus, axis=0), n / (n - 1), 1) * ~psu
                columns[f"jackknife{len(columns) + 1}"] = weights * factors
                rscales.append((n - 1) / n)
        replicates = Replicates("jackknife", method, 1.0, rscales, mse)
        return replace(self, frame=self.frame.assign(**columns), replicates=replicates)

    def _replicate_weights(self):
        names = [f"{self.replicates.prefix}{k + 1}" for k in range(len(self.replicates.rscales))]
        return [numbers(self.frame, name) for name in names]

    def to_frame(self, weight, prefix):
        """Every row, with its weights after the steps."""
        final = map(self.final_weights, self._replicate_weights())
        columns = {f"{prefix}{k + 1}": weights for k, weights in enumerate(final)}
        file = self.frame.assign(**{weight: self.final_weights()}, **columns)
        file.attrs = {name: getattr(self.replicates, name) for name in ("scale", "rscales", "mse")}
        return file

    def value(self, statistic, weights=None):
        """The sample's domain is a statistic's last."""
        for narrow in self.domain:
            statistic = narrow(statistic)
        counted = self.final_weights() > 0
        return statistic.value(Rows(self.frame, self.final_weights(weights), counted))

    def error(self, statistic):
        if self.replicates is None:
            return self._infinitesimal_jackknife(statistic)
        repeats = np.array([self.value(statistic, w) for w in self._replicate_weights()])
        centre = self.value(statistic) if self.replicates.mse else repeats.mean()
        return np.sqrt(self.replicates.scale * (self.replicates.rscales @ (repeats - centre) ** 2))

    def _infinitesimal_jackknife(self, statistic, step=1e-4):
        """Each PSU's weights are moved a little. This is what linearisation gives."""
        weights, squares = numbers(self.frame, self.weights), 0.0
        for psus in self._psus_by_stratum():
            up, down = (
                np.array([self.value(statistic, weights * (1 + change * psu)) for psu in psus])
                for change in (step, -step)
            )
            squares += len(psus) * np.var((up - down) / (2 * step), ddof=1)
        return np.sqrt(squares)
