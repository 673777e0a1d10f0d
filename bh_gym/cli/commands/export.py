"""`bh-gym export`."""

import dataclasses
from pathlib import Path

import tyro

from bh_gym.agents.learned.weights_file import holds_weights, load_weights
from bh_gym.errors import InputError
from bh_gym.files import claim_file
from bh_gym.saved.runs import checkpoint_of


@dataclasses.dataclass(frozen=True)
class Export:
    """Save a trained generalist, graph, pointer or guided policy as a small weights file that runs without torch."""

    source: tyro.conf.Positional[Path]
    """A checkpoint, or a run directory. From a run directory, the best checkpoint is taken."""
    out: tyro.conf.Positional[Path]
    """The .npz file to write."""
    overwrite: bool = False
    """Replace the file if it exists."""

    def run(self) -> None:
        """Do it."""
        from bh_gym.saved.checkpoints import export_policy, export_weights
        from bh_gym.saved.models import load_for_play

        if not self.source.exists():
            raise InputError(f"There is no run directory or checkpoint at {self.source}. Check the path.")
        claim_file(self.out, self.overwrite)
        if holds_weights(checkpoint := checkpoint_of(self.source)):
            export_weights(load_weights(checkpoint), self.out, self.overwrite)
        else:
            export_policy(load_for_play(checkpoint), self.out, self.overwrite)
        print(f"Wrote {self.out}. Use it as an agent: bh-gym compare --agents {self.out} jbspo")
