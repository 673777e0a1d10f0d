"""Warnings for a pattern that can be read, but is probably not what its author meant."""

import math
from pathlib import Path

import numpy as np

from bh_gym.errors import warn
from bh_gym.inputs.patterns.cuts import LOWEST_DB, Samples

OFF_PEAK_DB = 1.0  # a pattern gets a warning if it is this much weaker on its axis than at its peak
_HALF_POWER_DB, _COARSE_STEP_DB = 3.0, 15.0
_HIGHEST_REAL_DBI = 80.0  # a dish of 50 m at 20 GHz


def warn_of_odd_shape(path: Path, samples: Samples, angle_deg: np.ndarray, gain_db: np.ndarray) -> None:
    """`angle_deg` and `gain_db` are the pattern that the `samples` have been combined into."""
    axis_db, last_deg = gain_db[0], angle_deg[-1]
    if axis_db < -OFF_PEAK_DB and axis_db < gain_db.min() + OFF_PEAK_DB and _rises_from_zero(samples):
        warn(
            f"{path}: the values are lowest on the beam's axis, so they look like an attenuation. They are read as "
            "gains all the same. If they are losses in dB, name the column attenuation_db."
        )
    elif axis_db < -OFF_PEAK_DB:
        warn(
            f"{path}: the peak is at {angle_deg[gain_db.argmax()]:g}°, and the gain at 0° is {-axis_db:.1f} dB lower. "
            "The angle 0° points at the cell's centre, so the peak misses the cell. Unless you mean that, measure the "
            "angles from the peak. If the values are losses in dB, name the column attenuation_db."
        )
    elif not samples.states_its_scale and _looks_linear(samples.gain_db):
        warn(
            f"{path}: all gains lie from {samples.gain_db.min():.3g} to {samples.gain_db.max():.3g}, so they look "
            "linear. They are read as dB all the same. If they are ratios or percentages of power, name the column "
            "gain_linear."
        )
    elif gain_db.min() > -_HALF_POWER_DB:
        warn(f"{path}: the gain never falls to half of its peak, so there is no beam. Check which column is the gain.")
    elif angle_deg[1] < 90 and LOWEST_DB < gain_db[1] < -_COARSE_STEP_DB:
        warn(
            f"{path}: the gain falls by {-gain_db[1]:.0f} dB in the first step, to {angle_deg[1]:g}°, so the shape of "
            "the beam is only guessed. Export the pattern in finer steps."
        )
    if last_deg < 90:
        is_radians = any(math.isclose(last_deg, turns * math.pi, rel_tol=0.01) for turns in (0.5, 1, 2))
        end = "a null" if gain_db[-1] < LOWEST_DB else f"{gain_db[-1]:.1f} dB"
        hint = " If the angles are in radians, convert them to degrees." if is_radians else ""
        warn(f"{path}: it ends at {last_deg:g}°, and its last gain, {end}, is used for all wider angles.{hint}")


def _rises_from_zero(samples: Samples) -> bool:
    return not samples.states_its_scale and abs(samples.gain_db.min()) < OFF_PEAK_DB


def _looks_linear(values: np.ndarray) -> bool:
    """Linear gains are never negative, and those of the side lobes crowd just above 0."""
    distinct = np.unique(values)
    lowest, highest = distinct[0], distinct[-1]
    is_crowded = np.mean((distinct > 0) & (distinct < highest / 10)) > 1 / 3
    return bool(lowest >= 0 and (highest <= 1 or highest > _HIGHEST_REAL_DBI or is_crowded))
