"""Keep compiled kernels on disk, under a key that covers every source compiled into them.

Numba's own cache looks only at the file that defines a kernel, so it would go on running old
code after an upgrade that changed a helper. It also ignores a cache that it cannot write to.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .progress import watched

_RELATIVE_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.M)


@functools.cache
def _read(source: Path) -> tuple[bytes, tuple[Path, ...]]:
    """The digest of a source file, and the files of this package that it imports."""
    text = source.read_bytes()
    imported: list[Path] = []
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        base = source.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        if base.is_dir():
            imported += [base / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
        else:
            imported.append(base.with_suffix(".py"))
    return hashlib.sha256(text).digest(), tuple(filter(Path.is_file, imported))


@functools.cache
def source_key(source: Path) -> str:
    """A digest of a source file and of all that it imports, directly or not."""
    found, waiting = {source}, [source]
    while waiting:
        fresh = set(_read(waiting.pop())[1]) - found
        found |= fresh
        waiting += fresh
    return hashlib.sha256(b"".join(sorted(_read(path)[0] for path in found))).hexdigest()[:16]


def _folders(source: Path) -> Iterator[Path]:
    """Where a file's kernels may be kept, in Numba's order of preference."""
    import numba
    import platformdirs

    name = f"{source.parent.name}_{hashlib.sha256(os.fsencode(source.parent)).hexdigest()[:16]}"
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, name)
    yield source.parent / "__pycache__"
    yield platformdirs.user_cache_path("numba", appauthor=False) / name


@functools.cache
def _announce_compiling() -> None:
    if watched():
        print("polyapost_py: compiling for first use, which takes some seconds.", file=sys.stderr)


@functools.cache
def _warn_of_no_cache(remedy: str) -> None:
    warnings.warn(
        "polyapost_py cannot save its compiled code, so every process will compile it again. "
        + remedy,
        stacklevel=1,
    )


class KernelCache:
    """The cache of one kernel. It reads from any folder, and writes to the first that it can.

    Each signature has a file of its own, which appears whole and starts with its checksum. So
    processes cannot spoil each other's work, and a damaged file only costs a compilation.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._source = Path(function.__code__.co_filename)
        self._name = f"{self._source.stem}.{function.__name__}-{sys.implementation.cache_tag}"
        # Read now: by the first call, an upgrade may have replaced the files that were imported.
        self._key = source_key(self._source) if self._source.is_file() else ""

    def attach(self, compiled: Any) -> Any:
        """Make this the cache of Numba's function. Where that cannot be, warn."""
        import numba.core.caching

        self._versions = numba.__version__, np.__version__
        remedy = "Install it as ordinary files, and not zipped."
        if self._key:
            remedy = f"Upgrade it, or install a Numba before {numba.__version__}."
            with contextlib.suppress(AttributeError):
                # Numba's way to store and restore compiled code, without its search for a folder.
                kind = numba.core.caching.CompileResultCacheImpl
                if callable(compiled._cache.load_overload) and callable(kind.rebuild):
                    self._serialiser, self._dumps = kind.__new__(kind), numba.core.serialize.dumps
                    compiled._cache = self
                    return compiled
        _warn_of_no_cache(remedy)
        return compiled

    def _file_name(self, signature: Any, codegen: Any) -> str:
        variant = repr((str(signature), codegen.magic_tuple(), *self._versions))
        return f"{self._name}-{self._key}-{hashlib.sha256(variant.encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.runtime import rtsys

        for folder in _folders(self._source):
            with contextlib.suppress(Exception):  # Whatever is wrong, compiling mends it.
                rtsys.initialize(target_context)  # Its compiler, which is slow to load, can wait.
                stored = (folder / self._file_name(sig, target_context.codegen())).read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    return self._serialiser.rebuild(target_context, pickle.loads(stored[32:]))
        _announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        for folder in _folders(self._source):
            # Not tempfile, which on Windows tries name after name in a read-only folder.
            unfinished = folder / f"{os.urandom(16).hex()}.tmp"
            with contextlib.suppress(Exception):  # No permission, a full disk or too long a path.
                folder.mkdir(parents=True, exist_ok=True)
                data = self._dumps(self._serialiser.reduce(cres))
                unfinished.write_bytes(hashlib.sha256(data).digest() + data)
                unfinished.replace(folder / self._file_name(sig, cres.codegen))
                for path in folder.glob(f"{self._name}-*.nb[ic]"):
                    if self._key not in path.name:
                        path.unlink(missing_ok=True)
                return
            with contextlib.suppress(OSError):
                unfinished.unlink()
        _warn_of_no_cache("Set NUMBA_CACHE_DIR to a folder that can be written.")
