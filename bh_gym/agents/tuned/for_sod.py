"""`jbspo-tuned`, the strongest hand-made rule for the SOD. strengthen_references.py found its constants."""

from typing import Any, NamedTuple

import numpy as np

from bh_gym.agents.classical.guidance import scaled
from bh_gym.agents.searches.kinds import Annealing, Pricing
from bh_gym.agents.tuned.base import TINY_MBIT, TunedGame
from bh_gym.agents.tuned.crowding import chances, favourites, of_neighbours
from bh_gym.agents.worth import Outlook, Worth
from bh_gym.envs.observation import Observation
from bh_gym.scenario import Scenario

_MANY_CELLS = 300
_REVISIT_POWER = 10  # keeps the bonus for a revisit to the last few slots before it is due


class Tuning(NamedTuple):
    """A cell's *claim* takes the place of its demand in the game. These constants say how the two differ."""

    offset: float  # this share of a typical demand is added to every claim
    arrivals: float  # and this share of the cell's usual arrivals, as the cycle runs out
    weak_sink: float  # the claim is divided by this power of the served sink's rate, relative to the cell's usual one
    weak_cell: float  # and by this power of the cell's usual rate, relative to the mean of the cells
    caution: float  # the logarithm of the factor on all interference, if every served sink has a long queue
    crowding: float = 0.0  # how much the claim grows where the cell's neighbours are likely to get a beam
    levelling: float = 0.0  # how much it shrinks where the cell itself is likely to get one
    staying: float = 0.55  # the logarithm of the bonus for a cell that is lit already, for each unit of switch_loss
    revisits: float = 0.47  # the logarithm of the bonus for a cell whose revisit is due
    visits: float = -0.16  # the logarithm of a factor on what the visits since an old report are thought to deliver


SETTINGS: dict[str, tuple[Annealing | Pricing, Tuning]] = {
    "even": (
        Pricing(sweeps=32),
        Tuning(offset=0.62, arrivals=0.13, weak_sink=0.59, weak_cell=0.31, caution=0.47, crowding=0.47, levelling=0.86),
    ),
    "uneven": (
        Pricing(sweeps=32),
        Tuning(offset=0.05, arrivals=0.13, weak_sink=0.4, weak_cell=-0.1, caution=0.0),
    ),
    "operator": (
        Annealing(sweeps=16),
        Tuning(offset=0.25, arrivals=0.1, weak_sink=-0.02, weak_cell=0.15, caution=0.47, crowding=0.39, levelling=0.02),
    ),
    "large": (
        Annealing(sweeps=16, temperature=0.04),
        Tuning(
            offset=0.59, arrivals=0.22, weak_sink=0.68, weak_cell=-0.06, caution=1.18, crowding=1.14, levelling=0.53
        ),
    ),
    "fleet": (
        Annealing(sweeps=1024, temperature=0.05),
        Tuning(
            offset=1.27, arrivals=0.24, weak_sink=0.56, weak_cell=0.14, caution=-0.18, crowding=0.56, levelling=0.25
        ),
    ),
}
# Only annealing can weigh handovers, and the 1,024 sweeps of "fleet" would take hours for a whole pass.
_SEARCH_FOR_PASSES = Annealing(sweeps=16)


def setting_for(scenario: Scenario) -> str:
    """Which of the `SETTINGS` suits a scenario."""
    if scenario.is_fleet:
        return "fleet"
    if scenario.has_operator_rules:
        return "operator"
    if scenario.n_cells > _MANY_CELLS or scenario.sync_slots:  # only this search can allow for the sweep's beams
        return "large"
    is_uneven = scenario.hotspots or scenario.sinks_file or scenario.rate_model != "shannon"
    return "uneven" if is_uneven else "even"


class TunedJBSPO(TunedGame):
    """JBSPO's game with a better search, on demands that allow for later slots. It is suite v2's rule for the SOD.

    The option `sweeps` says how long it searches in each slot. By default that depends on the scenario.
    """

    _worth_slope = 0.5

    def __init__(self, env: Any, seed: int | None = None, sweeps: int | None = None) -> None:
        super().__init__(env, seed)
        search, tuning = SETTINGS[setting_for(self.scenario)]
        self._set_up(_SEARCH_FOR_PASSES if self.scenario.replace_satellites else search, tuning, sweeps)
        if self.scenario.state_delay_slots and not self.scenario.is_fleet:  # otherwise the reported gains are better
            self.mean_gain_share = 1.0

    def _visit_share(self) -> Any:
        return super()._visit_share() * np.exp(self.tuning.visits)

    def worth(self, batch: Observation, outlook: Outlook) -> Worth:
        """Each cell's claim, which is the same for both classes."""
        scenario, tuning, demand_mbit = self.scenario, self.tuning, outlook.past.demand_mbit
        typical_mbit = np.sqrt(demand_mbit).mean(axis=1, keepdims=True) ** 2  # roots keep one city from setting it
        coming_mbit = tuning.offset * typical_mbit + tuning.arrivals * batch["cycle_phase"] * outlook.past.cycle_mbit
        usual_mbit = outlook.past.usual_rate_mbit + TINY_MBIT
        log_factor = -tuning.weak_sink * np.log((outlook.lone_mbit + TINY_MBIT) / usual_mbit)
        log_factor -= tuning.weak_cell * np.log(usual_mbit / usual_mbit.mean(axis=1, keepdims=True))
        log_factor += tuning.staying * scenario.switch_loss * outlook.was_lit
        if (limit := scenario.revisit_slots) is not None:
            log_factor += tuning.revisits * np.minimum(batch["dark_slots"] / max(limit, 1), 1) ** _REVISIT_POWER
        # The search for constants also tries negative ones, and those must not make a claim negative.
        claim = np.maximum(demand_mbit + coming_mbit, demand_mbit / 2) * np.exp(log_factor)
        if np.any(tuning.crowding) or np.any(tuning.levelling):
            claim = claim * np.exp(self._log_crowding(claim, batch, outlook))
        return self._worth_of(outlook, claim, claim)

    def _log_crowding(self, claim: np.ndarray, batch: Observation, outlook: Outlook) -> np.ndarray:
        """The logarithm of a factor that favours cells with busy neighbours, since those cannot all be lit at once."""
        mbit = np.minimum(outlook.lone_mbit * outlook.slot_share, batch["sink_demand"])
        chance, _ = chances(claim * mbit, self.scenario)
        (near_favourites,) = of_neighbours(batch, self, favourites(chance))
        log_factor = self.tuning.crowding * np.sqrt(near_favourites) - self.tuning.levelling * chance
        return log_factor - log_factor.mean(axis=1, keepdims=True)

    def _steered(self, worth: Worth, batch: Observation, outlook: Outlook) -> Worth:
        claim = scaled(worth.bulk, batch)
        return worth._replace(bulk=claim, realtime=claim)
