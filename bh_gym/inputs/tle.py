"""Two-line element sets, with or without name lines."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from bh_gym.errors import InputError
from bh_gym.inputs.record import Record, foreign_type

Line = tuple[str, str]  # its text, and where it is
_ALPHA5_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # 10 to 33; I and O look too much like digits
_POWER = r"(.[\d ]{5}[-+ ]\d|[-\d]\d{4}-\d\d)"
# A checksum alone misses shifted columns and letters in place of zeros.
_LAYOUT = {
    "1": re.compile(rf"1 [\w ]{{5}}. .{{8}} [\d ]{{5}}\.\d{{8}} .\.\d{{8}} {_POWER} {_POWER} .{{6}}\d?", re.ASCII),
    "2": re.compile(r"2 [\w ]{5}( [\d ]{3}\.\d{4}){2} [\d ]{7}( [\d ]{3}\.\d{4}){2} [\d ]{2}\.\d{8}.{5}\d?", re.ASCII),
}
_CHECKSUM_COLUMN = 68
_NUMBERED_NAME = re.compile(r"(?P<number>[0-9]{1,6})[.):]? (?P<name>.+)")


def catalogue_number(text: str) -> int | None:
    """The number that digits, or an Alpha-5 code such as A1234, stand for."""
    code = text.strip().upper().replace("I", "J").replace("O", "P")  # as sgp4 reads them, and at times writes them
    if match := re.fullmatch(rf"([0-9]{{1,18}})|([{_ALPHA5_LETTERS}])([0-9]{{4}})", code):
        return int(match[1]) if match[1] else (10 + _ALPHA5_LETTERS.index(match[2])) * 10_000 + int(match[3])
    return None


def tle_records(path: Path, text: str) -> Iterator[Record]:
    """One record for each pair of lines, and for each line that has lost its partner."""
    name = ""
    first: Line | None = None
    for number, raw in enumerate(text.replace("\xa0", " ").split("\n"), start=1):
        if not (line := raw.strip()) or line.startswith("#"):
            continue
        kind = line[0] if line[:2] in ("1 ", "2 ") and len(line) > 30 and _has_many_digits(line) else "name"
        if first and kind != "2":
            yield _record(name, first, None)
            name, first = "", None
        if kind == "name":
            name = " ".join(line.removeprefix("0 ").split())
        elif kind == "1":
            first = line, f"{path}, line {number}"
        else:
            yield _record(name, first, (line, f"{path}, line {number}"))
            name, first = "", None
    if first:
        yield _record(name, first, None)


def _has_many_digits(line: str) -> bool:
    """Even a damaged line of a TLE does, but a long name after a running number does not."""
    return sum(map(str.isdigit, line)) > len(line) / 3


def without_running_numbers(records: list[Record]) -> list[Record]:
    """Take the numbers off names such as "1 ALPHA" and "2. BRAVO", but only if they count up through the whole file.

    `tle_records` has taken a leading 0 off already, since Space-Track writes one before every name.
    """
    matches = [_NUMBERED_NAME.fullmatch(record.name) for record in records]
    start = 1 if matches and not matches[0] else 0  # the count may have begun at 0
    numbers = [int(match["number"]) for match in matches[start:] if match]
    counts_up = numbers == sorted(set(numbers)) and (len(numbers) > 1 or numbers == [1])
    if not (counts_up and all(matches[start:])):
        return records
    return [
        record._replace(name=match["name"], written_name=record.name) if match else record
        for record, match in zip(records, matches, strict=True)
    ]


def _record(name: str, first: Line | None, second: Line | None) -> Record:
    line, where = first or second or ("", "")
    is_aligned = first and _LAYOUT["1"].fullmatch(line)
    designator, foreign = (line[9:17].strip(), foreign_type(line[62].strip())) if is_aligned else ("", "")
    build = functools.partial(_build, first, second, where)
    return Record(name, catalogue_number(line[2:7].strip() or "0"), designator, where, foreign, build)


def _build(first: Line | None, second: Line | None, start: str) -> Any:
    if not (first and second):
        raise InputError(f"{start}: the TLE's line {2 if first else 1} is missing. Download it again.")
    for line, where in (first, second):
        if not (line.isascii() and _LAYOUT[line[0]].fullmatch(line)):
            raise InputError(f"{where}: this is not the 69-column layout of a TLE's line {line[0]}. Download it again.")
        if (stated := line[_CHECKSUM_COLUMN:]) and (checksum := compute_checksum(line)) != int(stated):
            raise InputError(f"{where}: the checksum is {stated} and should be {checksum}. Download it again.")
    line = first[0]
    if line[2:7] != second[0][2:7]:
        raise InputError(f"{second[1]}: lines 1 and 2 belong to different satellites. Download them again.")
    try:
        return Satrec.twoline2rv(f"{line[:44]}{_narrow(line[44:52])} {_narrow(line[53:61])}{line[61:]}", second[0])
    except ValueError:
        raise InputError(f"{start}: a field of this TLE is not a number. Download it again.") from None


def _narrow(field: str) -> str:
    """A term such as 50000-10 with the one-digit exponent that every version of sgp4 reads."""
    if field[5] != "-":
        return field
    sign, digits = ("-", field[1:5]) if field[0] == "-" else (" ", field[:5])
    exponent = min(int(field[6:]), 9)
    return f"{sign}{round(float(f'0.{digits}e{5 + exponent - int(field[6:])}')):05d}-{exponent}"
