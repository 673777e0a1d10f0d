"""The run directory: its files, and the rules that keep an existing run safe."""

import contextlib
import json
import platform
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError
from bh_gym.files import writable_folder, write_json

FORMAT_VERSION = 1
CONFIG, BEST, LAST, PROGRESS, CURVE = (
    "config.json",
    "best.zip",
    "last.zip",
    "progress.csv",
    "learning-curve.png",
)
IMITATED = "imitated.zip"  # a generalist at the end of its imitation
EXPERIMENT = "experiment.json"  # takes the place of CONFIG in the folder of a training script
_LOCK = ".lock"
_PACKAGES = ("bh-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


@contextlib.contextmanager
def claimed(folder: Path | None, resume: bool | None, name: str = "ppo") -> Iterator[Path]:
    """A run directory that no other training can use meanwhile: `folder`, or the first free one like runs/`name`.

    If the run stops before it has saved anything, the folders made for it are removed again. `resume` is None where
    the command has no such option.
    """
    from filelock import FileLock, Timeout

    wanted = folder or Path("runs", name)
    made = [path for path in (wanted, *wanted.parents) if not path.exists()]
    if folder is None:
        folder = _first_free(wanted)
        made.insert(0, folder)
    writable_folder(folder)
    try:
        lock = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another training is running in {folder}. Wait for it, or choose another --out.") from None
    try:
        with lock:
            if not resume and any(path.name != _LOCK for path in folder.iterdir()):
                fix = "Choose" if resume is None else "Pass --resume to continue that run, or choose"
                raise InputError(f"{folder} is not empty. {fix} another --out.")
            yield folder
    finally:
        (folder / _LOCK).unlink(missing_ok=True)
        for path in made:
            with contextlib.suppress(OSError):
                path.rmdir()


def _first_free(stem: Path) -> Path:
    writable_folder(stem.parent)
    folder, number = stem, 1
    while True:
        try:
            folder.mkdir()
            return folder
        except FileExistsError:
            number += 1
            folder = stem.with_name(f"{stem.name}-{number}")


def versions(*further: str) -> dict[str, str]:
    """The versions of Python and of the installed packages that a run's result depends on."""
    found = {"python": platform.python_version()}
    for name in (*_PACKAGES, *further):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found


def write_config(folder: Path, config: dict[str, Any]) -> None:
    """Save a run's configuration, with the versions in use."""
    write_json(folder / CONFIG, {"format_version": FORMAT_VERSION, "versions": versions()} | config)


def read_config(folder: Path) -> dict[str, Any]:
    """A run's saved configuration."""
    path = folder / CONFIG
    if not path.is_file() and (folder / EXPERIMENT).is_file():
        raise InputError(
            f"{folder} was made by a training script, and not by `bh-gym train`. "
            "docs/libraries.md shows how to score the model in it."
        )
    if not path.is_file():
        raise InputError(f"{folder} is not a run directory: it has no {CONFIG}. `bh-gym train --out` makes one.")
    try:
        config = json.loads(path.read_text(encoding="utf-8"))
        version = config["format_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Restore it, or name a checkpoint such as {folder / BEST}.") from None
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; this release reads {FORMAT_VERSION}. Upgrade bh-gym.")
    return config


def checkpoint_of(path: Path) -> Path:
    """A run directory's best checkpoint, or the file itself."""
    if not path.is_dir():
        return path
    read_config(path)
    if not (path / BEST).is_file():
        raise InputError(f"{path} has no {BEST} yet. Continue it with: bh-gym train --out {path} --resume")
    return path / BEST
