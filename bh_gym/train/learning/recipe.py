"""The settings of a training run."""

import dataclasses
import math
from collections.abc import Collection
from typing import Any, Literal

from bh_gym.agents.learned.trained import GUIDED_LINE_UP
from bh_gym.agents.references import game_power, reference_power
from bh_gym.engine.actions.layout import ActionLayout
from bh_gym.engine.actions.parts import Setup
from bh_gym.envs.observation.gains import needs_all_gains
from bh_gym.errors import InputError, check_number, warn
from bh_gym.scenario import Scenario
from bh_gym.scenario.loading import load_scenario
from bh_gym.terminal.settings import ScenarioOptions, check_at_least, parse_settings
from bh_gym.train.learning.suite_mix import MIX, suite_mix

EnvId = Literal["BeamHopping-v0", "BeamHoppingJoint-v0", "BeamHoppingConstellation-v0"]
DEFAULT_STEPS = 300_000
MAX_SEED = 2**31 - 1
MAX_ENVS = 4096
_GUIDED_STEPS = 8_000_000
_GENERALIST_DEMONSTRATIONS, _GENERALIST_STEPS = 21_000, 125_000  # for each scenario
_ONLY_FOR_PPO = (
    *("n_envs", "rollout_slots", "batch_size", "epochs", "learning_rate"),
    *("gamma", "foresight_mbit", "entropy_bonus", "device", "threads"),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Recipe(ScenarioOptions):
    """All that decides a run's weights."""

    env: EnvId = "BeamHopping-v0"
    """The env to train on. A scenario with several satellites selects the constellation env by itself."""
    power: Literal["optimized", "equal", "sparse", "game", "reference"] = "optimized"
    """Whether the env optimizes the beams' power, splits it equally, or optimizes it roughly but fast (sparse).
    The default for a guided policy is game, which takes the rule that the scenario's game asks for.
    The default for a generalist is reference, which takes the rule of each scenario's reference."""
    mix: tuple[str, ...] = ()
    """More scenarios to train on at the same time, such as hotspot, packet_rate=2000 or rain,rain_db=3.
    Except for a generalist or a guided policy, they need the same numbers of cells and beams."""
    suite: bool = False
    """Train a generalist on the tasks of suite v2 and on variations of them, but never on the suite's seeds."""
    policy: Literal["graph", "pointer", "mlp", "guided", "generalist"] = "graph"
    """The graph policy reads the whole observation, and the pointer policy reads hand-made features.
    mlp is the standard network of Stable-Baselines3.
    The guided policy steers a hand-made game, and is trained by evolution strategies instead of PPO.
    The generalist fits every scenario. It imitates a teacher, and then goes on by evolution strategies."""
    tuned: bool = False
    """Let a guided policy steer jbspo-tuned or deadline-tuned, which are the references of suite v2."""
    decentral: bool = False
    """Let each of several satellites choose from its own observation, without knowing the others' choices."""
    warm_start: Literal["none", "bc", "dagger"] = "none"
    """First imitate a teacher, by behaviour cloning (bc) or by DAgger. The default for a generalist is dagger.
    With --steps 0, the policy only imitates."""
    teacher: str | None = None
    """The agent that the warm start imitates. It may be any that `bh-gym compare` takes.
    The default is jbspo, or reference for a generalist. With --suite, it may also be guided-per-task."""
    dataset: str | None = None
    """The id of a dataset from `bh-gym collect` for the warm start. By default, the teacher plays new episodes."""
    demonstrations: int = 16_000
    """How many of the teacher's decisions the warm start learns from.
    Unless you give a number, a generalist learns from 21,000 decisions for each scenario.
    A generalist also rounds the number up to whole episodes of all its scenarios."""
    steps: int | None = None
    """How many env steps to train for, rounded up to whole rollouts or generations.
    The default is 300,000, or 8,000,000 for a guided policy, or 125,000 for each scenario of a generalist.
    With --resume it is the run's own number."""
    seed: int = 0
    """The same seed gives the same run on the same machine and device."""
    n_envs: int = 32
    """How many envs run side by side. They are divided among the scenarios."""
    rollout_slots: int = 64
    """How many steps each env takes in a rollout, which is the experience that PPO learns from at once."""
    batch_size: int = 128
    """How many steps go into one gradient update."""
    epochs: int = 1
    """How many times PPO goes through each rollout."""
    learning_rate: float | None = None
    """The learning rate at the start, which then falls linearly to zero. The default is 0.01, or 0.001 for mlp.
    For a generalist it is the rate of the imitation, and the default is 0.012."""
    gamma: float = 0.0
    """The discount factor. At 0 the policy learns to make the most of each slot by itself."""
    foresight_mbit: float = 0.0
    """At --gamma 0, the reward adds this many Mbit to every demand, to allow for the arrivals still to come."""
    entropy_bonus: float = 0.0
    """The weight of PPO's entropy term. A higher one makes the policy explore more."""
    generations: int = 0
    """At the end, improve the policy on whole episodes for this many generations of evolution strategies.
    This helps where looking ahead pays.
    A generalist or a guided policy has these on top of --steps. If you give no --steps, it has only these."""
    noise: float = 0.08
    """The standard deviation of the random changes to the weights that each generation tries.
    The default for a generalist or a guided policy is 0.03."""
    validations: int = 10
    """How many times the policy is checked and saved during PPO, and again during the generations.
    For a generalist the default is 3, and its imitation takes the place of PPO."""

    def check(self) -> None:
        """Refuse values that cannot work."""
        check_at_least(0, steps=self.steps, seed=self.seed, gamma=self.gamma, generations=self.generations)
        check_number("--noise", self.noise, 1e-6, 10)
        if self.generations and self.policy in ("pointer", "mlp"):
            raise InputError("--generations is for the graph, guided and generalist policies. Leave out --policy.")
        if self.power == "game" and self.policy != "guided":
            raise InputError("--power game is for --policy guided. Choose optimized, equal or sparse.")
        self._check_generalist()
        if self.tuned and self.policy != "guided":
            raise InputError("--tuned is for a guided policy. Add --policy guided.")
        if self.policy == "guided" and self.warm_start != "none":
            raise InputError("A guided policy starts as its hand-made game, so it needs no --warm-start. Leave it out.")
        if self.policy == "guided" and self.env == "BeamHoppingJoint-v0":
            raise InputError("A guided policy chooses cells, not sinks. Leave out --env.")
        check_number("--entropy-bonus", self.entropy_bonus, 0, 100)
        check_at_least(1, epochs=self.epochs, validations=self.validations, demonstrations=self.demonstrations)
        check_at_least(2, rollout_slots=self.rollout_slots, batch_size=self.batch_size)
        check_at_least(1 if self.policy == "generalist" else 1 + len(self.mix), n_envs=self.n_envs)
        if self.seed > MAX_SEED or self.n_envs > MAX_ENVS or not self.gamma < 1:
            raise InputError(f"The limits are --seed {MAX_SEED}, --n-envs {MAX_ENVS} and --gamma below 1.")
        if self.learning_rate is not None and not 0 < self.learning_rate <= 1:
            raise InputError(f"--learning-rate must be above 0 and at most 1, not {self.learning_rate}.")
        if self.dataset and self.warm_start == "none":
            raise InputError("--dataset is for a warm start. Add --warm-start bc or --warm-start dagger.")

    def _check_generalist(self) -> None:
        if self.policy != "generalist" and (self.suite or self.power == "reference"):
            option = "--suite" if self.suite else "--power reference"
            raise InputError(f"{option} is for a generalist. Add --policy generalist.")
        if self.policy == "generalist" and self.warm_start == "none" and (self.steps or self.generations):
            raise InputError(
                "A generalist has to imitate first, because its generations change only a few of its weights. Leave "
                "out --warm-start none, or add --steps 0 to save the untrained network."
            )
        if self.policy == "generalist" and self.env == "BeamHoppingJoint-v0":
            raise InputError("A generalist chooses cells, not sinks. Leave out --env.")
        if self.policy == "generalist" and self.dataset:
            raise InputError(
                "A generalist needs whole episodes of each scenario, not a --dataset. Give it a --teacher."
            )
        if self.teacher is not None and self.warm_start == "none":
            raise InputError("--teacher is for a warm start. Add --warm-start bc or --warm-start dagger.")
        if self.teacher == GUIDED_LINE_UP and not self.suite:
            raise InputError(
                f"{GUIDED_LINE_UP} teaches only with --suite. Name one of its models: guided-tuned:task=paper."
            )

    def teachers(self) -> list[str]:
        """A generalist's teacher for each of the `scenarios`."""
        if self.teacher == GUIDED_LINE_UP:
            return [f"guided-tuned:task={each.task}" for each in MIX] + ["reference"] * len(self.mix)
        return [self.teacher or "reference"] * self._n_scenarios

    @property
    def _n_scenarios(self) -> int:
        return (len(MIX) if self.suite else 1) + len(self.mix)

    def with_policy_defaults(self, given: Collection[str]) -> "Recipe":
        """The recipe with its policy's own defaults, for the options that were not `given`."""
        defaults = {
            name: value for name, value in self._policy_defaults.items() if name not in {*given, *self.changed()}
        }
        return dataclasses.replace(self, **defaults)

    @property
    def _policy_defaults(self) -> dict[str, Any]:
        if self.policy == "generalist":
            steps = 0 if self.generations else _GENERALIST_STEPS * self._n_scenarios
            lengths = {"demonstrations": _GENERALIST_DEMONSTRATIONS * self._n_scenarios, "steps": steps}
            return {"power": "reference", "warm_start": "dagger", "noise": 0.03, "validations": 3} | lengths
        if self.policy != "guided":
            return {}
        return {"power": "game", "noise": 0.03, "steps": 0 if self.generations else _GUIDED_STEPS}

    def power_on(self, scenario: Scenario) -> str:
        """The power rule for the env of this scenario."""
        by_scenario = {"game": game_power, "reference": reference_power}
        return by_scenario[self.power](scenario) if self.power in by_scenario else self.power

    def fitted_to(self, scenario: Scenario) -> "Recipe":
        """The recipe with the env that the scenario needs."""
        if self.env == "BeamHoppingConstellation-v0" and not scenario.is_fleet:
            warn("This scenario has one satellite. For several, add --scenario constellation.")
        if self.decentral and not (scenario.is_fleet and self.policy == "graph"):
            raise InputError("--decentral is for the graph policy on several satellites. Add --scenario constellation.")
        if self.tuned and scenario.neighbours:
            raise needs_all_gains("The game of --tuned")
        if self.policy == "generalist":  # it takes each scenario's own env
            return self
        if scenario.is_fleet and scenario.neighbours:
            raise needs_all_gains(f"With several satellites, the {self.policy} policy")
        if scenario.is_fleet and self.warm_start != "none":
            raise InputError("With several satellites, --warm-start is only for --policy generalist. Leave it out.")
        return (
            dataclasses.replace(self, env="BeamHoppingConstellation-v0")
            if scenario.is_fleet and self.env == Recipe.env
            else self
        )

    def warn_of_idle(self, given: Collection[str]) -> None:
        """Warn of those `given` options that others leave without effect."""
        if "demonstrations" in given and self.warm_start == "none":
            warn("--demonstrations has no effect without --warm-start.")
        if self.policy in ("guided", "generalist"):
            is_imitating = self.warm_start != "none"
            for name in filter(given.__contains__, _ONLY_FOR_PPO):
                if not (name == "learning_rate" and is_imitating):
                    warn(f"--{name.replace('_', '-')} has no effect on a {self.policy} policy, which uses no PPO.")
            if "noise" in given and self.steps == 0 and not self.generations:
                warn("--noise has no effect without --steps or --generations.")
            return
        if "noise" in given and not self.generations:
            warn("--noise has no effect without --generations.")
        if "batch_size" in given and self.batch_size > (rollout := self.n_envs * self.rollout_slots):
            warn(f"--batch-size is more than a rollout holds, so {rollout} is used.")

    def total_steps(self) -> int:
        """The steps to take, in whole rollouts."""
        rollout = self.n_envs * self.rollout_slots
        return math.ceil((DEFAULT_STEPS if self.steps is None else self.steps) / rollout) * rollout

    def scenarios(self) -> list[Scenario]:
        """The main scenario, then those of the mix."""
        if self.suite and (self.scenario != Recipe.scenario or self.set):
            raise InputError("--suite takes the place of --scenario and --set. Add your own scenarios with --mix.")
        scenarios = suite_mix() if self.suite else [self.load_scenario()]
        for entry in self.mix:
            parts = entry.split(",")
            source: Any = scenarios[0] if "=" in parts[0] else parts.pop(0)
            scenarios.append(load_scenario(source, **parse_settings(parts)))
        for scenario in scenarios:
            ActionLayout.of(Setup(scenario)).check_no_bands("bh-gym train")
        return scenarios

    def changed(self) -> dict[str, Any]:
        """The settings that differ from the defaults."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(Recipe)}
        return {name: value for name, value in values.items() if value != getattr(Recipe, name)}

    def arguments(self) -> list[str]:
        """The arguments of `bh-gym train` that give this recipe."""
        words = []
        for name, value in (self.changed() | {name: getattr(self, name) for name in self._policy_defaults}).items():
            if name in self._policy_defaults and value == self._policy_defaults[name]:
                continue
            values = () if value is True else value if isinstance(value, tuple) else (value,)
            words += [f"--{name.replace('_', '-')}", *map(str, values)]
        return words
