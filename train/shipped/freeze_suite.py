"""Write the two files of a suite's split into a new folder: python train/shipped/freeze_suite.py FOLDER SUITE [SPLIT]

The files in bh_gym/scoring/suite/ were made by this, and must never change. Start from here to make the next suite.
"""

import json
import sys
from pathlib import Path

import numpy as np
from suite_tasks import SYSTEMS_TASKS, TASKS, scenario_for

from bh_gym import load_scenario
from bh_gym.agents.references import cost_of_reward, reference_name
from bh_gym.scenario.fields import as_record
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.scoring.suite.draws import unseen_fields
from bh_gym.scoring.suite.tasks import SYSTEMS, Reference, Suite, suite_named


def freeze(task: str, suite: Suite) -> tuple[dict, np.ndarray]:
    """A task's entry in the JSON file, and what its reference does on the first seed."""
    base = load_scenario("paper") if task == "unseen" else scenario_for(task, 0)
    agent, metric = "reference" if suite.name == SYSTEMS.name else reference_name(base), cost_of_reward(base).metric
    costs, actions = [], []
    for seed in suite.seeds:
        env, player = make_env_and_player(agent, scenario_for(task, seed), seed, is_sealed=True)
        actions.append([step.action for step in rollout(env, player, seed)])
        costs.append(env.unwrapped.metrics()[metric])
    entry = {"scenario": as_record(base), "reference": Reference(agent, metric, costs, env.unwrapped.power)._asdict()}
    if task == "unseen":
        entry["draws"] = [unseen_fields(seed) for seed in suite.seeds]
    return entry, np.array(actions[0], np.int16)


if __name__ == "__main__":
    suite = suite_named(*sys.argv[2:])
    (folder := Path(sys.argv[1])).mkdir()
    frozen = {task: freeze(task, suite) for task in (SYSTEMS_TASKS if suite.name == SYSTEMS.name else TASKS)}
    lines = ",\n".join(f'"{task}": {json.dumps(entry)}' for task, (entry, _) in frozen.items())
    (folder / suite.file.name).write_text(f'{{"format_version": 2, "tasks": {{\n{lines}\n}}}}\n')
    recorded = {f"{task} {entry['reference']['agent']}": actions for task, (entry, actions) in frozen.items()}
    np.savez_compressed(folder / suite.actions_file.name, **recorded)
