"""Antenna patterns, from tables of gain against angle and from the exports of antenna tools.

It may import `inputs` and `errors`.
"""

import re
from pathlib import Path

import numpy as np

from bh_gym.errors import InputError
from bh_gym.inputs.patterns.cuts import Samples, combined
from bh_gym.inputs.patterns.grasp import grasp_samples, is_grasp
from bh_gym.inputs.patterns.shape import warn_of_odd_shape
from bh_gym.inputs.patterns.tables import table_samples
from bh_gym.inputs.table import NoHeader
from bh_gym.inputs.text import cached_by_file, read_text

MAX_BYTES = 10_000_000
# Formats that are not read, each with a pattern that marks it.
_OTHER_FORMATS = {
    "an MSI Planet file": r"(?im)^\s*(HORIZONTAL|VERTICAL)\s+\d+\s*$",
    "a far-field source of CST (.ffs)": r"(?i)CST Farfield Source",
    "a far field of HFSS (.ffd)": r"\A\s*([-\d.]+[ \t]+[-\d.]+[ \t]+\d+[ \t]*\n){2}(Frequenc|(\s*\S+){4}[ \t]*\n)",
    "a far field of Feko (.ffe)": r"(?i)##\s*File Type:\s*Far Field",
    "a grid of GRASP (.grd)": r"(?m)^\+\+\+\+",
    "an antenna file of STK": r"(?i)\A\s*stk\.v\.",
    "an NSMA file (.adf)": r"(?m)^REVNUM:",
}


@cached_by_file
def read_pattern(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Rising angles from the beam's axis in degrees, and the gain at each in dB over the peak's. See `NULL_DB`."""
    samples = _samples(path, read_text(path, MAX_BYTES))
    angle_deg, gain_db = combined(path, samples)
    warn_of_odd_shape(path, samples, angle_deg, gain_db)
    return angle_deg, gain_db


def _samples(path: Path, text: str) -> Samples:
    try:
        return table_samples(path, text)
    except InputError as error:
        if isinstance(error, NoHeader) and is_grasp(text):
            return grasp_samples(path, text)
        for name, mark in _OTHER_FORMATS.items():
            if re.search(mark, text[:20_000]):
                raise InputError(
                    f"{path} is {name}, and bh-gym does not read that format. Export the gain against the angle from "
                    "the beam's axis, as a table with the columns angle_deg and gain_db."
                ) from None
        raise
