"""The constellation env as each of several agents sees it. An agent's place, at a satellite or a beam, is its seat."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from bh_gym.engine.actions.checks import check_range, whole_action
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.envs.observation import KEYS, Observation
from bh_gym.errors import InputError, unknown_name
from bh_gym.scenario import Scenario
from bh_gym.wrappers.observations import FurtherKeys, compact

PER = ("satellite", "beam")


class Seats:
    """Splits the central observation among the agents, and joins their actions. All seats have the same spaces."""

    def __init__(self, scenario: Scenario, layout: ActionLayout, central_space: Any, per: str) -> None:
        if per not in PER:
            raise unknown_name("per", per, PER)
        self._scenario, self._per_beam = scenario, per == "beam"
        self._layout = layout
        self.seat_layout = layout.for_seat(1 if self._per_beam else scenario.n_beams)
        self._is_one_number = self._per_beam and len(layout.n_values) == 1  # whether that is all of a seat's action
        n_cells, n_satellites, n_beams = scenario.n_cells, scenario.n_satellites, scenario.n_beams
        beams = [f"_beam_{beam}" for beam in range(n_beams)] if self._per_beam else [""]
        self.names = [f"satellite_{satellite}{beam}" for satellite in range(n_satellites) for beam in beams]
        self._per_satellite = [name for name in central_space if KEYS[name].axes.startswith("M")]
        self._further = FurtherKeys(central_space, scenario.slot_mbit)
        self.observation_space: spaces.Space[Any]
        if self._per_beam:
            size = 4 * n_cells + 1 + self._further.size + len(self.names)
            self.observation_space = spaces.Box(0, 1, (size,), np.float32)
        else:
            boxes = {key: _first_part(central_space[key], n_satellites) for key in self._per_satellite}
            boxes["satellite"] = spaces.Box(0, n_satellites, (1,), np.float32)
            self.observation_space = spaces.Dict(dict(sorted({**central_space, **boxes}.items())))

    def new_action_space(self) -> spaces.Space[Any]:
        """The space of a seat's beams. Each seat needs its own, so that its samples are its own."""
        return spaces.Discrete(self._scenario.n_cells) if self._is_one_number else self.seat_layout.new_space()

    def views(self, central: Observation) -> dict[str, Any]:
        """Each seat's observation. No array of one is shared with another, or with the central observation."""
        views: list[Any] = []
        slot_mbit, n_satellites = self._scenario.slot_mbit, self._scenario.n_satellites
        further = self._further.scaled(central) if self._per_beam else []
        for satellite in range(n_satellites):
            own = central | {key: central[key].reshape(n_satellites, -1)[satellite] for key in self._per_satellite}
            if not self._per_beam:
                number = np.full(1, satellite, np.float32)
                views.append({key: values.copy() for key, values in own.items()} | {"satellite": number})
                continue
            parts = [compact(own, slot_mbit), central["serving"] == satellite, *further]
            shared = np.concatenate([*parts, np.zeros(len(self.names))], dtype=np.float32)
            for _ in range(self._scenario.n_beams):
                view = shared.copy()
                seat_marks = view[-len(self.names) :]
                seat_marks[len(views)] = 1
                views.append(view)
        return dict(zip(self.names, views, strict=True))

    def central_action(self, actions: Mapping[str, Any]) -> np.ndarray:
        """The action of the central env. A missing or malformed action raises an `InputError` that names its seat."""
        for name in actions.keys() - self.names:
            raise unknown_name("agent", name, self.names)
        cells = [actions.get(name) for name in self.names]
        if self._is_one_number and all(type(cell) is int and 0 <= cell < self._scenario.n_cells for cell in cells):
            return np.array(cells)  # checking each seat, as below, takes longer than the slot itself
        return self._layout.joined(np.array([self._checked(name, actions) for name in self.names]))

    def _checked(self, name: str, actions: Mapping[str, Any]) -> np.ndarray:
        if name not in actions:
            raise InputError(f"There is no action for {name}. Every agent acts in every slot.")
        action = actions[name]
        try:
            is_one_number = self._is_one_number or (
                self._per_beam and getattr(action, "ndim", np.iterable(action)) == 0
            )
            entries = whole_action([action] if is_one_number else action, self.seat_layout)
            check_range(entries, self.seat_layout.limits)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        return entries


def _first_part(box: spaces.Box, n_parts: int) -> spaces.Box:
    size = len(box.low) // n_parts
    return spaces.Box(box.low[:size], box.high[:size])
