"""Where the time of the generalist's training goes: python benchmarks/generalist_training.py

It runs an eighth of the training of the shipped weights, on all cores. That takes about five minutes.
"""

import collections
import functools
import tempfile
import time
from typing import Any

from timing import show

from bh_gym.cli.main import main as bh_gym
from bh_gym.train.generalist.learner import GeneralistLearner
from bh_gym.train.learning.run import Run

COMMAND = (
    "train --policy generalist --suite --teacher guided-per-task --demonstrations 1 --steps 530000 --validations 1"
)
PARTS = {
    "Playing with the teacher": (GeneralistLearner, "_gathered"),
    "Playing for the evolution strategies": (GeneralistLearner, "returns"),
    "Validation": (Run, "_scores"),
    "The updates of the imitation": (GeneralistLearner, "imitate"),
}


def time_parts() -> collections.Counter[str]:
    """From now on, add each part's seconds to the result. Those of a part within another count only once."""
    seconds: collections.Counter[str] = collections.Counter()

    def timed(owner: Any, name: str, method: Any, *arguments: Any) -> Any:
        started, counted = time.perf_counter(), seconds.total()
        result = method(owner, *arguments)
        seconds[name] += time.perf_counter() - started - (seconds.total() - counted)
        return result

    for name, (kind, method) in PARTS.items():
        setattr(kind, method, functools.partialmethod(timed, name, getattr(kind, method)))
    return seconds


def main(folder: str) -> None:
    """Measure and print."""
    seconds, started = time_parts(), time.perf_counter()
    bh_gym([*COMMAND.split(), "--out", folder])
    total_s = time.perf_counter() - started
    with open(f"{folder}/progress.csv", encoding="utf-8") as progress:
        steps = int(progress.readlines()[-1].partition(",")[0])
    show("Env steps a second", steps / total_s, "")
    show("The whole training", total_s, "s")
    for name, part_s in seconds.most_common():
        show(name, 100 * part_s / total_s, "%")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
