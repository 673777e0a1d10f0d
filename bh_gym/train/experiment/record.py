"""What an experiment notes and saves while its learner trains."""

import math
import time
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from bh_gym.errors import InputError
from bh_gym.files import atomic, write_csv
from bh_gym.saved import runs
from bh_gym.scoring.studies.tables import decimals_for
from bh_gym.terminal.console import say
from bh_gym.train.experiment.curve import save_curve
from bh_gym.train.experiment.judge import Judge

_VALIDATIONS = 10


class Validation(NamedTuple):
    """One line of progress.csv."""

    steps: int
    seconds: float
    score: float


class Record:
    """Validates the model at the start and after each tenth of its training, and saves it whenever it is the best."""

    def __init__(self, judge: Judge, seeds: range, total_steps: int, folder: Path, suffix: str) -> None:
        self._judge, self._seeds, self._total_steps, self._folder = judge, seeds, total_steps, folder
        self.best_file, self.untrained_file = folder / f"model{suffix}", folder / f"untrained{suffix}"
        self.rule_scores = {name: fmean(judge.scores(name, seeds)) for name in ("random", judge.reference)}
        self.validations: list[Validation] = []
        self.best = Validation(0, 0.0, math.inf)
        self.steps = 0
        self._model: Any = None
        self._started = time.monotonic()

    def report(self, steps: int, model: Any) -> None:
        """Note that the model has been trained for so many steps, and validate it if that is due."""
        if not self.validations and steps:
            raise InputError("Call report(0, model) before training, so that the untrained model can be scored too.")
        if not (hasattr(model, "save") and hasattr(model, "load")):
            raise InputError("The model needs a method save(path) and a class method load(path), as those of SB3 have.")
        self.steps, self._model = steps, model
        if not self.validations or self._tenth(steps) > self._tenth(self.validations[-1].steps):
            self._validate()

    def finish(self) -> dict[str, Any]:
        """Validate the last steps too. Returns the best model and the untrained one, as loaded from their files."""
        if not self.steps:
            raise InputError("The training reported no steps. Call report(steps, model) after each update.")
        if self.validations[-1].steps < self.steps:
            self._validate()
        load = type(self._model).load
        return {"trained": load(self.best_file), "untrained": load(self.untrained_file)}

    def _tenth(self, steps: int) -> int:
        return steps * _VALIDATIONS // self._total_steps

    def _validate(self) -> None:
        judge, score = self._judge, fmean(self._judge.scores(self._model, self._seeds))
        now = Validation(self.steps, round(time.monotonic() - self._started, 1), score)
        # The untrained model never counts as the best, so a training that only does harm shows as such.
        if not now.steps:
            self._save(self.untrained_file)
        elif now.score < self.best.score:
            self._save(self.best_file)
            self.best = now
        self.validations.append(now)
        write_csv(self._folder / runs.PROGRESS, ("steps", "seconds", judge.metric), self.validations)
        steps, _, scores = zip(*self.validations, strict=True)
        save_curve(self._folder / runs.CURVE, steps, scores, self.rule_scores, judge.label)
        own, reference = (f"{each:,.{decimals_for(each)}f}" for each in (score, self.rule_scores[judge.reference]))
        when = f"{now.steps:>10,} steps, {now.seconds:4.0f} s"
        say(f"{when}: {judge.label} {own}, where {judge.reference} has {reference}")

    def _save(self, path: Path) -> None:
        with atomic(path) as partial:
            self._model.save(partial)
