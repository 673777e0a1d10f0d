"""A plan file as an agent."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.reports import begins_episode
from bh_gym.engine.actions import DARK
from bh_gym.envs.observation import Observation
from bh_gym.errors import CannotRun, unknown_name, warn
from bh_gym.inputs.plans import SUFFIXES, Plan, read_plan
from bh_gym.scenario import Scenario

_POWER_RULES = "optimized", "equal", "sparse"


def is_plan_name(name: str) -> bool:
    """Whether this names a plan file, which need not exist. A saved model may have any name, but it is a zip file."""
    suffix = Path(name).suffix.lower()
    is_model = os.path.isdir(name) or os.path.isfile(f"{name}.zip") or (suffix != ".xlsx" and zipfile.is_zipfile(name))
    return suffix in SUFFIXES and not is_model


class PlanFollower(Agent):
    """Lights the cells that a file lists for each slot, whatever the queues hold. A short plan repeats.

    `power` is the power rule. By default it is the one under which the plan was made, or else "optimized".
    """

    def __init__(self, env: Any, seed: int | None = None, *, path: Path, power: str | None = None) -> None:
        plan = read_plan(path)
        self.power = (plan.power_rule or Agent.power) if power is None else power
        if self.power not in _POWER_RULES:
            raise unknown_name(f"power rule for {path}:", self.power, _POWER_RULES)
        super().__init__(env, seed)
        self._plan = _without_repeats(plan)
        _check_fit(path, self._plan, self.scenario)
        _warn_of_unused(path, plan, self.scenario, self.power)
        self._last_slots: dict[int, int] = {}

    def _drives_fleet(self) -> bool:
        return True

    def reset(self) -> None:
        """Go back to the plan's first slot."""
        self._last_slots.clear()

    def select(self, observation: Observation) -> np.ndarray:
        """The cells for the next slot of one env. Call it once for each slot."""
        return self._choose(observation, 0, False)

    def _choose(self, observation: Observation, env: int, episode_start: bool) -> np.ndarray:
        last_slot = self._last_slots.get(env, -1)
        is_first = episode_start or begins_episode(observation, self.scenario, last_slot)
        self._last_slots[env] = slot = 0 if is_first else last_slot + 1
        return self._action(slot % self._plan.n_slots)

    def _action(self, slot: int) -> np.ndarray:
        plan, action = self._plan, np.full((self.scenario.n_satellites, self.scenario.n_beams), DARK)
        last = plan.slot.searchsorted(slot, side="right") - 1
        if last >= 0 and slot < plan.slot[last] + plan.length_slots[last]:
            visits = slice(plan.slot.searchsorted(plan.slot[last]), last + 1)
            for satellite, beams in enumerate(action):
                if len(cells := plan.cell[visits][plan.satellite[visits] == satellite]):
                    beams[:] = np.resize(cells, len(beams))  # a spare beam repeats a cell, and so stays dark
        return action.ravel()


def _without_repeats(plan: Plan) -> Plan:
    """A satellite lights a cell only once in a slot, as in the env."""
    order = np.lexsort((plan.cell, plan.satellite, plan.slot))
    is_repeat = np.zeros(len(order), bool)
    is_repeat[order[1:]] = ~np.diff([plan.slot[order], plan.satellite[order], plan.cell[order]]).any(axis=0)
    if is_repeat.any():
        where = plan.where(plan.row[is_repeat.argmax()])
        warn(f"{where}: a cell is named twice in one slot, here and perhaps later. It is lit only once.")
    arrays = {name: values for name, values in plan._asdict().items() if isinstance(values, np.ndarray)}
    kept: dict[str, Any] = {name: values[~is_repeat] for name, values in arrays.items()}
    return plan._replace(**kept)


def _check_fit(path: Path, plan: Plan, scenario: Scenario) -> None:
    def refuse_first(is_wrong: np.ndarray, cause: str) -> None:
        for visit in sorted(np.flatnonzero(is_wrong), key=plan.row.item)[:1]:
            facts = {"slot": plan.slot[visit], "cell": plan.cell[visit], "satellite": plan.satellite[visit]}
            raise CannotRun(f"{plan.where(plan.row[visit])}: {cause.format(beam=facts['cell'] + 1, **facts)}")

    if scenario.is_fleet and not plan.names_satellites:
        raise CannotRun(
            f"{path} is a plan for one satellite, and the scenario has {scenario.n_satellites}. Use a table with a "
            "column named satellite."
        )
    fix = "Mend the plan, or choose the scenario that it was made for."
    known = f"beams are 1 to {scenario.n_cells}" if plan.is_sns3 else f"cells are 0 to {scenario.n_cells - 1}"
    named = "beam {beam}" if plan.is_sns3 else "cell {cell}"
    refuse_first(plan.cell >= scenario.n_cells, f"{named} is out of range, as the scenario's {known}. {fix}")
    known = f"satellites are 0 to {scenario.n_satellites - 1}" if scenario.is_fleet else "only satellite is 0"
    refuse_first(
        plan.satellite >= scenario.n_satellites,
        f"satellite {{satellite}} is out of range, as the scenario's {known}. {fix}",
    )
    group = plan.slot * scenario.n_satellites + plan.satellite  # it rises, as the visits are in order
    is_too_many = np.arange(len(group)) - group.searchsorted(group) >= scenario.n_beams
    whose = " of satellite {satellite}" if scenario.is_fleet else ""
    refuse_first(is_too_many, f"slot {{slot}} lights more cells than the {scenario.n_beams} beams{whose} can. {fix}")


def _warn_of_unused(path: Path, plan: Plan, scenario: Scenario, power: str) -> None:
    """Warn of what the file says and the agent does not follow, and of a likely misreading."""
    if plan.chooses_sinks:
        warn(f"{path} was made by an agent that chooses sinks. Only its cells are followed, so its score will differ.")
    if plan.has_own_powers:
        warn(f'The powers in {path} are not followed. The env sets them, by the rule "{power}".')
    if plan.n_slots > scenario.episode_slots:
        warn(f"{path} has {plan.n_slots:,} slots, and an episode uses only the first {scenario.episode_slots:,}.")
    if plan.is_sns3 and scenario.n_beams > 1 and len(np.unique(plan.row)) == len(plan.row):
        warn(
            f"{path} is read as an sns3 plan that lights one cell at a time. If it is a table of slots and cells, add "
            "the header slot,cell."
        )
