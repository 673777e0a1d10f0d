"""Teach one torch network of your own several tasks, and score it: python own_network.py [SLOTS [TASK ...]]

It is scored on the tasks that you name, and otherwise on those that it has learned.
"""

import sys

import torch
from torch import nn

import bh_gym
from bh_gym.train import benchmark
from bh_gym.wrappers import CellObservation

TASKS = ["paper", "hotspot", "ntn-geo", "unseen"]  # each has one satellite
slots = int(sys.argv[1]) if len(sys.argv) > 1 else 1200
torch.manual_seed(0)
embed = nn.Sequential(nn.Linear(len(CellObservation.columns), 32), nn.ReLU(), nn.Linear(32, 16))
head = nn.Sequential(nn.Linear(16 + 2, 32), nn.ReLU(), nn.Linear(32, 1))


def decide(observation, teacher_action=None):
    """Pick a cell for one beam after another. Given the teacher's action, also give a loss for picking other cells."""
    seen = {key: torch.as_tensor(values) for key, values in observation.items()}
    if seen["own_gain"].shape[1] > 1:
        raise bh_gym.InputError("This network is for one satellite. Leave out the tasks with several.")
    cells, is_free = seen["cells"], seen["mask"] > 0
    envs, (_, n_cells) = torch.arange(len(cells)), is_free.shape
    mean_row = (cells * is_free[..., None]).sum(1, keepdim=True) / is_free.sum(1)[:, None, None]
    embedding = embed(10 * (cells - mean_row) + mean_row)  # what sets a cell apart matters most
    # gain[env, n, m] is what cell n hears from a beam on cell m.
    gain = torch.zeros(len(envs), n_cells, n_cells)
    gain.scatter_add_(2, seen["neighbours"].long(), seen["neighbour_gain"].squeeze(1))
    heard, caused, picks, loss = torch.zeros(is_free.shape), torch.zeros(is_free.shape), [], 0
    if teacher_action is not None:
        is_beam = seen["beam_satellite"] >= 0
        is_wanted = torch.zeros(is_free.shape).scatter_add(1, torch.as_tensor(teacher_action), 1.0 * is_beam) > 0
    for _ in range(seen["beam_satellite"].shape[1]):
        inputs = torch.cat([embedding, torch.stack([heard, caused], -1).log1p()], -1)
        scores = head(inputs).squeeze(-1).masked_fill(~is_free, -1e9)
        if teacher_action is not None:  # the beams have no order, so any of the teacher's cells is right
            is_right = is_wanted & is_free
            right_scores = scores.masked_fill(~is_right, -1e9)
            loss += ((scores.logsumexp(1) - right_scores.logsumexp(1)) * is_right.any(1)).mean()
            scores = right_scores
        picks.append(pick := scores.argmax(1))
        heard, caused = heard + gain[envs, :, pick], caused + gain[envs, pick]
        is_free = is_free.scatter(1, pick[:, None], False)
    return torch.stack(picks, 1).numpy(), loss


@torch.no_grad()
def agent(observation):
    """The action for one env."""
    return decide({key: values[None] for key, values in observation.items()})[0][0]


# DAgger: the network drives the envs, and learns what the teacher would have done in each slot.
envs = bh_gym.mixed_batch([bh_gym.load_task(task, seed=1) for task in TASKS], num_envs=16, teacher="reference")
optimizer = torch.optim.Adam([*embed.parameters(), *head.parameters()], lr=0.01)
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, slots)
observation, info = envs.reset(seed=0)
for _ in range(slots):
    optimizer.zero_grad()
    decide(observation, info["teacher_action"])[1].backward()
    optimizer.step()
    schedule.step()
    with torch.no_grad():
        observation, _, _, _, info = envs.step(decide(observation)[0])

tasks = sys.argv[2:] or TASKS
print(benchmark({"mine": agent, "jbspo": "jbspo"}, "v2", tasks, wrappers={"mine": CellObservation}))
