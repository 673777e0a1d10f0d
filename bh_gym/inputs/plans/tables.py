"""A plan from a table, as CSV or JSON."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from bh_gym.errors import warn
from bh_gym.inputs.plans.plan import BAND_COLUMNS, MAX_VISITS, Plan, too_long
from bh_gym.inputs.plans.powers import power_unit, with_power_title
from bh_gym.inputs.plans.shapes import Visits, is_numbered, visits_of
from bh_gym.inputs.plans.times import TIME_COLUMNS, with_time_titles
from bh_gym.inputs.table import SERIES, NoHeader, Table, plain

_COLUMNS = TIME_COLUMNS | {
    "cell": ("cell_id", "cell_index", "cell_number", "cell_no"),
    "satellite": ("satellite_id", "satellite_index", "sat"),
    "power_w": ("power_watts", "tx_power_w", "beam_power_w"),
    **dict.fromkeys(("beam", *BAND_COLUMNS, "unpowered_beams", "power_rule", "chooses"), ()),
}
# The corner of a matrix may name its rows and then its columns, as in "cell/slot".
_MATRIX_COLUMNS = _COLUMNS | {"cell": (*_COLUMNS["cell"], "cell/slot"), "slot": (*_COLUMNS["slot"], "slot/cell")}
# Columns that are ignored without a warning: the results that `bh-gym plan` writes, and a spreadsheet's row numbers.
_RESULTS = re.compile(
    r"|time(ms|s)?|sink|modcod|sinrdb|(realtime)?deliveredbits|satellitename|cell(lat|lon)deg|index|unnamed\d*"
)


def table_plan(read: Callable[..., Table], slot_ms: float) -> Plan:
    """`read` makes a `Table` of the file from the rules for its columns."""
    rules: dict[str, Any] = {
        "max_rows": MAX_VISITS,
        "rename": lambda header: with_power_title(with_time_titles(header)),
    }
    try:
        table = read(columns=_COLUMNS, required=[["slot", "visit_start"], ["cell"]], **rules)
    except NoHeader:
        required = [["slot", "visit_start", "cell"], [SERIES]]
        table = read(columns=_MATRIX_COLUMNS, required=required, is_in_series=is_numbered, **rules)
    visits = visits_of(table, slot_ms)
    _warn_of_likely_misreading(table, visits)
    lit = Visits._make(values[~np.isnan(visits.cell)] for values in visits)
    visit, slot, length_slots = _pieces(table, lit)
    order = np.lexsort((np.nan_to_num(lit.beam[visit], posinf=0, neginf=0), lit.satellite[visit], slot))
    visit = visit[order]
    _warn_of_busy_beams(table, lit, visit, slot[order])
    plan = Plan(
        slot=slot[order],
        length_slots=length_slots[order],
        satellite=lit.satellite[visit].astype(np.int64),
        cell=lit.cell[visit].astype(np.int64),
        power_w=lit.power_w[visit],
        band=lit.band[visit],
        row=lit.row[visit],
        where=table.where,
        n_slots=int(visits.stop.max()),
        names_satellites="satellite" in table.columns,
        stated_rule=_only_value(table, "power_rule"),
        chooses_sinks=_only_value(table, "chooses") == "sinks",
        band_columns=_band_columns(table),
    )
    table.columns.clear()  # the result is cached, and needs the table only to name a row
    return plan


def _band_columns(table: Table) -> tuple[np.ndarray, ...]:
    """The value of `Plan.band_columns`, with one entry for each row. A missing entry is NaN."""
    _, *ends = BAND_COLUMNS
    if not table.columns.keys() & ends:
        return ()
    blank = np.full(len(table.lines), np.nan)
    return tuple(table.floats(name) if name in table.columns else blank for name in BAND_COLUMNS)


def _pieces(table: Table, visits: Visits) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut each visit wherever another begins or ends. It returns each piece's visit, first slot and length."""
    edges = np.unique(np.concatenate([visits.start, visits.stop]))
    first_edge = edges.searchsorted(visits.start)
    counts = edges.searchsorted(visits.stop) - first_edge
    if counts.sum() > MAX_VISITS:
        raise too_long(table.path)
    visit = np.arange(len(counts)).repeat(counts)
    edge = first_edge[visit] + np.arange(len(visit)) - (counts.cumsum() - counts)[visit]
    return visit, edges[edge], edges[edge + 1] - edges[edge]


def _warn_of_likely_misreading(table: Table, visits: Visits) -> None:
    """Warn of missing slots and of ignored columns, such as dwell times. The author may have meant another plan."""
    if np.isnan(visits.cell).all():
        warn(f"{table.path} names no cell, so all beams stay dark.")
    order = visits.start.argsort()
    reached = np.maximum.accumulate(np.r_[0, visits.stop[order][:-1]])
    if (missing := reached[reached < visits.start[order]]).size:
        hint = " Slots and cells are counted from 0, so if you have counted from 1, subtract 1." * (not missing[0])
        kind, blank = (
            ("column", "of zeros") if table.series and "cell" in table.columns else ("row", "with an empty cell")
        )
        warn(
            f"{table.path} has no {kind} for slot {missing[0]}, and in a slot without a {kind} all beams are "
            f"dark.{hint} If you mean that, give each such slot a {kind} {blank}."
        )
    used = {*table.titles.values()}
    ignored = [
        title
        for title, values in table.first_values()
        if title.strip() not in used and not power_unit(title) and not _RESULTS.fullmatch(plain(title))
        if any(re.fullmatch(r"(?i)[-+\d.,]+|true|false|on|off|yes|no", value.strip()) for value in values)
    ]
    if ignored:
        warn(
            f"{table.path}: the column {ignored[0]!r} is ignored. If it gives the length of a visit, name it "
            "duration_slots or duration_ms. If it gives a beam's power, name it power_w."
        )


def _warn_of_busy_beams(table: Table, visits: Visits, visit: np.ndarray, slot: np.ndarray) -> None:
    """Warn of a beam that is in two places at once. The pieces must be sorted by their slot, satellite and beam."""
    is_same_beam = (np.diff([slot, visits.satellite[visit], visits.beam[visit]]) == 0).all(axis=0)
    if (pieces := np.flatnonzero(is_same_beam & (np.diff(visits.cell[visit]) != 0)) + 1).size:
        twice = visit[pieces[0]]
        warn(
            f"{table.where(visits.row[twice])}: beam {visits.beam[twice]:g} has two cells in slot {slot[pieces[0]]}. "
            "Each of them gets a beam. If you did not mean that, mend the times or the beam's number."
        )


def _only_value(table: Table, name: str) -> str:
    """The value of a column that holds for the whole plan. Rows may leave it blank."""
    first = ""
    for row, text in enumerate(table.columns.get(name, ())):
        first = first or text.strip().casefold()
        if text.strip().casefold() not in ("", first):
            table.fail(row, f"{name} is {text.strip()[:40]!r}, but {first!r} above. Give the whole plan one {name}")
    return first
