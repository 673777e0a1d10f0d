import itertools

import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import make, play, run
from scipy.spatial.distance import cdist, pdist
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.agents.classical.game import utility
from bh_gym.agents.registry import AGENTS
from bh_gym.physics.geometry import spiral_centres_km
from bh_gym.physics.link import rate_curve
from bh_gym.sb3 import SB3VecEnv
from bh_gym.train import evaluate


def states(every=40, **options):
    return [step[0] for step in itertools.islice(play(make(**options)), 3, None, every)]


def single_moves(cells, waiting):
    for beam, cell in itertools.product(range(len(cells)), np.setdiff1d(waiting, cells)):
        yield [*cells[:beam], cell, *cells[beam + 1 :]]


def test_the_game_is_an_exact_potential_game():
    rng, curve = np.random.default_rng(0), rate_curve(make().unwrapped.scenario)
    for observation in states():
        gain, demand = reference.square(observation), observation["demand"].astype(float)
        *before, spare = rng.permutation(61)[:9]
        before, after = np.array(before), np.array([*before[:3], spare, *before[4:]])
        change = utility(after, demand, gain, curve, True, None) - utility(before, demand, gain, curve, True, None)
        assert change == pytest.approx(
            reference.potential(gain, demand, after) - reference.potential(gain, demand, before)
        )


@pytest.mark.parametrize("packet_rate", [300, 3000])
def test_jbspo_reaches_a_nash_equilibrium(packet_rate):
    agent = make_agent("jbspo", make(), seed=1)
    for observation in states(packet_rate=packet_rate):
        gain, demand = reference.square(observation), observation["demand"].astype(float)
        decision = agent.explain(observation)
        cost = reference.utility(gain, demand, decision.action)
        for moved in single_moves(decision.action, np.flatnonzero(demand)):
            assert reference.utility(gain, demand, moved) >= cost - 1e-6 * abs(cost)
        assert (np.diff(decision.sweep_sod) <= 0).all()
        assert decision.sweep_sod[-1] == pytest.approx(reference.potential(gain, demand, decision.action))


def test_gap_to_brute_force_on_small_cases():
    gaps = {"jbspo": [], "genetic": [], "greedy": []}
    for observation in states(every=10, n_cells=12, n_beams=3, packet_rate=6000):
        gain, demand = reference.square(observation), observation["demand"].astype(float)
        best = min(reference.utility(gain, demand, cells) for cells in itertools.combinations(range(12), 3))
        for name, values in gaps.items():
            action = make_agent(name, make(n_cells=12, n_beams=3), seed=0).predict(observation)[0]
            values.append(1 - reference.utility(gain, demand, action) / best)
    for name, values in gaps.items():
        print(f"{name}: SOD reduction below the optimum by {np.mean(values):.2%} on average, {max(values):.2%} at most")
        assert min(values) > -1e-6
    assert np.mean(gaps["genetic"]) < 0.001 and np.mean(gaps["jbspo"]) < np.mean(gaps["greedy"]) / 2


def test_explain_gives_the_power_that_the_env_applies():
    env = make()
    agent, (observation, _) = make_agent("jbspo", env, seed=0), env.reset(seed=0)
    decision = agent.explain(observation)
    assert np.array_equal(decision.action, agent.predict(observation)[0])
    assert env.step(decision.action)[4]["power_w"][decision.lit_cells] == pytest.approx(
        decision.power.power_w, rel=1e-4
    )
    assert decision.power.status == "converged"


@pytest.mark.parametrize("name", ["jbspo", "jbspo-aware"])
def test_explain_follows_an_operators_rules(name):
    env = make(switch_loss=0.3, revisit_ms=5, episode_slots=40)
    agent, n_lost_locks = make_agent(name, env, seed=0), 0
    for observation, action, _, info, _ in play(env, name):
        decision = agent.explain(observation)
        assert np.array_equal(decision.action, action)
        assert decision.power.power_w == pytest.approx(info["power_w"][decision.lit_cells], rel=1e-3, abs=1e-2)
        n_lost_locks += (observation["dark_slots"][action] > 10).sum()
    assert (n_lost_locks > 0) == (name == "jbspo")


def test_explaining_does_not_change_what_an_agent_with_memory_does():
    env = make(scenario="operator", episode_slots=90)
    agent = make_agent("jbspo-aware", env, seed=0)
    with pytest.warns(UserWarning, match="power for the old state"):
        for observation, action, *_ in play(env, "jbspo-aware"):
            before, chosen, after = (
                agent.explain(observation),
                agent.predict(observation)[0],
                agent.explain(observation),
            )
            assert before.action.tolist() == chosen.tolist() == after.action.tolist() == action.tolist()


def test_a_cell_agent_in_the_joint_env_under_a_delay_loses_little_and_is_scored_exactly():
    options = {"scenario": "small", "state_delay_slots": 10, "episode_slots": 80}
    joint, right = make("BeamHoppingJoint-v0", **options), run(make(**options))["sod"]
    with pytest.warns(UserWarning, match="must guess"):
        assert run(joint)["sod"] == pytest.approx(right, rel=0.05)
        agent, seen = make_agent("jbspo", joint, seed=0), [step[0] for step in play(joint)][-2:]
        batch = {key: np.array([each[key] for each in seen]) for key in seen[0]}
        assert np.array_equal(agent.predict(batch)[0], [agent.predict(each)[0] for each in seen])
    assert evaluate(agent, seed=0, **options)["sod"] == right


def test_max_sinr_cannot_raise_its_sum_rate_by_one_move():
    for observation in states(every=150):
        gain, action = reference.square(observation), make_agent("max-sinr", make()).predict(observation)[0]
        options = [action, *single_moves(action, np.flatnonzero(observation["demand"]))]
        totals = [reference.rates(gain[np.ix_(cells, cells)], np.ones(8)).sum() for cells in options]
        assert totals[0] >= max(totals) - 1e-6


def test_greedy_takes_the_largest_demands_and_round_robin_takes_turns():
    for observation, action, *_ in play(make(episode_slots=50), "greedy"):
        assert np.array_equal(observation["demand"][action], np.sort(observation["demand"])[:-9:-1])
    turns = np.concatenate([step[1] for step in play(make(episode_slots=61), "round-robin")])
    assert np.array_equal(turns, np.arange(61 * 8) % 61)


def test_with_few_waiting_cells_jbspo_lights_exactly_those():
    few = [step for step in play(make(packet_rate=100)) if 0 < np.count_nonzero(step[0]["demand"]) < 8]
    assert few and all(set(action) == set(np.flatnonzero(before["demand"])) for before, action, *_ in few)


def env_options(name):
    if name in ("ppo-constellation", "ppo-decentral"):
        return {"id": "BeamHoppingConstellation-v0", "episode_slots": 12}
    is_for_deadlines = "deadline" in name or name == "weighted-delay"
    scenario = "deadlines" if is_for_deadlines else "operator" if "operator" in name else "paper"
    return {"id": AGENTS[name].env_id, "episode_slots": 12, "scenario": scenario, "reward": "sod"}


@pytest.mark.parametrize("name", AGENTS)
def test_evaluate_policy_takes_every_agent(name):
    for env in (
        Monitor(gym.make(**env_options(name))),
        SB3VecEnv(gym.make_vec(num_envs=2, **env_options(name))),
    ):
        returns, lengths = evaluate_policy(make_agent(name, env), env, 2, return_episode_rewards=True, warn=False)
        assert lengths == [12, 12] and max(returns) < 0


@pytest.mark.parametrize("name", sorted(AGENTS.keys() - {"random"}))
def test_batched_and_single_predictions_agree(name):
    env = gym.make_vec(num_envs=3, **env_options(name))
    batch, _ = env.reset(seed=0)
    singles = [make_agent(name, env, 0).predict({key: batch[key][i] for key in batch})[0] for i in range(3)]
    assert np.array_equal(make_agent(name, env, 0).predict(batch)[0], singles)


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("options", [{"packet_rate": 0}, {"n_cells": 1, "n_beams": 1}, {"n_cells": 4, "n_beams": 4}])
def test_edge_scenarios_simply_work(name, options):
    metrics = run(gym.make(**env_options(name), **options), name)
    without_value = {
        "energy_nj_per_bit",
        "jain",
        "sink_jain",
        "delay_ms",
        "delay_p95_ms",
        "realtime_delay_ms",
        "load_balance",
        *("packet_time_ms", "packet_mbps_p5", "packet_mbps_p50"),
    }
    not_finite = {name for name, value in metrics.items() if not np.isfinite(value).all()}
    assert not_finite == (without_value & metrics.keys() if "packet_rate" in options else set())
    assert (metrics["throughput_gbps"] > 0) == ("packet_rate" not in options)


def test_agents_explain_wrong_input():
    with pytest.raises(InputError, match="Did you mean 'jbspo'"):
        make_agent("jbpso", make())
    with pytest.raises(InputError, match="bh-gym env"):
        make_agent("jbspo", gym.make("CartPole-v1"))
    for wrong in (make(n_cells=19).reset()[0], make().reset(), np.zeros(5)):
        with pytest.raises(InputError, match="61 cells"):
            make_agent("jbspo", make()).predict(wrong)


def test_spaced_greedy_takes_the_longest_queues_that_keep_their_distance():
    centres = spiral_centres_km(61, 10.64)
    agent = make_agent("spaced-greedy", make(), distance_km=25)
    for observation in states():
        action, demand = agent.predict(observation)[0], observation["demand"]
        assert pdist(centres[action]).min() > 25
        for beam, cell in enumerate(action):
            allowed = (cdist(centres, centres[action[:beam]]) > 25).all(axis=1)
            assert demand[cell] == demand[allowed].max()
    with pytest.raises(InputError, match="Did you mean 'distance_km'"):
        make_agent("spaced-greedy", make(), distance=25)
