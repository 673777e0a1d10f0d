"""Training the guided policy, and the commands on a scenario with two classes."""

import csv
import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, run

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.agents.learned.guided_inputs import guided_inputs
from bh_gym.agents.learned.trained import shipped_weights
from bh_gym.agents.learned.weights_file import load_weights
from bh_gym.train import compare, evaluate
from bh_gym.train.guided import learner
from bh_gym.train.learning import recipe
from bh_gym.train.learning.mirrored import episode_returns
from bh_gym.wrappers import VectorWeightActions

FIELDS = {"n_cells": 12, "n_beams": 2, "episode_slots": 30, "packet_rate": 11_000}
SET = ["--set", *(f"{name}={value}" for name, value in FIELDS.items())]
SWITCHING = ["--scenario", "deadlines-switching", *SET]
TRAIN = ["train", "--policy", "guided", "--validations", 1]


def progress(folder):
    return np.loadtxt(Path(folder, "progress.csv"), delimiter=",", skiprows=1, ndmin=2)


@pytest.mark.usefixtures("spawned_workers")
def test_it_starts_as_the_rule_learns_resumes_exactly_and_exports(cli, monkeypatch):
    scenario = [*SWITCHING, "switch_loss=0.7"]  # far from the rule's tuning, so that a short run clearly gains
    command = [*TRAIN, *scenario, "--steps", 38_000]
    status, out, _ = cli(*command, "--out", "whole")
    assert status == 0 and "loss over deadline-game's" in out and "--scenario deadlines-switching" in out
    assert progress("whole")[:, 0].tolist() == [0, 38_400]
    assert progress("whole")[0, 2] == 1 and progress("whole")[1, 2] < 0.97

    def stopping(self, *arguments):
        if self.weights.generations == 7:
            raise KeyboardInterrupt
        return advance(self, *arguments)

    advance = learner.GuidedLearner.advance
    with monkeypatch.context() as patch:
        patch.setattr(learner.GuidedLearner, "advance", stopping)
        assert cli(*command, "--out", "parts")[0] == 130
    assert "13,440 steps already" in cli("train", "--out", "parts", "--resume", "--steps", 100)[2]
    monkeypatch.setattr(learner, "_STEPS_WORTH_PROCESSES", 0)  # workers must not change the result
    monkeypatch.setattr(learner, "free_cores", lambda: 2)
    assert cli("train", "--out", "parts", "--resume")[0] == cli("export", "parts", "parts.npz")[0] == 0
    parts, whole = load_weights(Path("parts.npz")), load_weights(Path("whole/last.zip"))
    assert all(map(np.array_equal, parts.layers, whole.layers)) and parts.command == whole.command
    assert "already exists" in cli("export", "whole", "parts.npz")[2]

    _, out, _ = cli("compare", "--agents", "whole", "parts.npz", *scenario, "--seeds", 1, "--json")
    agents = json.loads(out)["agents"]
    by_hand = run(
        make(scenario="deadlines-switching", power="equal", switch_loss=0.7, **FIELDS), "parts.npz", seed=1000
    )
    assert agents["whole"]["loss_percent"] == agents["parts.npz"]["loss_percent"] == by_hand["loss_percent"]


@pytest.mark.parametrize(
    ("scenario", "game"), [("paper", "jbspo"), ("operator", "jbspo-aware"), ("constellation", "jbspo")]
)
def test_it_trains_on_the_sod_with_one_weight_per_cell(cli, scenario, game):
    fields = FIELDS | {"episode_slots": 6}
    assert cli(*TRAIN, "--scenario", scenario, *SET[:3], "episode_slots=6", "--generations", 1, "--out", "run")[0] == 0
    assert len(load_weights(Path("run/last.zip")).layers.out) == 1 and progress("run")[-1, 0] == 64 * 6
    assert cli(*TRAIN, "--scenario", scenario, *SET[:3], "episode_slots=6", "--steps", 0, "--out", "raw")[0] == 0
    assert evaluate("raw", scenario, **fields)["sod"] == evaluate(game, scenario, **fields)["sod"]


def test_generations_come_on_top_of_the_steps_with_which_the_run_began(cli, monkeypatch):
    monkeypatch.setattr(recipe, "_GUIDED_STEPS", 2 * 64 * 12)
    assert cli(*TRAIN, *SWITCHING[:-2], "episode_slots=12")[0] == 0
    assert cli("train", "--out", "runs/guided", "--resume", "--generations", 1)[0] == 0
    assert progress("runs/guided")[:, 0].tolist() == [0, 2 * 64 * 12, 3 * 64 * 12]
    assert "--steps 1536 --generations 1" in load_weights(Path("runs/guided/last.zip")).command


def test_options_that_do_not_fit_are_named(cli):
    for arguments, cause in (
        (["--warm-start", "bc"], "needs no --warm-start"),
        (["--env", "BeamHoppingJoint-v0"], "chooses cells"),
        (["--mix", "deadlines"], "same game"),
        (["--policy", "graph", "--power", "game"], "is for --policy guided"),
    ):
        status, _, err = cli("train", *(["--policy", "guided"] if "graph" not in arguments else []), *arguments)
        assert status == 2 and cause in err and not Path("runs").exists()
    with pytest.warns(UserWarning, match="all are validated by the SOD"):
        cli(*TRAIN, "--scenario", "deadlines", *SET, "--mix", "reward=delay", "--steps", 0)
    with (
        pytest.warns(UserWarning, match="fewer bits at equal power"),
        pytest.warns(UserWarning, match="--gamma has no effect on a guided policy"),
    ):
        cli(*TRAIN, *SWITCHING, "--steps", 0, "--gamma", 0.9, "--power", "optimized", "--out", "run")
    assert "--power optimized" in load_weights(Path("run/best.zip")).command
    assert cli("export", "run", "run.npz")[0] == 0
    assert make_agent("run.npz", make(scenario="deadlines-switching")).power == "optimized"


def test_ppo_on_the_loss_reads_the_deadlines_and_is_validated_by_the_loss(cli):
    assert (
        cli(
            "train", *SWITCHING, "--steps", 64, "--n-envs", 2, "--rollout-slots", 32, "--validations", 1, "--out", "run"
        )[0]
        == 0
    )
    assert Path("run/progress.csv").read_text().startswith("steps,seconds,loss_over_deadline_game")
    assert cli("export", "run", "graph.npz")[0] == 0 and "realtime_backlog" in load_weights(Path("graph.npz")).keys


def test_the_shipped_agent_is_its_network_through_the_wrapper_and_needs_no_torch(python):
    envs = VectorWeightActions(gym.make_vec("BeamHopping-v0", 1, scenario="deadlines", episode_slots=40))
    weights, game = shipped_weights("guided-deadlines"), make_agent("deadline-game", envs.unwrapped)
    episode_returns(
        envs,
        lambda observation: weights.layers.weights(guided_inputs(observation, game, game.look(observation))),
        [1000],
    )
    printed = python(
        "import sys; from bh_gym.train import evaluate\n"
        "print(evaluate('guided-deadlines', 'deadlines', episode_slots=40)['loss_percent'], 'torch' in sys.modules)"
    )
    assert printed == f"{envs.unwrapped.metrics()['loss_percent'].item()} False"
    assert weights.command.startswith("bh-gym train --scenario deadlines --policy guided")


def test_the_training_return_is_the_drops_and_the_mean_queue():
    envs = gym.make_vec("BeamHopping-v0", 2, scenario="deadlines", **FIELDS)
    actions, queued = np.array([[0, 9], [1, 1]]), []

    def act(observation):
        queued.append(observation["sink_demand"].sum(axis=1) + 4 * observation["realtime_backlog"].sum(axis=1))
        return actions

    returns = episode_returns(envs, act, [3, 3])
    act(envs.unwrapped._last_observation())
    metrics, dropped = envs.metrics(), 0
    envs.reset(seed=[3, 3])
    for _ in range(30):
        dropped -= envs.step(actions)[1]
    cost = dropped + np.mean(queued[8:], axis=0)
    assert (
        np.diff(returns) == pytest.approx(-np.diff(cost), rel=1e-4)
        and np.diff(returns) * np.diff(metrics["loss_percent"]) < 0
    )


def test_compare_ranks_by_the_loss_or_by_any_metric(cli):
    agents, options = ["greedy", "jbspo", "deadline-game"], {"seeds": 2, **FIELDS}
    report = compare(agents, "deadlines", **options)
    assert list(report["agents"]) == agents[::-1] and report["ranked_by"] == "loss_percent"
    own, reference = report["agents"]["deadline-game"], report["agents"]["jbspo"]
    assert own["loss_ratio"] == pytest.approx(own["loss_percent"] / reference["loss_percent"])
    assert str(report).splitlines()[2].split()[:4] == ["Agent", "Power", "Loss", "%"]
    for metric, sign in (("throughput_gbps", -1), ("run_sod", 1)):
        ranked = compare(agents, "deadlines", rank_by=metric, **options)
        values = [sign * summary[metric] for summary in ranked["agents"].values()]
        assert values == sorted(values) and ("run_sod" in str(ranked).splitlines()[2]) == (metric == "run_sod")
    plain = compare(agents[:2], "small", seeds=1, episode_slots=9)
    assert list(plain["agents"]) == agents[:2] and "loss_ratio" not in plain["agents"]["jbspo"]
    with pytest.raises(InputError, match="has no loss_percent"):
        compare(agents, rank_by="loss_ratio")
    assert "Did you mean 'delay_ms'" in cli("compare", "--rank-by", "delay")[2]
    assert "by one number" in cli("compare", "--rank-by", "cell_satisfaction")[2]
    with pytest.warns(UserWarning, match="does not apply to the loss"):
        compare(["greedy"], "deadlines", bound=True, seeds=1, n_cells=2, n_beams=1, episode_slots=8)


def test_a_plan_has_the_real_time_bits(cli):
    assert cli("plan", *SWITCHING, "--agent", "deadline-game")[0] == 0
    rows = list(csv.DictReader(Path("plan.csv").read_text().splitlines()))
    env = make(scenario="deadlines-switching", power="equal", **FIELDS)
    run(env, "deadline-game", seed=1000)
    delivered_mbit = env.unwrapped._simulator.state.realtime_delivered_mbit.item()
    assert sum(float(row["realtime_delivered_bits"]) for row in rows) == pytest.approx(delivered_mbit * 1e6)
    assert json.loads(Path("plan.json").read_text())["plan"][0].keys() == rows[0].keys()
