"""A lesson's script as a whole process, beside the same script in R."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import time

from .timing import duration, figure, has_r, show

_URNS = {
    "Python": """
import numpy as np, polyapost_py as pp
r = pp.set_seed(313)
y = r.rgamma(500, 5); x = y + r.rnorm(500); s = r.sample(500, 25) - 1
print(np.mean([pp.polyap(y[s], 475).mean() for _ in range(500)]))
""",
    "R": """
suppressMessages(library(polyapost))
set.seed(313)
y <- rgamma(500, 5); x <- y + rnorm(500); s <- sample(500, 25)
cat(format(mean(replicate(500, mean(polyap(y[s], 475)))), digits = 15))
""",
}
_WALKS = {
    "Python": """
rows = np.vstack([np.ones(25), x[s]]), -np.eye(25), None, [1, x.mean()], np.zeros(25), None
out = pp.constrppmn(*rows, pp.feasible(*rows, 0.001), 200_000, y[s], 1000)
out = pp.hitrun(np.ones(25), a2=np.round(x[s]), b2=5, nbatch=20_000)
""",
    "R": """
A1 <- rbind(1, x[s]); b1 <- c(1, mean(x)); A2 <- -diag(25); b2 <- rep(0, 25)
start <- feasible(A1, A2, NULL, b1, b2, NULL, 0.001)
out <- constrppmn(A1, A2, NULL, b1, b2, NULL, start, 200000, y[s], 1000)
out <- hitrun(rep(1, 25), a2 = rbind(round(x[s])), b2 = 5, nbatch = 20000)
""",
}
_COMMANDS = {"Python": [sys.executable, "-c"], "R": ["Rscript", "-e"]}

# The cache reads from every folder that it knows, so it is told of one alone.
_ONE_FOLDER = """
import os, pathlib, polyapost_py.support.kernel_cache as cache
cache._folders = lambda source: [pathlib.Path(os.environ["NUMBA_CACHE_DIR"])]
"""


def _run(language: str, script: str, cache: str) -> tuple[float, float]:
    """The seconds that a process takes, and the figure that it prints."""
    command = [*_COMMANDS[language], _ONE_FOLDER + script if language == "Python" else script]
    variables = {**os.environ, "NUMBA_CACHE_DIR": cache}
    began = time.perf_counter()
    done = subprocess.run(command, env=variables, capture_output=True, check=True)
    return time.perf_counter() - began, float(done.stdout)


def _round(language: str) -> list[tuple[float, float]]:
    whole = _URNS[language] + _WALKS[language]
    with tempfile.TemporaryDirectory() as cache:
        return [_run(language, script, cache) for script in (_URNS[language], whole, whole)]


def main() -> None:
    languages = ["Python", "R"] if has_r("polyapost") else ["Python"]
    rounds = [{language: _round(language) for language in languages} for _ in range(7)]
    answers = [answer for turn in rounds for runs in turn.values() for _, answer in runs]
    assert max(answers) - min(answers) < 1e-12
    names = (
        "`rgamma`, `rnorm`, `sample`, then 500 urns with n = 25 and k = 475; nothing compiled",
        "The same, then `feasible`, 200,000 steps of `constrppmn` and 20,000 of `hitrun`",
        "That again, once compiled",
    )
    rows = []
    for k, name in enumerate(names):
        times = {x: statistics.median(turn[x][k][0] for turn in rounds) for x in languages}
        ours, theirs = times["Python"], times.get("R")
        rows.append([name, duration(ours), duration(theirs), figure(theirs and ours / theirs)])
    show("A lesson's first run", ["Script", "ours", "R", "over R's time"], rows)
