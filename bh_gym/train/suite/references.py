"""A check that the frozen references still come out the same on this install, since every score is divided by them.

It replays each reference's recorded actions, because running the reference itself would have to compile it first.
"""

from collections.abc import Iterable

import gymnasium
import numpy as np

from bh_gym.agents.base import env_id_for
from bh_gym.agents.registry import AGENTS
from bh_gym.train.suite.tasks import SEEDS, SUITE, SUITE_FILE, tasks

ACTIONS_FILE = SUITE_FILE.with_name(f"{SUITE}-actions.npz")  # on the first seed, under the key "TASK AGENT"
TOLERANCE = 1e-4  # compiled for another kind of processor, no episode of a reference moved by more than 2e-5


def reference_warnings(used: Iterable[tuple[str, str]]) -> list[str]:
    """A message if any of these references, each a task and an agent, no longer gives its frozen SOD."""
    differences = {(task, agent): _difference(task, agent) for task, agent in dict.fromkeys(used)}
    found = [
        f"{agent} on {task} by {gap:+.2%}" for (task, agent), gap in differences.items() if not abs(gap) <= TOLERANCE
    ]
    if not found:
        return []
    return [
        f"On this install, the references of suite {SUITE} differ from their frozen results: {', '.join(found)}. "
        "These scores are therefore not comparable with published ones. Undo any changes to bh-gym's code, or install "
        "the versions of NumPy and numba that docs/performance.md names."
    ]


def _difference(task: str, agent: str) -> float:
    scenario, references = tasks()[task]
    frozen_sod = next(each["sod"][0] for each in references.values() if each["agent"] == agent)
    kind = AGENTS[agent]
    env = gymnasium.make(env_id_for(scenario, kind.env_id), scenario=scenario, power=kind.power).unwrapped
    env.reset(seed=SEEDS[0])
    with np.load(ACTIONS_FILE) as recorded:
        sods = [env.step(action)[4]["sod"] for action in recorded[f"{task} {agent}"].astype(np.int64)]
    return float(np.mean(sods) / frozen_sod - 1)
