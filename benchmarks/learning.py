"""Training speed and memory, and the shipped policies' decision time: python benchmarks/learning.py"""

import tempfile
from pathlib import Path

import numpy as np
from timing import deciding, in_new_process, microseconds, pin_to_one_core, show

STEPS = 61_440


def main() -> None:
    """Measure and print."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["train", "--out", folder, "--steps", str(STEPS), "--validations", "2"]
        _, peak_mb = in_new_process(f"from bh_gym.cli.main import main; main({arguments})")
        seconds = np.loadtxt(Path(folder, "progress.csv"), delimiter=",", skiprows=1)[:, 1]
    show("Training on all cores, validation included", STEPS / (seconds[-1] - seconds[0]), "steps/s", "≥ 2000")
    show("Training, peak memory", peak_mb, "MB", "≤ 2000")

    pin_to_one_core()
    times = microseconds({name: deciding(name) for name in ("jbspo", "ppo-graph", "ppo", "ppo-joint")})
    for name, value in times.items():
        show(f"{name} decision", value, "µs")
    show("ppo decision over the game's", times["ppo"] / times["jbspo"], "×")


if __name__ == "__main__":
    main()
