"""When the rows of a plan's table begin and end. They may give slots, or times in a unit that their titles name."""

import re

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.plans.plan import MAX_NUMBER
from bh_gym.inputs.table import Table, plain, split_remark

SLOT_TITLES = "time_slot", "slot_index", "slot_id", "slot_number", "slot_no"
_ROLES = {
    "start": "(start|begin|from|tstart|ton)(time)?|time|t",
    "duration": "(duration|dwell|length)(time)?|(n|num|numberof)(?=slots)",
    "end": "(end|stop|until|to|tend|tstop|toff)(time)?",
}
TIME_COLUMNS = {"slot": SLOT_TITLES} | {f"visit_{role}": () for role in _ROLES}
_UNITS_MS = {"s|secs?|seconds?": 1e3, "ms|msecs?|milliseconds?": 1.0, "[uμ]s|usecs?|microseconds?": 1e-3}
_UNITS = "|".join([*_UNITS_MS, "slots?"])
_TITLES = {role: re.compile(f"(?:{names})(?:in)?(?P<unit>{_UNITS})?") for role, names in _ROLES.items()}
_ROUNDING_SLOTS = 1e-3  # a time may have been rounded when it was written


def _role_and_unit(title: str) -> tuple[str, str]:
    """Either is empty if the title does not give it."""
    found = ((role, pattern.fullmatch(plain(title[:100]))) for role, pattern in _TITLES.items())
    return next(((role, match["unit"] or "") for role, match in found if match), ("", ""))


def with_time_titles(header: list[str]) -> list[str]:
    """Give the columns of times their own names. Beside a column of slots, only a duration with a unit counts."""
    slot_titles = {plain(title) for title in ("slot", *SLOT_TITLES)}
    is_slot = [plain(split_remark(title)[0]) in slot_titles for title in header]
    meanings = [("", "") if slot else _role_and_unit(title) for title, slot in zip(header, is_slot, strict=True)]
    if any(is_slot):
        # A start or an end then only says when that slot is. A dwell time is left out too, because a table may repeat
        # it in every slot of the visit.
        meanings = [
            (role, unit) if role == "duration" and unit and "dwell" not in plain(title) else ("", "")
            for title, (role, unit) in zip(header, meanings, strict=True)
        ]
    return [f"visit_{role}" if role else title for title, (role, _) in zip(header, meanings, strict=True)]


def spans_of(table: Table, slot_ms: float) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first slot, and the slot after its last. A row with neither a duration nor an end lasts one slot."""
    if "slot" in table.columns:
        start = table.numbers("slot", 0, MAX_NUMBER, whole=True).astype(np.int64)
    else:
        start = _slots(table, "start", slot_ms)
    stops = [start + _slots(table, "duration", slot_ms)] if "visit_duration" in table.columns else []
    stops += [_slots(table, "end", slot_ms)] if "visit_end" in table.columns else []
    stop, *others = stops or [start + 1]
    for row in np.flatnonzero(stop <= start).tolist():
        table.fail(row, "this visit lasts for no slot. Give it a later end or a longer duration, or remove it")
    for row in np.flatnonzero(stop != others[0]).tolist() if others else ():
        table.fail(row, "the start and the duration do not add up to the end. Mend it, or remove one of the columns")
    return start, stop


def _slots(table: Table, role: str, slot_ms: float) -> np.ndarray:
    title = table.titles[f"visit_{role}"]
    _, unit = _role_and_unit(title)
    if not unit:
        raise InputError(f"{table.path}: the column {title!r} has no unit. Name it {role}_ms or {role}_slots.")
    if role == "end" and unit.startswith("slot"):
        raise InputError(
            f"{table.path}: {title!r} may be a visit's last slot, or the one after it. Give duration_slots instead."
        )
    unit_ms = next((ms for pattern, ms in _UNITS_MS.items() if re.fullmatch(pattern, unit)), slot_ms)
    table.columns[title] = table.columns[f"visit_{role}"]  # so that an error names the column as the file does
    slots = table.numbers(title, 0, MAX_NUMBER * slot_ms / unit_ms) * unit_ms / slot_ms
    for row in np.flatnonzero(np.abs(slots - np.rint(slots)) > _ROUNDING_SLOTS).tolist():
        table.fail(
            row,
            f"{title} is {table.columns[title][row].strip()}, which is {slots[row]:.10g} slots of {slot_ms:g} ms. "
            "It must be a whole number of slots, so mend it or set slot_ms",
        )
    return np.rint(slots).astype(np.int64)
