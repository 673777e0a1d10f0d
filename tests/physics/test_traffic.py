import numpy as np
import pytest
from helpers import make, play, run

from bh_gym import InputError


def arrivals(cycles=1000, **fields):
    """Mbit per cycle and sink, and where the sinks are."""
    env = make(**fields)
    env.reset(seed=0)
    episode = env.unwrapped._simulator.state.episodes[0]
    return np.array([episode.arrivals_mbit(cycle) for cycle in range(1, cycles + 1)]), episode.sinks.map_km


def test_a_hotspot_has_its_gain_and_radius_and_keeps_the_mean():
    mbit, map_km = arrivals(hotspots=1, hotspot_gain=5, hotspot_radius_km=10)
    rate = mbit.mean(axis=0)
    distance_km = np.linalg.norm(map_km - map_km[rate.argmax()], axis=1)
    assert rate / np.median(rate) == pytest.approx(1 + 4 * np.exp(-(distance_km**2) / 200), rel=0.03)
    assert rate.mean() == pytest.approx(0.6, rel=0.005)


def test_bursts_have_their_duty_and_memory_and_keep_the_mean():
    mbit, _ = arrivals(burst_on_ms=50, burst_off_ms=150)
    is_on = mbit > 0
    assert (is_on.mean(), mbit.mean()) == pytest.approx((0.25, 0.6), rel=0.02)
    assert np.corrcoef(is_on[1:].ravel(), is_on[:-1].ravel())[0, 1] == pytest.approx(np.exp(-20 / 37.5), abs=0.01)


def test_drift_is_a_wave_of_its_depth_and_period():
    spectrum = np.fft.rfft(arrivals(drift_depth=0.5, drift_period_ms=400)[0], axis=0) / 1000
    assert 2 * np.abs(spectrum[50]) == pytest.approx(0.3, rel=0.06)
    assert np.ptp(np.angle(spectrum[50])) > 5 and np.abs(spectrum[0]).mean() == pytest.approx(0.6, rel=0.01)


@pytest.fixture
def replay(tmp_path):
    def build(trace, **fields):
        (tmp_path / "trace.csv").write_text(trace)
        (tmp_path / "sinks.csv").write_text("lat,lon\n0,0.166\n0,0\n0,0.01")
        place = {"sinks_file": tmp_path / "sinks.csv", "centre_lat_deg": 0, "centre_lon_deg": 0}
        return make(traffic_file=tmp_path / "trace.csv", **place | fields)

    return build


@pytest.mark.parametrize(
    "trace",
    ["time_s,cell,bits\n0.06,1,3e6\n0,0,2e6\n0.079,1,1e6", "Time (ms);Sink;Packets\n0;1;100\n0;2;100\n60,5;0;400"],
)
def test_a_trace_arrives_where_and_when_it_says(replay, trace):
    env = replay(trace)
    steps = list(play(env))
    assert steps[0][0]["demand"][:2].tolist() == [2, 0] and steps[0][0]["sink_demand"][0] == 1
    assert (steps[119][0]["demand"][1], steps[120][0]["demand"][1]) == (0, 4)
    assert run(env)["offered_gbps"] == pytest.approx(6 / 200)


@pytest.mark.parametrize(
    ("trace", "fields", "cause"),
    [
        ("time_s,cell,bits\n0,0,1\n0,61,1", {}, "line 3: there is no cell 61"),
        ("time_s,cell,bits\n0,0.5,1", {}, "line 2: cell is '0.5'"),
        ("time_s,cell,bits\n1700000000,0,1", {}, "after the episode's end"),
        ("time,cell,bits\n0,0,1", {}, "time_s or time_ms"),
        ("time_s,cell,bits,bytes\n0,0,8,1", {}, "only one"),
        ("time_s,sink,bits\n0,0,1", {"sinks_file": None}, "Set sinks_file"),
    ],
)
def test_bad_traces_are_explained(replay, trace, fields, cause):
    with pytest.raises(InputError, match=f"trace.csv.*{cause}"):
        replay(trace, **fields)


@pytest.mark.parametrize(
    ("title", "value"),
    [
        *[(title, 8e6) for title in ("bit/s", "bit_s", "bits (bit/s)", "Bits per second", "rate_bps")],
        *[(title, 1e6) for title in ("byte/s", "bytes_per_second", "Bps")],
        *[(title, 8) for title in ("Mbit/s", "Throughput [Mbps]", "Mb/s")],
        *[(title, 800) for title in ("packet/s", "packets/sec", "pps")],
        ("kbps", 8000),
        ("rate (MB/s)", 1),
    ],
)
def test_a_rate_is_read_in_its_unit_and_spread_over_its_step(replay, title, value):
    env = replay(f"time_ms,sink,{title}\n0,0,{value}\n50,0,{2 * value}")  # 8, then 16 Mbit/s
    env.reset(seed=0)
    mbit = [env.unwrapped._simulator.state.episodes[0].arrivals_mbit(cycle).sum() for cycle in range(6)]
    assert mbit == pytest.approx([0.16, 0.16, 0.08 + 0.16, 0.32, 0.32, 0])


@pytest.mark.parametrize(
    ("trace", "cause"),
    [
        *[(f"{title}\n0,0,1\n1,0,1", "unit is not known") for title in ("rate", "MBPS", "bits/min", "1000 bit/s")],
        ("bit/s\n0,0,1", "line 2: .* evenly spaced"),
        ("bit/s\n0,0,1\n1,0,1\n5,0,1", "line 4: .* evenly spaced"),
    ],
)
def test_an_unclear_rate_is_refused(replay, trace, cause):
    with pytest.raises(InputError, match=f"trace.csv.*{cause}"):
        replay(f"time_s,cell,{trace}")


def test_a_rate_beside_an_amount_is_an_extra_column(replay):
    assert run(replay("time/s,cell,kbps,mbit\n0,0,5,6"))["offered_gbps"] == pytest.approx(6 / 200)
