"""The ways in which the scoreboard draws a sample, and describes it to the estimators."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg

import polyapost_py as pp

from .populations import PAIRED_STRATA

Drawer = Callable[[np.random.Generator], pp.Sample]

_PER_CLUSTER, _BOOTSTRAP_REPLICATES = 10, 100


def paired_rows(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Two clusters from each band, with replacement, and up to ten rows of each."""
    cluster, rows, psus, weights = frame["cluster"].to_numpy(), [], [], []
    band = np.empty(cluster.max() + 1, dtype=int)
    band[cluster] = frame["band"].to_numpy()
    for psu in range(2 * PAIRED_STRATA):
        available = np.flatnonzero(band == psu // 2)
        members = np.flatnonzero(cluster == rng.choice(available))
        taken = min(members.size, _PER_CLUSTER)
        rows += list(rng.choice(members, taken, replace=False))
        psus += [psu] * taken
        weights += [available.size / 2 * members.size / taken] * taken
    return frame.iloc[rows].reset_index(drop=True).assign(psu=psus, weight=weights)


def _factors(method: str, rng: np.random.Generator) -> np.ndarray:
    """Of shape (PSU, replicate)."""
    if method == "jackknife":
        signs = np.eye(PAIRED_STRATA).repeat(2, axis=1) * np.tile([1, -1], PAIRED_STRATA)
    elif method == "BRR":
        signs = linalg.hadamard(16)[1:]
    else:
        signs = rng.choice([-1, 1], (PAIRED_STRATA, _BOOTSTRAP_REPLICATES))
    return 1 + signs.repeat(2, axis=0) * np.tile([1, -1], PAIRED_STRATA)[:, None]


def _raked(weights: np.ndarray, rows: pd.DataFrame, frame: pd.DataFrame) -> np.ndarray:
    """Each column of weights, raked as a survey's producer would. An empty level is passed over."""
    for column in ("third", "coin") * 15:
        level, wanted = rows[column].to_numpy(int), np.bincount(frame[column].to_numpy(int))
        found = np.eye(wanted.size)[level].T @ weights
        weights = weights * (wanted[:, None] / np.where(found > 0, found, 1))[level]
    return weights


def behind_replicates(
    rows: pd.DataFrame, method: str, rng: np.random.Generator, rake_to: pd.DataFrame | None = None
) -> pp.Sample:
    """A paired sample as a public file would have it, with replicates in place of its clusters."""
    factors = _factors(method, rng)[rows["psu"].to_numpy()]
    table = np.column_stack((np.ones(len(rows)), factors)) * rows[["weight"]].to_numpy()
    if rake_to is not None:
        table = _raked(table, rows, rake_to)
    name = {"jackknife": "jkn", "BRR": "brr", "bootstrap": "bootstrap"}[method]
    rscales = 0.5 if method == "jackknife" else None
    replicates = pp.Replicates(pd.DataFrame(table[:, 1:]), name, rscales=rscales)
    return pp.Sample(rows, weights=table[:, 0], replicates=replicates)


def _with_take_all(frame: pd.DataFrame, n: int, rng: np.random.Generator) -> pp.Sample:
    """The 2% with the largest x, and n of the rest."""
    frame = frame.assign(certain=frame["x"] > frame["x"].quantile(0.98))
    rest = frame[~frame["certain"]].sample(n, random_state=rng)
    rows, sizes = pd.concat([frame[frame["certain"]], rest]), frame["certain"].value_counts()
    return pp.Sample(rows, strata="certain", population=sizes)


def _in_small_classes(frame: pd.DataFrame, n: int, rng: np.random.Generator) -> pp.Sample:
    """Four rows from each of some random strata. Half respond, and at least one in each."""
    stratum = np.random.default_rng(0).permutation(len(frame)) % (n // 4)
    rows = frame.assign(stratum=stratum).groupby("stratum").sample(4, random_state=rng)
    responded = rng.integers(1, 16, (n // 4, 1)) >> np.arange(4) & 1
    sizes = pd.Series(stratum).value_counts()
    sample = pp.Sample(rows.assign(responded=responded.ravel()), strata="stratum", population=sizes)
    return sample.reweight(pp.nonresponse("responded", by="stratum"))


def _with_trait(draw: Drawer, k: int, rng: np.random.Generator) -> pp.Sample:
    """A trait that k of the sampled clusters have, at random."""
    sample = draw(rng)
    rows = sample.data.assign(weight=sample.weights)
    trait = rows["cluster"].isin(rng.choice(rows["cluster"].unique(), k, replace=False))
    return pp.Sample(rows.assign(trait=trait), clusters="cluster", weights="weight")


def drawer(design: str, frame: pd.DataFrame) -> Drawer:
    """From a name such as "simple 50", "paired", "BRR" or "raked BRR"."""
    kind, _, last = design.rpartition(" ")
    if kind == "pairs":  # Strata of like x, with two rows from each.
        strata = pd.qcut(frame["x"].rank(method="first"), int(last) // 2, labels=False)
        return pp.stratified("stratum", 2).prepare(frame.assign(stratum=strata))  # type: ignore[attr-defined]
    if kind == "trait in":
        return functools.partial(_with_trait, drawer("clusters 30", frame), int(last))
    if kind in ("take-all", "classes"):
        draw = _with_take_all if kind == "take-all" else _in_small_classes
        return functools.partial(draw, frame, int(last))
    if kind == "with replacement":
        return lambda rng: pp.Sample(
            frame.sample(int(last), replace=True, random_state=rng).assign(weight=100),
            weights="weight",
        )
    if last.isdigit():
        n = int(last)
        sizes = (n * frame["stratum"].value_counts(normalize=True)).round().clip(lower=2)
        chosen = {
            "simple": pp.srs(n),
            "stratified": pp.stratified("stratum", sizes.astype(int)),
            "clusters": pp.two_stage("cluster", n, _PER_CLUSTER),
            "proportional": pp.pps("size", n),
        }[kind]
        return chosen.prepare(frame)  # type: ignore[attr-defined]
    if design == "paired":
        return lambda rng: pp.Sample(
            paired_rows(frame, rng), strata="band", clusters="psu", weights="weight"
        )
    rake_to = frame if kind == "raked" else None
    return lambda rng: behind_replicates(paired_rows(frame, rng), last, rng, rake_to)


def needs_clusters(design: str) -> bool:
    of_rows = "simple", "stratified", "proportional", "pairs", "take-all", "classes", "with"
    return not design.startswith(of_rows)
