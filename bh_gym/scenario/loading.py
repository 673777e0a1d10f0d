"""Scenarios by name or from TOML."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError, check_format_version, unknown_name
from bh_gym.inputs.places import read_places
from bh_gym.inputs.text import read_text
from bh_gym.scenario.definition import FILE_FIELDS, Scenario
from bh_gym.scenario.paths import BUNDLED, bundled_origin, bundled_scenarios, input_path

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1_000_000
ScenarioSource = str | os.PathLike[str] | Scenario | Mapping[str, Any]


def load_scenario(source: ScenarioSource = "paper", /, **overrides: Any) -> Scenario:
    """Make a `Scenario`, such as `load_scenario("small", packet_rate=2000)`.

    Args:
        source: A name from `bh-gym scenarios`, the path of a TOML file, a `Scenario`, or a dict of fields.
        **overrides: Fields whose values replace those of the source.
    """
    if isinstance(source, Scenario):
        if not overrides:
            return source
        base = {field: getattr(source, field) for field in Scenario.__dataclass_fields__}
        return type(source)._derived(base, _with_cell_count(overrides))
    if isinstance(source, Mapping):
        return _overridden(dict(source), overrides, origin={})
    path = _locate(source)
    fields = _read_fields(path)
    try:
        return _overridden(fields, overrides, bundled_origin(fields))
    except InputError as error:
        if overrides:
            raise
        raise InputError(f"{path}: {error}") from None


def _overridden(fields: dict[str, Any], overrides: dict[str, Any], origin: dict[str, Any]) -> Scenario:
    """The user has set all these fields, except those that still have their value from the bundled `origin`."""
    fields = _with_cell_count(fields)
    inherited = {name: value for name, value in origin.items() if name in fields and fields[name] == value}
    changes = {name: value for name, value in fields.items() if name not in inherited} | _with_cell_count(overrides)
    if "bandwidth_mhz" in changes and "noise_power_w" in fields and "noise_power_w" not in overrides:
        # The source's noise was set for a band of its own. The scenario warns if the new band is another.
        inherited |= _noise_and_its_band(origin if "noise_power_w" in inherited else fields)
        changes.pop("noise_power_w", None)
    return Scenario._derived(inherited, changes)


def _noise_and_its_band(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: fields.get(name, getattr(Scenario, name)) for name in ("noise_power_w", "bandwidth_mhz")}


def _with_cell_count(fields: dict[str, Any]) -> dict[str, Any]:
    """A file of cells says how many there are."""
    name = fields.get("cells_file")
    if not isinstance(name, str | os.PathLike):
        return fields
    return {"n_cells": len(read_places(input_path(os.path.expanduser(name))).weight)} | fields


def _locate(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario must be a name, a TOML path or a Scenario, not {source!r}.")
    bundled = bundled_scenarios()
    if isinstance(source, str) and source in bundled:
        return bundled[source]
    path = Path(source).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise unknown_name("scenario", str(source), bundled)
    return path


def _read_fields(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_FILE_BYTES)
    backslashes = (
        "backslashes between double quotes are escapes in TOML. "
        "Write the path with forward slashes, or in single quotes: 'C:\\data\\places.csv'."
    )
    try:
        fields = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        for number, line in enumerate(text.split("\n"), start=1):
            # Two backslashes are a sound escape, so only a single one counts.
            is_blamed = f"line {number}," in str(error) or "end of document" in str(error)
            if is_blamed and re.match(r'[^#=]*=\s*"[^"]*\\', line.replace("\\\\", "")):
                raise InputError(f"{path}, line {number}: {backslashes}") from None
        raise InputError(f"{path} is not valid TOML: {error}. Write lines such as n_cells = 19.") from None
    if not fields:
        raise InputError(f"{path} sets nothing. Write lines such as n_cells = 19, or use the scenario paper.")
    check_format_version(path, fields.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    for field in FILE_FIELDS:
        if isinstance(name := fields.get(field), str) and not name.startswith(BUNDLED):
            if re.search(r"[\b\t\n\f\r]", name):  # "C:\temp\new.csv" is valid TOML, with a tab and a line break
                number = re.split(rf"(?m)^[ \t\"']*{field}", text)[0].count("\n") + 1
                raise InputError(f"{path}, line {number}: {field} reads as {name!r}, as {backslashes}")
            fields[field] = path.parent / os.path.expanduser(name)
    return fields
