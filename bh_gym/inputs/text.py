"""Text files as people save them: any common encoding, any line ending."""

import codecs
import functools
import json
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bh_gym.errors import InputError, collected_warnings, warn_of_all
from bh_gym.kept_files import as_kept

Content = TypeVar("Content")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def cached_by_file(read: Callable[..., Content]) -> Callable[..., Content]:
    """Keep a reader's last results while their files are unchanged, since every episode of a study asks again.

    The reader's warnings are kept too, and are given each time.
    """

    @functools.lru_cache(maxsize=2)
    def cached(path: Path, _stamp: object, *arguments: object) -> tuple[Content, list[str]]:
        with collected_warnings() as warnings:
            return read(path, *arguments), warnings

    @functools.wraps(read)
    def reader(path: Path, *arguments: object) -> Content:
        try:
            status = as_kept(path).stat()
        except OSError:
            return read(path, *arguments)  # which explains
        if time.time() - status.st_mtime <= 2:  # a fresh file could change again within the same stamp
            return read(path, *arguments)
        content, warnings = cached(path, (status.st_mtime_ns, status.st_ctime_ns, status.st_size), *arguments)
        warn_of_all(warnings)
        return content

    return reader


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with "\\n" line endings and no byte-order mark."""
    try:
        with (source := as_kept(path)).open("rb") as file:
            data = b"" if source.stat().st_size > max_bytes else file.read(max_bytes + 1)
        too_large = max(len(data), source.stat().st_size) > max_bytes
    except OSError as error:
        hint = ", and write / for its backslashes" if "\\" in str(path) and os.sep == "/" else ""
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path{hint}.") from None
    if too_large:
        raise InputError(f"{path} is larger than the limit of {max_bytes / 1e6:g} MB. Use a smaller file.")
    text = _decode(data)
    if "\0" in text or data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is not a text file. Save it as plain text (for a table, as CSV).")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def parse_json(path: Path, text: str) -> Any:
    """The content of a JSON file's text."""
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Export or download it again.") from None


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers and column names are ASCII in every Windows code page, so the guess cannot change them.
        return data.decode("cp1252", errors="replace")
