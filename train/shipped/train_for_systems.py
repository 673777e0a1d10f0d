"""Train a generalist's network on each task of the suite `systems`: python train/shipped/train_for_systems.py FOLDER

Each network only imitates `reference`. Its run and its exported weights go into FOLDER, and the weights in
train/shipped/systems/ were made in this way. To train only some tasks, name them after FOLDER.
"""

import sys
from pathlib import Path

from bh_gym.cli.main import main as run_command

# Each task's options, and the number of slots that its network learns from.
TRAININGS = {
    "direct-to-phone": ("--scenario direct-to-phone", 2400),
    # Here a slot, a packet and its lifetime are all 50 times as long as in the task. The queues then behave as they do
    # in the task, but two minutes take only 480 slots.
    # Simply cutting the episodes short fails, since they would end before any satellite has sunk.
    "passes": (
        "--scenario passes --validations 1 --set slot_ms=250 cycle_ms=1000 update_ms=1000 lifetime_ms=25000 "
        "packet_bits=500000 packet_rate=35 episode_slots=480",
        42_000,
    ),
    # The network cannot choose bands, so it learns on the whole band.
    "hotspot-bands": ("--scenario hotspot --set max_beam_power_w=31.25", 42_000),
    "hotspot-precoding": ("--scenario hotspot --set precoding=mmse", 42_000),
}


def main(folder: str, *tasks: str) -> None:
    """Train and export."""
    for task in tasks or TRAININGS:
        (options, slots), run = TRAININGS[task], str(Path(folder, task))
        run_command([*f"train --policy generalist --steps 0 --demonstrations {slots} {options} --out".split(), run])
        run_command(["export", run, f"{run}.npz"])


if __name__ == "__main__":
    main(*sys.argv[1:])
