"""What every format of orbital elements is split into."""

from collections.abc import Callable
from typing import Any, NamedTuple

# 0 is what catalogues publish; 2 and 3 are older codes for SGP4 and its deep-space half.
_SGP4_TYPES = ("", "0", "2", "3")


class Record(NamedTuple):
    """An element set that is labelled but not yet checked, so that a fault in it spoils no other."""

    name: str
    number: int | None  # None if it is unreadable
    designator: str  # the launch and the piece
    where: str  # the file and the line, for messages
    foreign: str  # why SGP4 does not suit it, if it does not
    build: Callable[[], Any]  # gives sgp4's Satrec, or raises InputError
    written_name: str = ""  # with the running number that a TLE file has put before the name


def foreign_type(ephemeris_type: str) -> str:
    """Why elements of this ephemeris type do not suit SGP4, or nothing."""
    if ephemeris_type in _SGP4_TYPES:
        return ""
    return f"these elements are for {'SGP4-XP' if ephemeris_type == '4' else 'another theory'} (type {ephemeris_type})"
