"""The shipped policies as they were before their training, for the scripts that score them."""

from pathlib import Path

from bh_gym.cli.main import main as run_command

_OPTIONS = {
    "untrained-generalist": "--policy generalist --warm-start none",
    "untrained-graph": "",
    "untrained-operator": "--scenario operator",
    "untrained-constellation": "--scenario constellation",
    "untrained-decentral": "--scenario constellation-handheld --decentral",
    "untrained-pointer": "--policy pointer",
    "untrained-joint": "--policy pointer --env BeamHoppingJoint-v0",
}


def save_untrained(agent: str) -> None:
    """If the agent is one of these runs, make it in the current folder, unless it is there already."""
    if agent in _OPTIONS and not Path(agent).exists():
        run_command(["train", *_OPTIONS[agent].split(), "--steps", "0", "--out", agent])
