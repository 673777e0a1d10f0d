"""The searches for a flexible payload, whose beams choose their bands or are steered and mixed."""

import itertools
from typing import NamedTuple, Self

import numpy as np

from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.agents.searches.band_game import Menu, play_band_game
from bh_gym.agents.searches.kinds import Advice, Annealing, contests_in
from bh_gym.agents.searches.mixing_game import play_mixing_game
from bh_gym.agents.searches.waiting import action_for, gains_among, rejection_among
from bh_gym.agents.worth import Worth
from bh_gym.engine.state import NONE
from bh_gym.engine.world import cell_colours
from bh_gym.envs.observation import Observation, own_gains
from bh_gym.physics.antenna import Antenna, antenna_of
from bh_gym.physics.ground import cell_centres_km
from bh_gym.physics.payload.bands import WHOLE_BAND, band_runs, band_table, coupling
from bh_gym.physics.payload.precoding import amplitudes_between
from bh_gym.scenario import Scenario

_MOST_PIECES = 4  # the band is split into no more, since narrower beams carry too little
_UNCANCELLED_SHARE = 0.3  # of a satellite's own interference; it stands for the signal that cancelling costs


def menu_of(scenario: Scenario) -> Menu:
    """The band's splits into up to four nearly equal pieces, and then all that lies beside an outer piece."""
    n_parts = scenario.band_parts
    edges = [np.linspace(0, n_parts, count + 1).round() for count in range(1, min(n_parts, _MOST_PIECES) + 1)]
    splits = [list(itertools.pairwise(own)) for own in edges if len(set(np.diff(own))) == 1 or n_parts > _MOST_PIECES]
    pieces = list(itertools.chain(*splits))
    beside = [run for (_, low), *_, (high, _) in splits[1:] for run in ((low, n_parts), (0, high))]
    runs = [*pieces, *dict.fromkeys(run for run in beside if run not in pieces)]
    rows = np.array([band_table(scenario).tolist().index(list(run)) for run in runs])
    shares = [(low, high) for low, high in band_runs(scenario)[rows].tolist()]
    return Menu(
        row=rows,
        width=np.array([high - low for low, high in shares], np.float32),
        coupling=np.array([[coupling(one, other) for other in shares] for one in shares], np.float32),
        first_of_split=np.cumsum([0, *map(len, splits)]),
    )


class OnBands(NamedTuple):
    """Best response in which each beam also chooses its run of the band. It follows all advice."""

    menu: Menu
    sweeps: int = 32  # how many attempts regroup a few beams
    cells_per_beam: int = 8  # that contend; with fewer, the beams cannot keep far enough apart on a strong link
    head_start: Annealing | None = None  # a search on the whole band, whose result the attempts must beat

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The cells, and then each beam's row of `band_table`."""
        scenario, neighbours, actions = agent.scenario, None if "gain" in batch else agent._neighbours, []
        satellites = np.arange(scenario.all_beams) // scenario.n_beams
        for contest, observation in contests_in(agent, batch, worth, advice, self.cells_per_beam):
            gains = gains_among(contest.cells, observation, neighbours, scenario.all_beams)
            n_swept = min(int(np.count_nonzero(observation.get("sync_cells", 0))), scenario.n_beams)
            start = np.full(scenario.all_beams, NONE)
            if self.head_start:
                start = contest.annealed(*gains, self.head_start.rules(agent, advice))
            spots = play_band_game(contest, *gains, self.menu, start, self.sweeps, n_swept)
            is_lit, (runs, places) = spots != NONE, np.divmod(spots, len(contest.cells))
            cells = action_for(np.where(is_lit, places, NONE), contest, observation)
            # A dark beam repeats a lit cell. If it comes first in the action, it takes over, and so needs that band.
            band = np.full((scenario.n_satellites, scenario.n_cells), WHOLE_BAND)
            band[satellites[is_lit], cells[is_lit]] = self.menu.row[runs[is_lit]]
            actions.append(np.concatenate([cells, band[satellites, cells]]))
        return np.array(actions)


class Steering(NamedTuple):
    """What a scheduler needs besides the observation, to work out the gains of steered beams."""

    antenna: Antenna
    colour: np.ndarray  # (N,)

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """That of a scenario."""
        return cls(antenna_of(scenario), cell_colours(scenario, cell_centres_km(scenario)).astype(np.int64))

    def amplitudes(self, observation: Observation, cells: np.ndarray) -> np.ndarray:
        """(M, C, C): each satellite's A between the served sinks of these cells, for one env."""
        directions = observation["direction"].reshape(-1, len(self.colour), 2).take(cells, axis=1)
        return np.array([amplitudes_between(own, self.colour[cells], self.antenna) for own in directions])

    def gains(self, observation: Observation) -> np.ndarray:
        """What the key `gain` of one env would be, if it showed the steered beams."""
        amplitude = self.amplitudes(observation, np.arange(len(self.colour)))
        return (own_gains(observation)[..., None] * amplitude**2).astype(np.float32).ravel()


class Mixing(NamedTuple):
    """`Annealing` for satellites that mix their beams. It follows all advice.

    The game of `mixing_game.py` is for one satellite, since it cannot see the sinks of other satellites. Several
    satellites play the usual game on steered beams, with less interference between the beams of one satellite.
    """

    steering: Steering
    sweeps: int  # how many have a blur
    temperature: float = 0.05
    cells_per_beam: int = 4

    def cells(self, agent: BuiltInAgent, batch: Observation, worth: Worth, advice: Advice) -> np.ndarray:
        """The cells after the best sweep."""
        rules, actions = Annealing(self.sweeps, self.temperature).rules(agent, advice), []
        for contest, observation in contests_in(agent, batch, worth, advice, self.cells_per_beam):
            amplitude = self.steering.amplitudes(observation, contest.cells)
            snr = own_gains(observation).take(contest.cells, axis=1).astype(float)
            if len(snr) == 1:
                places = play_mixing_game(contest, amplitude[0], snr[0], rules.temperatures)
            else:
                rejection = rejection_among(contest.cells, observation)
                rejection[np.diag_indices(len(snr))] *= _UNCANCELLED_SHARE
                places = contest.annealed((snr[..., None] * amplitude**2).astype(np.float32), rejection, rules)
            actions.append(action_for(places, contest, observation))
        return np.array(actions)
