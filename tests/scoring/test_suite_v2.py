import hashlib
import itertools
import json
from pathlib import Path

import numpy as np
import pytest
import result_tables
from scipy import stats

from bh_gym import load_scenario
from bh_gym.agents import Agent
from bh_gym.agents.learned.trained import shipped_weights
from bh_gym.agents.tuned import for_deadlines, for_sod
from bh_gym.scenario.fields import effective_fields
from bh_gym.scoring.episodes.entrants import entrant
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.scoring.studies.results import Results
from bh_gym.scoring.suite.entries import entries_of, group_of
from bh_gym.scoring.suite.line_ups import line_ups
from bh_gym.scoring.suite.references import reference_warnings
from bh_gym.scoring.suite.tasks import V1, V2, tasks
from bh_gym.train import benchmark, evaluate

TASKS, FIRST_SEED = tasks(V2), V2.seeds[0]
FLEET = "constellation-handheld"
SLOW_TASKS = "full-size", FLEET


def test_the_suite_is_frozen():
    frozen = json.dumps([json.loads(V2.file.read_text()), list(V2.seeds)]).encode()
    assert hashlib.sha256(frozen).hexdigest()[:16] == "badda8e0b969bb69", "a change makes v3"
    assert len(TASKS) == 10 and V1.seeds[-1] < FIRST_SEED and V2.seeds[-1] < 1_000_000
    for name in TASKS.keys() - {"unseen"}:
        (scenario,) = set(TASKS[name].scenarios.values())
        assert effective_fields(scenario) == effective_fields(load_scenario(name))
        assert TASKS[name].reference.metric == ("loss_percent" if "deadlines" in name else "sod")


def test_the_references_have_the_constants_with_which_they_were_frozen():
    """A change of a percent would hide in the noise of an episode, and would flatter every agent that steers them."""
    constants = json.dumps([for_sod.SETTINGS, for_deadlines.SETTINGS]).encode()
    assert hashlib.sha256(constants).hexdigest()[:16] == "67c6c5f02a1b1f1d", "a better rule needs a new name"


@pytest.mark.parametrize(
    ("name", "scenario", "fields", "mean_gain_share", "power"),
    [
        ("jbspo-tuned", "paper", {}, 0, "optimized"),
        ("jbspo-tuned", "operator", {}, 1, "optimized"),
        ("jbspo-tuned", "operator", {"state_delay_slots": 0}, 0, "optimized"),
        ("jbspo-tuned", "small", {"n_satellites": 2, "state_delay_slots": 2}, 0, "optimized"),
        ("deadline-tuned", "deadlines", {"state_delay_slots": 2}, 0, "optimized"),
        ("deadline-tuned", "deadlines-switching", {}, 0, "equal"),
    ],
)
def test_the_references_have_the_other_settings_with_which_they_were_frozen(
    name, scenario, fields, mean_gain_share, power
):
    agent = make_env_and_player(name, load_scenario(scenario, **fields), 0)[1].agent
    assert (agent.mean_gain_share, agent.power, agent.keeps_revisits) == (mean_gain_share, power, True)


def test_unseen_draws_another_scenario_for_each_seed_from_the_stated_ranges():
    scenarios = list(TASKS["unseen"].scenarios.values())
    assert len(set(scenarios)) == 20 and len({each.n_cells for each in scenarios}) > 15
    for each in scenarios:
        load = each.packet_rate * each.n_cells / each.n_beams / (3000 * 61 / 8)
        assert 30 <= each.n_cells <= 150 and each.n_cells / 10 - 0.5 <= each.n_beams <= each.n_cells / 6 + 0.5
        assert 0.8 <= load <= 1.3 and each.max_power_w == 31.25 * each.n_beams
    for field in ("hotspots", "burst_off_ms", "drift_depth", "load_spread"):
        assert sum(bool(getattr(each, field)) for each in scenarios) == 4


@pytest.mark.parametrize("name", TASKS)
def test_the_references_still_play_as_they_were_frozen(name):
    task = TASKS[name]
    agent, metric, costs, _ = task.reference
    assert not reference_warnings([(name, agent)], V2)
    # On another processor, rounding can tip one choice, and the episode then takes another course.
    if name in SLOW_TASKS:
        env, player = make_env_and_player(agent, task.scenario_on(FIRST_SEED), 0)
        played = [step.reward for step in itertools.islice(rollout(env, player, FIRST_SEED), 10)]
        env.reset(seed=FIRST_SEED)
        with np.load(V2.actions_file) as recorded:
            assert played == pytest.approx([env.step(each)[1] for each in recorded[f"{name} {agent}"][:10]], rel=0.02)
    else:
        found = evaluate(agent, task.scenario_on(V2.seeds[1]), V2.seeds[1])[metric]
        assert found == pytest.approx(costs[1], rel=0.02 if metric == "sod" else 0.15)


def test_an_install_whose_physics_has_moved_is_told_so(monkeypatch):
    monkeypatch.setattr("bh_gym.physics.channel.LIGHT_SPEED_KM_PER_S", 299_792.458 * 1.001)
    (message,) = reference_warnings([("deadlines", "deadline-tuned")], V2)
    assert "suite v2 differ from their frozen results: deadline-tuned on deadlines by" in message


def test_a_figure_is_the_geometric_mean_of_the_paired_ratios_of_the_tasks_own_cost(cli):
    names = "deadlines-switching", "unseen"
    command = ["benchmark", "--suite", "v2", "--agents", "greedy", "--tasks", *names, "--workers", 1, "--out", "kept"]
    status, out, err = cli(*command, "--json")
    report = json.loads(out)
    found = report["agents"]["greedy"]
    assert status == 0 and (report["suite"], report["format_version"], report["seeds"]) == ("v2", 2, list(V2.seeds))
    assert "suite v1" not in err and Path("kept/benchmark.png").exists()

    logs = []
    for name, metric, reference in zip(names, ("loss_percent", "sod"), ("deadline-tuned", "jbspo-tuned"), strict=True):
        task, entry = TASKS[name], found["tasks"][name]
        costs = [evaluate("greedy", task.scenario_on(seed), seed)[metric] for seed in V2.seeds]
        logs.append(np.log(np.divide(costs, task.reference.costs)))
        assert (entry["metric"], entry["reference"], entry[metric]) == (
            metric,
            reference,
            pytest.approx(np.mean(costs)),
        )
        assert entry["ratio"] == pytest.approx(np.exp(logs[-1].mean())) and "sod_ratio" not in entry
    by_scipy = stats.bootstrap([np.mean(logs, axis=0)], np.mean, method="percentile", random_state=0)
    assert found["score"] == pytest.approx(np.exp(np.mean(logs))) and not found["complete"]
    assert found["score_ci95"] == pytest.approx(np.exp(by_scipy.confidence_interval), rel=0.01)
    assert found["decision_us"] == pytest.approx(stats.gmean([each["decision_us"] for each in found["tasks"].values()]))

    _, table, err = cli(*command)
    header, row = table.splitlines()[2].split(), table.splitlines()[4].split()
    assert "Reusing 40 of 40" in err and table.startswith("Suite v2, in part")
    assert header[:5] == ["Agent", "Group", "Power", "Score", "Decision"] and row[:4] == [
        "greedy",
        "cells",
        "equal",
        f"{found['score']:.3f}",
    ]


@pytest.mark.filterwarnings("ignore:The agent or its wrapper used its env")
def test_the_benchmark_seals_its_episodes_and_names_what_cannot_run():
    seeds = set()

    class Fixed(Agent):
        power = "equal"

        def __init__(self, env, seed):
            super().__init__(env, seed)
            seeds.add(seed)

        def select(self, observation):
            return np.arange(8) * 7

    def forks(env):
        return lambda observation: env.unwrapped.fork().action_space.sample()

    report = benchmark({"mine": {"all": Fixed, "hotspot": forks}}, "v2", ["paper", "hotspot", "unseen"])
    found = report["agents"]["mine"]
    assert seeds == {0} and not report["failed"] and found["score"] is None
    assert found["partial_score"] == pytest.approx(found["tasks"]["paper"]["ratio"])
    assert "spare" in found["tasks"]["hotspot"]["cannot_run"] and "cannot_run" in found["tasks"]["unseen"]


def test_an_agent_that_first_reads_the_gains_when_it_acts_can_run_full_size():
    def strongest(observation):
        return np.argsort(-observation["gain"][::1059])[:106]

    strongest.power = "equal"
    (entry,) = entries_of("mine", [{"full-size": entrant(strongest)}], ["full-size"], V2, Results(V2.seeds)).values()
    assert entry["actions"] == "cells"


def test_a_team_of_more_than_one_is_decentral():
    class Beam:
        per, power = "beam", "equal"

        def predict(self, observation):
            return 7 * observation[-8:].argmax()

    assert benchmark(Beam, "v2", "paper")["agents"]["Beam"]["group"] == "decentral"

    def alone(observation):
        return np.arange(8) * 7

    alone.per, alone.power = "satellite", "equal"
    assert benchmark(alone, "v2", "paper")["agents"]["alone"]["group"] == "cells"


@pytest.mark.parametrize(
    ("played", "group"),
    [
        ({"paper": ("cells", False), FLEET: ("cells", True)}, "decentral"),
        ({"paper": ("cells", True), FLEET: ("cells", False)}, "cells"),
        ({"paper": ("cells", True), "hotspot": ("cells", False)}, "cells"),
        ({"paper": ("sinks and power", False), FLEET: ("cells", True)}, "sinks"),
    ],
)
def test_a_line_up_is_grouped_by_the_most_that_it_chooses_and_sees(played, group):
    entries = {task: {"actions": actions, "team": is_team} for task, (actions, is_team) in played.items()}
    assert group_of(entries | {"unseen": {"cannot_run": "It has no model."}}, V2) == group


@pytest.mark.parametrize("order", [1, -1])
def test_a_folder_with_the_name_of_a_built_in_agent_does_not_share_its_episodes(order):
    agents = [("mine", Path("ppo")), ("theirs", "ppo"), ("again", "ppo")][::order]
    found = {name: each["paper"] for name, (each,) in line_ups(dict(agents), ["paper"], None, V2).items()}
    assert (found["mine"].given, found["theirs"].given) == ("./ppo", "ppo") and found["again"].given == "ppo"
    assert found["mine"] not in (found["theirs"], found["again"])


def test_the_shipped_line_up_has_a_trained_model_for_each_task_that_steers_its_reference():
    found = line_ups(["guided-per-task", "mine@all=guided-per-task", "mine@paper=greedy"], list(TASKS), None, V2)
    found = {name: only_training for name, (only_training,) in found.items()}
    assert found["mine"] == found["guided-per-task"] | {"paper": "greedy"}
    for name, task in TASKS.items():
        weights = shipped_weights(f"per-task/{name}")
        assert found["guided-per-task"][name] == f"guided-tuned:task={name}"
        assert weights.game == task.reference.agent and weights.layers.out.any()


def test_the_shipped_line_up_scores_about_what_the_leaderboard_says():
    task, published = TASKS["ntn-geo"], result_tables.board("v2")["guided-per-task"]["tasks"]["ntn-geo"]
    costs = [evaluate(published["agent"], task.scenario_on(seed), seed)["sod"] for seed in V2.seeds[:4]]
    ratio = stats.gmean(np.divide(costs, task.reference.costs[:4]))
    assert ratio == pytest.approx(published["ratio"], abs=0.02) and ratio < 1


def test_the_old_suite_points_to_v2(cli):
    command = "benchmark", "--agents", "round-robin", "--tasks", "paper", "--workers", 1, "--out", "kept"
    _, out, _ = cli(*command)
    assert out.startswith("Suite v1") and "--suite v2" in out and "--suite v2" in cli(*command, "--json")[2]
    assert "--suite v2" not in cli(*command, "--suite", "v1")[2]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("benchmark --suite v3", "Choose from: v1, v2"),
        ("benchmark --tasks deadlines", "It belongs to suite v2"),
        ("benchmark --suite v2 --agents x@large=greedy", "It belongs to suite v1"),
        ("benchmark --agents guided-per-task", "Add --suite v2"),
        ("compare --agents guided-per-task", "guided-tuned:task=paper"),
    ],
)
def test_bad_input_is_explained(cli, arguments, cause):
    status, _, err = cli(*arguments.split())
    assert status == 2 and cause in err
