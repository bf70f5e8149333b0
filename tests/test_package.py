"""The package as a whole: its names, its layers, and how it behaves in a process."""

import ast
import graphlib
import io
import os
import pickle
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import polyapost_py as pp
from polyapost_py.support import progress

PACKAGE = Path(pp.__file__).parent
PUBLIC = """
pool
HypothesisTest Model ModelWarning correlation exp independence log regression sd sqrt variance
DataWarning FactWarning IntervalWarning SkewnessWarning SmallSampleWarning
ConstrppmnResult DesignBased DifferenceQuantile DirichletDraws EmpiricalLikelihood Estimate
Estimator Fact HitrunResult HorvitzThompson InfeasibleError InputError InputTypeError MixingWarning
PolyaPosterior PositionQuantile QuantileRatio RStream RatioEstimator RatioPosterior
RegressionEstimator Replicates
Report ResidualQuantile Sample SampleQuantile SizeError Statistic StratumEffects
SurveyWarning SyntheticPopulations UnsupportedError cdf cluster constrained_dirichlet constrppmn
constrppprob count datasets feasible gini hitrun iqr margins mean median plots polya_counts
polyap pps quantile ratio set_seed share shares slope srs statistic stratified study total
two_stage within wtpolyap
calibrate nonresponse trim FormattedTable format_table
"""


def fresh(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_nothing_is_exported_by_accident():
    assert pp.__all__ == sorted(PUBLIC.split())
    assert all(getattr(pp, name).__doc__ for name in pp.__all__)
    for module in (pp.plots, pp.datasets):
        assert sorted(n for n in vars(module) if not n.startswith("_")) == module.__all__


LAYERS = """
errors support rstream polytope sampler r compat design formulas statistics models variances
facts weighting draws intervals results publishing estimators studies
"""
TREES = {path: ast.parse(path.read_text(encoding="utf-8")) for path in PACKAGE.rglob("*.py")}


def imports(path):
    """The files of the package that a file imports anywhere in it, and the other libraries."""
    files, libraries = set(), set()
    for node in ast.walk(TREES[path]):
        if isinstance(node, ast.Import):
            libraries |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates = [base.with_suffix(".py"), *(base / f"{a.name}.py" for a in node.names)]
            files |= set(candidates) & set(TREES)
        elif isinstance(node, ast.ImportFrom):
            libraries.add(node.module.split(".")[0])
    return files, libraries


def test_imports_run_one_way_with_no_circles():
    order = [*LAYERS.split(), "datasets", "plots", "__init__"]

    def layer(path):
        return order.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))

    graph = {path: imports(path)[0] for path in TREES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)
    for path, files in graph.items():
        assert all(layer(other) <= layer(path) for other in files), path
        assert "pandas" not in imports(path)[1] or layer(path) > order.index("r"), path
        assert "rpy2" not in imports(path)[1] or path.parent.name == "compat", path


def test_no_module_uses_the_private_names_of_another():
    allowed = {
        "_asdict",
        "_replace",
        "_fields",
        "_getframe",
        "_cache",
        "_ending",
        "_ldf",
    }
    for path, tree in TREES.items():
        attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
        defined = {a.attr for a in attributes if getattr(a.value, "id", "") == "self"}
        for node in attributes:
            private = node.attr.startswith("_") and not node.attr.startswith("__")
            inherited = isinstance(node.value, ast.Call) and ast.unparse(node.value) == "super()"
            assert not private or inherited or node.attr in defined | allowed, (path, node.attr)


def test_the_urn_loads_no_large_library_but_numpy():
    code = "import sys, polyapost_py as pp; pp.polyap([0, 1], 8); print(*sys.modules)"
    assert not {"numba", "scipy", "pandas", "matplotlib", "tqdm"} & set(fresh(code).stdout.split())


def test_the_port_and_its_checks_load_no_survey_layer():
    code = """
import sys, polyapost_py as pp
from polyapost_py import compat
pp.polyap([0, 1], 8), pp.wtpolyap([0, 1], [1, 2], 8)
rows = [1, 2, 3], None, None, 2, None, None
start = pp.feasible(*rows, 0)
pp.constrppprob(*rows, start, 1, 1)
walks = pp.constrppmn(*rows, start, 9, [1, 2, 4], 1), pp.hitrun([1, 1], nbatch=9)
checks = [[compat.same_numbers(x, x), compat.same_distribution(x, x)] for x in walks]
compat.record(checks, versions={}).to_html()
print(*(name.split(".")[1] for name in sys.modules if name.startswith("polyapost_py.")))"""
    port = LAYERS.split()[: LAYERS.split().index("design")]
    assert set(fresh(code).stdout.split()) == set(port)


def test_study_is_the_function_whatever_was_imported_first():
    code = "import polyapost_py.studies.designs, polyapost_py as pp; print(callable(pp.study))"
    assert fresh(code).stdout == "True\n"


def test_the_version_is_stated_alike_and_follows_those_to_upgrade_from():
    root = Path(__file__).parents[1]
    for name in "pyproject.toml", "CITATION.cff":
        stated = re.findall(r"^version\W+([\d.]+)", (root / name).read_text("utf-8"), re.M)
        assert stated == [pp.__version__]
    upgrading = (root / "docs" / "upgrading.md").read_text("utf-8")
    earlier = re.findall(r"^## From (.*)", upgrading, re.M)
    assert earlier and pp.__version__.rpartition(".")[0] not in earlier


def test_errors_cross_processes_whole():
    error = pickle.loads(pickle.dumps(pp.InfeasibleError("none", ["A_eq[0]"])))
    assert (str(error), error.conflict) == ("none", ("A_eq[0]",))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "call",
    [
        "pp.constrppprob([1, 2, 3], None, None, 2, None, None, [1 / 3] * 3, k, 1)",
        "pp.hitrun([2, 2, 2], nspac=k)",
        "pp.hitrun([2, 2, 2], a2=[1, 2, 3], b2=2, nspac=k, method='fast')",
        "pp.constrained_dirichlet(range(1, 20_000), outmat=range(1, 20_000), draws=min(k, 10**7))",
    ],
)
def test_ctrl_c_stops_a_run_that_would_take_hours(call):
    code = f"""
import os, signal, threading, polyapost_py as pp
signal.signal(signal.SIGINT, signal.default_int_handler)
k = 1; {call}
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
k = 10**12; {call}"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=300)
    assert run.returncode == -signal.SIGINT
    assert b"KeyboardInterrupt" in run.stderr


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY", -1)
    pp.constrained_dirichlet([1, 1, 1], A_eq=[1, 2, 3], b_eq=2, rng=0)
    assert ("sweeps" in screen.getvalue()) == terminal


@pytest.mark.parametrize("estimator", [pp.DesignBased, pp.PolyaPosterior])
def test_a_warning_points_at_the_callers_line(estimator):
    sample = pp.Sample(pp.datasets.schools("srs").assign(y=1))
    with pytest.warns(pp.SurveyWarning, match="no spread") as caught:
        estimator(sample).estimate(pp.mean("y"))
        estimator(sample).summary(pp.mean("y"), by="stype")
    assert {warning.filename for warning in caught} == {__file__}
