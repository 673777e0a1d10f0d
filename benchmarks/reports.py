"""What the distributions and a report cost, and how well the intervals cover: python benchmarks/reports.py"""

import os
import shutil
import statistics
import tempfile
from pathlib import Path

import numpy as np
from release import CASES, CONTENDER, slot_speed
from timing import in_new_process, pin_to_one_core, show

import bh_gym
from bh_gym.scoring.studies.intervals import interval_of, mean_interval, resampled_geometric_means

COUNTING = "        count_sinrs(state, env)\n"  # the metrics share all else that the distributions are made from
REPORT = "from bh_gym.train import compare; compare(['jbspo'], seeds={seeds}, report={folder!r})"
EPISODE = "from bh_gym.train import evaluate; evaluate('greedy', episode_slots={slots})"


def without_counting(folder: str) -> dict[str, str]:
    """The environment for a copy of the package whose steps do not count the SINR."""
    path = shutil.copytree(Path(bh_gym.__file__).parent, Path(folder, "plain", "bh_gym")) / "engine/slot/path.py"
    before, after = path.read_text().split(COUNTING)
    path.write_text(before + after)
    return os.environ | {"PYTHONPATH": f"{folder}/plain"}


def coverage_percent(n_trainings: int, n_trials: int = 400) -> tuple[float, float]:
    """How often the bootstrap's interval and the t-interval hold the true score of a made-up learner."""
    rng, hits = np.random.default_rng(0), []
    for _ in range(n_trials):
        logs = rng.normal(0, 0.1, (n_trainings, 1)) + rng.normal(0, 0.05, 20) + rng.normal(0, 0.03, (n_trainings, 20))
        intervals = np.log(interval_of(resampled_geometric_means(np.exp(logs)))), mean_interval(logs)[1]
        hits.append([low < 0 < high for low, high in intervals])
    return tuple(100 * np.mean(hits, axis=0))


def main(folder: str) -> None:
    """Measure and print."""
    pin_to_one_core()
    versions = [dict(os.environ), without_counting(folder)]
    for name in ("Step at equal power", "Step at optimized power", "256 envs on one core"):
        options, agent, slots = CASES[name]
        script = CONTENDER.format(options=options, agent=agent, slots=slots)
        ratio = statistics.median(slot_speed(script, slots, versions, folder) for _ in range(3))
        show(f"{name}, time over that without the SINR", ratio, "×", "≤ 1.05")
    (_, short_mb), (_, long_mb) = (in_new_process(EPISODE.format(slots=slots)) for slots in (50_000, 500_000))
    show("Memory of 500,000 slots over that of 50,000", long_mb / short_mb, "×", "1")
    few_mb, many_mb = (in_new_process(REPORT.format(seeds=n, folder=f"{folder}/{n}"))[1] for n in (100, 1000))
    show("Memory of a report on 1,000 episodes over one on 100", many_mb / few_mb, "×", "≤ 2")
    for n_trainings in (1, 3, 5, 10):
        for kind, percent in zip(("bootstrap", "t"), coverage_percent(n_trainings), strict=True):
            show(f"The {kind} interval covers, with {n_trainings} trainings", percent, "%")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(scratch)
