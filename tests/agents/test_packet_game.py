"""The reference for the packets' time, what a learner is shown of it, and how it is compared."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, run

from bh_gym import InputError
from bh_gym.agents import make_agent
from bh_gym.agents.worth import waiting_packets
from bh_gym.train import compare, evaluate
from bh_gym.wrappers import CellObservation

# The scenario with a tenth of its cells and beams, and with files that take a tenth of the time.
TENTH = {"scenario": "direct-to-phone", "n_cells": 100, "n_beams": 10, "max_power_w": 126, "episode_slots": 300}
TENTH |= {"packet_bits": 400_000, "packet_rate": 0.6}


@pytest.mark.parametrize(
    ("queues_mbit", "count", "left"),
    [([], 0, 0), ([4], 1, 1), ([1], 1, 0.25), ([1.2, 1.2, 1.2], 3, 0.3), ([5, 4], 3, 0.75), ([4, 0.1], 2, 0.5125)],
)
def test_the_packets_follow_from_the_demand_and_the_longest_queue(queues_mbit, count, left):
    shown = (np.array([[mbit]], np.float32) for mbit in (sum(queues_mbit), max(queues_mbit, default=0)))
    assert np.ravel(waiting_packets(*shown, 4.0)) == pytest.approx([count, left])


def test_the_reference_finishes_files_sooner_than_the_rules():
    report = compare(["longest-delay", "jbspo-fast", "greedy"], seeds=2, power="equal", **TENTH)
    assert report["ratios_to"] == {"agent": "reference", "power": "equal"} and report["ranked_by"] == "packet_time_ms"
    assert min(own["packet_time_ratio"] for own in report["agents"].values()) > 1.2  # the lead is less at this size
    assert all(title in str(report) for title in ("Packet (ms)", "Packet / reference's", "Covered %"))
    assert evaluate("reference", **TENTH | {"episode_slots": 32})["saw_all_gains"] == 0
    with pytest.raises(InputError, match="give your own agent another name"):
        compare({"reference": "greedy"}, seeds=1, **TENTH)


@pytest.mark.parametrize("neighbours", [None, 18])
def test_the_reference_comes_close_to_the_best_cells_beside_the_sweep(neighbours):
    fields = TENTH | {"n_cells": 19, "n_beams": 5, "max_power_w": 62, "sync_period_ms": 50, "packet_rate": 4}
    env = make(**fields | {"episode_slots": 40}, neighbours=neighbours, power="equal")
    twin, found, best = make(**fields | {"episode_slots": 40}, neighbours=None, power="equal"), 0, 0
    shown, _ = twin.reset(seed=0)
    for _, action, *_ in play(env, "reference"):
        count, left = waiting_packets(shown["demand"][None], shown["sink_demand"][None], 0.4)
        worth, gain = (count**0.25 * left.clip(1e-9) ** -0.45).ravel(), shown["gain"].reshape(19, 19)
        swept = np.flatnonzero(shown["sync_cells"]).tolist()

        def earned(cells, worth=worth, gain=gain, shown=shown):
            heard = gain[np.ix_(cells, cells)]
            mbit = 0.025 * np.log2(1 + heard.diagonal() / (1 + heard.sum(axis=1) - heard.diagonal()))
            return worth[cells] @ np.minimum(mbit, shown["sink_demand"][cells])

        assert action[: len(swept)].tolist() == swept
        others = {*np.flatnonzero(worth)} - {*swept}
        choices = (each for size in range(6 - len(swept)) for each in itertools.combinations(others, size))
        found, best = found + earned([*{*action}]), best + max(earned([*swept, *each]) for each in choices)
        shown = twin.step(action)[0]
    assert 0.99 * best < found <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    ("env_id", "fields"),
    [
        ("BeamHoppingConstellation-v0", {"n_satellites": 2}),
        ("BeamHoppingJoint-v0", {"sync_period_ms": 5}),
        ("BeamHopping-v0", {"realtime_share": 0.3, "rate_model": "dvb-s2x"}),
        ("BeamHopping-v0", {"state_delay_slots": 3, "switch_loss": 0.1, "revisit_ms": 4, "sync_period_ms": 10}),
    ],
)
def test_the_reference_suits_other_scenarios_with_this_reward(env_id, fields):
    env = make(env_id, n_cells=19, n_beams=4, episode_slots=120, reward="packets", power="equal", **fields)
    assert run(env, "reference")["packet_time_ms"] < 0.9 * run(env, "random")["packet_time_ms"]


def test_the_reference_plays_a_batch_as_it_plays_each_env():
    fields = TENTH | {"episode_slots": 32, "power": "equal"}
    envs = gym.make_vec("BeamHopping-v0", 2, **fields)
    agent, (observation, _) = make_agent("reference", envs), envs.reset(seed=0)
    for _, expected, *_ in play(make(**fields), "reference", seed=1):
        actions = agent.predict(observation)[0]
        assert actions[1].tolist() == expected.tolist()
        observation = envs.step(actions)[0]


@pytest.mark.filterwarnings("ignore:.*leaves the agent no beam", "ignore:.*cannot revisit")
@pytest.mark.parametrize("reward", ["sod", "packets"])
@pytest.mark.parametrize("n_beams", [3, 6])
def test_the_references_allow_for_the_sweep_and_keep_the_revisits_beside_it(reward, n_beams):
    fields = {"n_cells": 19, "sync_period_ms": 4, "revisit_ms": 3, "episode_slots": 40, "power": "equal"}
    env = make(**fields, n_beams=n_beams, reward=reward)
    for observation, action, *_ in play(env, "reference"):
        swept = np.flatnonzero(observation["sync_cells"])
        assert action[: len(swept)].tolist() == swept.tolist()
    assert (env.unwrapped.metrics()["lock_losses"] == 0) == (n_beams == 6)


def test_the_reference_warns_of_a_power_rule_that_slows_it():
    with pytest.warns(UserWarning, match='run reference with power="equal"'):
        make_agent("reference", make(**TENTH))


def test_a_training_is_validated_against_the_reference_at_its_own_power(cli):
    small = "n_cells=7", "n_beams=2", "episode_slots=8", "reward=packets"
    status, out, err = cli("train", "--policy", "guided", "--steps", 0, "--out", "run", "--set", *small)
    assert status == 0 and "packet time over reference's" in out + err and "reference at equal" in out + err


def test_a_picture_gives_the_packets_time_and_marks_the_sweep():
    env = make(**TENTH | {"episode_slots": 32}, power="equal", render_mode="rgb_array")
    metrics = run(env, "greedy")
    is_green = (env.render() == [0, 158, 115]).all(axis=-1)
    assert is_green[100:450].sum() > 50  # on the map, and not only in the legend
    assert f"{metrics['packet_time_ms']:.1f} ms" in env.unwrapped._renderer._panels[0]._axes.get_title()


def test_a_learner_is_shown_the_packets_and_the_sweep():
    env, plain = CellObservation(make(**TENTH, power="equal")), make(**TENTH, power="equal")
    env.reset(seed=0)
    steps = itertools.islice(play(plain, "greedy"), 40)
    *_, (seen, following) = ((env.step(action)[0], following) for _, action, _, _, following in steps)
    table = dict(zip(env.columns, seen["cells"].T, strict=True))
    has_one = (
        (following["demand"] == following["sink_demand"]) & (following["demand"] > 0) & (following["demand"] < 0.4)
    )
    assert has_one.any() and table["packets"][has_one] == pytest.approx(1 / 3)
    assert table["packet_progress"][has_one] == pytest.approx(1 - following["demand"][has_one] / 0.4, abs=1e-6)
    assert not table["packets"][following["demand"] == 0].any() and (table["counts_packets"] == 1).all()
    assert (table["in_sweep"] == following["sync_cells"]).all() and table["sweep_share"] == pytest.approx(100 / 32 / 10)
    with pytest.warns(UserWarning) as caught:
        make_agent("generalist", plain)
    assert ['reward="packets"' in str(each.message) for each in caught] == [True, False]
