"""Against R itself. Its long runs take minutes, and are left to ``make crosscheck``."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import polyapost_py as pp
from compat.__main__ import main
from compat.suites import SUITES
from polyapost_py import compat
from polyapost_py.compat import (
    RError,
    bridge,
    evaluate,
    same_numbers,
    session,
    table,
)
from tests.r.test_constrained import PROBLEM, Y
from tests.r.test_hitrun import SMALL

from ..refusals import refusals
from .test_whole_results import WALK

MARKS = {
    "base": pytest.mark.survey,
    "survey": pytest.mark.survey,
    "polyapost": pytest.mark.polyapost,
    "svrep": pytest.mark.svrep,
    "mitools": pytest.mark.mitools,
    "mitml": pytest.mark.mitml,
    "convey": pytest.mark.convey,
    "surveytable": pytest.mark.surveytable,
}


@pytest.mark.parametrize(
    ("suite", "case"),
    [
        pytest.param(suite, case, marks=MARKS[suite.package], id=case.label)
        for suite in SUITES.values()
        for case in suite.cases()
        if "distribution" not in case.kind
    ],
)
def test_matches_live_r(suite, case):
    checks = suite.check(case, suite.observe(case))
    assert all(check.passed for check in checks), table(checks)


@pytest.mark.polyapost
@pytest.mark.filterwarnings("ignore::polyapost_py.MixingWarning")
def test_a_script_runs_the_same_through_the_bridge():
    def script(api):
        api.set_seed(5)
        return [
            api.polyap([3, 1, 2], 9),
            api.wtpolyap(["a", "b"], [1, 2], 9),
            *api.constrppmn(**PROBLEM, reps=50, ysamp=Y, burnin=10),
            api.constrppprob(**PROBLEM, step=2, k=1),
        ]

    for ours, theirs in zip(script(pp), script(bridge)):
        assert type(ours) is type(theirs)
        assert np.asarray(ours).dtype == np.asarray(theirs).dtype
        assert np.array_equal(ours, theirs) or same_numbers(ours, theirs, 1e-9).passed


@pytest.mark.polyapost
def test_hitrun_has_the_fields_of_r_and_resumes_through_the_bridge():
    ours, theirs = (api.hitrun(**SMALL, nbatch=3, blen=2, debug=True) for api in (pp, bridge))
    assert type(ours) is type(theirs)
    for name in ours:
        assert np.shape(ours[name]) == np.shape(theirs[name]), name
    assert set(vars(theirs)) == {*ours, "_start", "_ending"}
    again = bridge.hitrun(theirs, nbatch=5)
    assert (again.batch.shape, again.blen) == ((5, 4), 2)
    np.testing.assert_array_equal(again.initial_seed, theirs.final_seed)
    np.testing.assert_array_equal(bridge.hitrun(again).a1, ours.a1)


@pytest.mark.polyapost
def test_the_bridge_passes_the_options_of_hitrun_to_r():
    tight = [2, 2, 2], [[1, 0, 0], [-1, 0, 0]], [0.25, -0.25]
    first = bridge.hitrun(*tight, None, None, 2, outmat=[1, 0, 0])
    np.testing.assert_allclose(first.batch, [[0.25], [0.25]])
    assert bridge.hitrun(first, None, None, outmat=None).batch.shape == (2, 3)
    with pytest.raises(compat.RError, match="implied"):
        bridge.hitrun(*tight, stop_if_implied_equalities=True)
    with pytest.raises(TypeError, match="batches"):
        bridge.hitrun(*tight, batches=2)


@pytest.mark.survey
def test_missing_values_of_r_stay_missing():
    frame = session.evaluate('data.frame(i = c(1L, NA), b = c(NA, TRUE), f = factor(c("u", NA)))')
    assert frame.isna().to_numpy().tolist() == [[False, True, False], [True, False, True]]
    with pytest.raises(pp.InputError, match=r"ysamp\[1\] is missing"):
        pp.polyap(session.function("function() c(1L, NA)")(), 2)


@pytest.mark.survey
def test_the_command_exits_non_zero_on_a_mismatch(monkeypatch, capsys):
    assert main(["--only", "stream"]) == 0
    monkeypatch.setattr(pp.RStream, "rnorm", lambda self, n, mean, sd: np.zeros(n))
    assert main(["--only", "stream"]) == 1
    assert "DIFFERENT" in capsys.readouterr().out


@pytest.mark.polyapost
@pytest.mark.parametrize(
    "rows",
    [
        ([[1, 1, 1, 1], [1, 2, 3, 4]], [1, 0, 0, 0], None, [1, 2.5], 0.5, None),
        ([1, 2, 3, 4], None, None, 2.5, None, None),
        (None, [-1, -1, 0, 0], [0, 0, -1, 0], None, -0.3, -0.6),
    ],
)
def test_the_bridge_adds_the_rows_that_r_needs(rows):
    ours, theirs = (
        api.constrppprob(*rows, [0.25] * 4, 1, 50, rng=pp.RStream(1)) for api in (pp, bridge)
    )
    assert same_numbers(ours, theirs, 1e-9).passed


@pytest.mark.survey
def test_the_bridge_returns_the_stream_of_r():
    def script(api):
        r = api.set_seed(313)
        picks = r.sample(500, 25), r.sample(["a", "b", "c"]), r.sample([7], 2, True, prob=[1])
        return [
            *picks,
            r.rgamma(3, 2, scale=4),
            r.rmultinom(2, 5, [1, 2]),
            r.rbinom(2, 9, 0.5),
            r.state,
        ]

    ours, theirs = script(pp), script(bridge)
    assert same_numbers(ours, theirs, 1e-12)
    assert [x.dtype for x in ours] == [x.dtype for x in theirs]


@pytest.mark.polyapost
def test_a_run_of_r_resumes_in_python():
    theirs = bridge.hitrun(**SMALL, nbatch=3, blen=2, rng=1)
    assert same_numbers(pp.hitrun(theirs, nbatch=20), bridge.hitrun(theirs, nbatch=20), 1e-9)
    with pytest.raises(pp.InputError, match="only its own runs"):
        bridge.hitrun(pp.hitrun(theirs))
    with pytest.raises(pp.InputError, match="keeps its constraints"):
        bridge.hitrun(theirs, a1=[1, 0, 0, 0], b1=0.1)


@pytest.mark.survey
def test_evaluate_ignores_the_callers_converters():
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    size = pd.Categorical(["small", None], ["small", "large"])
    rows = pd.DataFrame({"size": size, "name": ["x", None], "y": [1.5, np.nan]})
    code = "list(levels = levels(d$size), gaps = sum(is.na(d)), cube = code[2, 1, 3])"
    with (robjects.default_converter + pandas2ri.converter).context():
        found = compat.evaluate(code, d=rows, code=np.arange(24).reshape(2, 3, 4))
    assert same_numbers(found, {"levels": ["small", "large"], "gaps": 3, "cube": 14})


@pytest.mark.survey
def test_evaluate_and_versions_say_what_is_wrong():
    for code, message in (("1 +* 2", "unexpected"), ("stop('mine')", "mine"), ("sum", "function")):
        with pytest.raises(compat.RError, match=message):
            compat.evaluate(code)
    assert {"R", "survey", "rpy2", "polyapost_py", "Python"} <= set(compat.versions())
    assert compat.record(same_numbers(1, 1)).versions == compat.versions()
    with pytest.raises(compat.RUnavailableError, match="not installed"):
        compat.versions("absent")


@pytest.mark.polyapost
def test_rs_stream_can_be_put_where_ours_stands():
    live, ours = bridge.set_seed(1), pp.RStream(2)
    live.state = ours.state
    assert_array_equal(live.runif(3), ours.runif(3))
    assert "global stream of R" in repr(live)


test_r_is_not_asked = pytest.mark.polyapost(
    refusals(
        (lambda: evaluate("x", x=pd.Categorical([1, "1"])), pp.InputError, "same name as text"),
        (lambda: evaluate("data.frame(a = I(array(0, c(2, 2, 2))))"), RError, "has 3 axes"),
        (lambda: evaluate("structure(Inf, class = 'Date')"), RError, "an infinite date"),
        (lambda: bridge.set_seed(1).normal, AttributeError, "no method 'normal'"),
        (lambda: bridge.feasible([[1, 1]]), TypeError, "needs b1 and eps"),
        (lambda: bridge.feasible(None, b1=None, eps=0), pp.InputError, "at least one row"),
        (lambda: bridge.constrppmn(*WALK, method="fast"), ValueError, 'only method="r"'),
        (
            lambda: bridge.hitrun(bridge.hitrun([1, 1, 1], [[1, 0, 0]], [0.5], nbatch=2), rng=1),
            ValueError,
            "leave rng out",
        ),
    )
)
