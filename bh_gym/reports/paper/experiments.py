"""The runs behind the paper's figures."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from bh_gym.scenario import Scenario
from bh_gym.scoring.episodes.evaluation import rollout
from bh_gym.scoring.episodes.seating import make_env_and_player
from bh_gym.scoring.studies.jobs import Metrics
from bh_gym.scoring.studies.results import Results

PAPER_AGENTS = ("jbspo", "genetic", "max-sinr", "greedy-po", "greedy", "round-robin")
FAST_PAPER_AGENTS = tuple(agent for agent in PAPER_AGENTS if agent != "genetic")
PACKET_RATES = (1000.0, 2000.0, 3000.0, 4000.0, 5000.0)
MAIN_RATE = 3000.0
_CONVERGENCE_SLOTS = 400


def loads(base: Scenario) -> dict[float, Scenario]:
    """The scenario at each λ."""
    return {rate: dataclasses.replace(base, packet_rate=rate) for rate in PACKET_RATES}


def refits(base: Scenario) -> list[Scenario]:
    """The main load, then the same with each fitted parameter 10 % lower and higher."""
    main = loads(base)[MAIN_RATE]
    return [main] + [
        dataclasses.replace(main, **{field: getattr(main, field) * factor})
        for field in ("tx_half_power_deg", "cell_radius_km")
        for factor in (0.9, 1.1)
    ]


@dataclasses.dataclass
class Findings:
    """Everything that the report draws on."""

    base: Scenario
    agents: Sequence[str]
    results: Results
    excess_sod: np.ndarray  # (seeds, sweeps + 1) a slot's SOD above its equilibrium's, Mbit²
    mean_sweeps: float  # I of eq. 18, with the last sweep, in which no beam moves

    def at(self, agent: str, rate: float = MAIN_RATE) -> Metrics:
        """An agent's summary at one λ."""
        return self.results.summary(agent, loads(self.base)[rate])


def convergence(base: Scenario, seeds: range) -> tuple[np.ndarray, float]:
    """The game's progress over the first slots at the main load: `excess_sod` and `mean_sweeps`."""
    n_slots = min(base.episode_slots, _CONVERGENCE_SLOTS)
    scenario = dataclasses.replace(loads(base)[MAIN_RATE], episode_slots=n_slots, warmup_slots=0)
    histories = []
    for seed in seeds:
        env, player = make_env_and_player("jbspo", scenario, seed)
        histories += [player.agent.explain(step.observation).sweep_sod for step in rollout(env, player, seed)]
    lengths = [len(history) for history in histories]
    excess = np.array([np.pad(each - each[-1], (0, max(lengths) - len(each))) for each in histories])
    return excess.reshape(len(seeds), -1, max(lengths)).mean(axis=1), float(np.mean(lengths)) - 1
