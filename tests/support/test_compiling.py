"""The cache of compiled kernels, on a copy of the package in processes of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import polyapost_py as pp
from polyapost_py.sampler import lanes

COMPILED = "import polyapost_py as pp, polyapost_py.support.jit as j; j.UNCOMPILED_SECONDS = 0; "
FIRST_GAMMA = COMPILED + "print(pp.RStream(1).rgamma(1, 0.5)[0])"
AT_A_TERMINAL = "import sys; sys.modules['ipykernel'] = sys\n"
READ_ONLY = """
import pathlib, tempfile
def refuse(*args, **kwargs): raise PermissionError
def hang(*args, **kwargs): raise SystemExit("On Windows, tempfile would now try names for ever.")
pathlib.Path.write_bytes, tempfile.TemporaryFile = refuse, hang
"""  # Permissions would not stop root.
FULL = """
import pathlib
from polyapost_py.support import kernel_cache
kernel_cache._folders = lambda source: [pathlib.Path("full"), pathlib.Path("free")]
def write(path, data, write=pathlib.Path.write_bytes):
    if path.parent.name == "full": raise OSError("No space left on device")
    return write(path, data)
pathlib.Path.write_bytes = write
"""


def install(home):
    shutil.copytree(
        Path(pp.__file__).parent,
        home / "polyapost_py",
        dirs_exist_ok=True,
        ignore=shutil.ignore_patterns("__pycache__"),
    )


def run(code, home, **variables):
    inherited = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    env = inherited | {"XDG_CACHE_HOME": str(home / "user"), **variables}
    command = [sys.executable, "-B", "-c", code]
    return subprocess.run(command, cwd=home, env=env, capture_output=True, text=True)


def test_an_upgrade_that_mends_a_helper_takes_effect(tmp_path):
    install(tmp_path)
    helper = tmp_path / "polyapost_py/rstream/mersenne.py"
    helper.write_text(helper.read_text().replace("float(y) * 2.0**-32", "float(y) * 2.0**-33"))
    right = pp.RStream(1).rgamma(1, 0.5)[0]
    assert float(run(FIRST_GAMMA, tmp_path).stdout) != right
    install(tmp_path)
    assert float(run(FIRST_GAMMA, tmp_path).stdout) == right
    assert len(list(tmp_path.rglob("*fill_gamma*.nbc"))) == 1


def test_a_cache_that_cannot_be_written(tmp_path):
    install(tmp_path)
    twice = READ_ONLY + FIRST_GAMMA + "; pp.RStream(1).runif(1)"
    assert run(twice, tmp_path).stderr.count("Set NUMBA_CACHE_DIR") == 1
    assert run(AT_A_TERMINAL + FIRST_GAMMA, tmp_path).stderr.count("compiling") == 1
    warm = run(AT_A_TERMINAL + READ_ONLY + FIRST_GAMMA, tmp_path)
    assert (warm.returncode, warm.stderr) == (0, "")


def test_a_kernel_that_fitted_only_in_the_second_folder_is_found_there(tmp_path):
    install(tmp_path)
    first, second = (run(AT_A_TERMINAL + FULL + FIRST_GAMMA, tmp_path) for _ in range(2))
    assert "compiling" in first.stderr and (second.stderr, second.stdout) == ("", first.stdout)


def test_a_damaged_cache_costs_only_time(tmp_path):
    install(tmp_path)
    code = COMPILED + "print(pp.RStream(1).runif(1))"
    right, (stored,) = run(code, tmp_path).stdout, tmp_path.rglob("*.nbc")
    whole = stored.read_bytes()
    for damaged in (b"", whole[:-900] + bytes(900)):
        stored.write_bytes(damaged)
        assert run(code, tmp_path).stdout == right
    assert "compiling" not in run(AT_A_TERMINAL + code, tmp_path).stderr


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ("del numba.core.caching.CompileResultCacheImpl", "cannot save its compiled code"),
        ("del numba.extending.register_model", "does not work with Numba"),
    ],
)
def test_a_change_to_numbas_internals_is_explained(change, said, tmp_path):
    install(tmp_path)
    code = f"{COMPILED}import numba.extending; {change}; pp.polyap([0, 1], 10**7)"
    assert said in run(code, tmp_path).stderr


def test_a_zipped_install_says_that_it_cannot_cache(tmp_path):
    install(tmp_path / "source")
    zipped = shutil.make_archive(str(tmp_path / "package"), "zip", tmp_path / "source")
    done = run(COMPILED + "pp.RStream(1).runif(1)", tmp_path, PYTHONPATH=zipped)
    assert done.returncode == 0 and "not zipped" in done.stderr


CLASSROOM = """
import polyapost_py as pp
r = pp.set_seed(3)
print(r.rgamma(50, 5).tolist(), r.sample(500, 25).tolist())
print(pp.polyap([0, 1, 2], 700).tolist(), pp.wtpolyap(range(70), range(1, 71), 300).tolist())
design = pp.DesignBased(pp.Sample(pp.datasets.schools("cluster"), clusters="dnum", weights="pw"))
wanted = pp.mean("api00"), pp.median("api00"), pp.gini("ell")
print(design.summary(wanted, by="awards").to_csv(), design.distribution("api00").to_csv())
"""
NO_NUMBA = "import sys; assert 'numba' not in sys.modules"


def test_small_work_is_not_compiled_and_gives_the_same_results(tmp_path):
    install(tmp_path)
    patient = "from polyapost_py.support import jit; jit.UNCOMPILED_SECONDS = {}\n"
    uncompiled = run(patient.format(60) + CLASSROOM + NO_NUMBA, tmp_path)
    assert uncompiled.returncode == 0 and not list(tmp_path.rglob("*.nbc"))
    assert (
        run(
            patient.format(0) + CLASSROOM,
            Path(pp.__file__).parents[1],
            XDG_CACHE_HOME=str(tmp_path),
        ).stdout
        == uncompiled.stdout
    )


def test_disabling_the_compiler_is_refused_by_name(tmp_path):
    install(tmp_path)
    done = run(
        "import polyapost_py as pp; pp.polyap([0, 1], 10**7)", tmp_path, NUMBA_DISABLE_JIT="1"
    )
    assert "unset NUMBA_DISABLE_JIT" in done.stderr.splitlines()[-1]


def test_vectors_that_compute_wrongly_fail_loudly(monkeypatch):
    exercise = lanes._exercise

    def spoilt(values, state):
        counted = exercise(values, state)
        values[1, 3] *= 1 + 1e-9
        return counted

    monkeypatch.setattr(lanes, "_exercise", spoilt)
    lanes.verify_lanes.cache_clear()
    with pytest.raises(RuntimeError, match="does not work with Numba"):
        pp.constrained_dirichlet([1, 1], draws=8)
