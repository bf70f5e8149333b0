"""Timing, fresh processes and Markdown tables, for the benchmarks."""

from __future__ import annotations

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from polyapost_py.compat.session import evaluate, missing


def seconds(work: Callable[[], object], repeats: int = 7, warm: bool = True) -> float:
    """The median time of a call, after one that pays for any compilation."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def in_turns(jobs: Sequence[Callable[[], object]], rounds: int, repeats: int = 1) -> list[float]:
    """Each job's median time. They take turns, since the machine's pace varies."""
    times = [[seconds(job, repeats, warm=k == 0) for job in jobs] for k in range(rounds)]
    return [statistics.median(of_job) for of_job in zip(*times)]


def peak_megabytes(code: str, printed: list[str] | None = None) -> float:
    """The peak resident memory of a fresh process that runs ``code``. Linux only.

    The words that it prints are added to ``printed``.
    """
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    run = subprocess.run([sys.executable, "-c", code + report], capture_output=True, check=True)
    *words, peak = run.stdout.decode().split()
    if printed is not None:
        printed += words
    return int(peak) / 1024


def allocated_megabytes(work: Callable[[], object]) -> float:
    """The most memory that a call holds at once, beyond what was there before."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def has_r(package: str) -> bool:
    """Whether R can be timed. Says why not."""
    reason = missing(package)
    if reason:
        print(f"\nR is not timed: {reason}.")
    return reason is None


def in_r(code: str, **variables: Any) -> Any:
    """Run R code in an R process of its own. Inside Python, R can run several times slower."""
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder, "job.R"), Path(folder, "data.rds").as_posix()
        evaluate("saveRDS(variables, path, compress = FALSE)", variables=variables, path=data)
        script.write_text(
            f'invisible(list2env(readRDS("{data}"), globalenv()))\nsaveRDS({{{code}\n}}, "{data}")'
        )
        subprocess.run(["Rscript", str(script)], check=True, stdout=subprocess.DEVNULL)
        return evaluate("readRDS(path)", path=data)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = [line.split(": ")[1] for line in text.splitlines() if line.startswith("model name")]
    processor = (names[0] if names else platform.machine()) + ", AVX-512" * ("avx512f" in text)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "pandas"))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {libraries}."


def figure(value: float | None) -> str:
    """Two significant digits, which is all that a timing can bear."""
    if value is None:
        return ""
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 10 else f"{value:#.2g}".rstrip(".")


def duration(value: float | None) -> str:
    if value is None:
        return ""
    unit, scale = ("s", 1) if value >= 0.1 else ("ms", 1e3) if value >= 1e-4 else ("µs", 1e6)
    return f"{figure(value * scale)} {unit}"


def show(title: str, header: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |", flush=True)
