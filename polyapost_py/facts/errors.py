"""The errors of facts that are themselves estimates, as loadings on independent normal errors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from ..errors import InputError
from ..statistics.records import Fact, Margins, Range
from ..support.checks import Floats, Ints


def _fewest_loadings(loadings: Floats) -> Floats:
    """Loadings on as few errors as give these facts the same covariance."""
    errors = np.linalg.norm(loadings, axis=1)
    directions = loadings / errors[:, None]
    spreads, axes = np.linalg.eigh(directions @ directions.T)
    kept = spreads > 1e-11
    return errors[:, None] * axes[:, kept] * np.sqrt(spreads[kept])


def summing_to_zero(errors: Floats) -> Floats:
    """Loadings for shares that add up to 1, with these errors as nearly as that allows.

    They are independent errors, less each one's part of their sum, as a multinomial's are.
    """
    wanted = errors**2
    variances = wanted
    for _ in range(200):
        variances = wanted / np.maximum(1 - variances / variances.sum(), 1e-3)
    shares = variances / variances.sum()
    return (np.eye(errors.size) - shares[:, None]) * np.sqrt(variances)


class ErrorSpace:
    """All the independent errors behind some facts. Facts from one survey share theirs."""

    def __init__(self, facts: Sequence[Fact]) -> None:
        by_source: dict[Hashable, list[Range]] = {}
        for fact in facts:
            if isinstance(fact, Range) and fact.error is not None:
                by_source.setdefault(fact.error.source, []).append(fact)
        self._loadings: dict[int, tuple[int, Floats]] = {}
        """For each fact's id: its first error, and its loadings from there on."""
        widths: list[int] = []
        dfs: list[float] = []
        for group in by_source.values():
            errors = [fact.error for fact in group if fact.error is not None]
            if len({(error.method, len(error.loadings)) for error in errors}) > 1:
                raise InputError(
                    f"{group[0]} and {group[-1]} come from one sample by different estimators, so "
                    "it is not known how their errors go together. Take them all from one "
                    "estimator."
                )
            loadings = _fewest_loadings(np.array([error.loadings for error in errors]))
            self._loadings |= {id(fact): (sum(widths), row) for fact, row in zip(group, loadings)}
            widths.append(loadings.shape[1])
            dfs.append(min(error.df for error in errors))
        for fact in facts:
            if isinstance(fact, Margins) and fact.errors is not None:
                self._loadings[id(fact)] = sum(widths), np.empty(0)
                widths.append(len(fact.amounts))
                dfs.append(np.inf)
        self.count = sum(widths)
        self._source: Ints = np.repeat(np.arange(len(widths)), widths)
        self.df: Floats = np.array(dfs)
        """The degrees of freedom behind each source's errors."""

    def placed(self, fact: Fact, loadings: Floats | None = None) -> Floats:
        """A fact's own loadings, or these along the last axis, as loadings on all the errors."""
        first, stored = self._loadings.get(id(fact), (0, np.empty(0)))
        loadings = stored if loadings is None else loadings
        whole = np.zeros((*loadings.shape[:-1], self.count))
        whole[..., first : first + loadings.shape[-1]] = loadings
        return whole

    def squares_per_df(self, effects: Floats) -> Floats:
        """The sources' terms in Satterthwaite's sum, from effects of shape (group, error)."""
        variances = effects**2 @ (self._source[:, None] == np.arange(self.df.size))
        return np.sum(variances**2 / self.df, axis=1)
