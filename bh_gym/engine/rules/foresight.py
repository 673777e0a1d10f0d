"""What the rules will do to a beam, for agents. It evaluates the env's own formulas, on arrays."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bh_gym.engine.rules.rule import Formula, Stage, Visit
from bh_gym.engine.rules.table import RULES, rules_on
from bh_gym.scenario import Scenario


def visits_in(observation: Mapping[str, np.ndarray]) -> Visit:
    """A visit to each cell, by the satellite that served it last. If `dark_slots` is not shown, no rule needs it."""
    shown = observation.get("dark_slots")
    return Visit(np.ones(observation["demand"].shape) if shown is None else shown.astype(float), False)


class Foresight:
    """The rules of a scenario, except the `ignored` ones.

    `unforeseen` names those that change a beam's share or its limit by a step, which cannot be evaluated here.
    """

    def __init__(self, scenario: Scenario, ignored: Collection[str] = ()) -> None:
        self._settings = {name: setting for name, setting in rules_on(scenario).items() if name not in ignored}
        early = [name for name in self._settings if RULES[name].stage is not Stage.AFTER_DELIVERY]
        self.unforeseen = [name for name in early if RULES[name].step]

    def slot_shares(self, visit: Visit) -> np.ndarray:
        """The share of the slot in which a beam would carry data."""
        shares = np.ones(np.shape(visit.dark_slots))
        for formula, setting in self._formulas(Stage.BEFORE_POWER):
            shares *= formula(visit, setting)
        return shares

    def power_limits_w(self, visit: Visit) -> np.ndarray:
        """The most that a beam could radiate. It is infinite if only the satellite's total limits it."""
        limits_w = np.full(np.shape(visit.dark_slots), np.inf)
        for formula, setting in self._formulas(Stage.POWER_LIMIT):
            np.minimum(limits_w, formula(visit, setting), out=limits_w)
        return limits_w

    def _formulas(self, stage: Stage) -> list[tuple[Formula, Any]]:
        """Each as plain Python, since its kernel takes no arrays."""
        rules = ((RULES[name], setting) for name, setting in self._settings.items())
        return [
            (inspect.unwrap(rule.formula), setting) for rule, setting in rules if rule.formula and rule.stage is stage
        ]
