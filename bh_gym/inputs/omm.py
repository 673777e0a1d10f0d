"""CCSDS Orbit Mean-Elements Messages, as CSV, JSON, XML or KVN."""

import contextlib
import datetime
import functools
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn
from xml.parsers import expat

from sgp4 import omm
from sgp4.api import Satrec

from bh_gym.errors import InputError
from bh_gym.inputs.record import Record, foreign_type
from bh_gym.inputs.table import NoHeader, Table
from bh_gym.inputs.text import parse_json
from bh_gym.inputs.times import parse_time
from bh_gym.inputs.tle import catalogue_number

_RANGES = {
    "MEAN_MOTION": (0.01, 20),
    "ECCENTRICITY": (0, 0.999),
    "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (-360, 360),
    "ARG_OF_PERICENTER": (-360, 360),
    "MEAN_ANOMALY": (-360, 360),
    "BSTAR": (-100, 100),
}
# What SGP4 takes for granted, the usual spelling first.
_ASSUMED = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "TIME_SYSTEM": ("UTC",),
    "REF_FRAME": ("TEME", "TEME OF DATE"),
    "CENTER_NAME": ("EARTH",),
}
_KEYS = ("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "EPHEMERIS_TYPE", "EPOCH", *_RANGES, *_ASSUMED)
# The sgp4 package asks for these, and the SGP4 model does not use them.
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""} | dict.fromkeys(
    ("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), "0"
)
_MAX_NUMBER, _MAX_XML_DEPTH = 999_999_999, 100


def has_csv_header(path: Path, text: str) -> bool:
    """Whether a line names the columns of an OMM."""
    try:
        _table(path, text, len(text))
    except InputError as error:
        return not isinstance(error, NoHeader)
    return True


def _table(path: Path, text: str, max_rows: int) -> Table:
    required = [[name] for name in ("EPOCH", *_RANGES)]
    return Table(path, text, dict.fromkeys(_KEYS, ()), required, max_rows, ungrouped=_RANGES, keep_overlong=True)


def csv_records(path: Path, text: str, max_rows: int) -> Iterator[Record]:
    """One record for each row."""
    table = _table(path, text, max_rows)
    numbers = {name: table.floats(name) for name in (*_RANGES, "NORAD_CAT_ID") if name in table.columns}
    for row, line in enumerate(table.lines):
        fields: dict[str, Any] = {name: column[row] for name, column in table.columns.items()}
        fields |= {name: float(column[row]) for name, column in numbers.items() if math.isfinite(column[row])}
        record = _record(fields, f"{path}, line {line}")
        if row in table.overlong:
            record = record._replace(foreign="", build=functools.partial(table.fail, row, table.overlong[row]))
        yield record


def json_records(path: Path, text: str) -> Iterator[Record]:
    """One record for an object, or for each in a list."""
    content = parse_json(path, text)
    for number, item in enumerate(content if isinstance(content, list) else [content], start=1):
        fields = {key.upper(): value for key, value in item.items()} if isinstance(item, dict) else {}
        yield _record(fields, f"{path}, record {number}")


def kvn_records(path: Path, text: str) -> Iterator[Record]:
    """One record for each run of KEY = value lines; a key that comes again begins the next."""
    fields: dict[str, str] = {}
    where = ""
    for number, line in enumerate(io.StringIO(text), start=1):
        key, _, value = line.partition("=")
        key = key.strip().upper()
        if fields and (key in fields or key == "CCSDS_OMM_VERS"):
            yield _record(fields, where)
            fields = {}
        if key in _KEYS:
            where = where if fields else f"{path}, line {number}"
            fields[key] = value.partition("[")[0] if key in _RANGES else value  # the standard fixes the [unit]
    if fields:
        yield _record(fields, where)


def xml_records(path: Path, text: str) -> Iterator[Record]:
    """One record for each segment. Expat is used directly, as it knows the line and can refuse entities."""
    parser, body = expat.ParserCreate(), text.lstrip()
    skipped_lines = text.count("\n", 0, len(text) - len(body))
    done: list[Record] = []
    fields: dict[str, str] = {}
    pieces: list[str] = []
    open_lines: list[int] = []

    def refuse(cause: str) -> NoReturn:
        raise InputError(f"{path}, line {skipped_lines + parser.CurrentLineNumber}: {cause}.")

    def start(_tag: str, _attributes: object) -> None:
        pieces.clear()
        open_lines.append(skipped_lines + parser.CurrentLineNumber)
        if len(open_lines) > _MAX_XML_DEPTH:
            refuse(f"the XML is nested deeper than the limit of {_MAX_XML_DEPTH}. Download it again")

    def end(tag: str) -> None:
        key, line = tag.rpartition(":")[2].upper(), open_lines.pop()
        if key in _KEYS:
            fields[key] = "".join(pieces)
        elif key == "SEGMENT":
            done.append(_record(fields, f"{path}, line {line}"))
            fields.clear()

    def doctype(_name: str, system_id: str | None, _public_id: str | None, has_subset: int) -> None:
        if system_id or has_subset:
            refuse(
                "XML entities, and a DOCTYPE that could define them, are refused. Remove it, or download the OMM again"
            )

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = pieces.append, doctype
    chunk = 1 << 20  # so that the caller can stop at its limit
    for offset in range(0, len(body), chunk):
        try:
            parser.Parse(body[offset : offset + chunk], offset + chunk >= len(body))
        except expat.ExpatError as error:
            refuse(f"this is not valid XML ({expat.ErrorString(error.code)}). Download it again")
        yield from done
        done.clear()


def _record(given: dict[str, Any], where: str) -> Record:
    fields = {key: " ".join(str(value).split()) for key in _KEYS if (value := given.get(key)) is not None}
    causes = [
        f"{key} is {fields[key]}, not {usual[0]}"
        for key, usual in _ASSUMED.items()
        if fields.get(key) and fields[key].upper() not in usual
    ]
    foreign = "; ".join(causes) or foreign_type(re.sub(r"[.,]0*$", "", fields.get("EPHEMERIS_TYPE", "")))
    stated = fields.get("NORAD_CAT_ID") or "0"  # a satellite has none before its launch
    number = catalogue_number(stated)
    if number is None and 0 <= _float(stated) <= _MAX_NUMBER:
        number = int(float(stated))
    build = functools.partial(_build, fields, where)
    return Record(fields.get("OBJECT_NAME", ""), number, fields.get("OBJECT_ID", ""), where, foreign, build)


def _float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _build(fields: dict[str, str], where: str) -> Any:
    for name, (low, high) in _RANGES.items():
        if not low <= _float(fields.get(name, "")) <= high:
            found = repr(fields[name][:40]) if name in fields else "missing"
            raise InputError(f"{where}: {name} is {found}. It must be a number from {low} to {high}.")
    epoch = fields.get("EPOCH", "")
    if ordinal := re.fullmatch(r"(\d{4}-\d{3})(T.*)", epoch):  # the standard also allows the day of the year
        with contextlib.suppress(ValueError):
            epoch = f"{datetime.datetime.strptime(ordinal[1], '%Y-%j').date()}{ordinal[2]}"
    epoch = parse_time(epoch, f"{where}: EPOCH").replace(tzinfo=None).isoformat(timespec="microseconds")
    model = Satrec()
    # Satrec has no room for the newer, longer catalogue numbers, so the number is kept beside it.
    omm.initialize(model, fields | _UNUSED | {"EPOCH": epoch, "NORAD_CAT_ID": 0})
    return model
