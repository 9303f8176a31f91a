"""Compile numerical code with numba, and keep it in a cache that is safe to share.

Numba's own choice of cache has three faults. It misses an edit to a callee in another file. Two kinds of CPU
that fill it at once can be handed each other's code. And it fails if neither the install nor the home is
writable. So the directory is chosen here, and named after the sources and the CPU. Numba writes each file
under a temporary name and renames it, so copies that start together need no lock.
"""

import functools
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, ParamSpec, TypeVar, cast

import llvmlite.binding  # type: ignore[import-untyped]
import numba
from numba.core.compiler import Compiler

P = ParamSpec("P")
R = TypeVar("R")

SOLVERS = Path(__file__).parent

# Division by zero gives inf instead of raising, which lets loops vectorise.
_njit: Any = functools.partial(numba.njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True)


def inline(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a formula into each loop that uses it. Python can call it too."""
    return cast(Callable[P, R], _njit(function, forceinline=True))


def routine(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function for compiled callers only: calling it from Python crashes."""
    return cast(Callable[P, R], _njit(function, no_cpython_wrapper=True))


class _Disjoint(Compiler):
    """Tells LLVM that no two arguments overlap, as C's `restrict` does."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()  # type: ignore[no-untyped-call]


def vectorised(function: Callable[P, R]) -> Callable[P, R]:
    """A routine whose loop runs in SIMD lanes. An array that it writes must overlap no other argument."""
    return cast(Callable[P, R], _njit(function, no_cpython_wrapper=True, pipeline_class=_Disjoint))


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Compile a function for Python callers only, and cache it with everything that it calls."""
    directory = cache_directory(Path(inspect.getfile(function)).parent)
    compiled = _cached(function, directory) if directory else _njit(function)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        nonlocal compiled
        try:
            return cast(R, compiled(*args, **kwargs))
        except (OSError, EOFError, UnpicklingError):
            # A full disk or a damaged file: do without, and let the next process start afresh.
            if directory:
                shutil.rmtree(directory, ignore_errors=True)
            compiled = _njit(function)
            return cast(R, compiled(*args, **kwargs))

    return call


def cache_directory(solver: Path) -> Path | None:
    """The first usable place for the kernels of the solver in this folder, if there is one."""
    name = f"{solver.name}-{_fingerprint(solver)}"
    for root in (_chosen, _in_install, _in_home, _in_temporary):
        try:
            if parent := root():
                (parent / name).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=parent / name).close()
                return parent / name
        except (OSError, RuntimeError):  # RuntimeError: this user has no home at all
            continue
    return None


def _chosen() -> Path | None:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen).absolute() if chosen else None


def _in_install() -> Path:
    return SOLVERS / "__pycache__"


def _in_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ukiyo"


def _in_temporary() -> Path | None:
    """A folder that nobody else can write to, since cached files are run as code."""
    folder = Path(tempfile.gettempdir()) / f"ukiyo-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


def _fingerprint(solver: Path) -> str:
    """A digest of all that decides the machine code: shared and own sources, compiler, CPU."""
    cpu = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr((sys.version, numba.__version__, cpu)).encode())
    for source in sorted({*SOLVERS.glob("[!.]*.py"), *solver.glob("[!.]*.py")}):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def _cached(function: Callable[..., Any], directory: Path) -> Any:
    """Numba reads its setting as it decorates, so other users of numba in this process keep theirs."""
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, str(directory)
    try:
        return _njit(function, cache=True)
    finally:
        config.CACHE_DIR = previous
