"""Traffic traces: when, where and how much."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.table import Table, plain, spellings_of, split_remark
from bh_gym.inputs.text import cached_by_file, read_text

MAX_BYTES, MAX_ROWS = 250_000_000, 5_000_000
_TIME = {
    "time_s": ("seconds", "t_s", "time_sec", "time_secs", "time_seconds", "time_in_s", "time_in_seconds"),
    "time_ms": ("milliseconds", "t_ms", "time_msec", "time_milliseconds", "time_in_ms"),
}
_TARGET = {"cell": ("cell_id",), "sink": ("sink_id",)}
_AMOUNT = {"bits": (), "bytes": (), "mbit": (), "packets": ()}
_UNITS = {"time_s": "s|sec|seconds", "time_ms": "ms"} | {name: f"{name.rstrip('s')}s?|count" for name in _AMOUNT}
# Any title that speaks of a rate, and those among them whose unit is beyond doubt.
_RATE = re.compile(
    r"(?i)(/|\bper |\bper(?=sec))\s*(m?s|sec|seconds?|min|minute|h|hour)\b|[bp]ps\b|s\^?[-−⁻][1¹]|rate\b|throughput"
)
_RATE_UNIT = re.compile(
    r"\b(?P<prefix>(?i:k|m|g|kilo|mega|giga))?(?P<unit>(?i:bits?|bytes?|packets?|pkts?|p)|b|B(?!PS))"
    r"(?i:ps|\s*(/|per)\s*(s|sec|second))\b"
)
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_STEP_TOLERANCE = 0.01  # for times that were rounded when written


class Trace(NamedTuple):
    """A trace's rows, in order of time."""

    time_ms: np.ndarray
    target_kind: str  # "cell" or "sink"
    target: np.ndarray
    unit: str  # a key of _AMOUNT
    amount: np.ndarray
    line: np.ndarray
    span_ms: float  # over which each amount is spread; 0 if it comes at once


@cached_by_file
def read_trace(path: Path) -> Trace:
    """Read one time column, one target column and one column of amounts or of rates."""
    groups = [list(_TIME), list(_TARGET), [*_AMOUNT, "rate"]]
    columns = _TIME | _TARGET | _AMOUNT | {"rate": ()}
    table = Table(path, read_text(path, MAX_BYTES), columns, groups, MAX_ROWS, units=_UNITS, rename=_rename)
    found = [[name for name in group if name in table.columns] for group in groups]
    for names in found:
        if len(names) > 1:
            raise InputError(f"{path} has the columns {' and '.join(names)}. Keep only one of them.")
    (time_name,), (target_kind,), (unit,) = found
    time_ms = table.numbers(time_name, 0, 1e13) * (1e3 if time_name == "time_s" else 1)
    target, amount = table.numbers(target_kind, 0, 1e9, whole=True).astype(int), table.numbers(unit, 0, 1e13)
    span_ms = 0.0
    if unit == "rate":
        unit, scale = _rate_unit(path, table.titles["rate"])
        span_ms = _step_ms(table, time_ms)
        amount = amount * (scale * span_ms * 1e-3)
    order = np.argsort(time_ms, kind="stable")
    line = np.asarray(table.lines)[order]
    return Trace(time_ms[order], target_kind, target[order], unit, amount[order], line, span_ms)


def _rename(header: list[str]) -> list[str]:
    """Tell rates from amounts while the slash of bit/s is still there. Beside an amount, a rate is an extra."""
    times = spellings_of(_TIME)
    is_rate = [bool(_RATE.search(_spell_out(title))) and plain(title) not in times for title in header]
    others = {plain(split_remark(title)[0]) for title, rate in zip(header, is_rate, strict=True) if not rate}
    name = "" if others & _AMOUNT.keys() else "rate"
    return [name if rate else title for title, rate in zip(header, is_rate, strict=True)]


def _spell_out(title: str) -> str:
    """Programs that allow no slash in a name write bit_s or bit.s."""
    return re.sub(r"(?i)(bits?|bytes?|packets?)[_. -](s|sec)$", r"\1/s", title.strip()).replace("_", " ")


def _rate_unit(path: Path, title: str) -> tuple[str, float]:
    """A key of _AMOUNT, and how many of them a second the title's unit is."""
    match = _RATE_UNIT.search(spaced := _spell_out(title))
    if not match or re.search(r"(?i)\d|\b(k|m|g|kilo|mega|giga|thousands?|millions?)\b", spaced):
        raise InputError(
            f"{path}: the column {title!r} is a rate, and its unit is not known. "
            "Name it like bit/s, kbps, Mbit/s, bytes/s or packets/s."
        )
    word = "bytes" if match["unit"] == "B" else match["unit"].lower()
    unit = "packets" if word.startswith("p") else "bytes" if word.startswith("by") else "bits"
    return unit, _PREFIXES[(match["prefix"] or "")[:1].lower()]


def _step_ms(table: Table, time_ms: np.ndarray) -> float:
    """How long each rate holds. With uneven times a gap could be silence or a steady rate, so they are refused."""
    times_ms, rows = np.unique(time_ms, return_index=True)
    gaps_ms = np.diff(times_ms)
    uneven = np.flatnonzero(np.abs(gaps_ms - gaps_ms[:1]) > _STEP_TOLERANCE * gaps_ms[:1])
    if uneven.size or not gaps_ms.size:
        table.fail(
            rows[uneven[0] + 1] if uneven.size else 0,
            f"the column {table.titles['rate']!r} is a rate, which needs two or more evenly spaced times. "
            "Add rows for the missing times, or give each row's amount in a column named bits",
        )
    return float(gaps_ms.mean())
