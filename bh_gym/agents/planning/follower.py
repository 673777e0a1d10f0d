"""A plan file as an agent."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bh_gym.agents.base import Agent
from bh_gym.agents.built_in import BuiltInAgent
from bh_gym.engine.actions.checks import DARK
from bh_gym.engine.actions.parts import MAX_POWER_LEVELS, POWER_LEVELS
from bh_gym.engine.simulator import POWER_RULES
from bh_gym.envs.observation import Observation
from bh_gym.envs.unwrap import layout_of, scenario_of
from bh_gym.errors import CannotRun, unknown_name, warn
from bh_gym.inputs.plans import SUFFIXES, read_plan
from bh_gym.inputs.plans.plan import Plan
from bh_gym.physics.payload.bands import WHOLE_BAND, band_runs, band_table
from bh_gym.scenario import Scenario

_LAYOUT_FIELDS = "n_cells", "n_satellites", "n_beams", "slot_ms", "band_parts"
_POWER_TOLERANCE = 1e-3  # powers may have been rounded when they were written
_BAND_TOLERANCE = 1e-2  # and so may a band's ends, by this share of the whole band


def is_plan_name(name: str) -> bool:
    """Whether this names a plan file, which need not exist. A saved model may have any name, but it is a zip file."""
    suffix = Path(name).suffix.lower()
    is_model = os.path.isdir(name) or os.path.isfile(f"{name}.zip") or (suffix != ".xlsx" and zipfile.is_zipfile(name))
    return suffix in SUFFIXES and not is_model


class PlanFollower(BuiltInAgent):
    """Lights the cells that a file lists for each slot, whatever the queues hold. A short plan repeats.

    `power` is the power rule. By default it is the one under which the plan was made, or else "optimized". Under
    "agent", the beams get the powers that the file lists.
    """

    _drives_fleet = True

    def __init__(self, env: Any, seed: int | None = None, *, path: Path, power: str | None = None) -> None:
        self._plan = plan = read_plan(path, scenario_of(env).slot_ms)
        usual = "agent" if layout_of(env).power_levels else _rule_of(plan) or Agent.power
        self.power = usual if power is None else power
        if self.power not in POWER_RULES:
            raise unknown_name(f"power rule for {path}:", self.power, POWER_RULES)
        # The scorer makes the env with these levels. The finest ones follow the listed powers best.
        self.power_levels = MAX_POWER_LEVELS if self.power == "agent" else POWER_LEVELS
        super().__init__(env, seed)
        _check_fit(path, plan, self.scenario)
        if self.power == "agent":
            _check_powers(path, plan, self.scenario)
        self._levels = self._power_levels_of(path) if self._power_levels else None
        self._bands = _bands_of(plan, self.scenario) if self.scenario.band_parts > 1 else None
        _warn_of_unused(path, plan, self.scenario, self.power)
        if (power or _rule_of(plan)) and self._env_power not in (None, self.power):
            warn(
                f'{path} is meant for power="{self.power}", but the env sets the power, and its rule is '
                f'"{self._env_power}". Pass power="{self.power}" to gym.make.'
            )

    def _choose_all(self, batch: Observation) -> np.ndarray:
        slots = self._clock.read(batch, needs_past=False).slot.ravel()
        return np.array([self._action(slot % self._plan.n_slots) for slot in slots])

    def _power_levels_of(self, path: Path) -> np.ndarray:
        """The env's level that is nearest to each visit's power."""
        exact = self._plan.power_w * self._power_levels / self.scenario.max_power_w
        levels = np.rint(exact).clip(max=self._power_levels)
        if self._power_levels < MAX_POWER_LEVELS and not np.allclose(levels, exact, rtol=_POWER_TOLERANCE):
            warn(
                f"The powers in {path} are rounded to steps of {self.scenario.max_power_w / self._power_levels:g} W. "
                f"For finer steps, pass power_levels={MAX_POWER_LEVELS} to gym.make."
            )
        return levels.astype(np.int64)

    def _action(self, slot: int) -> np.ndarray:
        plan, cells = self._plan, np.full((self.scenario.n_satellites, self.scenario.n_beams), DARK)
        further = [of_visits for of_visits in (self._levels, self._bands) if of_visits is not None]
        entries, last = np.zeros((len(further), *cells.shape), int), plan.slot.searchsorted(slot, side="right") - 1
        if last >= 0 and slot < plan.slot[last] + plan.length_slots[last]:
            visits = np.arange(plan.slot.searchsorted(plan.slot[last]), last + 1)
            for satellite in np.unique(plan.satellite[visits]):
                # The env lights a cell only once, so spare beams that repeat one stay dark.
                own = np.resize(visits[plan.satellite[visits] == satellite], self.scenario.n_beams)
                cells[satellite] = plan.cell[own]
                for part, of_visits in enumerate(further):
                    entries[part, satellite] = of_visits[own]
        return np.concatenate([cells, entries], axis=None)


def _bands_of(plan: Plan, scenario: Scenario) -> np.ndarray:
    """Each visit's row of the env's `bands`. One that names none gets the whole band."""
    band, n_bands = np.nan_to_num(plan.band, nan=WHOLE_BAND), len(band_table(scenario))
    if (visit := _first_in_file(plan, ~np.isin(band, range(n_bands)))) is not None:
        cause = f"with band_parts = {scenario.band_parts}, the band must be a whole number from 0 to {n_bands - 1}"
        raise _misfit(plan, visit, cause)
    return band.astype(np.int64)


def _warn_of_other_bands(plan: Plan, scenario: Scenario) -> None:
    """Warn if a row's MHz disagree with its `band`. The same number means other MHz under another `band_parts`."""
    if not plan.band_columns:
        return
    band, *their_ends_mhz = plan.band_columns
    runs_mhz = scenario.bandwidth_mhz * band_runs(scenario)
    ends_mhz = runs_mhz[np.where(np.isin(band, range(len(runs_mhz))), band, WHOLE_BAND).astype(int)]
    differs = np.abs(ends_mhz.T - their_ends_mhz) > _BAND_TOLERANCE * scenario.bandwidth_mhz
    if (rows := np.flatnonzero(differs.any(axis=0))).size:
        low, high = ends_mhz[rows[0]]
        warn(
            f"{plan.where(rows[0])}: this beam uses {low:g} to {high:g} MHz, and not what band_from_mhz and "
            "band_to_mhz say. Only the column band is followed. Check that column, band_parts and bandwidth_mhz."
        )


def _given_powers_w(plan: Plan) -> np.ndarray:
    """The powers that the author has chosen. Those in the plan of one of the env's rules are only its results."""
    return plan.power_w[~np.isnan(plan.power_w)] if plan.stated_rule in ("", "agent") else np.empty(0)


def _rule_of(plan: Plan) -> str:
    """The env's power rule that the plan names, or that its equal powers suggest. It is empty if there is none."""
    if plan.stated_rule:
        return "" if plan.stated_rule == "agent" else plan.stated_rule
    return "equal" if len(np.unique(_given_powers_w(plan))) == 1 else ""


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
    raise _misfit(plan, visit, cause)


def _check_powers(path: Path, plan: Plan, scenario: Scenario) -> None:
    """Refuse powers that the env could not follow, since it would lower them without a word."""
    if plan.is_sns3 or (len(plan.cell) and np.isnan(plan.power_w).all()):
        raise CannotRun(
            f'{path} lists no powers, so it cannot run under power="agent". Put numbers in a column power_w.'
        )
    _, group = np.unique(plan.slot * scenario.n_satellites + plan.satellite, return_inverse=True)
    total_w, slack = np.bincount(group, plan.power_w)[group], 1 + _POWER_TOLERANCE
    if (visit := _first_in_file(plan, ~(plan.power_w >= 0))) is not None:
        cause = "this beam's power is not a number from 0"
    elif (visit := _first_in_file(plan, plan.power_w > slack * (scenario.max_beam_power_w or np.inf))) is not None:
        cause = f"this beam has {plan.power_w[visit]:g} W, and max_beam_power_w is {scenario.max_beam_power_w:g}"
    elif (visit := _first_in_file(plan, total_w > slack * scenario.max_power_w)) is not None:
        cause = f"the beams have {total_w[visit]:g} W in slot {plan.slot[visit]}, and max_power_w is "
        cause += f"{scenario.max_power_w:g}"
    else:
        return
    raise _misfit(plan, visit, cause)


def _misfit(plan: Plan, visit: int, cause: str) -> CannotRun:
    return CannotRun(f"{plan.where(plan.row[visit])}: {cause}. Mend the plan, or choose the scenario that it is for.")


def _first_in_file(plan: Plan, is_wrong: np.ndarray) -> int | None:
    wrong = np.flatnonzero(is_wrong)
    return int(wrong[plan.row[wrong].argmin()]) if wrong.size else None


def _warn_of_unused(path: Path, plan: Plan, scenario: Scenario, power: str) -> None:
    """Warn of what the file says and the agent does not follow."""
    if plan.chooses_sinks:
        warn(f"{path} was made by an agent that chooses sinks. Only its cells are followed, so its score will differ.")
    is_equal_share = np.allclose(powers_w := _given_powers_w(plan), scenario._equal_power_w, rtol=_POWER_TOLERANCE)
    if powers_w.size and power != "agent" and not (power == "equal" and is_equal_share):
        warn(
            f'The powers in {path} are not followed. The env sets them, by the rule "{power}". To follow them, name '
            f"the agent {path}:power=agent, and leave out --power. "
            'In a loop of your own, pass power="agent" to gym.make.'
        )
    if scenario.band_parts == 1 and (plan.band > WHOLE_BAND).any():
        warn(f"The bands in {path} are not followed, so every beam has the whole band. To follow them, set band_parts.")
    else:
        _warn_of_other_bands(plan, scenario)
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
