"""The numba options that every kernel shares, and the key of their cache on disk."""

import contextlib
import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """numba's own cache raises when a file is damaged or the disk is full. This one compiles."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        for _ in range(2):
            with contextlib.suppress(Exception):
                return super().save_overload(signature, compiled)
            # The index is damaged, or names a file that was not written and may hold other code.
            with contextlib.suppress(OSError):
                Path(self._cache_file._index_path).unlink()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, cache on disk and release the GIL, which a dask worker needs."""
    # numba watches only the function's own file, and so misses a change in a helper. It names the
    # cache's files after the qualified name, so versions can also share one folder safely.
    function.__qualname__ += f"_{_source_digest(function.__module__)}"
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
    with contextlib.suppress(RuntimeError):  # no folder can hold a cache
        compiled._cache = _OptionalCache(function)
    return compiled


def borrowing(function: Callable[..., Any]) -> Any:
    """A kernel that makes no arrays. It counts no references, and LLVM pastes it into its callers.

    Passing tuples of arrays would otherwise cost as much as a brief kernel's work.
    """
    return kernel(function, _nrt=False, forceinline=True)


def inlined(function: Callable[..., Any]) -> Any:
    """A kernel's helper, pasted into its callers so that array arguments cost nothing."""
    _source_digest(function.__module__)  # now, as the file may be replaced before a caller loads
    return numba.njit(function, inline="always", error_model="numpy")


@cache
def _source_digest(module: str) -> str:
    """A hash of a module's source and of all that it imports from this package, at any depth."""
    source = Path(str(sys.modules[module].__file__)).read_bytes()
    digest = hashlib.sha256(source)
    for name in _imports(source, sys.modules[module].__package__):
        if name.startswith("jdos_dask.") and name in sys.modules:
            digest.update(_source_digest(name).encode())
    return digest.hexdigest()[:16]


def _imports(source: bytes, package: str | None) -> Iterator[str]:
    """The dotted names that a module imports at its top level, not all of them modules."""
    # From the bytecode, as Python 3.11's `ast` fails when two threads use it at once.
    origin = ""
    loaded: list[Any] = []
    for step in dis.get_instructions(compile(source, "", "exec")):
        if step.opname == "IMPORT_NAME":
            yield (origin := resolve_name("." * loaded[-2] + step.argval, package))
        elif step.opname == "IMPORT_FROM":
            yield f"{origin}.{step.argval}"
        elif step.opname.startswith("LOAD_"):
            loaded.append(step.argval)
