"""Where compiled kernels are kept: a folder that can be written, and that never holds stale code."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import llvmlite
import numba
from numba.core.registry import cpu_target

_PACKAGE = Path(__file__).parents[1]
_SHARED = {"compute", "engine"}  # their files without a kernel hold the options and the indices that kernels use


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


def kernel_sources() -> list[Path]:
    """The files that hold a kernel, or a definition that is compiled into one."""
    sources = sorted(_PACKAGE.rglob("*.py"))
    return [
        path for path in sources if path.relative_to(_PACKAGE).parts[0] in _SHARED or b"@kernel" in path.read_bytes()
    ]


def digest(content: bytes) -> str:
    """A short name that differs for different content."""
    return hashlib.sha256(content).hexdigest()[:12]


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder named after the kernels' source and after the machine code that they become, or None.

    Numba only notices edits to a kernel's own file, and would keep stale copies of its callees. And if the nodes of a
    cluster shared a folder, one could load instructions that only another's processor has.
    """
    processor = cpu_target.target_context.codegen().magic_tuple()
    compiler = numba.__version__, llvmlite.__version__, numba.config.BOUNDSCHECK
    source = b"".join(path.read_bytes() for path in kernel_sources())
    for root in _cache_roots():
        folder = root / f"kernels-{digest(source)}-{digest(repr((processor, compiler)).encode())}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
