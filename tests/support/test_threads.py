"""Threads, forks, signals and other machines' arithmetic."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import polyapost_py as pp
from polyapost_py.rstream.distributions import chances_given_rest
from polyapost_py.support.threads import in_parallel

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


def printed(code):
    return subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=200
    ).stdout


def test_threads_share_a_stream_without_repeating_it():
    stream = pp.RStream(1)
    with ThreadPoolExecutor(4) as pool:
        drawn = np.concatenate(list(pool.map(stream.runif, [50_000] * 40)))
    np.testing.assert_array_equal(np.sort(drawn), np.sort(pp.RStream(1).runif(drawn.size)))


def test_blas_has_one_thread_beside_ours_and_gets_its_own_back():
    def blas_threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def job(_):
        in_parallel(lambda _: None, 2, 2)
        seen.update(blas_threads())
        raise ZeroDivisionError

    seen = set()
    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with pytest.raises(ZeroDivisionError):
            in_parallel(job, 2, 2)
        assert seen <= {1} and blas_threads() == before


@pytest.mark.skipif(np.finfo(np.longdouble).nmant != 63, reason="needs 80-bit long doubles")
def test_fractions_round_as_80_bits_do():
    for size in range(2, 60):
        for weights in (np.ones(size), np.random.default_rng(size).random(size)):
            chances = (weights / weights.sum()).astype(np.longdouble)
            rest = np.subtract.accumulate(np.append(np.cumsum(chances)[-1], chances[:-1]))
            found = chances_given_rest(weights / weights.sum())
            np.testing.assert_array_equal(found, (chances / rest).astype(float))


@posix
def test_ctrl_c_is_a_keyboard_interrupt_in_every_kind_of_run():
    code = """
import os, signal, threading, warnings, numpy as np, polyapost_py as pp
warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)
rows = pp.datasets.nhanes()
design = pp.Sample(rows, strata="sdmvstra", clusters="sdmvpsu", weights="wtmec2yr")
tilted = lambda k: pp.PolyaPosterior(design, pp.mean("wtmec2yr").equals(7e4), k, 1)
runs = [
    lambda k: tilted(k).estimate(pp.mean("ridageyr")),
    lambda k: pp.PolyaPosterior(design, (), k, 1).estimate(pp.gini("ridageyr")),
    lambda k: [pp.polyap(np.arange(40), 10**5) for _ in range(k)] and None,
]
pp.polyap([0, 1], 10**7)  # Enough to switch to the compiled urn.
seen = set()
for run in runs:
    run(8)
    for k in range(3):
        threading.Timer(0.1 + k / 97, os.kill, (os.getpid(), signal.SIGINT)).start()
        try: run(10**6)
        except BaseException as error: seen.add(type(error).__name__)
print(*seen)
"""
    assert printed(code) == "KeyboardInterrupt\n"


@posix
def test_a_child_that_is_forked_while_a_thread_draws_can_draw():
    code = """
import os, signal, threading, time, warnings, polyapost_py as pp
warnings.simplefilter("ignore")
sample = pp.Sample(pp.datasets.schools("srs"), population=6194)
def work(draws):
    pp.PolyaPosterior(sample, pp.mean("api99").equals(632), draws).estimate(pp.mean("api00"))
    pp.polyap([0, 1], 100 * draws)
def busy():
    while True: work(20_000)
work(8)
pp.polyap([0, 1], 10**7)  # Enough to switch to the compiled urn.
threading.Thread(target=busy, daemon=True).start()
for _ in range(4):
    time.sleep(0.07)
    if not os.fork():
        signal.alarm(60)
        work(8)
        os._exit(0)
    print(os.wait()[1], end="", flush=True)
os._exit(0)
"""
    assert printed(code) == "0000"
