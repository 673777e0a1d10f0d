"""A time plan in the static format of the ns-3 satellite module, sns3, with a forward configuration that allows it.

In sns3 a *beam* is what we call a cell. A *gateway* is a ground station that feeds the satellite, and it sends each
beam's signal on one of its *feeder frequencies*. Two beams that are lit together cannot share both.
"""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bh_gym.errors import InputError
from bh_gym.files import atomic
from bh_gym.scenario import Scenario

FEEDER_FREQUENCIES = 4  # of each gateway, as sns3 sets them up for beam hopping
MOST_BEAMS = 999
_USER_FREQUENCY = 1  # the only one that it allows for beam hopping


class Written(NamedTuple):
    """What the two files hold."""

    n_lines: int
    n_gateways: int


def configuration_path(plan_path: Path) -> Path:
    """Where the forward configuration goes."""
    return plan_path.with_name(f"{plan_path.stem}-fwdConf.txt")


def write_sns3(path: Path, slots: Iterable[np.ndarray], n_cells: int) -> Written:
    """Write each slot's lit cells as lines of `validity,beamId,...`, and the forward configuration beside them.

    A slot is a superframe, and cell n is beam n + 1. Slots in a row with the same cells share a line.
    """
    lit_together, n_lines, n_slots = np.zeros((n_cells, n_cells), bool), 0, 0
    with atomic(path) as partial, atomic(configuration_path(path)) as configuration:
        with partial.open("w", encoding="ascii", newline="\n") as file:
            for cells, run in itertools.groupby(slots, lambda cells: sorted(cells.tolist())):
                if not cells:
                    raise InputError(
                        f"No cell is lit in slot {n_slots}, and sns3 has no line without a beam. "
                        "Choose an episode in which the cells see the satellite, or --format table."
                    )
                validity = sum(1 for _ in run)
                print(validity, *(cell + 1 for cell in cells), sep=",", file=file)
                lit_together[np.ix_(cells, cells)], n_lines, n_slots = True, n_lines + 1, n_slots + validity
        if not (lit_ever := lit_together.diagonal()).all():
            raise InputError(
                f"Cell {lit_ever.argmin()} is never lit, and sns3 needs every cell in the plan. The plan lights "
                f"{np.count_nonzero(lit_ever)} of the {n_cells} cells. Raise episode_slots, or set revisit_ms and use "
                "jbspo-aware or window-planner. Those agents still leave a cell without sinks dark, so remove such "
                "cells or use round-robin."
            )
        gateway, frequency = np.divmod(_feeds(lit_together), FEEDER_FREQUENCIES)
        # sns3 ignores a last row that has no line break.
        rows = (f"{cell + 1} {_USER_FREQUENCY} {gateway[cell] + 1} {frequency[cell] + 1}\n" for cell in range(n_cells))
        configuration.write_text("".join(rows), encoding="ascii", newline="\n")
    return Written(n_lines, int(gateway.max()) + 1)


def _feeds(lit_together: np.ndarray) -> np.ndarray:
    """A number for each cell, which differs between cells that are lit together. It tries to use few numbers.

    This is Brélaz's colouring of a graph: the cell with the fewest numbers left goes next, and takes the lowest.
    """
    n_cells, n_partners = len(lit_together), lit_together.sum(axis=1)
    feed, is_taken, n_taken = np.full(n_cells, -1), np.zeros((n_cells, n_cells), bool), np.zeros(n_cells, int)
    for _ in range(n_cells):
        cell = np.where(feed < 0, n_taken * (n_cells + 1) + n_partners, -1).argmax()
        feed[cell] = number = is_taken[cell].argmin()
        n_taken += lit_together[cell] & ~is_taken[:, number]
        is_taken[:, number] |= lit_together[cell]
    return feed


def instructions(path: Path, scenario: Scenario, n_gateways: int) -> str:
    """What the user must set in sns3."""
    configuration = configuration_path(path)
    return f"""\
To run it in sns3:
1. Use {configuration} as the forward configuration, beams/fwdConf.txt in the folder of your sns3 scenario.
   Older versions of sns3 take that file from ns3::SatHelper::SatFwdConfFileName.
2. Give each beam the same gateway in the return configuration, beams/rtnConf.txt. A copy of the same file will do.
3. List at least {n_gateways} gateway{"s" * (n_gateways > 1)} in positions/gw_positions.txt.
4. Enable beams 1 to {scenario.n_cells}. Each needs an antenna pattern in your sns3 scenario.
   sns3 takes fewer than {MOST_BEAMS + 1:,} beams.
5. Copy {path} into sns3's data folder, contrib/satellite/data, because sns3 looks for the plan there.
6. Call ConfigureFwdLinkBeamHopping(), and after it set these two attributes:
   ns3::SatBstpController::StaticBeamHoppingConfigFileName = {path.name}
   ns3::SatBstpController::SuperframeDuration = {scenario.slot_ms:g}ms
   If your version of sns3 does not find the plan, give the copy's whole path."""
