"""Random surveys, facts, statistics and estimators, on which the laws are checked."""

import dataclasses
import warnings
from functools import cached_property

import numpy as np
import pandas as pd
from hypothesis import strategies as st
from scipy import linalg

import polyapost_py as pp

DRAWS = 1000

# The number of strata, of PSUs in each, and of rows in each of those. The larger ones lie on both
# sides of the sizes at which the code changes method.
ROW_SHAPES = [(1, 40, 1), (3, 25, 1), (60, 3, 1), (70, 3, 1), (1, 1900, 1), (1, 2100, 1)]
CLUSTER_SHAPES = [(1, 14, 6), (3, 5, 6), (15, 2, 6), (1, 190, 2), (1, 210, 2)]
SHAPES = {
    "simple": ROW_SHAPES,
    "no size": ROW_SHAPES[:2],
    "unequal": ROW_SHAPES[:2],
    "clusters": CLUSTER_SHAPES,
    "two stages": CLUSTER_SHAPES[:3],
    "certainty": [(3, 5, 6)],
    "made": CLUSTER_SHAPES[:3],
    "jk1": [(1, 14, 6)],
    "jkn": CLUSTER_SHAPES[1:3],
    **dict.fromkeys(["jk2", "brr", "fay", "sdr", "bootstrap", "hidden"], CLUSTER_SHAPES[2:3]),
}
REPLICATED = tuple(SHAPES)[7:]
SHOW_CLUSTERS = "made", "jk1", "jkn", "jk2", "brr", "fay", "bootstrap"


def users_mean(rows, weights):
    return weights @ rows["y"].to_numpy() / weights.sum()


def hot_deck(rows, rng):
    gaps = rows["y"].isna()
    rows.loc[gaps, "y"] = rng.choice(rows["y"].dropna(), gaps.sum())
    return rows


MEAN, HIGH = pp.mean("y"), 1 - pp.cdf("y", 17)
STATISTICS = {
    "mean": MEAN,
    "total": pp.total("y"),
    "count": pp.count().where("flag", True),
    "share": pp.share("flag", True),
    "cdf": pp.cdf("y", 18),
    "ratio": pp.ratio("y", "x"),
    "slope": pp.slope("y", "x"),
    "median": pp.median("y"),
    "iqr": pp.iqr("y"),
    "gini": pp.gini("y"),
    "difference": MEAN.where("flag", True) - MEAN.where("flag", False),
    "product": MEAN * pp.share("flag", True),
    "sd": pp.sd("y"),
    "correlation": pp.correlation("x", "y"),
    "coefficient": pp.regression("y ~ x + flag")["x"],
    "odds ratio": pp.exp(pp.regression("flag ~ other", "binomial")["other"]),
    "prediction": pp.regression("y ~ x + flag", "poisson").predicted({"flag": True}),
    "effect": pp.regression("y ~ ns(x, 2) + flag").effect("x"),
    "one fit": pp.regression("flag ~ other + x", "binomial").overall().predicted({"other": 0.3}),
    "prevalence ratio": HIGH.where("flag", True) / HIGH.where("flag", False),
    "poverty rate": pp.cdf("y", 0.9 * pp.median("y").overall()),
    "top share": pp.total("y").where("y", above=pp.quantile("y", 0.6)) / pp.total("y"),
    "gap": MEAN.where("flag", True) - MEAN.overall(),
    "standardised": 0.3 * pp.share("flag", True).where("half", True)
    + 0.7 * pp.share("flag", True).where("half", False),
    "custom": pp.statistic(users_mean, columns=["y"]),
}
QUANTILES = "median", "iqr"
SMOOTH = [name for name in STATISTICS if name not in QUANTILES]
RANGES = {
    **dict.fromkeys(["share", "cdf", "gini", "poverty rate", "one fit", "standardised"], (0, 1)),
    **dict.fromkeys(
        ["count", "iqr", "sd", "odds ratio", "prevalence ratio", "prediction"], (0, np.inf)
    ),
    "correlation": (-1, 1),
}

EXACT_FACTS = [
    "nothing",
    "mean",
    "total",
    "shares",
    "counts",
    "size",
    "domain",
    "estimated",
    "reference",
]
FACTS = [*EXACT_FACTS, "range", "total range", "quantile range", "bounds"]
ESTIMATORS = {
    "design": ["nothing"],
    "beta": ["nothing"],
    "nchs": ["nothing"],
    "synthetic": ["nothing"],
    "imputed": ["nothing"],
    "linear": EXACT_FACTS[1:],
    "raking": EXACT_FACTS[1:],
    "posterior": FACTS,
    "guarded": FACTS,
}
POSTERIORS = "posterior", "guarded"

STEPS = {
    "none": [],
    "classes": [pp.nonresponse("responded", by="g")],
    "trimmed": [pp.nonresponse("responded"), pp.trim(1.3, times_median=True)],
    "model and raking": [
        pp.nonresponse("responded", model="~ other"),
        pp.calibrate(pp.share("half", True).equals(0.5), "raking"),
    ],
    "eligibility": [pp.nonresponse("responded", by="g", eligible="eligible")],
    "linear": [pp.calibrate(pp.share("half", True).equals(0.52))],
    "bounded": [pp.calibrate(pp.mean("spare").equals(0.01), bounds=(0.6, 1.5))],
}


@dataclasses.dataclass(frozen=True)
class Case:
    design: str
    shape: tuple
    seed: int
    gaps: bool
    estimator: str
    facts: str
    statistic: str
    in_domain: bool
    steps: str = "none"

    @cached_property
    def frame(self):
        strata, psus, each = self.shape
        rng, n = np.random.default_rng(self.seed), strata * psus * each
        psu = np.arange(n) // each
        x = rng.gamma(9, size=n)
        y = np.abs(8 + x + rng.normal(size=n) * 3 + rng.normal(size=n)[psu]).round(2)
        frame = pd.DataFrame({"h": psu // psus, "psu": psu, "x": x, "y": y, "other": rng.random(n)})
        frame["g"] = rng.permutation(np.resize(["a", "b"], n))
        frame["kind"] = rng.permutation(np.resize(["p", "q", "r"], n))
        frame["flag"] = rng.permutation(np.resize([True, False], n))
        frame["w"] = rng.uniform(8, 16, n)
        frame["psus"] = psus * (4 + frame["h"] % 3)
        frame["rows"] = each * (2 + psu % 3)
        if self.gaps:
            frame.loc[rng.choice(n, n // 20, replace=False), "y"] = np.nan
        frame["responded"] = rng.permutation(np.arange(n) % 7 > 0)
        frame["half"] = rng.permutation(np.resize([True, False], n))
        frame["spare"] = rng.permutation(np.linspace(-1, 1, n))
        if self.steps == "eligibility":
            eligible = np.where(frame["responded"], True, rng.choice([True, False, None], n))
            frame["eligible"] = pd.array(eligible, dtype="boolean")
        return frame

    def _factors(self):
        """Of shape (row, replicate), with the arguments of Replicates."""
        h, psu = self.frame["h"].to_numpy(), self.frame["psu"].to_numpy()
        strata, n, _ = self.shape
        rng, each_psu = np.random.default_rng(self.seed), np.arange(strata * n)
        same = h[:, None] == each_psu // n
        jackknife = np.where(same, (psu[:, None] != each_psu) * n / (n - 1), 1)
        half = np.where(psu % 2, 1, -1)[:, None]
        signs = linalg.hadamard(32)[1 + h % 31] * half
        successive = linalg.hadamard(32)[1 + psu % 31] - linalg.hadamard(32)[1 + (psu + 1) % 31]
        noise = rng.uniform(0.97, 1.03, signs.shape)
        return {
            "jk1": (jackknife, {"method": "jk1"}),
            "jkn": (jackknife, {"method": "jkn", "rscales": (n - 1) / n}),
            "jk2": (jackknife[:, ::2], {"method": "jk2", "mse": True}),
            "brr": (1 + signs, {"method": "brr"}),
            "fay": (1 + 0.7 * signs, {"method": "fay", "rho": 0.3}),
            "sdr": (1 + successive / 8**0.5, {"method": "sdr", "mse": True}),
            "bootstrap": (1 + rng.choice([-1, 1], (strata, 60))[h] * half, {"method": "bootstrap"}),
            "hidden": ((1 + 0.5 * signs) * noise, {"method": "fay", "rho": 0.5}),
        }[self.design]

    def sample_of(self, frame, **design):
        sample = pp.Sample(frame, **design, missing="drop")
        return sample if self.steps == "none" else sample.reweight(STEPS[self.steps])

    @cached_property
    def sample(self):
        frame = self.frame
        if self.design in REPLICATED:
            factors, options = self._factors()
            table = pd.DataFrame(factors * frame[["w"]].to_numpy())
            return self.sample_of(frame, weights="w", replicates=pp.Replicates(table, **options))
        if self.design == "made":
            clustered = dataclasses.replace(self, design="clusters").sample
            return (
                clustered.with_replicates("fay", rho=0.3)
                if self.shape[1] == 2
                else (clustered.with_replicates("jackknife"))
            )
        if self.design == "certainty":
            frame = frame.assign(psus=frame["psus"].where(frame["h"] > 0, self.shape[1]))
        design = {
            "simple": {"population": "psus"},
            "no size": {"weights": 12.0 + frame["h"]},
            "unequal": {"weights": "w"},
            "clusters": {"clusters": "psu", "weights": "w"},
        }.get(self.design, {"clusters": "psu", "population": ["psus", "rows"]})
        return self.sample_of(frame, strata="h", **design)

    @cached_property
    def stated(self):
        """A statistic that the facts are about, and the least and most that they allow it."""
        frame, weights = self.frame, self.sample.weights
        mean = np.average(frame["x"], weights=weights)
        se = frame["x"].std() / np.sqrt(len(frame))
        in_a = np.average(frame["x"], weights=weights * (frame["g"] == "a"))
        low, high = np.quantile(frame["x"], [0.45, 0.6])
        return {
            "mean": (pp.mean("x"), mean + se / 2, mean + se / 2),
            "total": (pp.total("x"), *[weights.sum() * (mean + se / 2)] * 2),
            "shares": (pp.share("kind", "p"), 0.34, 0.34),
            "counts": (pp.count().where("kind", "p"), *[0.34 * weights.sum()] * 2),
            "size": (pp.count(), weights.sum(), weights.sum()),
            "domain": (pp.mean("x").where("g", "a"), in_a - se / 2, in_a - se / 2),
            "range": (pp.mean("x").where("g", "a"), in_a + se / 2, in_a + 1.5 * se),
            "total range": (pp.total("x"), weights.sum() * mean, weights.sum() * (mean + se)),
            "quantile range": (pp.median("x"), low, high),
        }.get(self.facts)

    @cached_property
    def known(self):
        shares = pd.Series({"p": 0.34, "q": 0.32, "r": 0.34})
        if self.facts in ("shares", "counts"):
            whole = 1 if self.facts == "shares" else self.sample.weights.sum()
            return [pp.margins("kind", whole * shares)]
        if self.facts == "estimated":
            mean = np.average(self.frame["x"], weights=self.sample.weights)
            return [pp.mean("x").equals(mean, se=0.03), pp.margins("kind", shares, se=shares / 100)]
        if self.facts == "reference":  # Another survey, whose shares have a singular covariance.
            rows = self.frame.sample(
                4000, replace=True, weights=self.sample.weights, random_state=0
            )
            weights = (
                np.random.default_rng(0).uniform(0.5, 1.5, 4000) * self.sample.weights.sum() / 4000
            )
            other = pp.Sample(rows.assign(c=np.arange(4000) % 90), weights=weights, clusters="c")
            return pp.DesignBased(other).facts(pp.count(), pp.shares("kind"), pp.mean("x"))
        if self.facts == "bounds":
            return [pp.within("y", 0, 60)]
        return [] if self.stated is None else [self.stated[0].between(*self.stated[1:])]

    def make(self, sample=None, more_facts=()):
        sample, known = sample or self.sample, [*self.known, *more_facts]
        if self.estimator in POSTERIORS:
            return pp.PolyaPosterior(sample, known, DRAWS, self.seed, interval=self.estimator)
        if self.estimator == "imputed":
            return pp.SyntheticPopulations(
                sample, 8, 1, self.seed, impute=hot_deck, population_rows=400
            )
        if self.estimator == "synthetic":
            return pp.SyntheticPopulations(sample, 100, 2, self.seed)
        if self.estimator in ("linear", "raking"):
            return pp.RegressionEstimator(sample, known, method=self.estimator, df="design")
        for_shares = "wald" if self.estimator == "design" else self.estimator
        return pp.DesignBased(sample, share_interval=for_shares)

    @cached_property
    def fitted(self):
        return self.make()

    def narrowed(self, statistic):
        return statistic.where("g", "b") if self.in_domain else statistic

    @property
    def question(self):
        return self.narrowed(STATISTICS[self.statistic])

    @property
    def normal_question(self):
        """The question on a scale where its draws are about normal, as `assert_alike` assumes."""
        is_ratio = self.statistic in ("odds ratio", "prevalence ratio")
        return pp.log(self.question) if is_ratio else self.question

    @property
    def jump(self):
        """How far a share moves when its threshold passes one more row, as it may by chance."""
        if self.statistic not in ("poverty rate", "top share"):
            return 0
        masses = self.sample.weights * (self.frame["y"] if self.statistic == "top share" else 1)
        masses = masses[self.frame["g"] == "b"] if self.in_domain else masses
        return masses.max() / masses.sum()

    def ask(self, statistic, level=0.95, estimator=None):
        """The estimate, with the classes of the warnings that it gave as ``warned``."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            found = (estimator or self.fitted).estimate(statistic, level)
        object.__setattr__(found, "warned", {warning.category for warning in caught})
        return found


@st.composite
def cases(draw, designs=tuple(SHAPES), estimators=tuple(ESTIMATORS), facts=None, statistics=None):
    design = draw(st.sampled_from(designs))
    accepted = [
        name
        for name in estimators
        if (name not in ("synthetic", "imputed") or design not in REPLICATED)
        and set(ESTIMATORS[name]) & set(facts or FACTS)
    ]
    estimator = draw(st.sampled_from(accepted))
    return Case(
        design,
        draw(st.sampled_from(SHAPES[design])),
        draw(st.integers(0, 10**6)),
        draw(st.booleans()),
        estimator,
        draw(st.sampled_from([name for name in ESTIMATORS[estimator] if name in (facts or FACTS)])),
        draw(st.sampled_from(list(statistics or STATISTICS))),
        draw(st.booleans()),
        draw(st.sampled_from(["none"] * 4 + list(STEPS))),
    )


def figures(estimate):
    return np.array([estimate.value, estimate.se, estimate.lower, estimate.upper])


def assert_same(first, second, share_of_se=1e-6):
    """Equal to rounding, or to a share of the interval's half length."""
    half = np.nan_to_num((first.upper - first.lower) / 2)
    slack = share_of_se * half + 1e-9 * abs(first.value)
    np.testing.assert_allclose(figures(second), figures(first), rtol=0, atol=slack)


def assert_alike(first, second, jump=0):
    """Equal within Monte Carlo error, for two estimates from different draws.

    A 2.5% point of normal draws has 2.7 times the error of their mean, and two are compared. Five
    such errors keep false alarms below one in a long run. The draws of a quantile sit on sampled
    values, so its limits may also move by the gap between two of those. ``jump`` is `Case.jump`.
    """
    half = max(first.upper - first.lower, second.upper - second.lower) / 2
    error = 2.7 * half / 1.96 * np.sqrt(1 / first.ess + 1 / second.ess)
    values = np.unique(np.append(first.draws, second.draws).round(9))
    gap = np.diff(values).max(initial=0) if values.size < first.draws.size / 2 else 0
    np.testing.assert_allclose(
        figures(second), figures(first), rtol=1e-9, atol=5 * error + gap + jump
    )
