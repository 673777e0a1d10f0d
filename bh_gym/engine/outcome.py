"""The arrays that a slot works in, and those that it leaves."""

from typing import NamedTuple

import numpy as np

from bh_gym.engine.queues import NO_SINK

DELIVERED_BITS, POWER_W, SINR = 0, 1, 2
SOD, STATUS, UNMET = range(3)
# Totals since the reset. CAPACITY is the Mbit that the beams' SINRs could carry in whole slots, and UNUSED
# the Mbit that they could have delivered, had their sinks had more queued.
SOD_TOTAL, SLOTS, SWITCHES, CAPACITY, SWITCHED_AWAY, RELOCKS, LONGEST_GAP, HANDOVERS, UNUSED, WATTS = range(3, 13)
DARK_FROM, VISITS = range(2)


class Outcome(NamedTuple):
    """What the last slot did. Few arrays, as each one adds to the cost of a kernel call."""

    per_cell: np.ndarray  # (3, B, N) indexed by DELIVERED_BITS, POWER_W and SINR
    per_env: np.ndarray  # (B, 13) indexed by SOD, STATUS, UNMET (the Mbit of demand left) and the totals
    per_beam: np.ndarray  # (2, B, K) each beam's cell, then its sink; -1 for none
    beam_mbit: np.ndarray  # (B, K) what each beam delivered
    history: np.ndarray  # (B, N, 2) the slot that each cell has been dark from, and how often it was lit

    @property
    def beam_cell(self) -> np.ndarray:
        """(B, K)"""
        return self.per_beam[0]

    @property
    def beam_sink(self) -> np.ndarray:
        """(B, K)"""
        return self.per_beam[1]


def empty_outcome(n_envs: int, n_cells: int, n_beams: int) -> Outcome:
    """The outcome before any slot."""
    per_beam = np.full((2, n_envs, n_beams), NO_SINK)
    history = np.zeros((n_envs, n_cells, 2))
    history[..., DARK_FROM] = -1
    return Outcome(
        np.zeros((3, n_envs, n_cells)), np.zeros((n_envs, 13)), per_beam, np.zeros((n_envs, n_beams)), history
    )


class Beams(NamedTuple):
    """Working space for one env's lit beams."""

    cell: np.ndarray
    sink: np.ndarray
    demand: np.ndarray
    cap: np.ndarray
    share: np.ndarray  # of the slot, in which it carries data
    switched: np.ndarray  # the share that it lost to a switch
    power: np.ndarray  # in units of P_max / K
    gain: np.ndarray
