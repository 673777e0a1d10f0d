"""Traffic traces: when, where and how much."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.table import Table
from bh_gym.inputs.text import cached_by_file, read_text

MAX_BYTES, MAX_ROWS = 250_000_000, 5_000_000
_TIME = {"time_s": ("seconds", "t_s", "time_sec"), "time_ms": ("t_ms",)}
_TARGET = {"cell": ("cell_id",), "sink": ("sink_id",)}
_AMOUNT = {"bits": (), "bytes": (), "mbit": (), "packets": ()}
_UNITS = {"time_s": "s|sec|seconds", "time_ms": "ms"} | {name: f"{name.rstrip('s')}s?|count" for name in _AMOUNT}


class Trace(NamedTuple):
    """A trace's rows, in order of time."""

    time_ms: np.ndarray
    target_kind: str  # "cell" or "sink"
    target: np.ndarray
    unit: str  # a key of _AMOUNT
    amount: np.ndarray
    line: np.ndarray


@cached_by_file
def read_trace(path: Path) -> Trace:
    """Read one time column, one target column and one amount column."""
    groups = [list(_TIME), list(_TARGET), list(_AMOUNT)]
    table = Table(path, read_text(path, MAX_BYTES), _TIME | _TARGET | _AMOUNT, groups, MAX_ROWS, units=_UNITS)
    found = [[name for name in group if name in table.columns] for group in groups]
    for names in found:
        if len(names) > 1:
            raise InputError(f"{path} has the columns {' and '.join(names)}. Keep only one of them.")
    (time_name,), (target_kind,), (unit,) = found
    time_ms = table.numbers(time_name, 0, 1e13) * (1e3 if time_name == "time_s" else 1)
    target, amount = table.numbers(target_kind, 0, 1e9, whole=True).astype(int), table.numbers(unit, 0, 1e13)
    order = np.argsort(time_ms, kind="stable")
    return Trace(time_ms[order], target_kind, target[order], unit, amount[order], np.asarray(table.lines)[order])
