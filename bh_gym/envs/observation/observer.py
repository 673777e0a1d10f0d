"""Builds the observation from the table of keys, and holds it back under a delay."""

from typing import Any

import numpy as np
from gymnasium import spaces

from bh_gym.engine.simulator import Simulator
from bh_gym.envs.observation.gains import NeighbourBox, ObservationWithoutGain
from bh_gym.envs.observation.keys import KEYS, Observation, shown_keys

_FLOAT32 = np.dtype(np.float32)


class Observer:
    """Reads a simulator for a batch, with a row per env, or else for a single env. What it keeps is in the `State`.

    The caller owns the arrays, except that with `shares`, `observe` gives the gains as read-only views of the state.
    """

    def __init__(self, simulator: Simulator, is_batch: bool, shares: bool = False) -> None:
        self.is_batch, self.shares = is_batch, shares
        self._names = shown_keys(simulator)
        self._delayed = [name for name in self._names if KEYS[name].is_delayed]
        self._delay_slots = simulator.scenario.state_delay_slots
        # A batch keeps to a plain dict, because JAX and torch do not look inside a subclass.
        self._new_dict = ObservationWithoutGain if simulator.scenario.neighbours and not is_batch else dict

    def space(self, simulator: Simulator) -> spaces.Space[Any]:
        """The space of one env's observations."""
        boxes: dict[str, Any] = {name: KEYS[name].box(simulator.state.sizes) for name in sorted(self._names)}
        if (neighbours := simulator.world.neighbours) is not None:
            boxes["neighbour_gain"] = NeighbourBox(boxes["neighbour_gain"], neighbours)
        return spaces.Dict(boxes)

    def observe(self, simulator: Simulator, gain_copy: np.ndarray | None = None) -> Observation:
        """The observation to show. `gain_copy` is the array that `Simulator.step` has filled, if there is one.

        Call this exactly once for each reset or step, because it advances the queue of delayed observations.
        """
        now = self.read(simulator, gain_copy, self.shares)
        if not self._delay_slots:
            return now
        reports = simulator.state.reports
        report: Observation = {}
        reports.append(report)  # once the queue is full, this pushes out the report that was shown last
        oldest = reports[0]  # at a reset this is `report` itself, which is filled below
        for name in self._delayed:
            report[name] = now[name]
            now[name] = oldest[name].copy()  # the env may need it again, so the caller gets a copy
        return now

    def observe_again(self, simulator: Simulator) -> Observation:
        """The last observation once more."""
        now = self.read(simulator)
        for name in self._delayed if self._delay_slots else ():
            now[name] = simulator.state.reports[0][name].copy()
        return now

    def marks(self, simulator: Simulator) -> Observation:
        """The few keys of the last observation that tell it from those of other slots, with a row for each env."""
        reports, n_envs = simulator.state.reports, simulator.state.sizes["B"]
        shown = (name for name in ("demand", "cycle_phase", "lit_since") if name in self._names)
        values = {n: reports[0][n] if reports and KEYS[n].is_delayed else KEYS[n].read(simulator) for n in shown}
        return {name: rows.astype(_FLOAT32).reshape(n_envs, -1) for name, rows in values.items()}

    def read(self, simulator: Simulator, gain_copy: np.ndarray | None = None, shares: bool = False) -> Observation:
        """The present value of each key that is shown."""
        values: Observation = self._new_dict()
        if self.is_batch:
            for name in self._names:
                rows = KEYS[name].read(simulator)
                if name == "gain" and gain_copy is not None:
                    shown = gain_copy
                else:
                    shown = rows.astype(_FLOAT32, copy=not (shares and KEYS[name].is_shareable))
                values[name] = shown.reshape(len(rows), -1)
                if shown is rows:
                    values[name].flags.writeable = False
            return values
        vectors = simulator.state.vectors
        for name in self._names:
            if (vector := vectors.get(name)) is None:
                vector = KEYS[name].read(simulator).ravel()
                if isinstance(KEYS[name].source, str):  # then it is a view of the state, and can be kept
                    vectors[name] = vector
            values[name] = vector.astype(_FLOAT32)
        return values
