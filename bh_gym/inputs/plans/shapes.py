"""The three shapes of a plan's table: a row for each visit, a column for each beam, and a matrix of cells and slots."""

import re
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.plans.plan import MAX_NUMBER, MAX_VISITS, too_long
from bh_gym.inputs.plans.powers import powers_w
from bh_gym.inputs.plans.times import spans_of
from bh_gym.inputs.table import BLANKS, Table

# The title of one of many like columns, such as "Beam 1", "slot_0" or "12".
_NUMBERED = re.compile(
    r"(?i)\s*(?:(?P<beam>beam|b)|(?P<cell>cell|c)|(?P<slot>(?:time[ _]?)?slot|ts|s|t))?[ _#.-]{0,2}"
    r"(?P<number>\d{1,9})(?:[.,]0+)?(?(beam)(?:[ _]?cell)?)\s*"
)
_UNPOWERED = re.compile(r"(?:(\d{1,9})/)?(\d{1,9})=(\d{1,9})(?::(\d{1,9}))?")  # satellite/beam=cell:band
_LIT, _DARK = re.compile(r"'?1([.,]0+)?|x|true|yes|on"), re.compile(r"'?0([.,]0+)?|false|no|off")


class Visits(NamedTuple):
    """The visits of a table, in any order. They may overlap. One whose cell is NaN lights nothing in its slots."""

    row: np.ndarray
    start: np.ndarray  # the first slot
    stop: np.ndarray  # the slot after the last
    satellite: np.ndarray
    beam: np.ndarray  # the beam's number, which orders a slot's visits; NaN where the file has none
    cell: np.ndarray
    power_w: np.ndarray  # NaN where there is none
    band: np.ndarray  # as in `Plan`


def is_numbered(title: str) -> bool:
    """Whether a column is one of those of the beams, the cells or the slots."""
    return bool(_NUMBERED.fullmatch(title))


def visits_of(table: Table, slot_ms: float) -> Visits:
    """Read the table in whichever shape it has."""
    if not table.series:
        return _from_rows(table, slot_ms)
    titles = [match for name in table.series if (match := _NUMBERED.fullmatch(table.titles[name]))]
    kinds = {next((kind for kind in ("beam", "cell", "slot") if title[kind]), "") for title in titles}
    numbers = np.array([int(title["number"]) for title in titles])
    if (
        len(np.unique(numbers)) < len(numbers)
        or len(kinds) > 1
        or kinds == {"beam" if "cell" in table.columns else "slot"}
    ):
        raise _unclear(table)
    if kinds == {"beam"}:
        return _from_beam_columns(table, numbers, slot_ms)
    if kinds == {"cell"} and "cell" in table.columns:
        raise _unclear(table)
    return _from_matrix(table, numbers, slot_ms)


def _unclear(table: Table) -> InputError:
    return InputError(
        f"{table.path}: it is not clear what the numbered columns are. For a column for each beam, write the header "
        "slot,beam1,beam2. For a row for each cell and a column for each slot, write cell,0,1,2."
    )


def _satellites(table: Table, lit_rows: np.ndarray) -> np.ndarray:
    """Each row's satellite."""
    if "satellite" not in table.columns:
        return np.zeros(len(table.lines))
    satellite = table.numbers("satellite", 0, MAX_NUMBER, whole=True, blank=True)
    for row in lit_rows[np.isnan(satellite[lit_rows])].tolist():
        table.fail(row, "this cell has no satellite. Write the satellite's number, counted from 0")
    return satellite


def _bands(table: Table) -> np.ndarray:
    """Each row's band. A text such as "Ka" is no error here, since it matters only if the scenario has bands."""
    if "band" not in table.columns:
        return np.full(len(table.lines), np.nan)
    is_blank = [text.strip().casefold() in BLANKS for text in table.columns["band"]]
    return np.where(is_blank, np.nan, np.nan_to_num(table.floats("band"), nan=-1))


def _from_rows(table: Table, slot_ms: float) -> Visits:
    start, stop = spans_of(table, slot_ms)
    for row, text in enumerate(table.columns["cell"]):
        if re.fullmatch(r"\W*\d+([,;]? +\d+|[,;][1-9]\d*)+\W*", text):
            table.fail(row, f"cell is {text.strip()[:40]!r}. Write one row for each lit cell")
    cell, rows = table.numbers("cell", 0, MAX_NUMBER, whole=True, blank=True), np.arange(len(start))
    beam = table.floats("beam") if "beam" in table.columns else np.full(len(rows), np.nan)
    satellite = _satellites(table, rows[~np.isnan(cell)])
    listed = np.column_stack([rows, satellite, beam, cell, _bands(table), powers_w(table)])
    row_numbers, satellite, beam, cell, band, power_w = np.vstack([listed, *_unpowered_visits(table)]).T
    rows = row_numbers.astype(np.int64)
    return Visits(rows, start[rows], stop[rows], satellite, beam, cell, power_w, band)


def _unpowered_visits(table: Table) -> list[tuple[int, ...]]:
    """The row, satellite, beam, cell, band and power of each entry in the column that `bh-gym plan` writes for them."""
    visits = []
    for row, text in enumerate(table.columns.get("unpowered_beams", ())):
        for entry in text.split():
            if not (match := _UNPOWERED.fullmatch(entry)):
                table.fail(row, f"unpowered_beams holds {entry[:40]!r}. Write each as beam=cell, such as 2=17")
            visits.append((row, *map(int, match.groups("0")), 0))
    return visits


def _from_beam_columns(table: Table, beams: np.ndarray, slot_ms: float) -> Visits:
    """Each entry is a cell. A dark beam is blank or −1."""
    if len(beams) * len(table.lines) > MAX_VISITS:
        raise too_long(table.path)
    start, stop = spans_of(table, slot_ms)
    cell = np.column_stack([table.numbers(name, -1, MAX_NUMBER, whole=True, blank=True) for name in table.series])
    cell[cell < 0] = np.nan
    satellite = _satellites(table, np.flatnonzero(~np.isnan(cell).all(axis=1)))
    rows, column = np.indices(cell.shape).reshape(2, -1)
    power_w, band = powers_w(table)[rows], _bands(table)[rows]
    return Visits(rows, start[rows], stop[rows], satellite[rows], beams[column], cell.ravel(), power_w, band)


def _from_matrix(table: Table, numbers: np.ndarray, slot_ms: float) -> Visits:
    """Each entry says whether a cell is lit in a slot. The rows are the cells, or else the slots."""
    rows, column = np.nonzero(np.column_stack([_is_lit(table, name) for name in table.series]))
    if "cell" in table.columns:
        cell, start, stop = table.numbers("cell", 0, MAX_NUMBER, whole=True)[rows], numbers, numbers + 1
        when = column
    else:
        cell, (start, stop), when = numbers[column], spans_of(table, slot_ms), rows
    power_w, band = powers_w(table)[rows], _bands(table)[rows]
    lit = Visits(rows, start[when], stop[when], _satellites(table, rows)[rows], cell, cell, power_w, band)
    no_row, blank = np.zeros_like(start), np.full(len(start), np.nan)
    every_slot = Visits(no_row, start, stop, blank, blank, blank, blank, blank)
    return Visits._make(map(np.concatenate, zip(lit, every_slot, strict=True)))


def _is_lit(table: Table, name: str) -> np.ndarray:
    texts, is_lit = table.columns[name], {}
    for text in dict.fromkeys(texts):
        word = text.strip().casefold()
        is_lit[text] = bool(_LIT.fullmatch(word))
        if not (is_lit[text] or word in BLANKS or _DARK.fullmatch(word)):
            table.fail(
                texts.index(text),
                f"the column {table.titles[name]!r} holds {text.strip()[:40]!r}, but a matrix holds 1 for a lit cell "
                "and 0 for a dark one. If each column is a beam, write the header slot,beam1,beam2",
            )
    return np.array([is_lit[text] for text in texts])
