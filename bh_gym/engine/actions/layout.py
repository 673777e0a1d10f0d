"""Where each part lies in the action of one env."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from bh_gym.engine.actions.parts import PARTS, Setup
from bh_gym.engine.state import NONE
from bh_gym.errors import CannotRun, warn


@dataclasses.dataclass(frozen=True)
class ActionLayout:
    """An action holds all the beams' entries of its first part, then all those of the next part, and so on.

    For example, two beams with `power="agent"` take [cell, cell, level, level]. The entries of the first part are the
    beams' *targets*, which are cells or sinks.
    """

    n_beams: int  # of all satellites
    n_values: dict[str, int]  # for each part that the action has, how many values an entry can take

    @classmethod
    def of(cls, setup: Setup) -> Self:
        """The layout of an env."""
        n_values = {name: count for name, part in PARTS.items() if (count := part.n_values(setup))}
        return cls(setup.scenario.all_beams, n_values)

    @functools.cached_property
    def limits(self) -> np.ndarray:
        """How many values each entry of the action can take."""
        return np.repeat(list(self.n_values.values()), self.n_beams)

    @property
    def by_sink(self) -> bool:
        """Whether the targets are sinks."""
        return "sink" in self.n_values

    @property
    def power_levels(self) -> int:
        """The highest level of power, or 0 if the agent does not choose the power."""
        return self.n_values.get("power", 1) - 1

    def blank(self) -> np.ndarray:
        """An action that leaves every beam dark, and has the usual entry in each further part, or else 0."""
        _, *others = self.n_values
        return np.repeat([NONE, *(PARTS[name].usual or 0 for name in others)], self.n_beams)

    def new_space(self) -> spaces.MultiDiscrete:
        """The action space."""
        return spaces.MultiDiscrete(self.limits)

    def seen_through(self, space: spaces.Space[Any]) -> Self:
        """The layout for an agent behind a user's wrapper with this space, which may fill in the last parts itself."""
        if not isinstance(space, spaces.MultiDiscrete) or space.nvec.ndim > 1 or len(space.nvec) % self.n_beams:
            return self
        n_values = zip(self.n_values, space.nvec[:: self.n_beams].tolist(), strict=False)
        return dataclasses.replace(self, n_values=dict(n_values))

    def first_entry(self, part: str) -> int:
        """The place in the action at which this part begins."""
        return list(self.n_values).index(part) * self.n_beams

    def targets(self, action: np.ndarray) -> np.ndarray:
        """The first part of an action, or of each action in a batch."""
        return action[..., : self.n_beams]

    def with_targets(self, action: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """A copy of the action with another first part."""
        return np.concatenate([targets, action[..., self.n_beams :]], axis=-1)

    def completed(self, action: np.ndarray) -> np.ndarray:
        """The action, with the parts that it leaves out at its end filled in, if each has a usual entry."""
        if len(self.n_values) == 1 or not action.ndim or action.shape[-1] >= len(self.limits):
            return action
        n_given, rest = divmod(action.shape[-1], self.n_beams)
        usual = [PARTS[name].usual for name in list(self.n_values)[n_given:]]
        if rest or None in usual:
            return action
        entries = np.tile(np.array(usual, action.dtype).repeat(self.n_beams), (*action.shape[:-1], 1))
        return np.concatenate([action, entries], axis=-1)

    def check_targets_suffice(self, chooser: str) -> None:
        """Refuse a `chooser` of targets alone, such as a wrapper, if `completed` could not finish its actions."""
        _, *others = self.n_values
        for name in others:
            if PARTS[name].usual is None:
                raise CannotRun(
                    f"{chooser} does not choose the {name}, which is part of the action {PARTS[name].when}. "
                    "Make the env without that."
                )

    def warn_of_unused_bands(self, chooser: str) -> None:
        """Warn of a `chooser` of targets alone, which leaves `band_parts` without effect."""
        if "band" in self.n_values:
            warn(f"{chooser} chooses no bands, so every beam has the whole band. DiscreteActions can choose them.")

    def check_no_bands(self, learner: str) -> None:
        """Refuse a `learner` of targets alone, which would be trained on a freedom that it never uses."""
        if "band" in self.n_values:
            raise CannotRun(
                f"{learner} is for policies that choose no bands, so set band_parts=1. What they learn also runs with "
                "bands, on the whole band. To learn the bands, see docs/payload.md."
            )

    def for_seat(self, n_beams: int) -> Self:
        """The layout for a seat, which is an agent that controls only this many of the beams."""
        return dataclasses.replace(self, n_beams=n_beams)

    def joined(self, of_seats: np.ndarray) -> np.ndarray:
        """The whole action, from a row for each seat, in the layout that `for_seat` gives."""
        return of_seats.reshape(len(of_seats), len(self.n_values), -1).swapaxes(0, 1).ravel()
