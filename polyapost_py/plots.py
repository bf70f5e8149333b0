"""Plots of posteriors and of their assumptions. They need Matplotlib, the ``plot`` extra.

Each function draws on ``ax``, or on a new figure, and returns the axes.

`posterior`, `trace` and `autocorrelation` take an `Estimate`; the result of `constrppmn`, `hitrun`
or `constrained_dirichlet`; or draws in an array or a DataFrame. An array is a vector, a matrix with
a row for each draw, as from `constrppprob`, or has the axes (chain, draw, column). Up to ten
columns are drawn together, and ``column`` picks one: by position from 0, or a DataFrame's by name.
"""

from collections.abc import Hashable as _Hashable
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

import numpy as _np
import pandas as _pd
from numpy.typing import ArrayLike as _ArrayLike

from . import errors as _errors
from .design import sample as _sample
from .estimators import base as _base
from .r import constrained as _constrained
from .r import hitrun_result as _hitrun_result
from .results import estimate as _estimate
from .results import rows as _rows
from .sampler import diagnostics as _diagnostics
from .sampler import dirichlet as _dirichlet
from .statistics import smooth as _smooth
from .support import checks as _checks

if _TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

__all__ = ["autocorrelation", "distribution", "posterior", "ratios", "table", "trace", "weights"]

_Source = (
    _estimate.Estimate
    | _constrained.ConstrppmnResult
    | _hitrun_result.HitrunResult
    | _dirichlet.DirichletDraws
    | _ArrayLike
)
_MOST_COLUMNS = 10
"""Matplotlib's colours repeat after this many."""


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError("Plots need Matplotlib: pip install matplotlib") from error
    return pyplot.subplots(figsize=(6, 3.6), layout="constrained")[1]


def _literal(name: object) -> str:
    """A name as Matplotlib must be given it, since it reads text between dollars as mathematics."""
    return str(name).replace("$", r"\$")


def _legend(ax: "Axes", artists: "dict[str, Artist]", title: str | None = None) -> None:
    """For several artists. Names go in afterwards, or Matplotlib omits any starting with "_"."""
    if len(artists) > 1:
        legend = ax.legend(list(artists.values()), ["name"] * len(artists), title=title)
        for text, name in zip(legend.get_texts(), artists):
            text.set_text(name)


def _all_columns(source: _Source) -> tuple[_checks.Floats, list[_Hashable], str]:
    """The draws as (chain, draw, column), the columns' labels, and the name of what was drawn."""
    if isinstance(source, _estimate.Estimate):
        if source.draws is None:
            raise _errors.InputError(
                f"An estimate by {source.method} has no draws to plot; PolyaPosterior's have."
            )
        return source.draws[:, :, None], [0], source.statistic
    if isinstance(source, _constrained.ConstrppmnResult):
        draws, name = source.chain, "population mean"
    elif isinstance(source, _hitrun_result.HitrunResult):
        draws, name = source.batch, "p" if source.outmat is None else "outmat @ p"
        if source.blen > 1:
            name = f"batch means of {name}"
    elif isinstance(source, _dirichlet.DirichletDraws):
        draws, name = source.draws, "value"
    else:
        if not 1 <= _checks.as_array(source, "draws").ndim <= 3:
            raise _errors.InputTypeError(
                "Give an Estimate, the result of constrppmn, hitrun or constrained_dirichlet, or "
                f"an array of draws with 1 to 3 axes, and not this {type(source).__name__}."
            )
        draws = _checks.floats(source, "draws")
        if draws.size == 0:
            raise _errors.InputError("There are no draws to plot.")
        named = isinstance(source, _pd.Series) and source.name is not None
        name = str(source.name) if named else "value"  # type: ignore[union-attr]
    if draws.ndim < 3:
        draws = draws.reshape(1, len(draws), -1)
    labels = source.columns if isinstance(source, _pd.DataFrame) else range(draws.shape[2])
    return draws, list(labels), name


def _columns(source: _Source, column: _Hashable | None) -> tuple[dict[str, _checks.Floats], str]:
    """The (chain, draw) array of each column to plot, by name, and a label for their axis."""
    draws, labels, name = _all_columns(source)
    if len(set(labels)) < len(labels):
        raise _errors.InputError("Two columns have the same name; rename one.")
    ends = f"{labels[0]!r} to {labels[-1]!r}"
    if column is not None and column not in labels:
        raise _errors.InputError(f"There is no column {column!r}; they run from {ends}.")
    if column is None and len(labels) > _MOST_COLUMNS:
        raise _errors.InputError(
            f"There are {len(labels):,} columns, too many to tell apart; choose one with column=, "
            f"from {ends}. An array must have a row for each draw."
        )
    named = isinstance(source, _pd.DataFrame)
    chosen = {
        _literal(label if named else f"column {label}"): draws[:, :, k]
        for k, label in enumerate(labels)
        if column is None or label == column
    }
    if len(chosen) == 1 and (named or len(labels) > 1):
        (only,) = chosen
        return chosen, only if named else f"{_literal(name)}, {only}"
    return chosen, _literal(name)


def _is_constant(draws: _checks.Floats) -> bool:
    """Whether the draws differ by no more than rounding."""
    return bool(_np.ptp(draws) <= 1e-11 * _np.abs(draws).max())


def _takes_few_values(draws: _checks.Floats) -> bool:
    return _np.unique(draws).size <= draws.size // 25 or _is_constant(draws)


def posterior(
    estimate: _Source, *, column: _Hashable | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The distribution of the draws, with the estimate and its interval.

    A statistic that takes few values, as a quantile does, gets a spike at each. For anything but
    an `Estimate`, the marks are the mean and the middle 95% of the draws. Batch means from
    `hitrun` vary less than the posterior does, so they get no interval.
    """
    (columns, name), ax = _columns(estimate, column), _axes(ax)
    spikes = all(map(_takes_few_values, columns.values()))
    artists: dict[str, Artist] = {}
    for k, (label, draws) in enumerate(columns.items()):
        style: dict[str, _Any] = {"color": f"C{k}", "alpha": 1 if len(columns) == 1 else 0.5}
        if spikes:
            values, hits = _np.unique(draws, return_counts=True)
            artists[label] = ax.vlines(values, 0, hits / draws.size, linewidth=2, **style)
        elif _is_constant(draws):  # A constraint fixes this column, so it has no density.
            artists[label] = ax.axvline(draws.mean(), linewidth=2, **style)
        else:
            bins = min(50, 1 + int(draws.size**0.5))
            ax.hist(draws.ravel(), bins=bins, density=True, **style)
            artists[label] = ax.patches[-1]
    ax.set(xlabel=name, ylabel="probability" if spikes else "density", ylim=(0, None))
    if len(columns) > 1:
        _legend(ax, artists)
        return ax
    if isinstance(estimate, _estimate.Estimate):
        value, lower, upper, level = estimate.value, estimate.lower, estimate.upper, estimate.level
    else:
        (draws,) = columns.values()
        value, (lower, upper), level = draws.mean(), _np.quantile(draws, [0.025, 0.975]), 0.95
    if not (isinstance(estimate, _hitrun_result.HitrunResult) and estimate.blen > 1):
        label = f"{100 * level:g}% interval"
        ax.axvspan(lower, upper, color="C0", alpha=0.12, linewidth=0, label=label)
    ax.axvline(value, color="C3", linestyle="--", label="estimate")
    ax.legend()
    return ax


def trace(
    estimate: _Source,
    *,
    every: int = 1,
    column: _Hashable | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Each chain's draws in order. Chains that mix well overlap, with no drift or steps.

    ``every=200`` shows the first draw and each 200th after it, as R's vignette does for a long
    chain. The title describes all the draws, and of several columns the worst.
    """
    (columns, name), every = _columns(estimate, column), _checks.count(every, "every")
    ax = _axes(ax)
    artists: dict[str, Artist] = {}
    for k, (label, draws) in enumerate(columns.items()):
        shown = _np.arange(0, draws.shape[1], every)
        colour = f"C{k}" if len(columns) > 1 else None  # With one column, a colour for each chain.
        lines = ax.plot(shown, draws[:, shown].T, color=colour, linewidth=0.5, alpha=0.7)
        artists[label] = lines[0]
    ax.set(xlabel="draw" if every == 1 else f"draw (1 in {every:,} shown)", ylabel=name)
    ax.locator_params(axis="x", nbins=5)  # The numbers of a long chain would run together.
    if isinstance(estimate, _estimate.Estimate):
        ess, rhat = estimate.ess, estimate.rhat
    else:
        stack = _np.stack(list(columns.values()), axis=2)
        ess, rhat = _diagnostics.ess(stack).min(), _diagnostics.rhat(stack).max()
    worst = "At worst, " if len(columns) > 1 else ""
    ax.set_title(f"{worst}ESS {ess:,.0f} of {draws.size:,}, R-hat {rhat:.3f}")
    _legend(ax, artists)
    return ax


def autocorrelation(
    estimate: _Source,
    *,
    lags: int = 30,
    column: _Hashable | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The autocorrelation of the draws, with the band in which independent draws would lie.

    For one chain these are the values of R's ``acf``. A column that a constraint fixes has no
    autocorrelation, so it gets no bars, and the legend calls it constant.
    """
    (columns, name), lags = _columns(estimate, column), _checks.count(lags, "lags")
    if all(map(_is_constant, columns.values())):
        raise _errors.InputError(f"The draws of {name} are all the same.")
    ax, chance = _axes(ax), 1.96 / _np.sqrt(next(iter(columns.values())).size)
    ax.axhspan(-chance, chance, color="0.88")
    artists: dict[str, Artist] = {}
    for k, (label, draws) in enumerate(columns.items()):
        if _is_constant(draws):
            artists[f"{label} (constant)"] = ax.vlines([], [], [], color=f"C{k}")
            continue
        covariance = _diagnostics.autocovariance(draws)[: lags + 1]
        side_by_side = 0.7 * (k - (len(columns) - 1) / 2) / len(columns)
        at, heights = _np.arange(covariance.size) + side_by_side, covariance / covariance[0]
        artists[label] = ax.vlines(at, 0, heights, color=f"C{k}", linewidth=3 / len(columns) ** 0.5)
    ax.set(xlabel="lag", ylabel=f"autocorrelation of\n{name}")
    _legend(ax, artists)
    return ax


def distribution(
    estimator: _base.Estimator, y: _Hashable, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """An estimator's distribution function of column ``y``, with a pointwise band."""
    table, ax = estimator.distribution(y, level=level), _axes(ax)
    (line,) = ax.step(table.index, table["value"], where="post", label=_base.method_of(estimator))
    band = table["lower"], table["upper"]
    ax.fill_between(table.index, *band, step="post", color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel=_literal(y), ylabel=f"share at or below, with {100 * level:g}% band", ylim=(0, 1))
    ax.legend(loc="upper left")
    return ax


def ratios(
    sample: _sample.Sample, y: _Hashable, x: _Hashable, *, ax: "Axes | None" = None
) -> "Axes":
    """y/x against x: Meeden's check of `RatioPosterior`.

    The mean ratio in each strip of x should stay level. A change in spread matters much less.
    """
    scope = _smooth.Ratio(f"ratio({y}, {x})", (y, x)).scope(_sample.survey_of(sample))
    order = scope.ordered(x)[0]
    along = scope.numbers(x)[order]
    if along[0] <= 0:
        raise _errors.InputError(f"Column {x!r} holds {along[0]:g}; x must be above 0.")
    ratio, ax = scope.numbers(y)[order] / along, _axes(ax)
    ax.scatter(along, ratio, s=12, alpha=0.6, linewidth=0)
    ax.axhline(ratio.mean(), color="0.4", linestyle="--", label="mean ratio")
    strips = _np.array_split(_np.column_stack((along, ratio)), min(8, -(-along.size // 10)))
    ax.plot(*_np.transpose([s.mean(axis=0) for s in strips]), "o-", color="C3", label="in strips")
    ax.set(xlabel=_literal(x), ylabel=_literal(f"{y} / {x}"))
    ax.legend()
    return ax


def table(summary: _pd.DataFrame, *, ax: "Axes | None" = None) -> "Axes":
    """The estimates of a table from ``summary``, with their intervals, a line for each row.

    If the rows differ in several ways, the last of those is told apart by colour. Where the
    intervals span 0 a line marks it, or 1 for ratios from `exp`. A row with no estimate is blank.
    """
    if not isinstance(summary, _pd.DataFrame) or not {"value", "lower", "upper"} <= set(summary):
        raise _errors.InputTypeError("Give a table from summary, with value, lower and upper.")
    if summary.empty:
        raise _errors.InputError("The table has no rows to plot.")
    keys = _rows.labels_of(summary[["value"]])
    varies = (keys.nunique() > 1).to_numpy()
    title, keys = ", ".join(keys.loc[0, ~varies]), keys.loc[:, varies] if varies.any() else keys
    by_colour = keys.shape[1] > 1
    colour, colours = _pd.factorize(keys.iloc[:, -1] if by_colour else _np.zeros(len(keys)))
    line, lines = _pd.factorize((keys.iloc[:, :-1] if by_colour else keys).agg(", ".join, axis=1))
    ax = _axes(ax)
    heights = line + 0.6 * (colour - (len(colours) - 1) / 2) / len(colours)
    artists: dict[str, Artist] = {}
    for k, name in enumerate(colours):
        rows, at = summary[colour == k], heights[colour == k]
        ax.hlines(at, rows["lower"], rows["upper"], color=f"C{k}")
        label = _literal(name)
        (artists[label],) = ax.plot(rows["value"], at, "o", color=f"C{k}", label=label)
    try:
        null = int(_np.all(_rows.known_of(summary, ["null"]).get("null") == 1))
    except _errors.InputError:  # Its figures were changed, as by rounding.
        null = 0
    if summary["lower"].min() < null < summary["upper"].max():
        ax.axvline(null, color="0.5", linewidth=0.8, zorder=0)
    ax.set_yticks(range(len(lines)), [*map(_literal, lines)])
    level = f"with {100 * summary.attrs['level']:g}% intervals" if "level" in summary.attrs else ""
    ax.set(ylim=(len(lines) - 0.5, -0.5), xlabel=_literal(", ".join(filter(None, [title, level]))))
    _legend(ax, artists, _literal(keys.columns[-1]))
    return ax


def weights(sample: _sample.Sample, *, ax: "Axes | None" = None) -> "Axes":
    """Each row's weight after `Sample.reweight`, against its weight before. Weights of 0 are left
    out, and the title counts them."""
    design, ax = _sample.survey_of(sample).design, _axes(ax)
    shown = design.weights != 0
    before, after = design.base_weights[shown], design.weights[shown]
    ax.scatter(before, after, s=12, alpha=0.4, linewidth=0, rasterized=before.size > 5000)
    ax.axline((0, 0), slope=1, color="0.4", linestyle="--", label="unchanged")
    first, last = sample.weight_summary()["effective size"].iloc[[0, -1]]
    title = f"Effective size {first:,.0f} before, {last:,.0f} after"
    if dropped := _np.count_nonzero(design.base_weights[~shown]):
        title += f"\n{dropped:,} rows that now have no weight are not shown"
    ax.set(xlabel="weight before", ylabel="weight after")
    ax.set_title(title, fontsize="medium")
    ax.legend(loc="best" if before.size <= 5000 else "upper left")
    return ax
