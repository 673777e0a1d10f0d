"""Where a scenario's files are, and which scenarios ship with the package."""

import functools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

BUNDLED = "bh_gym:"  # the prefix of a data file that ships with the package, wherever that is installed
BUNDLED_FOLDER = Path(__file__).with_name("bundled")


def input_path(name: str) -> Path:
    """The path of a scenario's input file."""
    return BUNDLED_FOLDER / name.removeprefix(BUNDLED) if name.startswith(BUNDLED) else Path(name)


def bundled_scenarios() -> dict[str, Path]:
    """The files of the scenarios that ship with the package, the paper's first."""
    paths = sorted(BUNDLED_FOLDER.glob("*.toml"), key=lambda p: (p.stem != "paper", p))
    return {path.stem: path for path in paths}


def is_bundled_setting(field: str, value: Any) -> bool:
    """Whether some bundled scenario gives the field this value."""
    return any(field in settings and settings[field] == value for settings in _bundled_settings())


def bundled_origin(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of the bundled scenario that a file is, or is an edited copy of. Otherwise there are none.

    A file counts as a copy if it has more than half of that scenario's values.
    """

    def n_shared(settings: dict[str, Any]) -> int:
        count = sum(fields.get(field) == value for field, value in settings.items())
        return count if count > len(settings) / 2 else 0

    nearest = max(_bundled_settings(), key=n_shared)
    return nearest if n_shared(nearest) else {}


@functools.cache
def _bundled_settings() -> list[dict[str, Any]]:
    files = (tomllib.loads(path.read_text(encoding="utf-8")) for path in bundled_scenarios().values())
    return [{field: value for field, value in each.items() if field != "format_version"} for each in files]
