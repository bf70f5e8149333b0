"""R's polyapost: what is observed of R on each kind of case, and how ours is held to it."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

import polyapost_py as pp

from ...polytope.constraints import gather, read_block
from ...r.hit_and_run import TRACED, Walker
from ...rstream.stream import stream_state
from ...support.progress import Progress
from .. import bridge
from ..equivalence import Summary, same_distribution, summarise
from ..exact import same_numbers
from ..verdicts import Check
from .case import Case

SEED = 313
URNS = 20_000
_REPLAYED = 100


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
    run, basis = pp.hitrun(**case.inputs, rng=0), np.array(theirs["basis"])
    (n, d), frame = run.basis.shape, run._ending.problem.frame
    stream, trace = pp.RStream(SEED), np.empty((_REPLAYED, len(TRACED) + d + n))
    start = theirs["origin"] + basis @ theirs["initial"]
    with Progress(_REPLAYED, "steps") as progress:
        walker = Walker(frame, run.alpha, start, stream_state(stream))
        mean = walker.run(1, _REPLAYED, 1, trace, progress)[0]
    found = {"origin": run.origin, "basis": run.basis, **dict(zip(TRACED, trace.T))}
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
