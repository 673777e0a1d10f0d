"""What a training notes and saves at each validation."""

import csv
import math
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from bh_gym.errors import InputError
from bh_gym.files import write_csv
from bh_gym.saved import runs


class Row(NamedTuple):
    """One validation, as a line of progress.csv. A lower score is better."""

    steps: int
    seconds: float
    score: float


class Record:
    """The validations so far, in progress.csv and as a picture, and the best of them.

    `column` is the title of the scores, and `draw` saves a picture of the steps and the scores.
    """

    def __init__(self, folder: Path, column: str, draw: Callable[[Path, Sequence[int], Sequence[float]], None]) -> None:
        self._folder, self._column, self._draw = folder, column, draw
        self.rows: list[Row] = []
        self.best = Row(0, 0.0, math.inf)
        self._started = time.monotonic()

    def resume(self, steps: int | None) -> None:
        """Go on from the folder's progress.csv, whose best score stays the one to beat.

        Its rows are kept up to `steps`, which are those of the checkpoint. If `steps` is None, no row is kept.
        """
        if not (path := self._folder / runs.PROGRESS).exists():
            return
        try:
            lines = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))[1:]
            rows = [Row(int(steps), float(seconds), float(score)) for steps, seconds, score in lines]
        except ValueError:
            raise InputError(
                f"{path} is damaged. Restore it, or move it aside to start a new learning curve."
            ) from None
        if (self._folder / runs.BEST).exists():
            self.best = min([self.best, *rows], key=lambda row: row.score)
        self.rows = [row for row in rows if steps is not None and row.steps <= steps]
        self._started -= self.rows[-1].seconds if self.rows else 0

    def is_behind(self, steps: int) -> bool:
        """Whether the policy after these steps has yet to be validated."""
        return not self.rows or self.rows[-1].steps < steps

    def add(self, steps: int, score: float, save_best: Callable[[], None] | None) -> Row:
        """Note a validation, and call `save_best` if its score is the best so far.

        Without `save_best`, the validation is only noted, and never counts as the best.
        """
        row = Row(steps, round(time.monotonic() - self._started, 1), score)
        if save_best and score < self.best.score:
            save_best()
            self.best = row
        self.rows.append(row)
        write_csv(self._folder / runs.PROGRESS, ("steps", "seconds", self._column), self.rows)
        self._draw(self._folder / runs.CURVE, [row.steps for row in self.rows], [row.score for row in self.rows])
        return row


def is_due(before: int, now: int, total: int, n_validations: int) -> bool:
    """Whether one of so many evenly spread validations falls between `before` and `now`, out of `total` steps."""
    return now * n_validations // total > before * n_validations // total
