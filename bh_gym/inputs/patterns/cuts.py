"""From the cuts of a pattern to one gain for each angle from the beam's axis.

A *cut* is the pattern in one plane through that axis. Its two sides have positive and negative angles.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError, warn

MAX_SAMPLES, MAX_CUTS = 100_000, 1000
NULL_DB = -600.0  # stands for no gain at all, and is lower than any other gain over the peak's
LOWEST_DB = -400.0  # a gain below this is a null, as tools write those as −999 or −inf
_LOPSIDED_DB = 1.0  # cuts or sides that differ by more than this get a warning
_MATTERS_DB = -30.0  # at angles where all gains are below this, they may differ without a warning


class Samples(NamedTuple):
    """All the gains in a file, whatever its format."""

    cut: np.ndarray  # (P,) a label that the samples of one cut share
    angle_deg: np.ndarray  # (P,) from −180 to 360
    gain_db: np.ndarray  # (P,)
    where: Callable[[int], str]  # a sample's file and line, for messages
    states_its_scale: bool  # whether the file says that it holds something else than gains in dB


def several_frequencies(where: str, evidence: str) -> InputError:
    """The error for a file with more than one pattern."""
    return InputError(
        f"{where}: the file holds patterns for several frequencies ({evidence}). Export only the one that is nearest "
        "to frequency_ghz."
    )


def too_many_samples(path: Path) -> InputError:
    """The error for a file past the limit."""
    return InputError(f"{path} has more gains than the limit of {MAX_SAMPLES:,}. Export fewer cuts or wider steps.")


def combined(path: Path, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The rising angles from the axis, and at each the highest gain of all cuts and sides, in dB over the peak's."""
    is_null = samples.gain_db < LOWEST_DB
    if is_null.all():
        raise InputError(f"{path} has no gain at any angle. Check which quantity you have exported.")
    gain_db = np.where(is_null, NULL_DB, samples.gain_db - samples.gain_db.max())
    angle_deg = np.where(samples.angle_deg > 180, samples.angle_deg - 360, samples.angle_deg)
    off_axis_deg = np.unique(np.abs(angle_deg))
    if len(off_axis_deg) < 2:
        raise InputError(f"{path} has only one angle from the beam's axis. Export the gain against theta.")
    if off_axis_deg[0] > off_axis_deg[1] - off_axis_deg[0]:
        nearest = samples.where(int(np.abs(angle_deg).argmin()))
        raise InputError(f"{nearest}: the angles start only at {off_axis_deg[0]:g}° from the axis. Add the gain at 0°.")

    highest_db, lowest_db = np.full((2, len(off_axis_deg)), np.nan)
    cuts = _cuts(samples, angle_deg, gain_db)
    for cut in cuts:
        for side in (1, -1):
            side_db = np.interp(side * off_axis_deg, angle_deg[cut], gain_db[cut], np.nan, np.nan)
            highest_db, lowest_db = np.fmax(highest_db, side_db), np.fmin(lowest_db, side_db)
    if ((highest_db - lowest_db > _LOPSIDED_DB) & (highest_db > _MATTERS_DB)).any():
        parts = "cuts, or the two sides of a cut," if len(cuts) > 1 else "two sides"
        warn(f"{path}: the pattern is not round, as its {parts} differ. The highest gain at each angle is used.")
    return off_axis_deg, highest_db


def _cuts(samples: Samples, angle_deg: np.ndarray, gain_db: np.ndarray) -> list[np.ndarray]:
    """The samples of each cut, in order of their angles.

    A file with more than `MAX_CUTS` labels may hold scattered points, so all its samples are taken as one cut.
    """
    labels, cut = np.unique(samples.cut, return_inverse=True)
    cut = cut if len(labels) <= MAX_CUTS else np.zeros_like(cut)
    order = np.lexsort((samples.angle_deg, cut))
    is_repeat = (np.diff(cut[order]) == 0) & (np.diff(samples.angle_deg[order]) == 0)
    if (clashes := is_repeat & (np.diff(gain_db[order]) != 0)).any():
        sample = order[clashes.argmax() + 1]
        fix = "Keep one pattern, and give each of its cuts its own value in a column named phi"
        fix = f"The limit is {MAX_CUTS:,} cuts, so export fewer" if len(labels) > MAX_CUTS else fix
        cause = f"the angle {samples.angle_deg[sample]:g}° comes again with another gain"
        raise InputError(f"{samples.where(sample)}: {cause}. {fix}.")
    # A measurement over a full turn may have drifted between 0° and 360°. The higher gain counts.
    order = np.lexsort((gain_db, angle_deg, cut))
    order = order[np.append((np.diff(cut[order]) != 0) | (np.diff(angle_deg[order]) != 0), True)]
    return np.split(order, np.flatnonzero(np.diff(cut[order])) + 1)
