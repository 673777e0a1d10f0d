"""Time plans: a table as CSV or JSON, or the static format of sns3.

It may import `inputs` and `errors`.
"""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.errors import InputError, check_format_version, warn
from bh_gym.inputs.json_table import JsonTable, is_json, parse_json_or_lines
from bh_gym.inputs.plans.plan import MAX_VISITS, Plan, too_long
from bh_gym.inputs.plans.sns3 import is_sns3, sns3_plan
from bh_gym.inputs.plans.tables import table_plan
from bh_gym.inputs.table import NoHeader, Table
from bh_gym.inputs.text import cached_by_file, read_text

FORMAT_VERSION = 1
MAX_BYTES = 400_000_000
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".json", ".jsonl", ".xlsx")  # .xlsx gets advice to save as CSV
_SHAPES = (
    "A table needs a row for each lit cell, and their column must be named cell, even if you call them beams. "
    "The headers start_ms,duration_ms,cell and slot,beam1,beam2 and cell,0,1,2 work too. The last is a matrix, "
    "whose first title must say what its rows are."
)


@cached_by_file
def read_plan(path: Path, slot_ms: float) -> Plan:
    """Read a plan in any of its formats, with its times in slots. Whether it fits a scenario is not checked here."""
    text = read_text(path, MAX_BYTES)
    return _without_repeats(_from_json(path, text, slot_ms) if is_json(text) else _from_lines(path, text, slot_ms))


def _from_json(path: Path, text: str, slot_ms: float) -> Plan:
    if text.count('"slot"') > MAX_VISITS:  # before the slow part
        raise too_long(path)
    content = parse_json_or_lines(path, text)
    about = content if isinstance(content, dict) else {}
    check_format_version(path, about.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    try:
        plan = table_plan(functools.partial(JsonTable, path, text, content), slot_ms)
    except NoHeader:
        raise InputError(f"{path} needs objects with the keys slot and cell. {_SHAPES}") from None
    scenario = about.get("scenario")
    return plan._replace(scenario=scenario if isinstance(scenario, dict) else None)


def _from_lines(path: Path, text: str, slot_ms: float) -> Plan:
    try:
        return table_plan(functools.partial(Table, path, text), slot_ms)
    except NoHeader:
        if is_sns3(text):
            return sns3_plan(path, text)
        first_line = text[:10_000].strip().partition("\n")[0][:80]
        raise InputError(
            f"{path} has no header line that names these columns: slot; cell. Its first line is {first_line!r}. "
            f"{_SHAPES} A plan without a header must have the lines of sns3, such as 3,1,4,12."
        ) from None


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
