"""R's polyapost: the cases, what is observed of R on each kind, and how ours is held to it."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import polyapost_py as pp

from ...polytope.constraints import gather, read_block
from ...r.hit_and_run import TRACED, Walker
from ...rstream.stream import stream_state
from ...support.checks import Floats
from ...support.progress import Progress
from .. import bridge
from ..equivalence import Summary, same_distribution, summarise
from ..exact import same_numbers
from ..verdicts import Check
from .case import Case

SEED = 313
URNS = 20_000
_REPLAYED = 100


def _urns(rng: np.random.Generator) -> Iterator[Case]:
    for n, k in ((2, 8), (25, 475), (200, 1000)):
        y = rng.gamma(5, size=n).round(0 if n == 200 else 6)  # At n = 200, many ties.
        w = rng.gamma(2, size=n) * (np.arange(n) % 3 > 0) * 10.0 ** (n // 25 % 3 - 1)
        yield Case(f"polyap n={n}", "draws", {"call": "polyap", "ysamp": y, "k": k})
        weighted = {"call": "wtpolyap", "ysamp": y, "wts": w, "k": k}
        yield Case(f"wtpolyap n={n}, zero weights", "draws", weighted)
    y = np.arange(8.0) ** 2
    yield Case("polyap n=8", "urn distribution", {"call": "polyap", "ysamp": y, "k": 32})
    weighted = {"call": "wtpolyap", "ysamp": y, "wts": np.arange(8) / 2, "k": 32}
    yield Case("wtpolyap n=8", "urn distribution", weighted)


def _polytope(n: int, rng: np.random.Generator) -> tuple[dict[str, Any], Floats]:
    """Constraints in the form that R needs, and a point inside. Ties, and a redundant row."""
    p = rng.dirichlet(np.full(n, 30.0))
    x = rng.integers(1, 9, (3, n)).astype(float)
    A1 = np.vstack([np.ones(n), x[0], x[0] + 2][: 1 if n == 2 else 2 if n < 25 else 3])
    A2, A3 = np.vstack([x[1], 2 * x[1], -np.eye(n)]), x[2:]
    b2 = np.concatenate([A2[:2] @ p + [0.1, 0.5], np.zeros(n)])
    return {"A1": A1, "A2": A2, "A3": A3, "b1": A1 @ p, "b2": b2, "b3": A3 @ p - 0.3}, p


def _walks(rng: np.random.Generator) -> Iterator[Case]:
    for n in (2, 6, 25, 80, 200):
        rows, p = _polytope(n, rng)
        y = rows["A2"][0] + rng.normal(size=n)
        plain = {**rows, "A1": rows["A1"][:2], "b1": rows["b1"][:2], "A3": None, "b3": None}
        plain |= {"A2": rows["A2"][:2], "b2": rows["b2"][:2]}
        yield Case(f"feasible n={n}", "feasible", {**plain, "eps": 0.1 / n})
        mean = {"call": "constrppmn", **rows, "initsol": p, "ysamp": y}
        yield Case(f"constrppmn n={n}", "steps", {**mean, "reps": 100, "burnin": n // 25})
        vectors = {"call": "constrppprob", **rows, "initsol": p}
        yield Case(f"constrppprob n={n}", "steps", {**vectors, "step": 20, "k": 5})
        if n in (6, 25):
            long = {"reps": 8000 * n * n, "burnin": 5000}
            yield Case(f"constrppmn n={n}", "distribution", {**mean, **long})
        if n == 6:
            yield Case("constrppprob n=6", "distribution", {**vectors, "step": 20, "k": 50_000})
    none = {"A1": [[1, 1, 1], [1, 2, 3]], "b1": [1, 4], "eps": 0.01}
    yield Case("feasible, no solution", "feasible", none)


def _hitruns(rng: np.random.Generator) -> Iterator[Case]:
    for n, alpha in ((2, 3.0), (6, 0.7), (25, 2.5), (200, 0.8)):
        x = rng.integers(1, 9, n)
        rows: dict[str, Any] = {"a1": [np.eye(n)[0] - np.eye(n)[1]], "b1": [0]}
        if n > 2:
            rows |= {"a2": [x, 2 * x], "b2": ["9/2", "9"]}
        yield Case(f"hitrun n={n}, alpha={alpha}", "replay", {"alpha": np.full(n, alpha), **rows})
    long = {"call": "hitrun", "nbatch": 60_000, "nspac": 40}
    mean = {"a1": [[1, -1, 0, 0, 0]], "b1": [0], "a2": [[1, 2, 3, 4, 5]], "b2": ["5/2"]}
    for alpha in (0.7, 4.0):
        inputs = {**long, "alpha": np.full(5, alpha), **mean}
        yield Case(f"hitrun n=5, alpha={alpha}", "distribution", inputs)
    implied = {
        "a1": [[1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 1, 0], [0, 0, 1, 0, 0, 1]],
        "b1": ["1/2", "3/10", "1/5"],
        "alpha": [20, 10, 10, 25, 15, 20],
    }
    yield Case("hitrun n=6, implied equalities", "distribution", {**long, **implied})
    units = np.arange(1, 11)
    helped = {"a1": [1 * (units <= 5)], "b1": ["1/2"], "a2": [units], "b2": ["11/2"]}
    problems: dict[str, dict[str, Any]] = {
        "n=4, no constraints": {"alpha": [2, 0.5, 1, 3]},
        "n=4, a fixed unit": {"alpha": [2, 2, 2, 2], "a2": [[0, 1, 0, 0]], "b2": ["1/5"]},
        "n=6, implied equalities": implied,
        "n=10, R's help page": {"alpha": np.full(10, 2.3), **helped},
    }
    for name, problem in problems.items():
        yield Case(
            f"hitrun {name}", "steps", {"call": "hitrun", **problem, "nbatch": 5, "blen": 20}
        )
    batched = {"call": "hitrun", **problems["n=10, R's help page"], "nbatch": 60_000, "blen": 50}
    yield Case("hitrun n=10, blen=50", "distribution", batched)


def cases() -> list[Case]:
    """Every case, built from a fixed seed."""
    rng = np.random.default_rng(SEED)
    return [*_urns(rng), *_walks(rng), *_hitruns(rng)]


def call(api: Any, inputs: dict[str, Any], **options: Any) -> Any:
    """Call the function that ``inputs`` names, in `polyapost_py` or in the bridge."""
    arguments = {name: value for name, value in inputs.items() if name != "call"}
    return getattr(api, inputs["call"])(**arguments | options)


def _seeded(api: Any, case: Case) -> dict[str, Any]:
    stream = pp.RStream(SEED)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pp.MixingWarning)  # These chains are short on purpose.
        out = call(api, case.inputs, rng=stream)
    values = out._asdict() if isinstance(out, pp.ConstrppmnResult) else {"values": out}
    if isinstance(out, pp.HitrunResult):
        values = {name: out[name] for name in ("initial", "batch", "final")}
    return {**values, "stream afterwards": stream.runif(2)}


def _draws(api: Any, case: Case, seed: int, **options: Any) -> Any:
    if case.kind == "distribution":
        out = call(api, case.inputs, rng=pp.RStream(seed), **options)
        return getattr(out, "chain", getattr(out, "batch", out))
    api.set_seed(seed)
    return np.array([call(api, case.inputs).mean() for _ in range(URNS)])


def _miss(case: Case, p: Any) -> float:
    """How far ``p`` is from a solution; -1 for R's sign that there is none."""
    p, get = np.asarray(p), case.inputs.get
    if np.allclose(p, case.inputs["eps"] - 1):
        return -1.0
    blocks = [
        read_block(p.size, s, A=get(f"A{k}"), b=get(f"b{k}")) for k, s in ((1, "=="), (2, "<="))
    ]
    return max(gather(p.size, blocks).misses(p).max(), (case.inputs["eps"] - p).max())


def observe(case: Case) -> dict[str, Any]:
    """R's answer."""
    if case.kind in ("draws", "steps"):
        return _seeded(bridge, case)
    if case.kind == "feasible":
        return {"solution": bridge.feasible(**case.inputs)}
    if case.kind == "replay":
        stream = pp.RStream(SEED)
        out = bridge.hitrun(**case.inputs, nbatch=_REPLAYED, debug=True, rng=stream)
        kept = {name: out[name] for name in ("origin", "basis", "initial", *TRACED)}
        return {**kept, "mean": out.batch.mean(axis=0), "stream afterwards": stream.runif(2)}
    return summarise(_draws(bridge, case, SEED))._asdict()


def _replay(case: Case, theirs: dict[str, Any]) -> dict[str, Any]:
    """Our basis, and our walk from R's start, which is one of several where the data have ties."""
    own, basis = pp.hitrun(**case.inputs, rng=0), np.array(theirs["basis"])
    (n, d), frame = own.basis.shape, own._ending.problem.frame
    stream, trace = pp.RStream(SEED), np.empty((_REPLAYED, len(TRACED) + d + n))
    start = theirs["origin"] + basis @ theirs["initial"]
    with Progress(_REPLAYED, "steps") as progress:
        walker = Walker(frame, own.alpha, start, stream_state(stream))
        mean = walker.run(1, _REPLAYED, 1, trace, progress)[0]
    found = {"origin": own.origin, "basis": own.basis, **dict(zip(TRACED, trace.T))}
    return {**found, "mean": mean, "stream afterwards": stream.runif(2)}


def check(case: Case, theirs: dict[str, Any]) -> list[Check]:
    """Hold `polyapost_py` to R's answer, live or recorded."""
    if case.kind == "feasible":
        misses = _miss(case, pp.feasible(**case.inputs)), _miss(case, theirs["solution"])
        return [same_numbers(*misses, 1e-9, case=case.name, measure="meets the constraints")]
    if "distribution" not in case.kind:
        ours = _replay(case, theirs) if case.kind == "replay" else _seeded(pp, case)
        margins = {name: 1e-9 * (case.kind != "draws" and "stream" not in name) for name in ours}
        return [
            same_numbers(ours[name], theirs[name], margin, case=case.name, measure=name)
            for name, margin in margins.items()
        ]
    # A seed other than R's, so that the two sets of draws are independent.
    summary = Summary(np.array(theirs["value"]), np.array(theirs["se"]))
    checks = same_distribution(_draws(pp, case, SEED + 1), summary, case=case.name)
    if case.kind == "distribution" and "blen" not in case.inputs:
        shorter = {"reps": 200_000} if "reps" in case.inputs else {}
        fast = _draws(pp, case, SEED + 1, method="fast", **shorter)
        checks += same_distribution(fast, summary, case=f"{case.name}, fast")
    return checks
