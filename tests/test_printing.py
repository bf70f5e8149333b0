"""Every public object prints as something that its user can read, in a notebook too."""

import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest

import polyapost_py as pp

SAMPLE = pp.Sample(pp.datasets.schools("srs"), population=6194)
LAST_YEAR = pp.datasets.schools()["api99"]
MEAN, FACT = pp.mean("api00").named("score <b> & co"), pp.mean("api99").equals(632)
OF_A_SAMPLE = "DesignBased HorvitzThompson PolyaPosterior SampleQuantile SyntheticPopulations"
WITH_A_FACT = "EmpiricalLikelihood RatioEstimator RegressionEstimator"
WITH_EVERY_X = "DifferenceQuantile RatioPosterior ResidualQuantile"


def estimators(names, *arguments):
    return {name: lambda name=name: getattr(pp, name)(*arguments) for name in names.split()}


EXAMPLES = {
    **estimators(OF_A_SAMPLE, SAMPLE),
    **estimators(WITH_A_FACT, SAMPLE, FACT),
    **estimators(WITH_EVERY_X, SAMPLE, "api99", LAST_YEAR),
    **estimators("PositionQuantile QuantileRatio", SAMPLE, pp.median("api99").equals(631)),
    "StratumEffects": lambda: pp.StratumEffects(
        pp.Sample(pp.datasets.schools("stratified"), strata="stype", population="fpc")
    ),
    "Estimator": lambda: pp.DesignBased(SAMPLE),
    "Estimate": lambda: pp.DesignBased(SAMPLE).estimate(MEAN),
    "HypothesisTest": lambda: pp.DesignBased(SAMPLE).test(MEAN),
    "Report": lambda: pp.DesignBased(SAMPLE).report("api00"),
    "FormattedTable": lambda: pp.format_table(pp.DesignBased(SAMPLE).summary(MEAN)),
    "Sample": lambda: SAMPLE,
    "Replicates": lambda: pp.Replicates(["a", "b"], "bootstrap"),
    "Statistic": lambda: pp.mean("api00").where("stype", "E") / pp.median("api99"),
    "Model": lambda: pp.regression("api00 ~ ell"),
    "Fact": lambda: FACT,
    "RStream": lambda: pp.RStream(1),
    "ConstrppmnResult": lambda: pp.constrppmn(
        [1, 2, 3], None, None, 2, None, None, [1 / 3] * 3, 900, [1, 4, 9], 1, rng=1
    ),
    "HitrunResult": lambda: pp.hitrun([2, 2, 2], nbatch=300, rng=1),
    "DirichletDraws": lambda: pp.constrained_dirichlet([1, 2, 3], draws=400, rng=1),
}
CLASSES = [
    name
    for name in pp.__all__
    if isinstance(getattr(pp, name), type) and not issubclass(getattr(pp, name), Exception)
]


@pytest.mark.parametrize("name", CLASSES)
def test_every_public_class_prints_well(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.SurveyWarning)
        example = EXAMPLES[name]()
    assert isinstance(example, getattr(pp, name))
    text = repr(example)
    assert str(example) == text
    assert not re.search(r" at 0x|polyapost_py\.|\b_\w|np\.|array\(", text), text
    assert max(map(len, text.splitlines())) <= 120
    if hasattr(example, "_repr_html_"):  # Otherwise a notebook shows the text.
        page = ElementTree.fromstring(f"<div>{example._repr_html_()}</div>")
        assert page.find(".//table") is not None


@pytest.mark.parametrize(
    "call",
    [
        "srs(20)",
        "stratified('stype', {'E': 9, 'H': 4})",
        "cluster('dnum', 5)",
        "cluster('dnum', 5, strata='stype')",
        "two_stage('dnum', 5, 3, strata='stype')",
        "pps('enroll', 30)",
    ],
)
def test_a_design_prints_as_the_call_that_made_it(call):
    assert repr(eval(f"pp.{call}")) == call


@pytest.mark.parametrize(
    "call",
    [
        "nonresponse('responded')",
        "nonresponse('responded', by=['sex', 'age'], eligible='adult')",
        "nonresponse('responded', model='~ age')",
        "trim(upper=40)",
        "trim(upper=3, lower=0.5, times_median=True)",
    ],
)
def test_a_step_prints_as_the_call_that_made_it(call):
    assert repr(eval(f"pp.{call}")) == call


def test_a_calibration_prints_its_facts_and_a_sample_its_steps():
    assert repr(pp.calibrate(FACT)) == "calibrate(mean(api99) = 632)"
    weighted = SAMPLE.reweight(pp.trim(40), pp.calibrate(FACT))
    assert repr(weighted).endswith("population 6,194, reweighted by trim then calibrate)")


def test_printing_a_stream_shows_its_place_and_does_not_move_it():
    stream = pp.RStream(1)
    assert repr(stream) == "RStream(next uniform 0.2655087, sample_kind='Rejection')"
    np.testing.assert_array_equal(stream.state, pp.RStream(1).state)
