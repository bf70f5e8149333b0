"""Random pieces of a script, as Python's source. They run on the package and on the model."""

from hypothesis import strategies as st


def one_of(*texts):
    return st.sampled_from(texts)


def written(pattern, *parts):
    return st.builds(pattern.format, *parts)


NUMBERS = one_of('"y"', '"x"', '"income"', '"age"', '"flag"')

CONDITIONS = one_of(
    '"sex", "f"',
    '"region", ["east", "west"]',
    '"x", at_least=2.5, below=8',
    '"age", above=19',
    '"grade", at_least="mid"',
    '"responded", True',
    'lambda rows: rows["grade"] >= "mid"',
    'lambda rows: rows["y"] > 20',
    "lambda rows: rows.x < rows.x.mean() + 1.01",
    'lambda rows: rows["region"] != "east"',
)

MODELS = written(
    "pp.regression({}){}{}",
    one_of('"y ~ x"', '"age ~ x + y"', '"y ~ as.numeric(age) + x"', '"flag ~ x", "binomial"'),
    one_of("", ".overall()"),
    one_of('["x"]', '["Intercept"]', '.effect("x")', '.predicted({"x": 4})'),
)

PLAIN = st.one_of(
    written("pp.{}({})", one_of("mean", "total", "variance", "gini", "median"), NUMBERS),
    one_of(
        "pp.count()",
        'pp.ratio("y", "x")',
        'pp.share("region", "east")',
        'pp.share("grade", "high")',
        'pp.cdf("grade", "mid")',
        'pp.cdf("age", 40)',
        'pp.quantile("grade", 0.7)',
        'pp.cdf("income", 0.7 * pp.median("income"))',
        'pp.cdf("y", pp.mean("y").overall())',
        'pp.statistic(moment(1), columns=["y"])',
        'pp.statistic(moment(2), columns=["y"])',
        'pp.statistic(sum_per_row, columns=["y"])',
    ),
    MODELS,
)

THRESHOLDS = st.one_of(
    written(
        '"{0}", {1}=pp.{2}("{0}"){3}',
        one_of("y", "x", "income"),
        one_of("above", "at_least", "at_most"),
        one_of("mean", "median"),
        one_of("", ".overall()", '.where("sex", "m")'),
    ),
    one_of(
        '"income", above=0.7 * pp.median("income")',
        '"y", above=pp.quantile("y", 0.1), at_most=pp.quantile("y", 0.9)',
        '"grade", at_least=pp.median("grade")',
        '"age", above=pp.mean("y")',
    ),
)

DOMAINS = st.one_of(CONDITIONS, THRESHOLDS)

NEW_COLUMNS = one_of(
    'y=lambda rows: rows["y"] / 2 + 5',
    'y=lambda rows: rows["y"].fillna(20)',
    'flag=lambda rows: 1.0 * (rows["income"] > 40_000)',
    'x=lambda rows: 10 - rows["x"], y=lambda rows: rows["y"] + rows["x"]',
)

MARGINS = 'pp.margins("sex", {"f": 700, "m": 650})'

STEPS = one_of(
    'pp.nonresponse("responded", by="sex")',
    f"pp.calibrate({MARGINS})",
    "pp.trim(1.5, times_median=True)",
)

ESTIMATORS = one_of(
    "pp.DesignBased(SAMPLE)",
    "pp.DesignBased(SAMPLE)",
    f"pp.RegressionEstimator(SAMPLE, {MARGINS})",
    'pp.PolyaPosterior(SAMPLE, draws=40, rng=1, interval="guarded")',
    "pp.PolyaPosterior(SAMPLE, draws=40, rng=1)",
    "pp.SyntheticPopulations(SAMPLE, 6, 2, rng=1)",
)
