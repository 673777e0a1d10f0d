"""Which files a user's code reads, and whether they have changed since."""

import contextlib
import functools
import hashlib
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bh_gym.kept_files import as_kept, original_of
from bh_gym.terminal.tracebacks import is_users_file

Reads = dict[str, str]  # from a file's path to a digest of what it held
_SETTLED_NS = 2 * 10**9  # a file that is younger could be written again with the same time stamp
_digests: dict[tuple[Any, ...], str] = {}
_listeners: list[Reads] = []
_written: set[str] = set()


def digest_of(path: str | Path) -> str:
    """The SHA-256 of a file's content, or "" if it cannot be read."""
    try:
        status = os.stat(path := as_kept(path))
        key = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if key in _digests:
            return _digests[key]
        listeners, _listeners[:] = _listeners[:], []  # this read is not the user's
        try:
            with open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        finally:
            _listeners[:] = listeners
    except OSError:
        return ""
    if time.time_ns() - status.st_ctime_ns > _SETTLED_NS:
        _digests[key] = digest
    return digest


def digest_files(paths: list[Path]) -> str:
    """One SHA-256 for the contents of several files."""
    return hashlib.sha256(b"".join(bytes.fromhex(digest_of(path)) for path in paths)).hexdigest()


def are_unchanged(reads: Reads) -> bool:
    """Whether every file still holds what was read from it."""
    return all(digest_of(path) == digest for path, digest in reads.items())


@contextlib.contextmanager
def noted_reads() -> Iterator[Reads]:
    """Note the user's files that Python opens for reading in this block. Files that it also writes are left out."""
    _listen()
    reads: Reads = {}
    _listeners.append(reads)
    try:
        yield reads
    finally:
        _listeners[:] = [each for each in _listeners if each is not reads]
        for path in _written & reads.keys():
            del reads[path]
        if not _listeners:
            _written.clear()


@functools.cache
def _listen() -> None:
    sys.addaudithook(_on_event)  # it cannot be removed again, so it returns at once while no one listens


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _listeners:
        return
    file, _, flags = arguments
    if isinstance(file, int) or not is_users_file(path := original_of(os.fsdecode(file))):
        return
    if flags & os.O_WRONLY:
        _written.add(path)
    elif not all(path in reads for reads in _listeners) and (os.path.isfile(path) or not os.path.exists(path)):
        digest = digest_of(path)
        for reads in _listeners:
            reads.setdefault(path, digest)
