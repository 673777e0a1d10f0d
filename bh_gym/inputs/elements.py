"""Orbital elements as CelesTrak serves them: TLE, or OMM as CSV or JSON. Needs the `orbit` extra."""

import datetime
import json
import re
from pathlib import Path
from typing import Any, NamedTuple

from sgp4 import omm
from sgp4.api import Satrec
from sgp4.io import compute_checksum

from bh_gym.errors import InputError, unknown_name
from bh_gym.inputs.table import Table
from bh_gym.inputs.text import cached_by_file, read_text
from bh_gym.inputs.times import parse_time

MAX_BYTES, MAX_SETS = 50_000_000, 200_000
_RANGES = {
    "MEAN_MOTION": (0.01, 20),
    "ECCENTRICITY": (0, 0.999),
    "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (0, 360),
    "ARG_OF_PERICENTER": (0, 360),
    "MEAN_ANOMALY": (0, 360),
    "BSTAR": (-100, 100),
}
_NEEDED = ("EPOCH", "NORAD_CAT_ID", *_RANGES)
# The sgp4 package asks for these, and the SGP4 model does not use them.
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""} | dict.fromkeys(
    ("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), "0"
)
# Up to the mean motion; a checksum alone misses shifted columns and letters in place of zeros.
_LAYOUT = {
    "1": re.compile(r"1 [\w ]{5}. .{8} [\d ]{5}\.\d{8} .\.\d{8} .[\d ]{5}[-+ ]\d .[\d ]{5}[-+ ]\d .{6}\d", re.ASCII),
    "2": re.compile(r"2 [\w ]{5}( [\d ]{3}\.\d{4}){2} [\d ]{7}( [\d ]{3}\.\d{4}){2} [\d ]{2}\.\d{8}.{5}\d", re.ASCII),
}


class Elements(NamedTuple):
    """One element set."""

    name: str
    number: int
    where: str  # the file and the line, for messages
    model: Any  # sgp4's Satrec


def find_satellite(path: Path, wanted: str | None) -> list[Elements]:
    """Every element set of the satellite with this name or catalogue number; of the only one, if None."""
    sets = _read_sets(path)
    found = sets
    if wanted is not None:
        key = " ".join(wanted.casefold().split())
        found = [each for each in sets if each.name.casefold() == key or str(each.number) == key.lstrip("0")]
        if not found:
            names = dict.fromkeys(each.name or str(each.number) for each in sets)
            raise InputError(f"{path}: {unknown_name('satellite', wanted, names)}")
    if len(labels := list({each.number: f"{each.name} {each.number}".strip() for each in found}.values())) > 1:
        raise InputError(
            f"{path} holds {len(labels)} satellites{f' named {wanted}' if wanted else ''}: {', '.join(labels[:3])}"
            f"{', ...' if len(labels) > 3 else ''}. Set satellite to the name or the number of one."
        )
    return found


@cached_by_file
def _read_sets(path: Path) -> list[Elements]:
    text = read_text(path, MAX_BYTES)
    if re.match(r"\s*(\{|\[\s*[{\]])", text):
        sets = _from_json(path, text)
    elif re.search(r"(?i)mean.?motion", text[:20_000]):
        sets = _from_csv(path, text)
    else:
        sets = _from_tle(path, text)
    if not sets:
        raise InputError(f"{path} holds no orbital elements. Give a TLE file, or an OMM file as CSV or JSON.")
    return sets


def _from_tle(path: Path, text: str) -> list[Elements]:
    sets, name, first, first_where = [], "", "", ""
    for number, raw in enumerate(text.replace("\xa0", " ").split("\n"), start=1):
        line, where = raw.strip(), f"{path}, line {number}"
        if not line or line.startswith("#"):
            continue
        kind = line[0] if line[:2] in ("1 ", "2 ") and len(line) > 30 else "name"
        if (kind == "2") != bool(first):
            raise InputError(f"{where}: a TLE's lines 1 and 2 must follow each other. Download it again.")
        if kind == "name":
            name = " ".join(line.removeprefix("0 ").split())
            continue
        if not _LAYOUT[kind].fullmatch(line):
            raise InputError(f"{where}: this is not the 69-column layout of a TLE's line {kind}. Download it again.")
        if (checksum := compute_checksum(line)) != int(line[-1]):
            raise InputError(f"{where}: the checksum is {line[-1]} and should be {checksum}. Download it again.")
        if kind == "1":
            first, first_where = line, where
            continue
        if line[2:7] != first[2:7]:
            raise InputError(f"{where}: lines 1 and 2 belong to different satellites. Download them again.")
        model = Satrec.twoline2rv(first, line)
        sets.append(Elements(name, model.satnum, first_where, model))
        name = first = ""
    if first:
        raise InputError(f"{first_where}: the TLE's line 2 is missing. Download it again.")
    return sets


def _from_csv(path: Path, text: str) -> list[Elements]:
    columns = dict.fromkeys(("OBJECT_NAME", *_NEEDED), ())
    table = Table(path, text, columns, [[name] for name in _NEEDED], MAX_SETS, ungrouped=_RANGES)
    values: dict[str, Any] = table.columns | {name: table.numbers(name, *limits) for name, limits in _RANGES.items()}
    values["NORAD_CAT_ID"] = table.numbers("NORAD_CAT_ID", 0, 999_999_999, whole=True)
    return [
        _from_record({name: column[row] for name, column in values.items()}, f"{path}, line {line}")
        for row, line in enumerate(table.lines)
    ]


def _from_json(path: Path, text: str) -> list[Elements]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Download it again.") from None
    records = content if isinstance(content, list) else [content]
    return [_from_record(record, f"{path}, record {number}") for number, record in enumerate(records, start=1)]


def _from_record(record: Any, where: str) -> Elements:
    fields = {key.upper(): value for key, value in record.items()} if isinstance(record, dict) else {}
    for name, (low, high) in (_RANGES | {"NORAD_CAT_ID": (0, 999_999_999)}).items():
        try:
            valid = low <= float(fields[name]) <= high
        except (KeyError, TypeError, ValueError):
            valid = False
        if not valid:
            raise InputError(f"{where}: {name} is {fields.get(name)!r}. It must be a number from {low} to {high}.")
    epoch: datetime.datetime = parse_time(str(fields.get("EPOCH")), f"{where}: EPOCH")
    model = Satrec()
    # Satrec has no room for the newer, longer catalogue numbers, so the number is kept beside it.
    omm.initialize(model, fields | _UNUSED | {"EPOCH": f"{epoch:%Y-%m-%dT%H:%M:%S.%f}", "NORAD_CAT_ID": 0})
    name = " ".join(str(fields.get("OBJECT_NAME") or "").split())
    return Elements(name, int(float(fields["NORAD_CAT_ID"])), where, model)
