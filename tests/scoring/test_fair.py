"""Comparisons that do not mislead: the power rule, the reference, metrics without a value, and files that change."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import V1, make
from stable_baselines3 import PPO

from bh_gym import InputError, load_scenario
from bh_gym.agents import Agent, make_agent
from bh_gym.agents.learned.trained import shipped_weights
from bh_gym.agents.registry import AGENTS
from bh_gym.scoring.studies import study
from bh_gym.scoring.studies.intervals import resampled_ratios
from bh_gym.scoring.suite.tasks import V2, tasks
from bh_gym.train import benchmark, compare, evaluate

SMALL = load_scenario("small", episode_slots=12)
SETTINGS = "--scenario", "small", "--set", "episode_slots=12"


def my_greedy(observation):
    return np.argsort(-observation["demand"], kind="stable")[:4]


def test_the_power_rule_is_shown_and_can_be_made_the_same(tmp_path):
    agents = {"mine": my_greedy, "greedy": "greedy"}
    report = compare(agents, SMALL, seeds=2, csv=tmp_path / "all.csv")
    mine, greedy = report["agents"].values()
    assert (mine["power"], greedy["power"]) == ("optimized", "equal") and mine["sod"] < 0.99 * greedy["sod"]
    rows = [line.split()[:2] for line in str(report).splitlines() if line.startswith(("mine", "greedy"))]
    assert rows == [["mine", "optimized"], ["greedy", "equal"]] and "different power rules" in str(report)
    episodes = csv.DictReader((tmp_path / "all.csv").read_text().splitlines())
    assert [row["power"] for row in episodes][::2] == ["optimized", "equal", "optimized"]
    for power, like in (("equal", greedy), ("optimized", mine)):
        report = compare(agents, SMALL, seeds=2, power=power)
        assert [found["sod"] for found in report["agents"].values()] == [like["sod"]] * 2
        assert "different power rules" not in str(report)
    alone = compare("greedy", SMALL, seeds=1)
    assert "refer to, ran at optimized power" in str(alone) and alone["ratios_to"]["power"] == "optimized"
    assert compare("jbspo", SMALL, seeds=1, power="equal")["agents"]["jbspo"]["power"] == "equal"
    with pytest.raises(InputError, match="Choose from: optimized, equal, sparse"):
        evaluate("greedy", SMALL, power="agent")


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_given_power_rule_replaces_any_agents_own(tmp_path):
    def with_levels(observation):
        return np.r_[my_greedy(observation), 1000, 0, 0, 0]

    with_levels.power = "agent"
    assert evaluate(with_levels, SMALL, power="equal")["sod"] == evaluate("greedy", SMALL)["sod"]
    with_levels.per = "satellite"
    assert evaluate(with_levels, SMALL, power="equal")["sod"] == evaluate("greedy", SMALL)["sod"]
    model = PPO("MultiInputPolicy", make(scenario=SMALL, power="agent", power_levels=10))
    its_cells = evaluate(
        lambda observation: model.predict(observation, deterministic=True)[0][:4], SMALL, power="equal"
    )
    assert evaluate(model, SMALL, power="equal")["sod"] == its_cells["sod"]
    assert evaluate("planner", SMALL, power="optimized")["sod"] == evaluate("planner-sinks", SMALL)["sod"]
    (plan := tmp_path / "plan.csv").write_text("slot,cell\n0,0\n0,1\n")
    assert evaluate(f"{plan}:power=equal", SMALL, power="optimized")["sod"] == evaluate(plan, SMALL)["sod"]


def test_every_command_takes_the_power_rule(cli, monkeypatch):
    study_options = "--agents", "greedy-po", "--seeds", 1, "--workers", 1, "--out", "study", "--json", *SETTINGS
    own, forced = (json.loads(cli("compare", *study_options, *power)[1]) for power in ((), ("--power", "equal")))
    assert forced["agents"]["greedy-po"]["sod"] == evaluate("greedy", SMALL)["sod"] != own["agents"]["greedy-po"]["sod"]
    assert cli("plan", "--power", "equal", *SETTINGS)[0] == 0
    assert {row["power_rule"] for row in csv.DictReader(Path("plan.csv").read_text().splitlines())} == {"equal"}
    assert cli("render", "--power", "sparse", "--out", "page.html", *SETTINGS)[0] == 0
    assert '"power": "sparse"' in Path("page.html").read_text(encoding="utf-8")
    monkeypatch.setenv("MINARI_DATASETS_PATH", "datasets")
    assert cli("collect", "--agent", "planner", "--power", "equal", "--episodes", 1, *SETTINGS)[0] == 0
    assert '\\"power\\": \\"equal\\"' in next(Path("datasets").rglob("data/metadata.json")).read_text()


def test_the_old_suite_says_so_and_shows_the_power():
    report = benchmark(["greedy", "greedy-po"], tasks=["paper"])
    assert "old suite v1" in report["note"] and "old suite v1" in str(report) and "different power" in str(report)
    assert [found["tasks"]["paper"]["power"] for found in report["agents"].values()] == ["equal", "optimized"]
    same = benchmark("greedy-po", tasks=["paper"], power="equal")
    assert same["agents"]["greedy-po"]["score"] == report["agents"]["greedy"]["score"]


def test_a_saved_agent_called_reference_is_still_found(cli):
    shipped_weights("ppo").save(Path("reference.zip"))
    with pytest.warns(UserWarning, match="means your saved agent"):
        assert evaluate("reference", SMALL)["sod"] == evaluate("ppo", SMALL)["sod"]


def test_reference_is_each_tasks_reference():
    for task in tasks(V2).values():
        for scenario in dict.fromkeys(task.scenarios.values()):
            few_cells = {} if scenario.n_cells < 300 else {"n_cells": 61, "n_beams": 8}
            env_id = "BeamHoppingConstellation-v0" if scenario.is_fleet else "BeamHopping-v0"
            agent = make_agent("reference", gym.make(env_id, scenario=scenario, neighbours=None, **few_cells))
            assert type(agent) is AGENTS[task.reference.agent] and agent.power == (task.reference.power or "optimized")
    near = evaluate("reference", SMALL, neighbours=6)
    assert near["sod"] == evaluate("jbspo-tuned", SMALL)["sod"] and near["saw_all_gains"] == 1


@pytest.mark.parametrize("metric", ["jain", "sink_jain", "energy_nj_per_bit", "delay_ms", "delay_p95_ms"])
def test_a_metric_without_a_value_says_so_and_ranks_last(metric, tmp_path):
    def silent(observation):
        return [0, 1, 2, 3, 0, 0, 0, 0]

    silent.power = "agent"
    assert np.isnan(evaluate(silent, SMALL)[metric])
    report = compare([silent, "greedy"], SMALL, seeds=2, rank_by=metric, csv=tmp_path / "all.csv")
    assert list(report["agents"]) == ["greedy", "silent"] and report["agents"]["silent"][metric] is None
    assert "No bit was delivered in some episode of silent" in str(report)
    assert next(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))[metric] == ""
    json.dumps(report, allow_nan=False)


@pytest.mark.filterwarnings("error::UserWarning")
def test_an_agent_that_states_its_need_of_the_gains_is_not_tried_out():
    near, built = load_scenario(SMALL, neighbours=6), []

    class Stating(Agent):
        needs_all_gains = True

        def __init__(self, env):
            built.append(self)
            super().__init__(env)

        def select(self, observation):
            return my_greedy(observation) if "gain" in observation else None

    assert evaluate(Stating, near)["saw_all_gains"] == 1 and len(built) == 1

    def forgetful(observation):
        return observation["gain"][:4].argsort()

    forgetful.needs_all_gains = False
    with pytest.raises(InputError, match="needs the key gain"):
        evaluate(forgetful, near)

    def borrowing(env):
        return make_agent("jbspo", env)

    borrowing.needs_all_gains = False
    with pytest.raises(InputError, match="needs the key gain"):
        evaluate(borrowing, near)


def test_after_its_first_set_up_an_agent_is_built_once_for_each_episode():
    seeds = []

    class Late:
        def __init__(self, weights=None, seed=0):
            self.power, self.needs_age = "equal", True
            seeds.append(seed)

        def predict(self, observation):
            return my_greedy(observation)

        def reset(self):
            pass

    with pytest.warns(UserWarning, match="could be meant for the env"):
        compare([Late], SMALL, seeds=3)
    assert [seed for seed in seeds if seed] == [1000, 1001, 1002]


def write_plan(version):
    Path("plan.csv").write_text(f"slot,cell\n0,{version}\n")
    return "plan.csv", {}


def write_pattern(version):
    Path("pattern.csv").write_text(f"angle_deg,gain_db\n0,0\n{1 + version},-3\n10,-30\n90,-40\n")
    return "greedy", {"tx_pattern_file": "pattern.csv"}


def write_weights(version):
    shipped_weights(("ppo", "ppo-graph")[version]).save(Path("policy.npz"))
    return "policy.npz", {}


def write_run(version):
    shutil.copytree(V1 / "run", "run", dirs_exist_ok=True)
    if version:
        shipped_weights("ppo-graph").save(Path("run/best.zip"))
    else:
        shutil.copy("run/last.zip", "run/best.zip")
    return "run", {}


@pytest.mark.parametrize(
    ("write", "workers"), [(write_plan, 2), (write_pattern, 1), (write_weights, 2), (write_run, 1)]
)
def test_a_study_works_on_its_inputs_as_they_were_at_its_start(write, workers, cli, monkeypatch):
    def sod(**options):
        return compare(agent, SMALL, seeds=4, **fields, **options)["agents"][agent]["sod"]

    def replacing(self, job, outcome):
        write(1)
        add(self, job, outcome)

    agent, fields = write(0)
    first, add = sod(), study.Results.add
    with monkeypatch.context() as patch:
        patch.setattr(study.Results, "add", replacing)
        assert sod(out="study", workers=workers) == first
    assert sod(out="study") == sod() != first
    write(0)
    assert sod(out="study") == first


def test_sigterm_to_all_processes_of_a_study_stops_it_like_ctrl_c(tmp_path):
    command = [sys.executable, "-m", "bh_gym.train", "compare", "--agents", "greedy", "--seeds", "3000", *SETTINGS]
    options = {"stderr": subprocess.PIPE, "cwd": tmp_path, "start_new_session": True}
    process = subprocess.Popen([*command, "--workers", "1", "--out", "study"], **options)
    while process.poll() is None and not any(tmp_path.glob("study/jobs/[!.]*")):
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGTERM)
    assert process.communicate()[1].strip() == b"bh-gym: stopped." and process.returncode == 143
    assert all(json.loads(path.read_text())["metrics"] for path in tmp_path.glob("study/jobs/*"))


def test_the_bootstrap_needs_little_memory_and_keeps_its_samples():
    values, reference = np.random.default_rng(0).uniform(1, 2, (2, 600))
    tracemalloc.start()
    found, peak_bytes = resampled_ratios(values, reference), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    counts = np.random.default_rng(0).multinomial(600, np.full(600, 1 / 600), 10_000)
    assert found == pytest.approx(counts @ values / (counts @ reference), rel=1e-12) and peak_bytes < counts.nbytes / 2
