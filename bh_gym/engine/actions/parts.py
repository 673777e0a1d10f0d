"""The table of the action's parts. The spaces, checks, wrappers, teams, plans, agents and the manual all read it."""

from collections.abc import Callable
from typing import NamedTuple

from bh_gym.physics.payload.bands import WHOLE_BAND, band_table
from bh_gym.scenario import Scenario

POWER_LEVELS, MAX_POWER_LEVELS = 1000, 1_000_000


class Setup(NamedTuple):
    """All that an env's action follows from. The defaults are those of an env whose agent chooses only cells."""

    scenario: Scenario
    n_sinks: int = 0  # among which the agent chooses
    power_levels: int = 0  # into which the agent divides a satellite's power


class Part(NamedTuple):
    """One choice that the agent makes for every beam. Each entry is a whole number from 0."""

    meaning: str
    when: str  # in which envs the action has this part, in words
    n_values: Callable[[Setup], int]  # how many values an entry can take, or 0 if the action lacks this part
    field: str = ""  # the (B, L) integer array of `State` that receives the lit beams' entries, before any rule runs
    usual: int | None = None  # the entry for an agent that leaves this part out. With None, it must not leave it out


# An action lists its parts in this order, so a new part goes at the end. Every action has one of the first two.
PARTS = {
    "cell": Part(
        meaning="The cell that the beam lights",
        when="except in the joint env",
        n_values=lambda setup: 0 if setup.n_sinks else setup.scenario.n_cells,
    ),
    "sink": Part(
        meaning="The sink that the beam serves. It lights that sink's cell",
        when="in the joint env",
        n_values=lambda setup: setup.n_sinks,
    ),
    "power": Part(
        meaning="The level of power that the beam asks for, from 0 to `power_levels`",
        when='with power="agent"',
        n_values=lambda setup: setup.power_levels + 1 if setup.power_levels else 0,
        field="beam_level",
    ),
    "band": Part(
        meaning="The run of the band that the beam uses, as a row of `env.unwrapped.bands`",
        when="with band_parts",
        n_values=lambda setup: len(band_table(setup.scenario)) if setup.scenario.band_parts > 1 else 0,
        field="beam_band",
        usual=WHOLE_BAND,
    ),
}
