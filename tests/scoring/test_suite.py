import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import make, play
from scipy import stats

from bh_gym import InputError, load_scenario
from bh_gym.agents.registry import AGENTS
from bh_gym.scenario.fields import effective_fields
from bh_gym.scoring.suite.references import TOLERANCE, reference_warnings
from bh_gym.scoring.suite.tasks import SEEDS, SUITE_FILE, tasks
from bh_gym.train import benchmark, evaluate


def test_the_suite_is_frozen():
    frozen = json.dumps([json.loads(SUITE_FILE.read_text()), list(SEEDS)]).encode()
    assert hashlib.sha256(frozen).hexdigest()[:16] == "966d23f462c9db13", "a change makes v2"
    assert len(tasks()) == 8
    for name, task in tasks().items():
        assert effective_fields(task.scenario) == effective_fields(load_scenario(name))


@pytest.mark.parametrize("name", tasks())
def test_the_stored_references_come_out_again(name):
    scenario, references = tasks()[name]
    for index, reference in enumerate({each["agent"]: each for each in references.values()}.values()):
        found = evaluate(reference["agent"], scenario, SEEDS[index])["sod"]
        assert found == pytest.approx(reference["sod"][index], rel=TOLERANCE)


def test_the_recorded_actions_of_every_reference_give_its_frozen_sod():
    used = [(name, each["agent"]) for name, task in tasks().items() for each in task.references.values()]
    assert len(set(used)) == 17 and not reference_warnings(used)


def test_an_install_whose_physics_has_moved_a_little_is_told_so(monkeypatch):
    monkeypatch.setattr("bh_gym.physics.channel.LIGHT_SPEED_KM_PER_S", 299_792.458 * 1.001)
    with pytest.warns(UserWarning, match="differ from their frozen results: planner-cells on paper by -0"):
        assert "not comparable" in benchmark("round-robin", tasks="paper")["warnings"][0]


def test_benchmark_from_python_takes_objects_and_gives_the_commands_json(cli):
    def largest(observation):
        return np.argsort(-observation["demand"], kind="stable")[:8]

    largest.power = "equal"
    printed = json.loads(cli("benchmark", "--agents", "greedy", "--tasks", "ntn-ka", "--json", "--workers", 1)[1])
    report = benchmark({"mine": largest, "mix": {"all": "planner", "ntn-ka": largest}}, "v1", ["ntn-ka"])
    assert report.keys() == printed.keys() and json.dumps(report) and "mine" in str(report) and not report["warnings"]
    assert [found["score"] for found in report["agents"].values()] == [printed["agents"]["greedy"]["score"]] * 2
    for arguments, cause in (((["greedy"], "v9"), "Unknown suite"), (([lambda o: 0, lambda o: 1],), "given twice")):
        with pytest.raises(InputError, match=cause):
            benchmark(*arguments)


def test_scores_subsets_models_per_task_and_tasks_that_cannot_run(cli):
    Path("fixed.py").write_text("def first(observation): return range(8)")
    agents = ["greedy", "fixed:first", "mix@all=greedy", "mix@paper=planner"]
    command = ["benchmark", "--tasks", "paper", "large", "--out", "kept", "--agents", *agents]
    status, out, _ = cli(*command, "--json")
    report = json.loads(out)
    greedy, fixed, mix = report["agents"].values()
    assert (
        status == 0 and (report["suite"], report["format_version"]) == ("v1", 1) and Path("kept/benchmark.png").exists()
    )

    ours = np.mean([evaluate("greedy", "paper", seed)["sod"] for seed in SEEDS])
    ratios = [task["sod_ratio"] for task in greedy["tasks"].values()]
    assert ratios[0] == pytest.approx(ours / np.mean(tasks()["paper"].references["cells"]["sod"]))
    low, high = greedy["score_ci95"]
    assert (
        low < greedy["score"] == pytest.approx(stats.gmean(ratios))
        and greedy["score"] < high
        and not greedy["complete"]
    )
    assert (
        mix["tasks"]["paper"]["sod_ratio"] == pytest.approx(1, abs=2e-3)
        and mix["tasks"]["large"]["sod_ratio"] == ratios[1]
    )
    assert fixed["score"] is None and fixed["partial_score"] > 1 and "shape" in fixed["tasks"]["large"]["cannot_run"]

    _, table, err = cli(*command)
    assert "Reusing 80 of 80" in err and "in part" in table
    greedy_row, fixed_row, mix_row = table.splitlines()[4:7]
    assert greedy_row.split()[:2] == ["greedy", "cells"] and fixed_row.split()[:4] == [
        "fixed:first",
        "cells",
        "optimized",
        "unranked",
    ]
    assert mix_row.startswith("mix") and "cells or sinks and power" in mix_row


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--tasks", "papr"], "Did you mean 'paper'"),
        (["--agents", "x@nowhere=greedy"], "Unknown task"),
        (["--agents", "a@paper=greedy", "a@large,paper=jbspo"], "a@paper is given twice, as greedy and as jbspo"),
        (["--agents", "greedy", "greedy@all=jbspo"], "greedy@all is given twice"),
        (["--agents", "gredy"], "Did you mean 'greedy'"),
        (["--agents", "max-sinr", "--tasks", "constellation"], "none of the tasks"),
    ],
)
def test_bad_input_is_explained(cli, arguments, cause):
    status, _, err = cli("benchmark", *arguments)
    assert status == 2 and cause in err


def test_unmet_and_unused_capacity_and_energy_by_hand():
    env = make(power="equal", packet_rate=1500, episode_slots=50)
    infos = [step[3] for step in play(env, "round-robin")]
    capacity_gbps = sum(0.1 * np.log2(1 + info["sinr"]).sum() for info in infos) / 25
    metrics = env.unwrapped.metrics()
    assert (
        metrics["unused_gbps"] == pytest.approx(capacity_gbps - metrics["throughput_gbps"])
        and metrics["unused_gbps"] > 0.1
    )
    assert metrics["unmet_gbps"] == pytest.approx(metrics["offered_gbps"] - metrics["throughput_gbps"])
    assert metrics["energy_nj_per_bit"] == pytest.approx(250 / metrics["throughput_gbps"])


def test_every_agent_is_listed_with_where_it_runs(cli):
    rows = {line.split()[0]: line for line in cli("agents")[1].splitlines()[2:]}
    assert list(rows) == list(AGENTS)
    assert (
        rows["jbspo"].endswith("several")
        and rows["max-sinr"].endswith("operator")
        and "one sat" not in rows["ppo-operator"]
    )
