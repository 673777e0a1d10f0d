"""A check that the frozen references still come out the same on this install, since every score is divided by them.

It replays each reference's recorded actions, because running the reference itself would have to compile it first.
"""

from collections.abc import Iterable

import gymnasium
import numpy as np

from bh_gym.agents.base import env_id_for
from bh_gym.agents.registry import AGENTS
from bh_gym.scoring.suite.tasks import V1, Reference, Suite, TaskV1, tasks

TOLERANCE = 1e-4  # compiled for another kind of processor, no episode of a reference moved by more than 2e-5


def reference_warnings(used: Iterable[tuple[str, str]], suite: Suite = V1) -> list[str]:
    """A message if any of these references, each a task and an agent, no longer gives its frozen cost."""
    differences = {(task, agent): _difference(task, agent, suite) for task, agent in dict.fromkeys(used)}
    found = [
        f"{agent} on {task} by {gap:+.2%}" for (task, agent), gap in differences.items() if not abs(gap) <= TOLERANCE
    ]
    if not found:
        return []
    return [
        f"On this install, the references of suite {suite.name} differ from their frozen results: {', '.join(found)}. "
        "These scores are therefore not comparable with published ones. Undo any changes to bh-gym's code, or install "
        "the versions of NumPy and numba that docs/performance.md names."
    ]


def power_of_reference(reference: Reference) -> str:
    """The power rule under which its costs were frozen."""
    return reference.power or AGENTS[reference.agent].power


def _difference(name: str, agent: str, suite: Suite) -> float:
    task, seed = tasks(suite)[name], suite.seeds[0]
    references = map(task.reference_for, task.references) if isinstance(task, TaskV1) else [task.reference]
    reference: Reference = next(each for each in references if each.agent == agent)
    scenario, kind = task.scenario_on(seed), AGENTS[agent]
    power = power_of_reference(reference)
    env = gymnasium.make(env_id_for(scenario, kind.env_id), scenario=scenario, power=power).unwrapped
    env.reset(seed=seed)
    with np.load(suite.actions_file) as recorded:
        for action in recorded[f"{name} {agent}"].astype(np.int64):
            env.step(action)
    return float(env.get_wrapper_attr("metrics")()[reference.metric] / reference.costs[0] - 1)
