"""A plan file as an agent."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.engine.actions.checks import DARK
from bh_gym.engine.simulator import ENV_POWER_RULES
from bh_gym.envs.observation import Observation
from bh_gym.errors import CannotRun, unknown_name, warn
from bh_gym.inputs.plans import SUFFIXES, Plan, read_plan
from bh_gym.scenario import Scenario

_LAYOUT_FIELDS = "n_cells", "n_satellites", "n_beams", "slot_ms"


def is_plan_name(name: str) -> bool:
    """Whether this names a plan file, which need not exist. A saved model may have any name, but it is a zip file."""
    suffix = Path(name).suffix.lower()
    is_model = os.path.isdir(name) or os.path.isfile(f"{name}.zip") or (suffix != ".xlsx" and zipfile.is_zipfile(name))
    return suffix in SUFFIXES and not is_model


class PlanFollower(BuiltInAgent):
    """Lights the cells that a file lists for each slot, whatever the queues hold. A short plan repeats.

    `power` is the power rule. By default it is the one under which the plan was made, or else "optimized".
    """

    _drives_fleet = True

    def __init__(self, env: Any, seed: int | None = None, *, path: Path, power: str | None = None) -> None:
        self._plan = plan = read_plan(path)
        self.power = (plan.power_rule or Agent.power) if power is None else power
        if self.power not in ENV_POWER_RULES:  # a plan does not choose the power
            raise unknown_name(f"power rule for {path}:", self.power, ENV_POWER_RULES)
        super().__init__(env, seed)
        _check_fit(path, plan, self.scenario)
        _warn_of_unused(path, plan, self.scenario, self.power)
        if (power or plan.power_rule) and self._env_power not in (None, self.power):
            warn(
                f'{path} is meant for power="{self.power}", but the env sets the power, and its rule is '
                f'"{self._env_power}". Pass power="{self.power}" to gym.make.'
            )

    def _choose_all(self, batch: Observation) -> np.ndarray:
        slots = self._clock.read(batch, needs_past=False).slot.ravel()
        return np.array([self._action(slot % self._plan.n_slots) for slot in slots])

    def _action(self, slot: int) -> np.ndarray:
        plan, action = self._plan, np.full((self.scenario.n_satellites, self.scenario.n_beams), DARK)
        last = plan.slot.searchsorted(slot, side="right") - 1
        if last >= 0 and slot < plan.slot[last] + plan.length_slots[last]:
            visits = slice(plan.slot.searchsorted(plan.slot[last]), last + 1)
            for satellite, beams in enumerate(action):
                if len(cells := plan.cell[visits][plan.satellite[visits] == satellite]):
                    beams[:] = np.resize(cells, len(beams))  # the env lights a cell only once, so spare beams are dark
        return action.ravel()


def _check_fit(path: Path, plan: Plan, scenario: Scenario) -> None:
    if scenario.is_fleet and not plan.names_satellites:
        raise CannotRun(
            f"{path} is a plan for one satellite, and the scenario has {scenario.n_satellites}. Use a table with a "
            "column named satellite."
        )
    group = plan.slot * scenario.n_satellites + plan.satellite  # it rises, as the visits are in order
    n_earlier_in_slot = np.arange(len(group)) - group.searchsorted(group)
    if (visit := _first_in_file(plan, plan.cell >= scenario.n_cells)) is not None:
        kind, first = ("beam", 1) if plan.is_sns3 else ("cell", 0)
        known = f"{kind}s are {first} to {scenario.n_cells - 1 + first}"
        cause = f"{kind} {plan.cell[visit] + first} is out of range, as the scenario's {known}"
    elif (visit := _first_in_file(plan, plan.satellite >= scenario.n_satellites)) is not None:
        known = f"satellites are 0 to {scenario.n_satellites - 1}" if scenario.is_fleet else "only satellite is 0"
        cause = f"satellite {plan.satellite[visit]} is out of range, as the scenario's {known}"
    elif (visit := _first_in_file(plan, n_earlier_in_slot >= scenario.n_beams)) is not None:
        whose = f" of satellite {plan.satellite[visit]}" if scenario.is_fleet else ""
        cause = f"slot {plan.slot[visit]} lights more cells than the {scenario.n_beams} beams{whose} can"
    else:
        return
    raise CannotRun(f"{plan.where(plan.row[visit])}: {cause}. Mend the plan, or choose the scenario that it is for.")


def _first_in_file(plan: Plan, is_wrong: np.ndarray) -> int | None:
    wrong = np.flatnonzero(is_wrong)
    return int(wrong[plan.row[wrong].argmin()]) if wrong.size else None


def _warn_of_unused(path: Path, plan: Plan, scenario: Scenario, power: str) -> None:
    """Warn of what the file says and the agent does not follow."""
    if plan.chooses_sinks:
        warn(f"{path} was made by an agent that chooses sinks. Only its cells are followed, so its score will differ.")
    is_equal_share = np.allclose(plan.power_w, scenario._equal_power_w, rtol=1e-3)
    if plan.power_w and not (power == "equal" and is_equal_share):
        warn(f'The powers in {path} are not followed. The env sets them, by the rule "{power}".')
    if plan.n_slots > scenario.episode_slots:
        warn(f"{path} has {plan.n_slots:,} slots, and an episode uses only the first {scenario.episode_slots:,}.")
    for field in _LAYOUT_FIELDS:
        if (theirs := (plan.scenario or {}).get(field, ours := getattr(scenario, field))) != ours:
            warn(f"{path} was made for {field} = {theirs}, and this scenario has {ours}. Check the scenario.")
            break
    if plan.is_sns3 and scenario.n_beams > 1 and len(np.unique(plan.row)) == len(plan.row):
        warn(
            f"{path} is read as an sns3 plan that lights one cell at a time. If it is a table of slots and cells, add "
            "the header slot,cell."
        )
