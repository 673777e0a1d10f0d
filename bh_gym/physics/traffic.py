"""Packet arrivals, once per beam hopping cycle: drawn at random, by a user's function, or from a trace."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from bh_gym.compute.sampling import draw_counts, draw_poisson, poisson_table
from bh_gym.errors import InputError, warn
from bh_gym.inputs.trace import read_trace
from bh_gym.physics.ground import Ground, Sinks
from bh_gym.physics.own_models import checked_amounts
from bh_gym.scenario import Scenario
from bh_gym.scenario.paths import input_path

_MOST_TABLED_PACKETS = 100  # in a cycle, at the busiest sink; beyond that NumPy's draws are as fast


class PoissonTraffic:
    """Poisson packets at λ per second for the average sink. Uneven loads, drift and bursts keep that average."""

    def __init__(self, scenario: Scenario, ground: Ground, sinks: Sinks, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._scenario, self._rng = scenario, rng
        weight = sinks.weight
        if scenario.hotspots:
            centres_km = sinks.map_km[rng.integers(len(weight), size=scenario.hotspots)]
            nearest_km = np.linalg.norm(sinks.map_km[:, None] - centres_km, axis=-1).min(axis=1)
            weight = weight * (
                1 + (scenario.hotspot_gain - 1) * np.exp(-((nearest_km / scenario.hotspot_radius_km) ** 2) / 2)
            )
            weight /= weight.mean()
        if scenario.load_spread:  # from a stream of its own, so that it shifts no other draw
            weight = weight * np.random.default_rng([seed, 1]).lognormal(0, scenario.load_spread, len(weight))
            weight /= weight.mean()
        self._packets = weight * (scenario.packet_rate * scenario.cycle_ms * 1e-3)
        self._n_sinks = len(weight)
        # A table draws faster, but other packets for a seed. So only `load_spread` uses it, which 0.2.0 did not have.
        is_steady = scenario.load_spread and not (scenario.drift_depth or scenario.burst_off_ms)
        self._table = poisson_table(self._packets) if is_steady and self._packets.max() < _MOST_TABLED_PACKETS else None
        if weight.min() == weight.max():
            self._packets = self._packets[0]  # one mean for all gives the same draws, much faster
        if scenario.drift_depth:
            heading, phase = rng.uniform(0, 2 * math.pi, 2)
            width_km = 2 * (np.hypot(*ground.cell_map_km.T).max() + scenario.cell_radius_km)
            self._phase = phase + 2 * math.pi * (sinks.map_km @ [math.cos(heading), math.sin(heading)]) / width_km
        if scenario.burst_off_ms:
            self._duty = scenario.burst_on_ms / (scenario.burst_on_ms + scenario.burst_off_ms)
            self._is_on = rng.random(len(weight)) < self._duty

    def arrivals_mbit(self, cycles: range) -> np.ndarray:
        """What reaches each sink at the start of these cycles (cycles, S). Ask for each cycle once, in order."""
        scenario, packets = self._scenario, self._packets
        if self._table is not None:
            return draw_counts(self._table, self._rng, len(cycles)) * (scenario.packet_bits * 1e-6)
        if scenario.drift_depth:
            turned = 2 * math.pi * np.array(cycles)[:, None] * scenario.cycle_ms / scenario.drift_period_ms
            packets = packets * (1 + scenario.drift_depth * np.sin(self._phase - turned))
        if scenario.burst_off_ms:
            assert len(cycles) == 1
            # A two-state Markov source in continuous time, looked at once per cycle.
            memory = math.exp(-scenario.cycle_ms * (1 / scenario.burst_on_ms + 1 / scenario.burst_off_ms))
            self._is_on = self._rng.random(self._n_sinks) < self._duty + memory * (self._is_on - self._duty)
            packets = packets * self._is_on / self._duty
        if packets.ndim == 0:
            counts = draw_poisson(self._rng, float(packets), len(cycles) * self._n_sinks).reshape(len(cycles), -1)
        else:
            counts = self._rng.poisson(packets, (len(cycles), self._n_sinks))
        return counts * (scenario.packet_bits * 1e-6)

    def fork(self, rng: np.random.Generator) -> Self:
        """The same sources, each on or off as it is now, with `rng` for their later draws."""
        twin = copy.copy(self)
        twin._rng = rng
        return twin


class OwnTraffic:
    """A user's function. Each cycle has a generator of its own, so a call that fails leaves nothing behind."""

    def __init__(self, scenario: Scenario, sinks: Sinks, seed: int) -> None:
        self._cycle_ms, self._sinks, self._seed = scenario.cycle_ms, sinks, seed

    def arrivals_mbit(self, cycles: range, function: Callable[..., Any]) -> np.ndarray:
        """What `function` sends to each sink at the start of these cycles (cycles, S)."""
        return np.array([self._call(function, cycle) for cycle in cycles])

    def _call(self, function: Callable[..., Any], cycle: int) -> np.ndarray:
        arguments = cycle * self._cycle_ms, self._sinks.map_km.copy(), np.random.default_rng([self._seed, cycle])
        return checked_amounts("traffic", function, lambda: function(*arguments), len(self._sinks.cell))

    def fork(self, rng: np.random.Generator) -> Self:
        """The same sinks, with other generators for their later cycles."""
        twin = copy.copy(self)
        twin._seed = int(rng.integers(2**63))
        return twin


class Replay:
    """A trace, fitted to a scenario. A row arrives at the start of the cycle that holds its time.

    A row of a rate is shared among the cycles that its span overlaps.
    """

    def __init__(self, scenario: Scenario, ground: Ground) -> None:
        assert scenario.traffic_file is not None
        path = input_path(scenario.traffic_file)
        trace = read_trace(path)
        self._by_cell = trace.target_kind == "cell"
        if not self._by_cell and ground.fixed_sinks is None:
            raise InputError(f"{path} names sinks, which are rows of a sinks_file. Set sinks_file, or name cells.")
        self._n_targets = scenario.n_cells if self._by_cell else ground.listed_sinks
        if (too_high := np.flatnonzero(trace.target >= self._n_targets)).size:
            row = too_high[trace.line[too_high].argmin()]
            raise InputError(
                f"{path}, line {trace.line[row]}: there is no {trace.target_kind} {trace.target[row]}. "
                f"They are numbered from 0 to {self._n_targets - 1}."
            )
        mbit_per_unit = {"bits": 1e-6, "bytes": 8e-6, "mbit": 1.0, "packets": scenario.packet_bits * 1e-6}
        self._cycle = np.floor(trace.time_ms / scenario.cycle_ms + 1e-9).astype(int)
        self._target, self._mbit = trace.target, trace.amount * mbit_per_unit[trace.unit]
        self._start_cycles, self._span_cycles = trace.time_ms / scenario.cycle_ms, trace.span_ms / scenario.cycle_ms
        if self._cycle[0] * scenario.cycle_slots >= scenario.episode_slots:
            raise InputError(
                f"{path}, line {trace.line[0]}: the first row, at {trace.time_ms[0]:g} ms, comes after the episode's "
                "end. Count time from the episode's start, or raise episode_slots."
            )
        if fixed := ground.fixed_sinks:
            served = np.isin(self._target, fixed.cell if self._by_cell else fixed.label)
            if not served.all():
                message = f"{np.count_nonzero(~served):,} rows are for empty cells or for sinks outside the coverage"
                warn(f"{path}: {message}, and are left out.")

    def arrivals_mbit(self, cycle: int, sinks: Sinks) -> np.ndarray:
        """What reaches each sink (S,) at the start of this cycle. A cell's sinks share its rows equally."""
        span = self._span_cycles
        rows = slice(*np.searchsorted(self._cycle, [cycle - math.ceil(span), cycle + 1]))
        row_mbit = self._mbit[rows]
        if span:
            start = self._start_cycles[rows] - cycle
            overlap = np.minimum(start + span, 1) - np.maximum(start, 0)
            row_mbit = row_mbit * np.where(overlap > 1e-9, overlap / span, 0)  # rounding must not leave a crumb
        mbit = np.bincount(self._target[rows], row_mbit, self._n_targets)
        return mbit[sinks.cell] / np.bincount(sinks.cell)[sinks.cell] if self._by_cell else mbit[sinks.label]
