"""Could one more term in a reference replace its network? python train/shipped/single_input_rivals.py [TASK ...]

For each task, this records what the network of `guided-per-task` sees and does. It fits a straight line from each input
to each output, and lets the few best lines steer the reference in place of the network. It prints their costs over the
reference's, on the seeds of `strengthen_references.py check`. A line that gains much shows what the rule lacks.
"""

import functools
import itertools
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from strengthen_references import log_costs
from suite_tasks import TASKS, scenario_for

from bh_gym.agents.learned.guided import GuidedLayers
from bh_gym.agents.learned.guided_inputs import TUNED_INPUT_NAMES
from bh_gym.agents.references import reference_name

WEIGHTS = Path(__file__).resolve().parents[2] / "bh_gym/agents/learned/weights/per-task"
N_LINES, SAMPLE_STRIDE = 4, 37
OUTPUTS = ("bulk", "real-time")


class Recorder(NamedTuple):
    """A network that keeps some of its inputs (B, F, N), and its outputs for them (B, Q, N)."""

    layers: GuidedLayers
    seen: list[tuple[np.ndarray, np.ndarray]]
    calls: Iterator[int]

    def weights(self, inputs: np.ndarray) -> np.ndarray:
        """The weights that the network gives for these inputs."""
        weights = self.layers.weights(inputs)
        if next(self.calls) % SAMPLE_STRIDE == 0:
            self.seen.append((inputs, weights.reshape(len(inputs), -1, len(self.layers.out)).transpose(0, 2, 1)))
        return weights


class Line(NamedTuple):
    """A stand-in for a network. One output follows one input, as it differs from the mean of the cells."""

    explained: float  # the sum of squares of the network's output that the line accounts for
    input: int
    output: int
    slope: float
    n_outputs: int

    def weights(self, inputs: np.ndarray) -> np.ndarray:
        """(B, N·Q), as a network gives them."""
        values = centred(inputs[:, self.input])
        weights = np.zeros((*values.shape, self.n_outputs), np.float32)
        weights[..., self.output] = self.slope * values
        return weights.reshape(len(inputs), -1)

    def __str__(self) -> str:
        output = f" for {OUTPUTS[self.output]}" if self.n_outputs > 1 else ""
        return f"{self.slope:+.3f} × {TUNED_INPUT_NAMES[self.input]}{output}"


def centred(values: np.ndarray) -> np.ndarray:
    """The values (..., N) less their mean over the cells."""
    return values - values.mean(axis=-1, keepdims=True)


def best_lines(samples: list[tuple[np.ndarray, np.ndarray]]) -> list[Line]:
    """For each output, the least-squares lines that explain the most of it."""
    inputs, outputs = (
        np.hstack([env for batch in own for env in centred(batch)]) for own in zip(*samples, strict=True)
    )
    lines = []
    for output, products in enumerate(outputs @ inputs.T):
        slopes = products / (np.square(inputs).sum(axis=1) + 1e-6)
        fits = (Line(slope * products[index], index, output, slope, len(outputs)) for index, slope in enumerate(slopes))
        lines += sorted(fits)[-N_LINES:]
    return lines


def steer_by(agent: Any, stand_in: Any) -> None:
    """Replace the agent's network by what `stand_in` makes of it."""
    agent._layers = stand_in(agent._layers)


def report(task: str) -> str:
    """The costs of the task's network and of its lines."""

    def cost(stand_in: Any) -> float:
        own = log_costs(task, str(WEIGHTS / f"{task}.npz"), functools.partial(steer_by, stand_in=stand_in))
        return float(np.exp(np.mean(own - reference)))

    reference, seen = log_costs(task, reference_name(scenario_for(task, 0))), []
    of_network = cost(functools.partial(Recorder, seen=seen, calls=itertools.count()))
    ratios = sorted((cost(lambda _, line=line: line), str(line)) for line in best_lines(seen))
    return f"{task}: the network {of_network:.3f}; {'; '.join(f'{line} {ratio:.3f}' for ratio, line in ratios)}\n"


if __name__ == "__main__":
    for name in sys.argv[1:] or TASKS:
        print(report(name), flush=True)
