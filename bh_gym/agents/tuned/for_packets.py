"""The strongest hand-made rule for the time that packets take. It has no name of its own, but `reference` is it."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.searches.agent import WorthAgent
from bh_gym.agents.searches.kinds import AmongWaiting, Annealing
from bh_gym.agents.tuned.base import TunedGame
from bh_gym.agents.worth import Outlook, Worth, waiting_packets
from bh_gym.envs.observation import Observation
from bh_gym.errors import warn


class Tuning(NamedTuple):
    """How a bit's worth follows from the cell's unfinished packets. Set on seeds 0 to 7, which no result uses."""

    packets: float = 0.25  # the worth grows with this power of their number
    nearness: float = 0.45  # it falls with this power of the mean that is left of them, so a packet is seen through
    caution: float = 0.0  # as for the SOD


class PacketGame(TunedGame):
    """A game on the worth of finishing packets soon. It plays on the neighbours' gains if the env shows only those."""

    power = "equal"
    needs_all_gains = False

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._set_up(Annealing(sweeps=0) if self.scenario.is_fleet else AmongWaiting(), Tuning(), None)
        if self._env_power not in (None, self.power):
            warn(
                f'The power rule "{self._env_power}" lowers the SOD, and so takes power from packets that are nearly '
                'finished. For short packet times, run reference with power="equal".'
            )

    def look(self, batch: Observation) -> Outlook:
        """It needs a memory only to bring an old report up to date."""
        return super().look(batch) if self.scenario.state_delay_slots else WorthAgent.look(self, batch)

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """Both classes are worth the same."""
        packet_mbit, tuning = self.scenario.packet_bits * 1e-6, self.tuning
        count, left = waiting_packets(batch["demand"], batch["sink_demand"], packet_mbit)
        # A cell that an old report shows as idle may have one whole packet by now, whose claim is 1.
        is_waiting, claim = count > 0, np.ones(count.shape)
        claim[is_waiting] = count[is_waiting] ** tuning.packets * left[is_waiting] ** -tuning.nearness
        return self._worth_of(outlook, claim, claim)
