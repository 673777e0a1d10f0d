"""The search behind `jbspo-tuned` and `deadline-tuned`, the references of suite v2.

    python train/shipped/strengthen_references.py tune SETTING [GENERATIONS]
    python train/shipped/strengthen_references.py check [TASK ...]

`tune` looks for better constants for one of the rules' settings, by the evolution strategies that train the guided
policy. `check` tries one cheap change after another on each task, and also the other built-in rules. It fails if any of
them gains more than 1.5 %. Neither uses a seed of a suite.
"""

import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from suite_tasks import SMALLER_FULL_SIZE, TASKS, scenario_for

from bh_gym import Scenario, load_scenario
from bh_gym.agents import make_agent
from bh_gym.agents.base import Agent, env_id_for
from bh_gym.agents.references import reference_name
from bh_gym.agents.searches.kinds import Annealing, Pricing
from bh_gym.train.learning.mirrored import episode_returns, ranked_direction, training_seed

MOST_GAIN = 0.015
PAIRS, NOISE, STEP, TUNING_SWEEPS = 16, 0.12, 1.5, 4
TUNED_ON = {
    "even": ("paper", "ntn-geo"),
    "uneven": ("hotspot", "munich"),
    "operator": ("operator",),
    "large": ("full-size",),
    "fleet": ("constellation-handheld",),
    "free-switching": ("deadlines",),
    "costly-switching": ("deadlines-switching",),
}
# The loss is far noisier than the SOD, and a large episode is far less noisy than a small one.
N_SEEDS = {"deadlines": 96, "deadlines-switching": 96, "full-size": 1, "constellation-handheld": 2, "unseen": 10}
USUAL_SEEDS = 12
USUAL_STEPS, STEPS = (-0.3, 0.3), {"ending": (-2, 2), "crowding": (-0.3, 0.3, 1)}  # by which a constant is moved
Change = Callable[[Any], None]


def make_batch(scenario: Scenario, n_envs: int, power: str) -> Any:
    """A batch that shows all the gains."""
    return gym.make_vec(env_id_for(scenario, Agent.env_id), n_envs, scenario=scenario, power=power, neighbours=None)


def numbers_of(tuning: Any) -> dict[str, float]:
    """A rule's constants by name, with those of a formula that it builds on."""
    found = tuning._asdict()
    return (found.pop("formula")._asdict() if "formula" in found else {}) | found


def with_numbers(tuning: Any, **numbers: Any) -> Any:
    """The constants, with some of them replaced."""
    if "formula" in tuning._fields:
        inner = {name: numbers.pop(name) for name in tuning.formula._fields if name in numbers}
        numbers["formula"] = tuning.formula._replace(**inner)
    return tuning._replace(**numbers)


def idle_constants(rule: Any) -> set[str]:
    """Those that have no effect on this rule's scenario."""
    scenario = rule.scenario
    has_effect = {
        "staying": scenario.switch_loss,
        "revisits": scenario.revisit_ms,
        "visits": scenario.state_delay_slots,
    }
    return {name for name, is_used in has_effect.items() if not is_used}


def tune(setting: str, generations: str = "60") -> None:
    """Search from the present constants, and print new ones."""
    scenarios = [load_scenario(task, **SMALLER_FULL_SIZE if task == "full-size" else {}) for task in TUNED_ON[setting]]
    name, rng, total = reference_name(scenarios[0]), np.random.default_rng(0), int(generations)
    rule = make_agent(name, make_batch(scenarios[0], 1, "equal"))
    batches = [make_batch(scenario, 2 * PAIRS, rule.power) for scenario in scenarios]
    # `episode_returns` smooths the end of an episode away, so `ending` is left to `check`.
    start = {
        key: value for key, value in numbers_of(rule.tuning).items() if key not in {"ending", *idle_constants(rule)}
    }
    constants = np.array(list(start.values()))
    for generation in range(total):
        envs, offsets = batches[generation % len(batches)], NOISE * rng.standard_normal((PAIRS, len(constants)))
        trials: Any = make_agent(name, envs, sweeps=TUNING_SWEEPS)
        rows = (constants + np.concatenate([offsets, -offsets])).T[..., None]  # a value for each env
        trials.tuning = with_numbers(trials.tuning, **dict(zip(start, rows, strict=True)))
        returns = episode_returns(envs, functools.partial(action_of, trials), [training_seed(rng)] * envs.num_envs)
        constants += STEP * (1 - generation / total) * ranked_direction(offsets, returns) / PAIRS
    print(setting, with_numbers(rule.tuning, **dict(zip(start, constants.round(2).tolist(), strict=True))))


def action_of(agent: Agent, observation: Any) -> np.ndarray:
    """What the agent does."""
    return agent.predict(observation)[0]


def cheap_changes(rule: Any) -> Iterator[tuple[str, Change]]:
    """Each change with its description."""

    def shift(agent: Any, name: str, step: float) -> None:
        agent.tuning = with_numbers(agent.tuning, **{name: numbers_of(agent.tuning)[name] + step})

    def replace(agent: Any, name: str, value: Any) -> None:
        setattr(agent, name, value)

    for name in sorted(numbers_of(rule.tuning).keys() - idle_constants(rule)):
        for step in STEPS.get(name, USUAL_STEPS):
            yield f"{name} {step:+}", functools.partial(shift, name=name, step=step)
    scenario, search, is_annealing = rule.scenario, rule.search, isinstance(rule.search, Annealing)
    replacements: dict[str, tuple[str, Any]] = {
        "4 times the sweeps or restarts": ("search", search._replace(sweeps=4 * search.sweeps)),
        "gains partly averaged": ("mean_gain_share", 0.75 if rule.mean_gain_share else 0.25),
        "gains averaged, or not": ("mean_gain_share", 1 - rule.mean_gain_share),
        "the other power rule": ("power", "equal" if rule.power == "optimized" else "optimized"),
    }
    if is_annealing:
        replacements["twice the temperature"] = "search", search._replace(temperature=2 * search.temperature)
        replacements["half the temperature"] = "search", search._replace(temperature=search.temperature / 2)
    if scenario.revisit_ms:
        replacements["revisits not forced"] = "keeps_revisits", False
    if scenario.reward == "sod" and not scenario.is_fleet:
        replacements["the other search"] = "search", (Pricing if is_annealing else Annealing)(search.sweeps)
    for description, (name, value) in replacements.items():
        yield description, functools.partial(replace, name=name, value=value)


def rivals(scenario: Scenario) -> tuple[str, ...]:
    """The other built-in rules that do well on such a scenario."""
    if scenario.reward == "loss":
        return ("deadline-game",)
    if scenario.is_fleet:
        return ("jbspo",)
    if scenario.has_operator_rules:
        return "jbspo-aware", "window-planner"
    return "jbspo", "jbspo-fast", "planner-cells"


def changed(name: str, envs: Any, change: Change | None) -> Agent:
    """The agent for these envs, with the change."""
    agent = make_agent(name, envs, seed=0)
    if change:
        change(agent)
    return agent


def log_costs(task: str, name: str, change: Change | None = None) -> np.ndarray:
    """The logarithm of the task's cost on each of the seeds from 0 on."""
    n_seeds, costs = N_SEEDS.get(task, USUAL_SEEDS), []
    for first, count in [(seed, 1) for seed in range(n_seeds)] if task == "unseen" else [(0, n_seeds)]:
        scenario = scenario_for(task, first)
        power = changed(name, make_batch(scenario, 1, "equal"), change).power
        agent = changed(name, envs := make_batch(scenario, count, power), change)
        observation, _ = envs.reset(seed=first)
        for _ in range(scenario.episode_slots):
            observation, *_ = envs.step(action_of(agent, observation))
        costs += envs.metrics()["loss_percent" if scenario.reward == "loss" else "sod"].tolist()
    return np.log(costs)


def check(*tasks: str) -> None:
    """Print each change's cost over the reference's, with the best first."""
    too_weak = []
    for task in tasks or TASKS:
        scenario = scenario_for(task, 0)
        name = reference_name(scenario)
        reference, rule = log_costs(task, name), make_agent(name, make_batch(scenario, 1, "equal"))
        costs = {description: log_costs(task, name, change) for description, change in cheap_changes(rule)}
        costs |= {rival: log_costs(task, rival) for rival in rivals(scenario)}
        ratios = sorted((float(np.exp(np.mean(own - reference))), description) for description, own in costs.items())
        print(f"{task}: {'; '.join(f'{description} {ratio:.3f}' for ratio, description in ratios)}\n", flush=True)
        if min(ratios)[0] < 1 - MOST_GAIN:
            too_weak.append(task)
    if too_weak:
        sys.exit(f"A change gains more than {MOST_GAIN:.1%} on {', '.join(too_weak)}.")


if __name__ == "__main__":
    {"tune": tune, "check": check}[sys.argv[1]](*sys.argv[2:])
