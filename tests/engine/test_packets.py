"""The packets' times and the beams that serve several sinks, against a plain list of packets."""

import collections
import math

import numpy as np
import pytest
from helpers import make, run

from bh_gym import InputError
from bh_gym.train import compare

TINY = {"n_cells": 3, "n_beams": 2, "sinks_per_cell": 3, "cycle_ms": 0.5, "fixed_elevation_deg": 90}
TINY |= {"reward": "packets", "power": "equal"}


class PlainQueues:
    """Each sink has a list of its packets, with the slot in which each arrived and the bits that are left of it."""

    def __init__(self, n_sinks, packet_bits):
        self.queues, self.packet_bits = [collections.deque() for _ in range(n_sinks)], packet_bits
        self.finished_slots, self.dropped = [], []

    def bits(self, sink):
        return sum(left for _, left in self.queues[sink])

    def send(self, sink, bits, slot):
        """Returns the bits that it did not need."""
        queue = self.queues[sink]
        while queue and bits >= queue[0][1]:
            arrival, left = queue.popleft()
            self.finished_slots.append(slot + 1 - arrival)
            bits -= left
        if queue:
            queue[0][1] -= bits
        return 0 if queue else bits

    def unfinished(self):
        return [arrival for queue in self.queues for arrival, _ in queue] + self.dropped


def both_ways(counts, actions, packet_bits, sinks_per_beam=1, lifetime_slots=None, **fields):
    """Run the env and the plain queues on these packets (slots, sinks) and actions. Every slot has to agree."""
    fields = TINY | fields | {"episode_slots": len(actions), "packet_bits": packet_bits}
    fields["traffic"] = lambda time_ms, *_: counts[round(2 * time_ms)] * packet_bits / 1e6
    lifetime_ms = lifetime_slots and lifetime_slots / 2
    env = make(**fields, sinks_per_beam=sinks_per_beam, lifetime_ms=lifetime_ms).unwrapped
    gain = make("BeamHoppingJoint-v0", **fields | {"neighbours": None}).reset(seed=0)[0]["sink_gain"].reshape(-1, 3)
    plain, backlog_mbit = PlainQueues(9, packet_bits), env._simulator.state.backlog_mbit[0]
    env.reset(seed=0)
    for slot, action in enumerate(actions):
        for sink in np.flatnonzero(counts[slot]):
            plain.queues[sink].extend([slot, packet_bits] for _ in range(counts[slot, sink]))
        n_waiting, lit = sum(map(len, plain.queues)) + len(plain.dropped), list({*action})
        for cell in lit:
            share = 1.0
            # The env's own sums break the ties between equal queues.
            for sink in sorted(range(3 * cell, 3 * cell + 3), key=lambda sink: -backlog_mbit[sink])[:sinks_per_beam]:
                heard = gain[sink].astype(float)
                rate_bits = 1e5 * math.log2(1 + heard[cell] / (1 + heard[lit].sum() - heard[cell]))
                share = plain.send(sink, share * rate_bits, slot) / rate_bits
        for queue in plain.queues if lifetime_slots else ():
            while queue and slot + 1 - queue[0][0] >= lifetime_slots:
                plain.dropped.append(queue.popleft()[0])
        assert env.step(action)[1] == -0.5 * n_waiting, slot
    return env, plain


def assert_same_times(env, plain, n_slots, rel=1e-9):
    metrics, found = env.metrics(), env.distributions()
    all_slots = [*plain.finished_slots, *(n_slots - arrival for arrival in plain.unfinished())]
    assert metrics["packet_time_ms"] == pytest.approx(0.5 * np.mean(all_slots), rel=1e-9)
    assert metrics["return"] == -0.5 * sum(all_slots)
    finished_ms = 0.5 * np.sort(plain.finished_slots)
    assert found["packet_time_ms"].repeat(found["packets"]) == pytest.approx(finished_ms, rel=rel)
    expected = np.percentile(plain.packet_bits / finished_ms / 1e3, [5, 50], method="inverted_cdf")
    assert [metrics["packet_mbps_p5"], metrics["packet_mbps_p50"]] == pytest.approx(expected, rel=rel)


@pytest.mark.parametrize(
    ("packet_bits", "rate", "fields"),
    [
        (1_000_000, 0.06, {}),
        (30_000, 1.2, {}),
        (400_000, 0.12, {"lifetime_slots": 12}),
        (30_000, 0.6, {"sinks_per_beam": 2}),
        (30_000, 0.8, {"sinks_per_beam": 32, "neighbours": 1, "tx_steering": "array"}),
    ],
)
def test_the_times_are_those_of_a_plain_list_of_packets(packet_bits, rate, fields):
    rng = np.random.default_rng(0)
    env, plain = both_ways(rng.poisson(rate, (300, 9)), rng.integers(3, size=(300, 2)), packet_bits, **fields)
    assert_same_times(env, plain, 300)
    assert (
        plain.unfinished() and len({*plain.finished_slots}) > 8 and bool(plain.dropped) == ("lifetime_slots" in fields)
    )
    metrics = env.metrics()
    if "lifetime_slots" not in fields:
        assert (metrics["offered_gbps"] - metrics["throughput_gbps"]) * 150e6 == pytest.approx(
            sum(map(plain.bits, range(9)))
        )


@pytest.mark.parametrize(
    ("rate", "packet_bits", "dark_slots", "rel"),
    [(0.02, 1_000_000, 1600, 1e-9), (0.01, 1_000_000, 4400, 2e-3), (0.7, 8000, 2000, 1e-2)],
    ids=["few are exact", "past the exact bins", "many are joined"],
)
def test_packets_keep_their_times_past_the_1024_cycles_of_a_queue(rate, packet_bits, dark_slots, rel):
    counts = np.random.default_rng(1).poisson(rate, (dark_slots + 300, 9)) * (np.arange(9) < 2)
    env, plain = both_ways(counts, [[1, 1]] * dark_slots + [[0, 0]] * 300, packet_bits)
    assert_same_times(env, plain, len(counts), rel)
    assert np.count_nonzero(np.array(plain.finished_slots) > 1200) > 10


def one_sink(packets_in_slots, actions, **fields):
    """Packets for the first sink, each of which takes a little under three slots of a lone beam. Action 0 serves it."""
    fields = TINY | {"n_beams": 1, "sinks_per_cell": 1, "max_power_w": 31.25, "episode_slots": len(actions)} | fields
    bits = int(2.9e5 * math.log2(1 + make(**fields).reset(seed=0)[0]["gain"][0]))
    env = make(**fields, packet_bits=bits, traffic=lambda ms, *_: [packets_in_slots.get(2 * ms, 0) * bits / 1e6, 0, 0])
    env.reset(seed=0)
    waiting = [-2 * env.step([action])[1] for action in actions]
    found = env.unwrapped.distributions()
    return waiting, (2 * found["packet_time_ms"].repeat(found["packets"])).tolist(), env.unwrapped.metrics()


def test_a_real_time_packet_that_misses_its_deadline_is_never_finished():
    waiting, slots, metrics = one_sink({0: 2, 6: 1}, [0] * 10, realtime_share=1, realtime_deadline_ms=2)
    assert waiting == [2, 2, 2, 1, 1, 1, 2, 2, 2, 1] and slots == [3, 3]
    assert metrics["packet_time_ms"] == pytest.approx(0.5 * (3 + 10 + 3) / 3)


def test_a_packet_that_only_partly_fits_into_the_buffer_is_never_finished():
    waiting, slots, metrics = one_sink({0: 1, 1: 1, 4: 1}, [0] * 8, buffer_packets=1)
    assert waiting == [1, 2, 2, 1, 2, 2, 2, 1] and slots == [3, 3] and metrics["dropped_packets"] == pytest.approx(1)
    *_, cut = one_sink({0: 1, 1: 1, 4: 1}, [0] * 8, buffer_packets=1, reward="sod")
    assert cut["dropped_packets"] < 0.9 and np.isnan([cut["packet_time_ms"], cut["packet_mbps_p50"]]).all()


def test_after_a_warm_up_the_time_is_the_counted_waiting_over_the_counted_arrivals():
    waiting, slots, metrics = one_sink({0: 1, 3: 2}, [1, 1, *[0] * 10], warmup_slots=3)
    assert waiting == [1, 1, 1, 3, 3, 2, 2, 2, 1, 1, 1, 0] and slots == [5, 5, 8]
    assert metrics["packet_time_ms"] == pytest.approx(0.5 * 15 / 2)


def test_a_metric_without_packets_to_describe_has_no_value():
    idle = run(make(**TINY, episode_slots=5, packet_rate=0), "greedy")
    assert np.isnan([idle["packet_time_ms"], idle["packet_mbps_p5"], idle["packet_mbps_p50"]]).all()
    short = run(
        make(**TINY | {"n_cells": 2, "sinks_per_cell": 1}, episode_slots=5, traffic=lambda *_: [0.0013] * 2), "greedy"
    )
    assert short["packet_time_ms"] == 0.5 and np.isnan(short["packet_mbps_p50"])  # their size is not `packet_bits`


VOICE = {"scenario": "ntn-s", "n_cells": 7, "n_beams": 1, "bandwidth_mhz": 5, "max_power_w": 12.56, "slot_ms": 1}
VOICE |= {"noise_power_w": 1.0033e-13, "sink_density_per_m2": 1e-8, "packet_bits": 184, "packet_rate": 50}
VOICE |= {"lifetime_ms": 60, "episode_slots": 600}


@pytest.mark.parametrize("power", ["equal", "optimized", "sparse"])
def test_one_beam_carries_the_calls_of_many_phones(power):
    alone, shared = (run(make(**VOICE, power=power, sinks_per_beam=count), "longest-delay") for count in (1, 32))
    assert alone["dropped_percent"] > 10 and shared["dropped_percent"] == 0 and shared["delay_ms"] < 12
    assert shared["unused_gbps"] >= 0 and (power != "equal" or shared["unused_gbps"] > 10 * shared["throughput_gbps"])


def test_a_further_sink_hears_other_satellites_through_its_antenna():
    fields = {"n_satellites": 2, "n_cells": 7, "n_beams": 1, "sinks_per_cell": 2, "rx_half_power_deg": 40}
    traffic = {"traffic": lambda *_: [0.001, 5] + [0] * 12, "power": "equal", "realtime_share": 0}
    env = make("BeamHoppingConstellation-v0", **fields, **traffic, sinks_per_beam=2).unwrapped
    env.reset(seed=0)
    state = env._simulator.state
    state.served_sink[0, 0], state.served_gain[0, :, 0] = 0, state.sink_gain[0, 0]  # the short queue goes first
    gain, rejection = state.sink_gain[0, :2].astype(float), state.sink_rejection[0, :2, 0, 1]
    first, second = 1e5 * np.log2(1 + gain[:, 0, 0] / (1 + gain[:, 1, 1] * rejection))
    assert env.step([0, 1])[-1]["delivered_bits"][0] == pytest.approx(1000 + (1 - 1000 / first) * second, rel=1e-5)
    assert 0.01 < rejection[1] < 0.9


def test_the_lower_bound_says_where_it_does_not_apply():
    small = {"n_cells": 7, "n_beams": 3, "episode_slots": 8, "seeds": 1, "bound": True}
    with pytest.raises(InputError, match="takes a beam to serve one sink"):
        compare(["greedy"], sinks_per_beam=2, **small)
    with pytest.warns(UserWarning, match="does not apply to the packets' time"):
        compare(["greedy"], reward="packets", **small)


@pytest.mark.filterwarnings("ignore:.*leaves the agent no beam")
def test_the_lower_bound_is_exact_for_one_swept_sink_under_an_array():
    fields = {"n_cells": 1, "n_beams": 1, "sinks_per_cell": 1, "sync_period_ms": 0.5, "fixed_elevation_deg": 40}
    report = compare(["greedy"], tx_steering="array", packet_rate=1e5, episode_slots=8, seeds=1, bound=True, **fields)
    assert (
        1 - 1e-6 <= report["agents"]["greedy"]["bound_ratio"] < 1.008
    )  # a dish would deliver enough more to make it 1.03
