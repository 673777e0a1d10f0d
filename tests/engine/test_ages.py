import collections

import numpy as np
import pytest
from helpers import make, play, run

from bh_gym.engine import state

ONE_SINK_PER_CELL = {"n_cells": 5, "n_beams": 2, "sink_density_per_m2": 0, "max_power_w": 20, "packet_rate": 20_000}


@pytest.mark.parametrize(
    "limits", [{}, {"lifetime_ms": 30}, {"buffer_packets": 600}, {"lifetime_ms": 40, "buffer_packets": 700}]
)
def test_delays_ages_and_drops_match_plain_queues(limits):
    env = make(**ONE_SINK_PER_CELL, **limits, observe_age=True, burst_off_ms=20)
    twin = make(**ONE_SINK_PER_CELL, burst_off_ms=20)
    twin.reset(seed=0)
    simulator = twin.unwrapped._simulator
    arrivals = [simulator.state.arrived_mbit[0, :5].copy()] + [
        simulator.state.episodes[0].arrivals_mbit(c) for c in range(1, 10)
    ]
    queues, waits, dropped = [collections.deque() for _ in range(5)], [], 0.0
    for slot, (before, _, _, info, _) in enumerate(play(env, "random")):
        for cell, queue in enumerate(queues):
            if slot % 40 == 0:
                room = limits.get("buffer_packets", np.inf) / 100 - sum(mbit for _, mbit in queue)
                admitted = min(arrivals[slot // 40][cell], room)
                dropped += arrivals[slot // 40][cell] - admitted
                queue.extend([[slot, admitted]] if admitted > 1e-9 else [])
            assert before["age"][cell] == ((slot - queue[0][0]) / 2 if queue else 0)
            assert before["sink_demand"][cell] == pytest.approx(sum(mbit for _, mbit in queue), abs=1e-4)
            left = info["delivered_bits"][cell] / 1e6
            while left > 1e-9:
                taken = min(left, queue[0][1])
                waits.append(((slot + 1 - queue[0][0]) / 2, taken))
                left, queue[0][1] = left - taken, queue[0][1] - taken
                if queue[0][1] < 1e-9:
                    queue.popleft()
            if queue and (slot + 1 - queue[0][0]) / 2 >= limits.get("lifetime_ms", np.inf):
                dropped += queue.popleft()[1]
    metrics, (delay_ms, mbit) = env.unwrapped.metrics(), np.transpose(waits)
    assert metrics["delay_ms"] == pytest.approx(np.average(delay_ms, weights=mbit))
    assert metrics["delay_p95_ms"] == np.quantile(delay_ms, 0.95, weights=mbit, method="inverted_cdf")
    assert metrics["dropped_packets"] == pytest.approx(dropped * 100) and (dropped > 0) == bool(limits)


@pytest.mark.parametrize("fields", [{}, {"cycle_ms": 100}])
def test_delays_are_the_same_whether_or_not_ages_are_observed(fields):
    assert run(make(**fields, observe_age=True))["delay_ms"] == run(make(**fields))["delay_ms"]


@pytest.mark.parametrize("reward", ["sod", "delay", "throughput"])
@pytest.mark.parametrize("limit", [{"lifetime_ms": 5}, {"buffer_packets": 30}])
def test_dropping_never_improves_the_score(reward, limit):
    def total(**fields):
        return sum(step[2] for step in play(make(**ONE_SINK_PER_CELL, reward=reward, **fields), "round-robin"))

    assert total(**limit) < total()


def test_the_delay_reward_adds_up_to_the_waiting_time_and_throughput_to_the_bits():
    env = make(packet_rate=500, reward="delay")
    waiting = -sum(step[2] for step in play(env))
    metrics = env.unwrapped.metrics()
    assert waiting == pytest.approx(metrics["offered_gbps"] * 200 * (metrics["delay_ms"] - 0.5))
    assert sum(step[2] for step in play(make(packet_rate=500, reward="throughput"))) == pytest.approx(
        metrics["throughput_gbps"] * 200
    )
    assert "age" in env.observation_space.spaces and "age" not in make().observation_space.spaces


def test_ages_stop_growing_at_the_limit_and_no_bit_is_lost(monkeypatch):
    exact = run(make(packet_rate=9000))
    monkeypatch.setattr(state, "MAX_AGE_CYCLES", 2)
    env = make(packet_rate=9000)
    assert run(env)["delay_p95_ms"] <= 60 < exact["delay_p95_ms"]
    assert env.unwrapped._simulator.state.delay_bins_mbit.sum() == pytest.approx(exact["throughput_gbps"] * 200)


def test_longest_delay_lights_the_oldest_cells():
    for before, action, *_ in play(make(observe_age=True), "longest-delay"):
        assert np.array_equal(before["age"][action], np.sort(before["age"])[:-9:-1])


def test_proportional_fair_shares_time_equally_under_overload():
    actions = [step[1] for step in play(make(packet_rate=1e5, episode_slots=1200), "proportional-fair")]
    assert np.bincount(np.ravel(actions)) == pytest.approx(1200 * 8 / 61, rel=0.05)
