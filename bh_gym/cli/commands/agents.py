"""`bh-gym agents`."""

import dataclasses
import inspect
import warnings

from bh_gym.agents.registry import AGENTS
from bh_gym.errors import CannotRun
from bh_gym.scenario.loading import load_scenario
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.terminal.console import print_table

_PLACES = {"paper": "one satellite", "operator": "operator", "constellation": "several"}


def _runs_on(name: str, scenario: str) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):
            make_env_and_player(name, load_scenario(scenario), 0)
    except CannotRun:
        return False
    return True


@dataclasses.dataclass(frozen=True)
class Agents:
    """List the built-in agents, and the kinds of scenario that each can run."""

    def run(self) -> None:
        """Do it."""
        rows = []
        for name, kind in AGENTS.items():
            places = ", ".join(place for scenario, place in _PLACES.items() if _runs_on(name, scenario))
            rows.append([name, str(inspect.getdoc(kind)).splitlines()[0].replace("`", ""), places])
        print_table(["Name", "What it does", "Runs on"], rows, text_columns=3)
