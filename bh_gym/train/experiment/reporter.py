"""The `report` function that an experiment's learner calls while it trains."""

import functools
from pathlib import Path
from typing import Any

from bh_gym.errors import InputError
from bh_gym.files import atomic
from bh_gym.scenario import Scenario
from bh_gym.scoring.studies.tables import decimals_for
from bh_gym.terminal.console import say
from bh_gym.train.progress.curve import save_curve
from bh_gym.train.progress.record import Record, is_due
from bh_gym.train.progress.validator import Validator

_VALIDATIONS, _MOST_SEEDS = 10, 8


class Reporter:
    """Validates the model at the start and after each tenth of its training, and saves it whenever it is the best."""

    def __init__(
        self, validator: Validator, scenario: Scenario, rule: str, args: Any, folder: Path, suffix: str
    ) -> None:
        self._score = functools.partial(validator.score, scenario=scenario, n_seeds=min(args.episodes, _MOST_SEEDS))
        self._label, self._rule, self._total_steps = validator.label, rule, args.steps
        self.best_file, self._untrained_file = folder / f"model{suffix}", folder / f"untrained{suffix}"
        self.rule_scores = {name: self._score(name) for name in ("random", rule)}
        draw = functools.partial(save_curve, rules=self.rule_scores, label=self._label)
        self.record, self.steps = Record(folder, validator.metric, draw), 0
        self._model: Any = None

    def report(self, steps: int, model: Any) -> None:
        """Note that the model has been trained for so many steps, and validate it if that is due."""
        rows = self.record.rows
        if not rows and steps:
            raise InputError("Call report(0, model) before training, so that the untrained model can be scored too.")
        if not (hasattr(model, "save") and hasattr(model, "load")):
            raise InputError("The model needs a method save(path) and a class method load(path), as those of SB3 have.")
        self.steps, self._model = steps, model
        if not rows or is_due(rows[-1].steps, steps, self._total_steps, _VALIDATIONS):
            self._validate()

    def finish(self) -> dict[str, Any]:
        """Validate the last steps too. Returns the best model and the untrained one, as loaded from their files."""
        if not self.steps:
            raise InputError("The training reported no steps. Call report(steps, model) after each update.")
        if self.record.is_behind(self.steps):
            self._validate()
        load = type(self._model).load
        return {"trained": load(self.best_file), "untrained": load(self._untrained_file)}

    def _validate(self) -> None:
        score = self._score(self._model)
        if not self.steps:
            self._save(self._untrained_file)
        # The untrained model never counts as the best, so a training that only does harm shows as such.
        row = self.record.add(self.steps, score, functools.partial(self._save, self.best_file) if self.steps else None)
        own, of_rule = (f"{each:,.{decimals_for(each)}f}" for each in (score, self.rule_scores[self._rule]))
        say(f"{row.steps:>10,} steps, {row.seconds:4.0f} s: {self._label} {own}, where {self._rule} has {of_rule}")

    def _save(self, path: Path) -> None:
        with atomic(path) as partial:
            self._model.save(partial)
