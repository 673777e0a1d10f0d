"""The strongest hand-made rule for the time that packets take. It has no name of its own, but `reference` is it."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.searches.kinds import Annealing
from bh_gym.agents.tuned.base import TINY_MBIT, TunedGame
from bh_gym.agents.worth import Outlook, Worth, unfinished_packets
from bh_gym.envs.observation import Observation


class Tuning(NamedTuple):
    """Set on seeds 0 to 19, which no result uses."""

    packets: float = 0.5  # a bit's worth grows with this power of the cell's unfinished packets
    nearness: float = 0.5  # and falls with this power of what is left of each, so that a packet is seen through
    weak_cell: float = 0.0  # and falls with this power of the served sink's rate
    caution: float = 0.0  # as for the SOD
    offset: float = 0.0


class PacketGame(TunedGame):
    """A game on the worth of finishing packets soon. It plays on the neighbours' gains if the env shows only those."""

    power = "equal"
    needs_all_gains = False

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._set_up(Annealing(sweeps=0, among_waiting=not self.scenario.is_fleet), Tuning(), None)

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """Both classes are worth the same."""
        tuning, demand_mbit, packet_mbit = self.tuning, outlook.past.demand_mbit, self.scenario.packet_bits * 1e-6
        packets = unfinished_packets(demand_mbit, batch["sink_demand"], self.scenario)
        share_left = (demand_mbit + TINY_MBIT) / (packets * packet_mbit + TINY_MBIT) + tuning.offset
        claim = packets**tuning.packets * share_left**-tuning.nearness
        claim *= (outlook.lone_mbit + TINY_MBIT) ** -tuning.weak_cell
        return self._worth_of(outlook, claim, claim)
