"""One agent's episode, kept as a limited number of frames."""

import functools
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.engine.queues.cells import queued_mbit
from bh_gym.engine.state import BULK, CLASSES, NONE, REALTIME, State
from bh_gym.engine.world import World
from bh_gym.envs.scene import Scene, scene_of
from bh_gym.scenario import Scenario
from bh_gym.scoring.contract import Player
from bh_gym.scoring.episodes.entrants import Entrant
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player, simulator_of
from bh_gym.terminal.console import progress_bar

MAX_FRAMES = 1000


class Frame(NamedTuple):
    """One slot, or in a long episode a group of slots. The means cover the whole group, so that no slot is hidden."""

    scene: Scene  # after the group's last slot
    demand_mbit: np.ndarray  # (N,) before the group's last slot
    dropped_mbit: np.ndarray  # (N,) since the reset, and before that slot too
    mean_power_w: np.ndarray  # (N,) NaN for a cell at which no beam was aimed
    mean_sod: float
    mean_throughput_gbps: float
    mean_backlog_mbit: float
    realtime_mbit: np.ndarray  # (N,) the real-time bits that were queued before the group's last slot
    realtime_dropped_mbit: float  # since the reset; both are 0 unless the scenario measures the loss
    bulk_dropped_mbit: float


class Recording(NamedTuple):
    """An agent's whole episode."""

    name: str
    power: str  # its power rule
    world: World
    frames: list[Frame]
    metrics: dict[str, Any]
    first_satellites: tuple[str, ...]  # their names


class _Recorder(gymnasium.Wrapper):
    """It lies under the user's wrappers, which may take several steps for one slot, or reset the env by themselves."""

    def __init__(self, env: gymnasium.Env, group_slots: int) -> None:
        super().__init__(env)
        self.frames: list[Frame] = []
        self.first_satellites: tuple[str, ...] = ()
        self._group_slots = group_slots
        self._class_drops_mbit = np.zeros(len(CLASSES))
        self._begin_group()

    def _begin_group(self) -> None:
        n_cells = simulator_of(self.env).scenario.n_cells
        self._power_w, self._was_aimed = np.zeros(n_cells), np.zeros(n_cells, bool)
        self._slots, self._sod, self._delivered_bits, self._backlog_mbit = 0, 0.0, 0.0, 0.0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        result = super().reset(seed=seed, options=options)
        if seed is not None:  # a wrapper's own reset after the last slot has none
            self.first_satellites = simulator_of(self.env).satellite_names(env=0)
            self.frames.clear()
            self._class_drops_mbit.fill(0)
            self._begin_group()
        return result

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        simulator = simulator_of(self.env)
        state, scenario = simulator.state, simulator.scenario
        demand_mbit, backlog_mbit = state.demand_mbit.flatten(), queued_mbit(state, env=0).sum()
        dropped_mbit = state.dropped_mbit.flatten()
        # The groups are counted from the end, so that the last slot is always shown.
        ends_group = (scenario.episode_slots - state.slot - 1) % self._group_slots == 0
        realtime_mbit = _realtime_by_cell(state) if ends_group else None
        observation, reward, terminated, truncated, info = super().step(action)
        self._class_drops_mbit += state.slot_drops_mbit.sum(axis=(0, 1))
        self._slots += 1
        self._sod += info["sod"]
        self._delivered_bits += info["delivered_bits"].sum()
        self._backlog_mbit += max(backlog_mbit, 0)
        self._power_w += info["power_w"]
        self._was_aimed[state.aimed_cell[state.aimed_cell != NONE]] = True
        if realtime_mbit is not None:
            frame = Frame(
                scene=scene_of(simulator),
                demand_mbit=demand_mbit,
                dropped_mbit=dropped_mbit,
                mean_power_w=np.where(self._was_aimed, self._power_w / self._slots, np.nan),
                mean_sod=self._sod / self._slots,
                mean_throughput_gbps=self._delivered_bits / (self._slots * scenario.slot_ms * 1e6),
                mean_backlog_mbit=self._backlog_mbit / self._slots,
                realtime_mbit=realtime_mbit,
                realtime_dropped_mbit=self._class_drops_mbit.item(REALTIME),
                bulk_dropped_mbit=self._class_drops_mbit.item(BULK),
            )
            self.frames.append(frame)
            self._begin_group()
        return observation, reward, terminated, truncated, info


def _realtime_by_cell(state: State) -> np.ndarray:
    """(N,): the real-time Mbit that a single env has queued in each cell. Padding adds 0 to cell 0."""
    return np.bincount(state.sink_cell.ravel().clip(0), state.realtime_mbit.sum(axis=-1).ravel(), state.sizes["N"])


def record(agents: list[Entrant], scenario: Scenario, seed: int, group_slots: int) -> list[Recording]:
    """Run each agent through the episode of this seed. All are set up first, so that a wrong name fails at once."""

    def seat(agent: Any, shown: Scenario) -> tuple[gymnasium.Env, Player]:
        return make_env_and_player(agent, shown, seed, underneath=lambda env: _Recorder(env, group_slots))

    def run(agent: Any, seated: tuple[gymnasium.Env, Player], shown: Scenario) -> Recording:
        env, player = seated if shown is scenario else seat(agent, shown)
        simulator, task = simulator_of(env), progress.add_task("Slots", total=scenario.episode_slots)
        for _ in rollout(env, player, seed):
            progress.update(task, completed=simulator.state.slot)
        frames, metrics = env.get_wrapper_attr("frames"), env.get_wrapper_attr("metrics")()
        return Recording(
            str(agent), simulator.power, simulator.world, frames, metrics, env.get_wrapper_attr("first_satellites")
        )

    runs = [(agent, functools.partial(run, agent, seat(agent, scenario))) for agent in agents]
    with progress_bar() as progress:
        return [agent.with_needed_gains(scenario, each) for agent, each in runs]
