"""Satellites from a file of orbital elements, TLE or OMM. Needs the `orbit` extra."""

import itertools
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

from sgp4.api import SGP4_ERRORS

from bh_gym.errors import InputError, unknown_name, warn
from bh_gym.inputs.omm import csv_records, has_csv_header, json_records, kvn_records, xml_records
from bh_gym.inputs.record import Record
from bh_gym.inputs.text import cached_by_file, read_text
from bh_gym.inputs.tle import catalogue_number, tle_records, without_running_numbers

MAX_BYTES, MAX_SETS = 50_000_000, 200_000
MAX_TLE_SETS = 400_000  # more than MAX_BYTES can hold of sound ones
_NAMELESS_CHECKED = 1000
_PROVISIONAL_NUMBERS = range(70_000, 100_000)  # given out again and again, like 0


class Elements(NamedTuple):
    """One element set."""

    name: str
    number: int
    where: str  # the file and the line, for messages
    model: Any  # sgp4's Satrec

    @property
    def label(self) -> str:
        """Its name, or else its number."""
        return self.name or str(self.number)

    @property
    def altitude_km(self) -> float:
        """The mean of its highest and lowest altitude."""
        return (self.model.a - 1) * self.model.radiusearthkm


def read_catalogue(path: Path) -> list[Elements]:
    """Every sound SGP4 set, in the file's order. A satellite with sets of several epochs has each of them."""
    records = _read_records(path)
    sound, faults = _check(records, allow_foreign=False)
    if not sound:
        raise InputError(faults[0])
    _warn_of_skipped(path, faults, len(records))
    return sound


def at_altitudes(path: Path, sets: list[Elements], altitudes_km: tuple[float, float] | None) -> list[Elements]:
    """The sets whose mean altitude lies between the two, or all if there are no limits."""
    if altitudes_km is None:
        return sets
    low_km, high_km = altitudes_km
    if not (kept := [each for each in sets if low_km <= each.altitude_km <= high_km]):
        nearest = min(sets, key=lambda each: abs(each.altitude_km - (low_km + high_km) / 2))
        raise InputError(
            f"{path}: no satellite to choose from has a mean altitude from {low_km:,g} to {high_km:,g} km. The nearest "
            f"is {nearest.label}, at {nearest.altitude_km:,.0f} km. Change orbit_altitudes_km."
        )
    return kept


def find_satellite(path: Path, wanted: str | None, altitudes_km: tuple[float, float] | None = None) -> list[Elements]:
    """The usable sets of the satellite with this name, number or part of a name; of the only one, if None.

    With `altitudes_km`, only the satellites between those altitudes count.
    """
    records = _read_records(path)
    found = records if wanted is None else _matching(path, records, wanted)
    if altitudes_km and (sound := _check(found, allow_foreign=True)[0]):
        kept = {each.where for each in at_altitudes(path, sound, altitudes_km)}
        found = [each for each in found if each.where in kept]
    if len(satellites := {identity(each): each for each in found}) > 1:
        labels = [_label(each) for each in itertools.islice(satellites.values(), 3)]
        raise InputError(
            f"{path} holds {len(satellites)} satellites{f' named {wanted}' if wanted else ''}: {', '.join(labels)}"
            f"{', ...' if len(satellites) > 3 else ''}. Set satellite to the name or the number of one."
        )
    only_foreign = all(each.foreign for each in found)
    sound, faults = _check(found, allow_foreign=only_foreign)
    if not sound:
        raise InputError(_unsuited(found[0]) if only_foreign else faults[0])
    if only_foreign:
        warn(f"{_unsuited(found[0])} It is run all the same, so the position may be far off.")
    _warn_of_skipped(path, faults, len(found))
    _warn_of_mixture(path, sound)
    return sound


def _matching(path: Path, records: list[Record], wanted: str) -> list[Record]:
    key, number = " ".join(wanted.casefold().split()), catalogue_number(wanted)
    # A part may not cut a number, or a missing STARLINK-100 would quietly become STARLINK-1007.
    part = re.compile(r"(?<!\d)" * key[:1].isdigit() + re.escape(key) + r"(?!\d)" * key[-1:].isdigit())
    found = (
        [each for each in records if each.name.casefold() == key or (number is not None and each.number == number)]
        or [each for each in records if key and each.written_name.casefold() == key]
        or [each for each in records if each.designator.casefold() == key]
        or [each for each in records if part.search(each.name.casefold())]
    )
    if not found:
        names = dict.fromkeys(each.name or str(each.number) for each in records)
        # The one that is wanted may have lost its name to a fault.
        _, faults = _check([each for each in records if not each.name][:_NAMELESS_CHECKED], allow_foreign=True)
        hint = f" It may be the faulty set at {faults[0]}" if faults else ""
        raise InputError(f"{path}: {unknown_name('satellite', wanted, names)}{hint}")
    return found


def identity(record: Record | Elements) -> tuple[object, ...]:
    """A lasting number outlives a change of name. A placeholder tells nothing by itself."""
    if record.number and record.number not in _PROVISIONAL_NUMBERS:
        return (record.number,)
    return record.number, record.name.casefold() or getattr(record, "designator", record.where)


def _label(record: Record) -> str:
    return f"{record.name or record.designator} {'?' if record.number is None else record.number}".strip()


def _unsuited(record: Record) -> str:
    return f"{record.where}: {record.foreign}, and only SGP4 is at hand. Use elements made for SGP4."


def _check(records: list[Record], allow_foreign: bool) -> tuple[list[Elements], list[str]]:
    """The sets that SGP4 can run, and what is wrong with each of the others."""
    sound, faults = [], []
    for record in records:
        try:
            if record.foreign and not allow_foreign:
                raise InputError(_unsuited(record))
            model = record.build()
            error, position_km, _ = model.sgp4(model.jdsatepoch, model.jdsatepochF)
            if error or not math.isfinite(sum(position_km)):
                cause = SGP4_ERRORS.get(error, "no position")
                raise InputError(
                    f"{record.where}: the orbit is impossible or decayed (SGP4: {cause}). Use other elements."
                )
            sound.append(Elements(record.name, record.number or 0, record.where, model))
        except InputError as fault:
            faults.append(str(fault))
    return sound, faults


def _warn_of_skipped(path: Path, faults: list[str], total: int) -> None:
    if faults:
        message = f"{len(faults):,} of {total:,} element sets are skipped. The first: {faults[0]}"
        warn(f"{path}: {message}")


def _warn_of_mixture(path: Path, sets: list[Elements]) -> None:
    """Two names, or two orbits at one epoch, may be two satellites under one number."""
    names = list({each.name.casefold(): each.name for each in sets if each.name}.values())
    orbits = {(each.model.jdsatepoch, each.model.jdsatepochF, each.model.nodeo, each.model.mo) for each in sets}
    if len(names) > 1 or len(orbits) > len({orbit[:2] for orbit in orbits}):
        cause = f"the names {', '.join(names[:3])}" if len(names) > 1 else "different orbits at one epoch"
        warn(
            f"{path}: the sets numbered {sets[0].number} have {cause}, and are taken as one satellite. "
            "If they are several, give each a name and set satellite to one."
        )


@cached_by_file
def _read_records(path: Path) -> list[Record]:
    text, is_tle = read_text(path, MAX_BYTES), False
    # An OMM may carry the TLE's lines as well, and a TLE file may be a web page or have comments.
    head = text[:20_000]
    has_tle_lines = re.search(r"(?m)^1 .{60}", head)
    if re.match(r"\s*(\{|\[\s*[{\]])", text):
        source = json_records(path, text)
    elif re.match(r"\s*<[?!\w]", text) and (not has_tle_lines or re.search(r"(?i)<(\w+:)?MEAN_MOTION\b", head)):
        source = xml_records(path, text)
    elif re.search(r"(?im)^[ \t]*(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*=", head):
        source = kvn_records(path, text)
    elif re.search(r"(?i)mean.?motion", head) and (not has_tle_lines or has_csv_header(path, head)):
        source = csv_records(path, text, MAX_SETS)
    else:
        source, is_tle = tle_records(path, text), True
    limit = MAX_TLE_SETS if is_tle else MAX_SETS
    records = list(itertools.islice(source, limit + 1))
    if len(records) > limit:
        raise InputError(f"{path} has more element sets than the limit of {limit:,}. Remove some.")
    if not records:
        raise InputError(f"{path} holds no orbital elements. Give a TLE file, or OMM as CSV, JSON, XML or KVN.")
    return without_running_numbers(records) if is_tle else records
