"""The networks that ship with bh-gym are those of the release, and they still earn their published lead."""

import hashlib
import json

import numpy as np
import pytest
import result_tables
from helpers import ROOT, V1, make
from scipy import stats

from bh_gym.agents import make_agent
from bh_gym.agents.learned.guided_inputs import guided_inputs, outlook_of
from bh_gym.scoring.suite.tasks import V2, tasks
from bh_gym.train import evaluate

WEIGHTS = ROOT / "bh_gym" / "agents" / "learned" / "weights"
RELEASED = json.loads((V1.with_name("v3") / "shipped-weights.json").read_text())


def steering(task):
    """Some of the weights that a task's network gives to its game, after a few slots of fixed actions."""
    scenario = tasks(V2)[task].scenario_on(V2.seeds[0])
    env = make("BeamHoppingConstellation-v0", scenario=scenario, neighbours=None, power="equal")
    agent, observation = make_agent("guided-tuned", env, task=task), env.reset(seed=0)[0]
    for slot in range(12):
        batch = {key: values[None] for key, values in observation.items()}
        weights = agent._layers.weights(guided_inputs(batch, agent._game, outlook_of(agent._game, batch)))
        observation = env.step((np.arange(scenario.all_beams) * 7 + slot) % scenario.n_cells)[0]
    return weights.ravel()[:12]


def test_every_released_file_is_unchanged():
    released = RELEASED["sha256"] | json.loads((V1.with_name("v4") / "shipped-weights.json").read_text())["sha256"]
    found = {name: hashlib.sha256((WEIGHTS / name).read_bytes()).hexdigest() for name in released}
    assert len(found) == 19 and found == released, "better weights need a new name"


@pytest.mark.parametrize("task", tasks(V2))
def test_each_network_of_the_line_up_steers_as_it_did(task):
    released = np.array(RELEASED["steering"][task])
    assert steering(task) == pytest.approx(released, abs=0.01 * released.std())


@pytest.mark.parametrize("name", ["hotspot", "operator", "deadlines"])
def test_the_generalist_scores_what_the_leaderboard_says(name):
    task, published = tasks(V2)[name], result_tables.board("v2")["generalist"]["tasks"][name]
    metric = published["metric"]
    costs = [evaluate("generalist", task.scenario_on(seed), seed)[metric] for seed in V2.seeds]
    # Another processor rounds otherwise, and the loss then moves more than the SOD.
    tolerance = 0.005 if metric == "sod" else 0.03
    assert stats.gmean(np.divide(costs, task.reference.costs)) == pytest.approx(published["ratio"], abs=tolerance)


def test_the_line_up_loses_less_than_the_reference_on_deadlines():
    task, published = tasks(V2)["deadlines"], result_tables.board("v2")["guided-per-task"]["tasks"]["deadlines"]
    losses = [evaluate(published["agent"], task.scenario_on(seed), seed)["loss_percent"] for seed in V2.seeds]
    log_ratios = np.log(np.divide(losses, task.reference.costs))
    assert np.exp(log_ratios.mean()) == pytest.approx(published["ratio"], abs=0.03)  # a third of the lead
    assert stats.ttest_1samp(log_ratios, 0, alternative="less").pvalue < 0.001
