"""A time plan in the static format of the ns-3 satellite module, sns3."""

import itertools
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bh_gym.errors import InputError
from bh_gym.files import atomic


def write_sns3(path: Path, slots: Iterable[np.ndarray], n_cells: int) -> int:
    """Write each slot's lit cells as lines of `validity,beamId,...`, and return their number.

    A slot is a superframe, and cell n is beam n + 1. Slots in a row with the same cells share a line.
    """
    lit_ever, n_lines, n_slots = np.zeros(n_cells, bool), 0, 0
    with atomic(path) as partial, partial.open("w", encoding="ascii", newline="\n") as file:
        for cells, run in itertools.groupby(slots, lambda cells: sorted(cells.tolist())):
            if not cells:
                raise InputError(
                    f"No cell is lit in slot {n_slots}, and sns3 has no line without a beam. "
                    "Choose an episode in which the cells see the satellite, or --format table."
                )
            validity = sum(1 for _ in run)
            print(validity, *(cell + 1 for cell in cells), sep=",", file=file)
            lit_ever[cells], n_lines, n_slots = True, n_lines + 1, n_slots + validity
        if not lit_ever.all():
            raise InputError(
                f"{np.count_nonzero(~lit_ever)} cells are never lit, such as cell {lit_ever.argmin()}, and sns3 needs "
                "every beam in the plan. Raise episode_slots, or use jbspo-aware with revisit_ms."
            )
    return n_lines
