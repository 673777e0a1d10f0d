"""Writing files so that nothing is half-written or overwritten by accident."""

import contextlib
import csv
import json
import os
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError


def writable_folder(folder: Path) -> None:
    """Create `folder` if need be, and prove that it takes files."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another folder.") from None


def claim_file(path: Path, overwrite: bool | None) -> None:
    """Check, before any long work, that `path` can be written and that nothing would be lost.

    `overwrite` is None where the command has no such option.
    """
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        option = "" if overwrite is None else ", or pass --overwrite"
        raise InputError(f"{path} already exists. Choose another name{option}.")
    writable_folder(path.parent)


def claim_empty_folder(folder: Path) -> None:
    """Check, before any long work, that `folder` can be filled and that it holds nothing that could be lost."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder} already exists, and is not an empty folder. Choose another name.")
    writable_folder(folder)


@contextlib.contextmanager
def filled_at_once(folder: Path) -> Iterator[Path]:
    """A temporary folder, whose content moves into `folder` once the block ends without an error."""
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as partial:
        yield Path(partial)
        names = sorted(os.listdir(partial))
        if taken := [name for name in names if os.path.lexists(folder / name)]:
            raise InputError(f"{folder / taken[0]} has appeared meanwhile, and is kept. Choose another folder.")
        for name in names:
            Path(partial, name).rename(folder / name)


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path that replaces `path` once the block ends without an error."""
    partial = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    except Exception as error:
        # After Ctrl-C, a writer such as torch's may fail to close its half-written file, and so hide the interrupt.
        earlier = error.__context__
        while isinstance(earlier, Exception):
            earlier = earlier.__context__
        if isinstance(earlier, KeyboardInterrupt):
            raise earlier from None
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, content: Any) -> None:
    """Write JSON atomically."""
    with atomic(path) as partial:
        partial.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")


@contextlib.contextmanager
def csv_rows(path: Path, header: Sequence[str]) -> Iterator[Callable[[Sequence[Any]], Any]]:
    """A function that adds a row to an atomic CSV file. Text that would run as a formula gets an apostrophe."""
    with atomic(path) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        yield lambda row: writer.writerow(map(_as_text, row))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write all of `rows` through `csv_rows`."""
    with csv_rows(path, header) as write_row:
        for row in rows:
            write_row(row)


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value != "-" and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
