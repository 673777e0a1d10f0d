"""Two traffic classes, against hand calculations and a simulation of single packets."""

import copy
import dataclasses
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import make, play, same
from scipy import stats

import bh_gym
from bh_gym import InputError, Scenario, load_scenario
from bh_gym.compute.sampling import draw_counts, poisson_table
from bh_gym.engine import arrivals
from bh_gym.engine.state import State, state_sizes
from bh_gym.engine.world import World
from bh_gym.physics.classes import ClassSplit
from bh_gym.scoring.bound.search import sod_lower_bound
from bh_gym.train import evaluate

JOINT, FLEET = "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"
SMALL = {"scenario": "deadlines", "n_cells": 7, "n_beams": 2, "episode_slots": 60}


def state_of(env):
    return env.unwrapped._simulator.state


def test_a_deadline_by_hand():
    def one_burst(time_ms, sink_km, rng):
        return [5.0, 2.0] if time_ms == 0 else [0, 0]

    fields = {"n_cells": 2, "n_beams": 1, "sink_density_per_m2": 0, "cycle_ms": 0.5, "episode_slots": 5}
    env = make(**fields, traffic=one_burst, realtime_share=1, realtime_deadline_ms=1.7, reward="loss", power="equal")
    observation, info = env.reset(seed=0)
    rate = 0.1 * np.log2(1 + observation["gain"][0].item())
    assert observation["realtime_backlog"].tolist() == [0, 0, 5, 0, 0, 2] and not info["dropped_bits"].any()
    observations, rewards, _, _, infos = zip(*(env.step([0]) for _ in range(5)), strict=True)
    assert observations[1]["realtime_backlog"] == pytest.approx([5 - 2 * rate, 0, 0, 2, 0, 0])
    assert [each["age"][1] for each in observations] == [0.5, 1, 0, 0, 0]
    assert rewards == pytest.approx([0, 0, -5 * (7 - 3 * rate), 0, 0])
    assert infos[2]["realtime_dropped_bits"] == pytest.approx([5e6 - 3e6 * rate, 2e6])
    assert [info["realtime_delivered_bits"][0] for info in infos] == pytest.approx([rate * 1e6] * 3 + [0, 0])
    metrics = env.unwrapped.metrics()
    assert [metrics["loss_percent"], metrics["realtime_loss_percent"]] == pytest.approx([100 - 300 * rate / 7] * 2)
    assert (metrics["bulk_loss_percent"], metrics["realtime_delay_ms"]) == pytest.approx((0, 1))
    assert not observations[-1]["sink_demand"].any()


def test_bits_that_are_still_queued_count_as_lost():
    env = make(JOINT, **SMALL)
    env.reset(seed=0)
    dark = env.action_space.nvec - 1
    assert [env.step(dark)[1] for _ in range(4)] == [0] * 4
    assert env.unwrapped.metrics()["loss_percent"] == pytest.approx(100)


@dataclasses.dataclass
class Packet:
    slot: int
    is_realtime: bool
    bits: float = 10_000.0


class PacketQueues:
    """Each sink's packets in one plain list."""

    def __init__(self, scenario, sink_cell):
        self.scenario, self.sink_cell, self.queues = scenario, sink_cell, [[] for _ in sink_cell]
        self.arrived, self.delivered, self.waited_ms = np.zeros(2), np.zeros(2), np.zeros(2)  # bulk, then real-time

    def bits(self, sink):
        return sum(packet.bits for packet in self.queues[sink])

    def admit(self, slot, counts, dropped):
        for sink, (n_bulk, n_realtime) in enumerate(counts):
            for is_realtime in [True] * n_realtime + [False] * n_bulk:
                fits = min(10_000, max((self.scenario.buffer_packets or np.inf) * 10_000 - self.bits(sink), 0))
                self.arrived[int(is_realtime)] += 10_000
                dropped[self.sink_cell[sink], int(is_realtime)] += 10_000 - fits
                self.queues[sink] += [Packet(slot, is_realtime, fits)] if fits > 1e-4 else []

    def served_sinks(self, cell):
        """Those with the oldest real-time packet and then the largest backlog. Rounding decides between them."""
        sinks = np.flatnonzero(self.sink_cell == cell)
        oldest = np.array([min([p.slot for p in self.queues[s] if p.is_realtime], default=np.inf) for s in sinks])
        sinks = sinks[oldest == oldest.min()]
        return [sink for sink in sinks if self.bits(sink) > max(map(self.bits, sinks)) - 1e-3]

    def send(self, slot, sink, room, sent):
        for packet in sorted(self.queues[sink], key=lambda packet: (not packet.is_realtime, packet.slot)):
            bits = min(room, packet.bits)
            room, packet.bits = room - bits, packet.bits - bits
            sent[self.sink_cell[sink], int(packet.is_realtime)] += bits
            self.delivered[int(packet.is_realtime)] += bits
            self.waited_ms[int(packet.is_realtime)] += bits * (slot + 1 - packet.slot) * 0.5
        self.queues[sink] = [packet for packet in self.queues[sink] if packet.bits > 1e-4]

    def expire(self, slot, dropped):
        limits_ms = self.scenario.lifetime_ms or np.inf, self.scenario.realtime_deadline_ms
        for sink, queue in enumerate(self.queues):
            for packet in [p for p in queue if (slot + 2 - p.slot) * 0.5 > limits_ms[p.is_realtime]]:
                dropped[self.sink_cell[sink], int(packet.is_realtime)] += packet.bits
                queue[:] = [other for other in queue if other is not packet]


def packet_counts(scenario, seed):
    """For each slot, each sink's new bulk and real-time packets, from an env that sends and drops nothing."""
    env = make(JOINT, scenario=load_scenario(scenario, buffer_packets=None))
    env.reset(seed=seed)
    state, before = state_of(env), 0
    for _ in range(scenario.episode_slots):
        new, realtime, before = state.arrived_mbit[0] - before, state.realtime_mbit[0, :, -1], state.arrived_mbit[0] + 0
        yield np.rint(100 * np.column_stack([new - realtime, realtime])).astype(int)[state.sink_cell[0] >= 0]
        env.step(env.action_space.nvec - 1)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"sink_density_per_m2": 1e-8, "packet_rate": 5000, "lifetime_ms": 7, "switch_loss": 0.3},
        {"sink_density_per_m2": 1e-8, "cycle_ms": 2, "realtime_deadline_ms": 3.2, "buffer_packets": 40},
        {"buffer_packets": 12, "realtime_share": 0.7, "lifetime_ms": 1, "realtime_weight": 2},
        {"cycle_ms": 10, "realtime_deadline_ms": 0.5, "lifetime_ms": None},
    ],
)
def test_the_queues_match_a_simulation_of_single_packets(fields):
    env = make(JOINT, **SMALL | {"packet_rate": 30_000, "lifetime_ms": 10} | fields)
    scenario, (observation, _) = env.unwrapped.scenario, env.reset(seed=3)
    plain = PacketQueues(scenario, observation["sink_cell"][observation["sink_cell"] >= 0].astype(int))
    rng, lit = np.random.default_rng(0), []
    for slot, counts in enumerate(packet_counts(scenario, 3)):
        dropped, sent = np.zeros((7, 2)), np.zeros((7, 2))
        plain.admit(slot, counts, dropped)
        served, due = observation["served_sink"].astype(int), np.zeros((7, scenario.deadline_slots))
        for cell, sink in enumerate(served):
            assert sink in plain.served_sinks(cell)
            for packet in filter(lambda packet: packet.is_realtime, plain.queues[sink]):
                due[cell, packet.slot + scenario.deadline_slots - 1 - slot] += packet.bits * 1e-6
        assert observation["realtime_backlog"] == pytest.approx(due.ravel(), abs=1e-6)
        ages_ms = [max([(slot - packet.slot) * 0.5 for packet in queue], default=0) for queue in plain.queues]
        assert observation["sink_age"][: len(ages_ms)].tolist() == ages_ms

        was_lit, lit = lit, rng.choice(7, 2, replace=False)
        observation, reward, _, _, info = env.step(served[lit])
        for cell in lit:
            share = 1 if cell in was_lit else 1 - scenario.switch_loss
            plain.send(slot, served[cell], share * 1e5 * np.log2(1 + info["sinr"][cell]), sent)
        plain.expire(slot, dropped)
        for name, bits in {"delivered_bits": sent, "dropped_bits": dropped}.items():
            assert info[name] == pytest.approx(bits.sum(axis=1), abs=1e-3)
            assert info[f"realtime_{name}"] == pytest.approx(bits[:, 1], abs=1e-3)
        weights = np.array([1, scenario.realtime_weight])
        assert reward == pytest.approx(-1e-6 * dropped.sum(axis=0) @ weights, abs=1e-8)

    metrics, lost = env.unwrapped.metrics(), plain.arrived - plain.delivered
    assert min(lost) > 0 and min(plain.delivered) > 0
    assert metrics["loss_percent"] == pytest.approx(100 * (lost @ weights) / (plain.arrived @ weights))
    assert [metrics["bulk_loss_percent"], metrics["realtime_loss_percent"]] == pytest.approx(100 * lost / plain.arrived)
    assert metrics["realtime_delay_ms"] == pytest.approx(plain.waited_ms[1] / plain.delivered[1])
    assert metrics["delay_ms"] == pytest.approx(plain.waited_ms.sum() / plain.delivered.sum())


def random_fields(rng):
    choices = {
        "sink_density_per_m2": [0, 1e-8],
        "cycle_ms": [0.5, 1, 5],
        "packet_rate": [300, 9000, 200_000],
        "realtime_share": [0.05, 0.5, 0.95],
        "realtime_deadline_ms": [0.5, 2.2, 50],
        "lifetime_ms": [None, 0.5, 6],
        "buffer_packets": [None, 30],
        "rate_model": ["shannon", "dvb-s2x", "dvb-s2", "dvb-s2+s2x"],
        "switch_loss": [0, 0.2],
        "revisit_ms": [None, 2],
        "state_delay_slots": [0, 3],
        "burst_off_ms": [0, 5],
        "power": ["equal", "optimized"],
    }
    return SMALL | {"episode_slots": 40} | {name: each[rng.integers(len(each))] for name, each in choices.items()}


@pytest.mark.parametrize("seed", range(24))
def test_every_bit_is_delivered_dropped_or_queued(seed):
    left_bits = []

    def note_backlog(info):
        left_bits.append(info["backlog_bits"])
        return 0

    env_id = ("BeamHopping-v0", JOINT, FLEET)[seed % 3]
    fields = random_fields(np.random.default_rng(seed)) | {"n_satellites": 2 if env_id == FLEET else 1}
    env = make(env_id, **fields, reward=note_backlog)
    env.reset(seed=seed)
    env.action_space.seed(seed)
    gone_bits, realtime_gone_bits = 0, 0
    for slot in range(40):
        observation, _, _, _, info = env.step(env.action_space.sample())
        assert observation in env.observation_space
        gone_bits += info["delivered_bits"] + info["dropped_bits"]
        realtime_gone_bits += (info["realtime_delivered_bits"] + info["realtime_dropped_bits"]).sum()
        arrived_bits = env.unwrapped.metrics()["cell_offered_mbps"] * (slot + 1) * 500
        assert gone_bits + left_bits[-1] == pytest.approx(arrived_bits, rel=1e-9, abs=1e-3)
    state = state_of(env)
    assert realtime_gone_bits * 1e-6 + state.realtime_mbit.sum() == pytest.approx(state.realtime_arrived_mbit.item())


def offered(env, agent="random", seed=5):
    for _ in play(env, agent, seed):
        pass
    return env.unwrapped.metrics()["cell_offered_mbps"].tolist(), state_of(env).realtime_arrived_mbit.item()


def test_a_seed_fixes_the_packets_and_their_classes(monkeypatch):
    cells, realtime = offered(make(**SMALL))
    assert offered(make(**SMALL), "greedy") == offered(make(JOINT, **SMALL, buffer_packets=5)) == (cells, realtime)
    assert offered(make(**SMALL, realtime_share=0.6))[0] == cells
    assert offered(make(**SMALL), seed=6) != (cells, realtime)
    drifting = SMALL | {"drift_depth": 0.9, "drift_period_ms": 7, "packet_rate": 70_000}
    drawn_ahead = offered(make(**drifting))
    monkeypatch.setattr(arrivals, "_SLOTS_AHEAD", 1)
    assert offered(make(**drifting)) == drawn_ahead and offered(make(**SMALL)) == (cells, realtime)


@pytest.mark.parametrize("env_id", ["BeamHopping-v0", JOINT, FLEET])
def test_a_batch_runs_like_single_envs(env_id):
    def reward(info):
        return info["age_ms"].max() + info["demand"].sum() - info["realtime_dropped_bits"].sum()

    options = SMALL | {"sink_density_per_m2": 1e-8, "state_delay_slots": 2, "episode_slots": 20}
    for options["reward"] in ("loss", reward):
        batch, single = gym.make_vec(env_id, 3, threads=2, **options), make(env_id, **options)
        batch.reset(seed=4)
        single.reset(seed=6)
        for _ in range(20):
            actions = batch.action_space.sample()
            (rows, rewards, _, _, infos), (observation, own, _, _, info) = batch.step(actions), single.step(actions[2])
            assert same({key: rows[key][2] for key in rows}, observation) and rewards[2] == own
            assert same({key: infos[key][2] for key in info}, info)
        assert infos["metrics"]["loss_percent"][2] == single.unwrapped.metrics()["loss_percent"]


def test_a_fork_forgets_the_packets_that_were_drawn_ahead():
    def future(env):
        return np.array([env.step([0, 1])[0]["realtime_backlog"] for _ in range(12)])

    env = make(**SMALL)
    env.reset(seed=0)
    future(env)
    copied, *forked = map(future, [copy.deepcopy(env), *(env.unwrapped.fork(seed) for seed in (1, 1, 2))])
    real = future(env)
    assert np.array_equal(copied, real) and np.array_equal(forked[0], forked[1])
    assert not np.array_equal(forked[0][0], real[0]) and not np.array_equal(forked[0][0], forked[2][0])


@pytest.mark.parametrize("per", ["satellite", "beam"])
def test_every_agent_of_a_team_sees_the_deadlines_and_the_loss(per):
    options = SMALL | {"n_satellites": 2}
    team, central = bh_gym.parallel_env(per=per, **options), make(FLEET, **options)
    team.reset(seed=0)
    central.reset(seed=0)
    for _ in range(12):
        actions = {name: team.action_space(name).sample() for name in team.agents}
        views, rewards, _, _, infos = team.step(actions)
        observation, reward, _, _, info = central.step(np.hstack(list(actions.values())))
        assert set(rewards.values()) == {reward}
    for name, view in views.items():
        assert view in team.observation_space(name) and same(info, info | infos[name]) and "dropped_bits" in infos[name]
        shown = view["realtime_backlog"] if per == "satellite" else view[-4 - 7 * 8 : -4]
        assert np.array_equal(shown > 0, observation["realtime_backlog"] > 0)


@pytest.mark.parametrize("packets", [1, 7, 47, 48, 300])
def test_the_real_time_packets_follow_scipys_binomial(packets):
    split = ClassSplit(Scenario(realtime_share=0.3), np.random.default_rng(packets))
    counts = 100 * split.realtime_mbit(np.full(20_000, packets * 0.01))
    assert counts == pytest.approx(np.rint(counts), abs=1e-9)
    points = np.arange(packets + 1)
    found = np.searchsorted(np.sort(np.rint(counts)), points, side="right") / len(counts)
    assert found == pytest.approx(stats.binom.cdf(points, packets, 0.3), abs=0.012)


def test_tabled_packets_follow_scipys_poisson():
    means = np.array([0, 0.01, 4.6, 99])
    table = poisson_table(means)
    points = np.arange(table.chances.shape[1])
    assert table.chances == pytest.approx(stats.poisson.cdf(points, means[:, None]), abs=1e-12)
    assert (
        stats.poisson.sf(points[-1], 99) < 1e-16
        and stats.poisson.sf(poisson_table(means[2:3]).chances.size - 1, 4.6) < 1e-16
    )
    counts = draw_counts(table, np.random.default_rng(0), 20_000)
    assert (counts[..., None] <= points).mean(axis=0) == pytest.approx(table.chances, abs=0.012)


def test_a_part_of_a_packet_has_one_class():
    parts = 100 * ClassSplit(Scenario(realtime_share=0.3), np.random.default_rng(0)).realtime_mbit(np.full(9000, 0.015))
    assert set(parts.round(9)) == {0, 0.5, 1, 1.5} and parts.mean() == pytest.approx(0.45, abs=0.02)


def test_loads_spread_lognormally_and_keep_their_mean():
    def loads(seed):
        env = make(n_cells=400, sink_density_per_m2=0, load_spread=0.7, packet_rate=1e7)
        return env.reset(seed=seed)[0]["demand"] / 2000

    assert loads(0).mean() == pytest.approx(1, rel=1e-3)
    logarithms = np.log(loads(0))
    assert stats.kstest(logarithms - logarithms.mean(), "norm", (0, 0.7)).pvalue > 0.05
    assert abs(np.corrcoef(loads(0), loads(1))[0, 1]) < 0.15


@pytest.mark.parametrize(("name", "gbps"), [("deadlines", 5.6), ("deadlines-switching", 5)])
def test_the_scenarios_offer_their_load(name, gbps):
    env = make(JOINT, scenario=name)
    assert np.bincount(env.reset(seed=0)[0]["sink_cell"][:-1].astype(int)).tolist() == [1] * 61
    assert evaluate("greedy", name, 0)["offered_gbps"] == pytest.approx(gbps, rel=0.01)


def test_memory_grows_no_faster_than_the_deadline():
    def n_bytes(deadline_ms):
        return State.n_bytes(state_sizes(World(load_scenario("deadlines", realtime_deadline_ms=deadline_ms)), 1))

    assert n_bytes(128) < n_bytes(512) <= 4 * n_bytes(128)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"realtime_share": 1.2}, "from 0 to 1"),
        ({"realtime_share": -0.1}, "from 0 to 1"),
        ({"realtime_share": 0.2, "realtime_deadline_ms": 0.4}, "from one slot, 0.5"),
        ({"realtime_share": 0.2, "slot_ms": 5}, "from one slot, 5"),
        ({"realtime_share": 0.2, "realtime_deadline_ms": 513}, "limit of 512"),
        ({"load_spread": 1, "traffic": print}, "exclude each other"),
        ({"reward": "los"}, "Did you mean 'loss'"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


def test_fields_without_effect_get_a_warning():
    for fields in ({}, {"lifetime_ms": 201}, {"realtime_share": 0.5, "episode_slots": 7}):
        with pytest.warns(UserWarning, match="every reward is 0"):
            Scenario(reward="loss", **fields)
    for fields in ({"realtime_weight": 2}, {"realtime_deadline_ms": 2}, {"lifetime_ms": 9, "realtime_share": 1}):
        with pytest.warns(UserWarning, match=f"{next(iter(fields))} has no effect"):
            Scenario(**fields)
    with warnings.catch_warnings(action="error"):
        Scenario(slot_ms=5)
        for fields in ({"lifetime_ms": 200}, {"buffer_packets": 9}, {"realtime_share": 0.5, "episode_slots": 8}):
            Scenario(reward="loss", **fields)


def test_the_lower_bound_holds_with_two_classes():
    scenario = load_scenario("deadlines", n_cells=7, n_beams=1, episode_slots=24, packet_rate=30_000)
    bound = sod_lower_bound(scenario, 0)
    assert 0.5 < bound / min(evaluate(agent, scenario, 0)["sod"] for agent in ("jbspo", "planner")) <= 1
