"""Copies of input files, so that a long study reads them as they were at its start.

A reader opens `as_kept(path)`, and goes on using `path` in its messages.
"""

import contextlib
import contextvars
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import MappingProxyType

Copies = Mapping[str, str]  # from the absolute path of a file to that of its copy
_copies: contextvars.ContextVar[Copies] = contextvars.ContextVar("copies", default=MappingProxyType({}))


@contextlib.contextmanager
def kept(paths: Iterable[Path]) -> Iterator[None]:
    """Within this block, these files are read as they are now."""
    originals = sorted({os.path.abspath(path) for path in paths if path.is_file()})
    with tempfile.TemporaryDirectory(prefix="bh-gym-") if originals else contextlib.nullcontext("") as folder:
        copies = {path: os.path.join(folder, f"{n}-{os.path.basename(path)}") for n, path in enumerate(originals)}
        for original, copy in copies.items():
            shutil.copy2(original, copy)
        with reading(copies):
            yield


@contextlib.contextmanager
def reading(copies: Copies) -> Iterator[None]:
    """Within this block, readers open these copies."""
    token = _copies.set({**_copies.get(), **copies})
    try:
        yield
    finally:
        _copies.reset(token)


def current_copies() -> Copies:
    """The copies that are being read now. To read them too, another process passes them to `reading`."""
    return dict(_copies.get())


def is_kept(path: str | Path) -> bool:
    """Whether a copy is read in place of this file."""
    return os.path.abspath(path) in _copies.get()


def as_kept(path: str | Path) -> Path:
    """The file to open for this path."""
    return Path(_copies.get().get(os.path.abspath(path), path))


def original_of(path: str) -> str:
    """The absolute path of a file, or of the one that it is a copy of."""
    return next((original for original, copy in _copies.get().items() if copy == path), os.path.abspath(path))
