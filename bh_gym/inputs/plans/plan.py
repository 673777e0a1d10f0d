"""What every format of a plan is read into."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bh_gym.errors import InputError

MAX_VISITS, MAX_NUMBER = 1_000_000, 10**9
BAND_COLUMNS = "band", "band_from_mhz", "band_to_mhz"


class Plan(NamedTuple):
    """A list of visits, in order of their slot, satellite and beam."""

    slot: np.ndarray  # (V,) the first slot of each
    length_slots: np.ndarray  # (V,) the same for all visits that begin together, which end before the next begin
    satellite: np.ndarray  # (V,)
    cell: np.ndarray  # (V,)
    power_w: np.ndarray  # (V,) NaN where the file gives none
    band: np.ndarray  # (V,) a row of the env's `bands`; NaN where the file gives none, and −1 for anything but a number
    row: np.ndarray  # (V,) for `where`
    where: Callable[[int], str]  # a row's file and line, for messages
    n_slots: int
    is_sns3: bool = False
    names_satellites: bool = False
    stated_rule: str = ""  # the power rule under which it was made, if the file names that
    chooses_sinks: bool = False
    scenario: dict[str, Any] | None = None  # the fields of the scenario that it was exported from
    band_columns: tuple[np.ndarray, ...] = ()  # the file's `BAND_COLUMNS`, or nothing if it has no column of MHz


def too_long(path: Path) -> InputError:
    """The error for a plan past the limit."""
    return InputError(f"{path} lists more visits than the limit of {MAX_VISITS:,}. Use a shorter plan, which repeats.")
