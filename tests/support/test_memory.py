"""Large requests are answered or refused at once, under a cap on memory."""

import subprocess
import sys

import pytest

import polyapost_py as pp
from polyapost_py.support import memory

SCRIPT = """
import resource
import numpy as np, pandas as pd, polyapost_py as pp
rng, y = np.random.default_rng(0), pp.mean("y")
def frame(n, levels):
    y, x = rng.normal(size=(2, n))
    return pd.DataFrame(dict(y=y, x=x, g=np.arange(n) % levels, N=50))
pp.PolyaPosterior(pp.Sample(frame(50, 5)), pp.mean("x").equals(0), 8).estimate(y)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 15 * 10**8,) * 2)

print(len(pp.DesignBased(pp.Sample(frame(200_000, 10**5))).summary(y, by="g")))
levels = pp.margins("g", dict.fromkeys(range(10**4), 1e-4))
print(pp.PolyaPosterior(pp.Sample(frame(30_000, 10**4)), levels, 16).estimate(y).method)
strata = pp.Sample(frame(200_000, 10**5), strata="g", population="N")
print(pp.PolyaPosterior(strata, draws=16).estimate(y).method)
print(pp.PolyaPosterior(strata, pp.mean("x").equals(0), 16).estimate(y).method)
clusters = pp.Sample(frame(30_000, 10**4), clusters="g", weights="N")
for call in (
    lambda: pp.constrained_dirichlet(np.ones(5), draws=4 * 10**7),
    lambda: pp.PolyaPosterior(strata).summary(y, by="g"),
    lambda: pp.PolyaPosterior(strata).replicate_weights(4000),
    lambda: pp.PolyaPosterior(clusters, [levels, pp.total("x").equals(0.5)]),
):
    try: call()
    except pp.SizeError: print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_under_an_address_limit():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stdout.splitlines() == [
        "100000",
        "the constrained Polya posterior",
        "the Polya posterior",
        "the constrained Polya posterior, with our finite population correction",
        *["refused"] * 4,
    ], done.stderr


@pytest.mark.parametrize(
    ("line", "top", "name"),
    [
        ("0::/slurm/job/step", "", "memory.max"),
        ("4:cpu,memory:/slurm/job/step", "memory", "memory.limit_in_bytes"),
    ],
)
def test_the_limit_of_a_containing_control_group_counts(tmp_path, line, top, name):
    for group, limit in {"slurm": "9000", "slurm/job": "5000", "slurm/job/step": "max"}.items():
        (tmp_path / top / group).mkdir(parents=True)
        (tmp_path / top / group / name).write_text(limit)
    assert memory.cgroup_limit(f"2:pids:/other\n{line}\n", tmp_path) == 5000


def test_a_failure_that_was_not_foreseen_is_a_size_error():
    def greedy(rows, weights):
        raise MemoryError

    with pytest.raises(pp.SizeError, match="does not fit"):
        pp.PolyaPosterior(pp.Sample(pp.datasets.schools("srs"))).estimate(pp.statistic(greedy))


@pytest.mark.parametrize("deeper", [pp.sqrt, lambda inner: pp.log(inner + pp.mean("api99"))])
def test_two_thousand_nested_functions_are_refused(deeper):
    statistic, sample = pp.mean("api00"), pp.Sample(pp.datasets.schools("srs"))
    with pytest.raises(pp.SizeError, match="nested too deeply"):
        for _ in range(2000):
            statistic = deeper(statistic)
        pp.DesignBased(sample).estimate(statistic)


def test_a_population_that_does_not_fit_is_refused(monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
    populations = pp.PolyaPosterior(sample, rng=1).populations()
    monkeypatch.setattr("pandas.DataFrame.take", fail)
    monkeypatch.setattr("pandas.DataFrame._take_with_is_copy", fail, raising=False)
    with pytest.raises(pp.SizeError, match="6,194 does not fit"):
        next(populations)
