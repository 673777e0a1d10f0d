"""Time plans: a table of slots and cells as CSV or JSON, or the static format of sns3."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bh_gym.errors import InputError, check_format_version, warn
from bh_gym.inputs.json_table import JsonTable, is_json, parse_json_or_lines
from bh_gym.inputs.table import NoHeader, Table, plain
from bh_gym.inputs.text import cached_by_file, read_text

FORMAT_VERSION = 1
MAX_BYTES, MAX_ROWS, MAX_NUMBER = 400_000_000, 1_000_000, 10**9
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx")  # .xlsx gets advice to save as CSV
_COLUMNS = {
    "slot": ("time_slot", "slot_index", "slot_id", "slot_number", "slot_no"),
    "cell": ("cell_id", "cell_index", "cell_number", "cell_no"),
    "satellite": ("satellite_id", "satellite_index", "sat"),
    **dict.fromkeys(("beam", "power_w", "unpowered_beams", "power_rule", "chooses"), ()),
}
# Columns that are ignored without a warning: the results that `bh-gym plan` writes, and a spreadsheet's row numbers.
_RESULTS = re.compile(r"|time(ms|s)?|sink|modcod|sinrdb|(realtime)?deliveredbits|satellitename|index|unnamed\d*")
_UNPOWERED = re.compile(r"(?:(\d{1,9})/)?(\d{1,9})=(\d{1,9})")  # satellite/beam=cell
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # a spreadsheet's error, such as #REF!, is not a comment
_SNS3_LINE = re.compile(r"[-+\d.\s\"]+([,;\t][-+\d.\s\"]*)+")


class Plan(NamedTuple):
    """A list of visits, in order of their slot, satellite and beam."""

    slot: np.ndarray  # (V,) the first slot of each
    length_slots: np.ndarray  # (V,) the same for all visits that begin together
    satellite: np.ndarray  # (V,)
    cell: np.ndarray  # (V,)
    row: np.ndarray  # (V,) for `where`
    where: Callable[[int], str]  # a row's file and line, for messages
    n_slots: int
    is_sns3: bool = False
    names_satellites: bool = False
    power_rule: str = ""  # under which it was made, if the file shows that
    power_w: tuple[float, ...] = ()  # the file's lowest and highest power; empty if it names the env's rule for them
    chooses_sinks: bool = False
    scenario: dict[str, Any] | None = None  # the fields of the scenario that it was exported from


@cached_by_file
def read_plan(path: Path) -> Plan:
    """Read a plan in any of its formats. Whether it fits a scenario is not checked here."""
    return _without_repeats(_from_text(path, read_text(path, MAX_BYTES)))


def _from_text(path: Path, text: str) -> Plan:
    rules: dict[str, Any] = {"columns": _COLUMNS, "required": [["slot"], ["cell"]], "max_rows": MAX_ROWS}
    if is_json(text):
        if text.count('"slot"') > MAX_ROWS:  # before the slow part
            raise _too_long(path)
        content = parse_json_or_lines(path, text)
        about = content if isinstance(content, dict) else {}
        check_format_version(path, about.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
        scenario = about.get("scenario")
        plan = _from_table(JsonTable(path, text, content, **rules))
        return plan._replace(scenario=scenario if isinstance(scenario, dict) else None)
    try:
        return _from_table(Table(path, text, **rules))
    except NoHeader as error:
        if not _SNS3_LINE.fullmatch(next((line for _, line in _content_lines(text[:100_000])), "")):
            raise InputError(
                f"{error} A table needs a row for each lit cell, and their column must be named cell, even if you call "
                "them beams. A plan without a header must have the lines of sns3, such as 3,1,4,12."
            ) from None
        return _from_sns3(path, text)


def _without_repeats(plan: Plan) -> Plan:
    """A satellite lights a cell only once in a slot, as in the env."""
    order = np.lexsort((plan.cell, plan.satellite, plan.slot))
    is_repeat = np.zeros(len(order), bool)
    is_repeat[order[1:]] = ~np.diff([plan.slot[order], plan.satellite[order], plan.cell[order]]).any(axis=0)
    if is_repeat.any():
        where = plan.where(plan.row[is_repeat.argmax()])
        warn(f"{where}: a cell is named twice in one slot, here and perhaps later. It is lit only once.")
    arrays = {name: values for name, values in plan._asdict().items() if isinstance(values, np.ndarray)}
    kept: dict[str, Any] = {name: values[~is_repeat] for name, values in arrays.items()}
    return plan._replace(**kept)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} lists more visits than the limit of {MAX_ROWS:,}. Use a shorter plan, which repeats.")


def _from_table(table: Table) -> Plan:
    slot = table.numbers("slot", 0, MAX_NUMBER, whole=True).astype(np.int64)
    for row, text in enumerate(table.columns["cell"]):
        if re.fullmatch(r"\W*\d+([,;]? +\d+|[,;][1-9]\d*)+\W*", text):
            table.fail(row, f"cell is {text.strip()[:40]!r}. Write one row for each lit cell")
    cell = table.numbers("cell", 0, MAX_NUMBER, whole=True, blank=True)
    rows = np.flatnonzero(~np.isnan(cell))  # a row without a cell stands for a dark slot
    satellite, beam = np.zeros(len(slot)), np.arange(len(slot), dtype=float)
    if "satellite" in table.columns:
        satellite = table.numbers("satellite", 0, MAX_NUMBER, whole=True, blank=True)
        for row in rows[np.isnan(satellite[rows])].tolist():
            table.fail(row, "this cell has no satellite. Write the satellite's number, counted from 0")
    if "beam" in table.columns:  # it gives only the order, so it may hold anything
        beam = np.nan_to_num(table.floats("beam"), posinf=0, neginf=0)
    visits = np.column_stack([rows, satellite[rows], beam[rows], cell[rows]])
    row, satellite, beam, cell = np.vstack([visits, *_unpowered_visits(table)]).T
    order = np.lexsort((beam, satellite, slot[row.astype(np.int64)]))
    row, satellite, cell = (values[order].astype(np.int64) for values in (row, satellite, cell))
    _warn_of_likely_misreading(table, slot, rows)
    power_rule, power_w = _power_rule(table, rows)
    plan = Plan(
        slot=slot[row],
        length_slots=np.ones_like(row),
        satellite=satellite,
        cell=cell,
        row=row,
        where=table.where,
        n_slots=int(slot.max()) + 1,
        names_satellites="satellite" in table.columns,
        power_rule=power_rule,
        power_w=power_w,
        chooses_sinks=_only_value(table, "chooses") == "sinks",
    )
    table.columns.clear()  # the result is cached, and needs the table only to name a row
    return plan


def _warn_of_likely_misreading(table: Table, slot: np.ndarray, lit_rows: np.ndarray) -> None:
    """Warn of missing slots and of ignored columns, such as dwell times. The author may have meant another plan."""
    if not lit_rows.size:
        warn(f"{table.path} names no cell, so all beams stay dark.")
    listed = np.unique(slot)
    if len(listed) <= listed[-1]:
        hint = " Slots and cells are counted from 0, so if you have counted from 1, subtract 1." * bool(listed[0])
        warn(
            f"{table.path} has no row for slot {(listed != np.arange(len(listed))).argmax()}, and in a slot without a "
            f"row all beams are dark.{hint} If you mean that, give each such slot a row with an empty cell."
        )
    ignored = [
        title
        for title, values in table.first_values()
        if title.strip() not in table.titles.values() and not _RESULTS.fullmatch(plain(title))
        if any(re.fullmatch(r"(?i)[-+\d.,]+|true|false|on|off|yes|no", value.strip()) for value in values)
    ]
    if ignored:
        warn(
            f"{table.path}: the column {ignored[0]!r} is ignored. Each row lights its one cell for its one slot, so "
            "a longer visit or a further beam needs further rows."
        )


def _unpowered_visits(table: Table) -> list[tuple[int, ...]]:
    """The row, satellite, beam and cell of each entry in the column that `bh-gym plan` writes for them."""
    visits = []
    for row, text in enumerate(table.columns.get("unpowered_beams", ())):
        for entry in text.split():
            if not (match := _UNPOWERED.fullmatch(entry)):
                table.fail(row, f"unpowered_beams holds {entry[:40]!r}. Write each as beam=cell, such as 2=17")
            visits.append((row, *map(int, match.groups("0"))))
    return visits


def _power_rule(table: Table, rows: np.ndarray) -> tuple[str, tuple[float, ...]]:
    """The rule that the table names or that its equal powers suggest, and `Plan.power_w`."""
    stated = _only_value(table, "power_rule")
    if stated not in ("", "agent"):
        return stated, ()
    powers_w = table.floats("power_w")[rows] if "power_w" in table.columns else np.empty(0)
    if np.isnan(powers_w).all():
        return "", ()
    lowest_w, highest_w = float(np.nanmin(powers_w)), float(np.nanmax(powers_w))
    return "equal" if not stated and lowest_w == highest_w else "", (lowest_w, highest_w)


def _only_value(table: Table, name: str) -> str:
    """The value of a column that holds for the whole plan. Rows may leave it blank."""
    first = ""
    for row, text in enumerate(table.columns.get(name, ())):
        first = first or text.strip().casefold()
        if text.strip().casefold() not in ("", first):
            table.fail(row, f"{name} is {text.strip()[:40]!r}, but {first!r} above. Give the whole plan one {name}")
    return first


def _content_lines(text: str) -> list[tuple[int, str]]:
    lines = enumerate((_COMMENT.sub("", line).strip() for line in text.split("\n")), start=1)
    return [(number, line) for number, line in lines if line.strip(',;\t "')]


def _from_sns3(path: Path, text: str) -> Plan:
    """Each line holds the number of slots for which it is valid, and then its beams, which are our cells from 1."""
    if max(text.count("\n"), len(re.findall(r"[,;\t]\W*\d", text[: 20 * MAX_ROWS]))) > MAX_ROWS:
        raise _too_long(path)
    visits, validities, n_slots = [], [], 0
    for number, line in _content_lines(text):
        words = [word.strip(' "') for word in re.split(r"[,;\t]", line.rstrip(',;\t "'))]
        wrong = next((word for word in words if not re.fullmatch(r"0*[1-9][0-9]{0,8}(\.0*)?", word)), None)
        if wrong is not None or len(words) < 2:
            found = "it has no beam" if wrong is None else f"{wrong[:40]!r} is not a whole number from 1"
            raise InputError(
                f"{path}, line {number}: {found}. A line of sns3 holds a number of slots and then beams from 1, as in "
                "3,1,4,12. If this is a table of slots and cells, add the header slot,cell."
            )
        validity, *beams = (int(float(word)) for word in words)
        visits += [(n_slots, validity, beam - 1, number) for beam in beams]
        validities.append(validity)
        n_slots += validity
    # Slots that are counted from 1, each with its cells, look like the lines of sns3.
    if validities[0] == 1 and validities[-1] > 2 and set(np.diff(validities)) <= {0, 1}:
        warn(
            f"{path} has no header, so it is read as a plan of sns3, whose first column says for how many slots a line "
            "holds. If that column counts the slots, write a table with the header slot,cell."
        )
    slot, length_slots, cell, line_number = np.array(visits, np.int64).T.copy()
    return Plan(
        slot=slot,
        length_slots=length_slots,
        satellite=np.zeros_like(slot),
        cell=cell,
        row=line_number,
        where=lambda line: f"{path}, line {line}",
        n_slots=n_slots,
        is_sns3=True,
    )
