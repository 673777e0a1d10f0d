"""The run directory: its files, and the rules that keep an existing run safe."""

import json
import platform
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
_PACKAGES = ("bh-gym", "gymnasium", "numpy", "numba", "stable-baselines3", "torch")


def check_unused(folder: Path) -> None:
    """Refuse a folder that holds anything."""
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty. Pass --resume to continue that run, or choose another --out.")


def write_config(folder: Path, config: dict[str, Any]) -> None:
    """Save a run's configuration, with the versions in use."""
    writable_folder(folder)
    versions = {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES}
    write_json(folder / CONFIG, {"format_version": FORMAT_VERSION, "versions": versions} | config)


def read_config(folder: Path) -> dict[str, Any]:
    """A run's saved configuration."""
    path = folder / CONFIG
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
