"""An agent that only says what bits are worth, and leaves the beams to a search."""

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.classical.guidance import scaled_class
from bh_gym.agents.searches.kinds import Advice, Search
from bh_gym.agents.worth import Outlook, Worth, outlook_in
from bh_gym.engine.state import BULK, NONE, REALTIME
from bh_gym.envs.observation import Observation


class WorthAgent(BuiltInAgent):
    """A subclass writes `worth`, and sets `search`."""

    needs_all_gains = _drives_fleet = True
    search: Search

    def look(self, batch: Observation) -> Outlook:
        """Read a batch of observations. Call it once for each slot, since the agent may remember them."""
        return outlook_in(batch, self.scenario, self._rule_forecast)

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """What the rule thinks that the queued bits are worth."""
        raise NotImplementedError

    def play(self, batch: Observation, outlook: Outlook) -> np.ndarray:
        """The actions for the slot of the last `look`."""
        worth = self._steered(self.worth(batch, outlook), batch, outlook)
        return self.search.cells(self, self._believed(batch), worth, self._advice(batch, outlook, worth))

    def _choose_all(self, batch: Observation) -> np.ndarray:
        return self.play(batch, self.look(batch))

    def _steered(self, worth: Worth, batch: Observation, outlook: Outlook) -> Worth:
        """The worth on which the game is played, given the weights of a learner that `batch` may hold."""
        bulk, realtime = scaled_class(worth.bulk, batch, BULK), scaled_class(worth.realtime, batch, REALTIME)
        return worth._replace(bulk=bulk, realtime=realtime)

    def _believed(self, batch: Observation) -> Observation:
        """The observation with the gains on which the search plays."""
        return batch

    def _advice(self, batch: Observation, outlook: Outlook, worth: Worth) -> Advice:
        """By default there is none. The slot is the seed, so that the same episode is always played alike."""
        slots = outlook.past.slot.flatten()
        pinned, is_open = np.full((len(slots), self.scenario.all_beams), NONE), np.ones(worth.bulk.shape, bool)
        link_share = np.ones((len(slots), self.scenario.n_satellites, self.scenario.n_cells), np.float32)
        return Advice(link_share, np.ones(len(slots)), pinned, is_open, slots, worth_slope=0.0)
