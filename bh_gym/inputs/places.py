"""Files of places: sinks or cell centres."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.table import Table
from bh_gym.inputs.text import cached_by_file, read_text

MAX_BYTES, MAX_ROWS = 100_000_000, 1_000_000
_COLUMNS = {
    "lat": ("latitude", "lat_deg", "latitude_deg"),
    "lon": ("longitude", "lng", "long", "lon_deg", "longitude_deg"),
    "weight": ("weights",),
}
_UNITS = dict.fromkeys(("lat", "lon"), "(decimal|dec|deg|degrees?|grad|dd|wgs84|north|east|n|e)*")


class Places(NamedTuple):
    """The rows of a file, in its order."""

    lat_deg: np.ndarray  # (P,)
    lon_deg: np.ndarray  # (P,)
    weight: np.ndarray  # (P,)


@cached_by_file
def read_places(path: Path) -> Places:
    """Read the columns lat, lon and, if it is there, weight."""
    table = Table(path, read_text(path, MAX_BYTES), _COLUMNS, [["lat"], ["lon"]], MAX_ROWS, _UNITS.keys(), _UNITS)
    lat_deg, lon_deg = table.numbers("lat", -90, 90, compass="NS"), table.numbers("lon", -180, 360, compass="EW")
    weight = table.numbers("weight", 0, 1e15) if "weight" in table.columns else np.ones(len(lat_deg))
    if not weight.any():
        raise InputError(f"{path}: every weight is 0. Give at least one place a positive weight.")
    return Places(lat_deg, lon_deg, weight)
