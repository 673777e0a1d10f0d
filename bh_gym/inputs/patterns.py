"""Antenna patterns as tables of gain against angle."""

from pathlib import Path

import numpy as np

from bh_gym.errors import InputError, warn
from bh_gym.inputs.table import Table
from bh_gym.inputs.text import cached_by_file, read_text

MAX_BYTES, MAX_ROWS = 10_000_000, 100_000
_COLUMNS = {"angle_deg": ("angle", "theta", "theta_deg", "off_axis_deg"), "gain_db": ("gain", "gain_dbi")}
_UNITS = {"angle_deg": "(deg|degrees?)?", "gain_db": "(dbi?c?)?"}
_LOPSIDED_DB, _MATTERS_DB = 1.0, -30.0  # sides that differ by the first, at a gain above the second, get a warning


@cached_by_file
def read_pattern(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Rising angles from boresight in degrees, and the gain at each in dB below the peak."""
    text = read_text(path, MAX_BYTES)
    table = Table(path, text, _COLUMNS, [["angle_deg"], ["gain_db"]], MAX_ROWS, _COLUMNS.keys(), _UNITS)
    angle_deg, gain_db = table.numbers("angle_deg", -180, 360), table.numbers("gain_db", -400, 150)
    angle_deg = np.where(angle_deg > 180, angle_deg - 360, angle_deg)
    order = np.argsort(angle_deg, kind="stable")
    clashes = (np.diff(angle_deg[order]) == 0) & (np.diff(gain_db[order]) != 0)
    if clashes.any():
        row = order[clashes.argmax() + 1]
        table.fail(row, f"the angle {angle_deg[row]:g}° comes again with another gain. Keep one cut of the pattern")
    off_axis_deg = np.unique(np.abs(angle_deg))
    if len(off_axis_deg) < 2:
        raise InputError(f"{path} has only one angle. A pattern needs at least two.")
    if off_axis_deg[0] > off_axis_deg[1] - off_axis_deg[0]:
        table.fail(int(np.abs(angle_deg).argmin()), "this is the angle nearest to boresight. Add the gain at 0°")
    if gain_db.min() >= 0 and gain_db.max() <= 1:
        warn(f"{path}: all gains lie from 0 to 1. They are read as dB; convert them if they are linear.")

    angle_deg, gain_db = angle_deg[order], gain_db[order] - gain_db.max()
    sides_db = np.array([np.interp(sign * off_axis_deg, angle_deg, gain_db, np.nan, np.nan) for sign in (1, -1)])
    if ((np.abs(sides_db[0] - sides_db[1]) > _LOPSIDED_DB) & (sides_db > _MATTERS_DB).any(axis=0)).any():
        warn(f"{path}: its two sides differ, and the higher gain at each angle is used.")
    folded_db = np.fmax(*sides_db)
    if off_axis_deg[-1] < 90:
        end = f"{off_axis_deg[-1]:g}°, and its last gain, {folded_db[-1]:.1f} dB"
        warn(f"{path}: it ends at {end}, is used for all wider angles.")
    return off_axis_deg, folded_db
