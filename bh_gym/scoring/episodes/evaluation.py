"""One agent through one episode."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bh_gym.envs.unwrap import attribute_of, scenario_of
from bh_gym.errors import check_number
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import ScenarioSource, load_scenario
from bh_gym.scoring.adapters.modules import inputs_of
from bh_gym.scoring.adapters.reads import Reads, noted_reads
from bh_gym.scoring.contract import Player
from bh_gym.scoring.episodes.endings import Ending, ending_of
from bh_gym.scoring.episodes.entrants import Entrant, entrants_of
from bh_gym.scoring.episodes.seating import Seating
from bh_gym.scoring.episodes.views import View, Wrappers
from bh_gym.wrappers.sealing import explained_spare


class Step(NamedTuple):
    """One slot of a rollout."""

    observation: dict[str, np.ndarray]  # what the agent saw
    action: np.ndarray
    reward: float
    following: dict[str, np.ndarray]
    info: dict[str, Any]
    decision_s: float


def rollout(env: gymnasium.Env, player: Player, seed: int) -> Iterator[Step]:
    """Drive a whole episode, yielding after each slot."""
    with explained_spare(player.is_sealed):
        observation, _ = env.reset(seed=seed)
        with player.episode():
            yield from _steps(env, player, observation)


def _steps(env: gymnasium.Env, player: Player, observation: Any) -> Iterator[Step]:
    truncated = False
    while not truncated:
        started = time.perf_counter()
        action = player.act(observation)
        decision_s = time.perf_counter() - started
        following, reward, terminated, truncated, info = env.step(action)
        truncated |= terminated
        decision_s += env.wrapper_time_s if isinstance(env, View) else 0  # a wrapper may do the deciding
        yield Step(observation, action, float(reward), following, info, decision_s)
        observation = following


@contextlib.contextmanager
def noted_inputs(agent: Entrant) -> Iterator[Reads]:
    """Afterwards, the result holds the files that the agent's own modules depend on, with those read in this block."""
    inputs: Reads = {}
    if not (specs := agent.own_code):
        yield inputs
        return
    with noted_reads() as reads:
        yield inputs
    for spec in specs:
        inputs_of(spec).update(reads | inputs_of(spec))
        inputs |= inputs_of(spec)


def evaluate(
    agent: Any,
    scenario: ScenarioSource = "paper",
    seed: int = 1000,
    *,
    wrappers: Wrappers | None = None,
    power: str | None = None,
    **fields: Any,
) -> dict[str, Any]:
    """Run an agent through one episode, and return the env's metrics, such as `evaluate("jbspo")["sod"]`.

    The result also has `decision_us`, the agent's mean time for a slot in microseconds. Its `power` is the power rule
    under which the agent ran. With the field `neighbours`, its `saw_all_gains` is 1 if the agent needed `gain` and was
    given it, and otherwise 0. A metric that has no value is NaN, as the fairness is if no bit was delivered.
    Its `queue_growth_percent` is the share of the traffic in the episode's second half by which the queues grew.

    Args:
        agent: A built-in name, `module:name`, the path of a run or a saved model, a class, an instance, a function from
            the observation to the action, or a Stable-Baselines3 model.
        scenario: Anything that `load_scenario` takes.
        seed: The seed of the episode.
        wrappers: A function that wraps the env as it was wrapped in training. The metrics are taken underneath the
            wrappers, so a changed reward does not change them.
        power: Run the agent under this power rule: "optimized", "equal" or "sparse". By default it gets its own.
        **fields: Fields whose values replace those of the scenario.
    """
    check_number("seed", seed, 0, 2**63, whole=True)
    (entered,) = entrants_of([agent], wrappers, power)
    with noted_inputs(entered):
        return play(entered, load_scenario(scenario, **fields), int(seed))


def play(agent: Entrant, scenario: Scenario, seed: int, is_sealed: bool = False) -> dict[str, Any]:
    """The metrics of one episode."""
    return play_in_detail(agent, scenario, seed, is_sealed).metrics


def play_in_detail(agent: Entrant, scenario: Scenario, seed: int, is_sealed: bool) -> Ending:
    """The metrics, the histograms and the timeline of one episode."""
    return agent.with_needed_gains(
        scenario, lambda shown: _play(Seating(agent, shown, seed, is_sealed=is_sealed), scenario)
    )


def _play(seating: Seating, scenario: Scenario) -> Ending:
    env, player = seating.seat()
    # The first decision may load kernels, so it is not timed unless it is the only one.
    steps = rollout(env, player, seating.seed)
    first_s, total_s, count = next(steps).decision_s, 0.0, 0
    for step in steps:
        total_s, count = total_s + step.decision_s, count + 1
    slot_s = (total_s / count if count else first_s) * (count + 1) / scenario.episode_slots
    ending = env.ending() if isinstance(env, View) else ending_of(env)
    metrics = ending.metrics | {"decision_us": 1e6 * slot_s}
    metrics = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in metrics.items()}
    if scenario.neighbours:
        metrics["saw_all_gains"] = float(not scenario_of(env).neighbours)
    return ending._replace(metrics=metrics | {"power": attribute_of(env, "power")})
