"""The `kernel` decorator: numba compilation with a cache that is always safe to use."""

import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[1]
_OUTER = {"agents", "train"}  # inside the package once it is installed, and beside it in a checkout


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR)
    yield _PACKAGE / "__pycache__"
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if user_cache.is_absolute():
        yield user_cache / "bh-gym"
    if hasattr(os, "getuid"):
        # The cache holds code, so in a shared folder it must be ours alone.
        try:
            private = Path(tempfile.gettempdir()) / f"bh-gym-{os.getuid()}"
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def _package_of(module: str) -> str:
    return next((f"bh_gym.{name}" for name in _OUTER if module.startswith(f"bh_gym.{name}.")), "bh_gym")


def kernel_sources(package: str) -> list[Path]:
    """The files that a kernel of `bh_gym`, `bh_gym.agents` or `bh_gym.train` can call."""
    sources = [path for path in _PACKAGE.rglob("*.py") if not _OUTER & set(path.relative_to(_PACKAGE).parts)]
    if package.rpartition(".")[2] in _OUTER:
        sources += Path(str(sys.modules[package].__file__)).parent.rglob("*.py")
    return [path for path in sorted(sources) if re.search(rb"@kernel|@intrinsic", path.read_bytes())]


@functools.cache
def _cache_folder(package: str) -> Path | None:
    """A writable folder named after the kernels' source, or None.

    Numba only notices edits to a kernel's own file, and would keep stale copies of its callees.
    """
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources(package)))
    for root in _cache_roots():
        folder = root / f"kernels-{digest.hexdigest()[:12]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _compile(function: Function, **options: Any) -> Function:
    folder = _cache_folder(_package_of(function.__module__))
    users_setting = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder or "")
    try:
        decorate = numba.njit(cache=folder is not None, error_model="numpy", **options)
        return cast(Function, decorate(function))
    finally:
        numba.config.CACHE_DIR = users_setting


def kernel(function: Function) -> Function:
    """Compile on first call, with IEEE arithmetic."""
    return _compile(function, _nrt=True)


def kernel_noalloc(function: Function) -> Function:
    """Compile a function that makes and returns no array, without the cost of counting references."""
    return _compile(function, _nrt=False)


def kernel_inline(function: Function) -> Function:
    """Compile into each caller: for a few lines in an inner loop."""
    return _compile(function, inline="always")


def kernel_simd(function: Function) -> Function:
    """Compile with sums free to be reordered, so that they vectorise.

    It is inlined into its callers: otherwise a fresh compile and the cache would link copies that round
    differently, and a user's first training run would not repeat.
    """
    return _compile(function, _nrt=True, forceinline=True, fastmath={"reassoc", "contract", "nsz", "arcp"})


def kernel_fixed_types(function: Function) -> Function:
    """Compile for the first call's types, and never look at types again. The caller must keep them the same.

    Numba's look at a few named tuples of arrays takes longer than a whole slot.
    """
    dispatcher: Any = kernel(function)
    if numba.config.DISABLE_JIT:
        return function
    compiled = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    return cast(Function, call)


class _CompileNotice(event.Listener):
    """Says once why the first call is slow. Loading from the cache does not trigger it."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("bh_gym."):
            self.said = True
            print(
                "bh-gym: compiling kernels, which takes up to a minute. They are cached for next time.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, compilation: Any) -> None:
        """Required by numba; there is nothing to say afterwards."""


event.register("numba:compile", _CompileNotice())
