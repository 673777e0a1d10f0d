"""The powers in a plan's table, in the unit that their title names."""

import re

import numpy as np

from bh_gym.inputs.table import Table, plain

_WATTS = {"w": 1.0, "watt": 1.0, "watts": 1.0, "mw": 1e-3, "uw": 1e-6, "μw": 1e-6, "kw": 1e3}
_WATTS_AT_0_DB = {"dbw": 1.0, "dbm": 1e-3}
# In "power_w (mW)", the unit in brackets counts.
_TITLE = re.compile(f"(?:tx|beam)?power(?:in|w)??(?P<unit>{'|'.join(_WATTS | _WATTS_AT_0_DB)})")


def power_unit(title: str) -> str:
    """The unit in a column's title, such as "dbm" for "Power (dBm)". It is empty if the column holds no power."""
    match = _TITLE.fullmatch(plain(title[:100]))
    return match["unit"] if match else ""


def with_power_title(header: list[str]) -> list[str]:
    """Rename the column of powers to power_w. If there are several, the one whose unit is listed first above counts."""
    units = {place: unit for place, title in enumerate(header) if (unit := power_unit(title))}
    chosen = min(units.values(), key=[*_WATTS, *_WATTS_AT_0_DB].index, default="")
    titles = list(header)
    for place, unit in units.items():
        titles[place] = "power_w" if unit == chosen else ""
    return titles


def powers_w(table: Table) -> np.ndarray:
    """The power of each beam that a row lights, or NaN if the row gives none."""
    if "power_w" not in table.columns:
        return np.full(len(table.lines), np.nan)
    unit = power_unit(table.titles["power_w"]) or "w"  # "power_w (measured)" has a remark, and no other unit
    # An entry may repeat the unit, as "5 W" does.
    table.columns["power_w"] = [text.strip().casefold().removesuffix(unit) for text in table.columns["power_w"]]
    values = table.floats("power_w")
    return _WATTS[unit] * values if unit in _WATTS else _WATTS_AT_0_DB[unit] * 10 ** (values.clip(max=999) / 10)
