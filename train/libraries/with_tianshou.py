"""Train Tianshou's DQN, and score it: pip install "tianshou>=2", then python with_tianshou.py [STEPS]"""

import sys

import gymnasium as gym
from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

from bh_gym.train import compare
from bh_gym.wrappers import CompactObservation, DiscreteActions, TrainingReward


def view(env: gym.Env) -> gym.Env:
    return DiscreteActions(CompactObservation(env))


def training_env() -> gym.Env:
    return view(TrainingReward(gym.make("BeamHopping-v0", scenario="small")))


env = training_env()
net = Net(state_shape=env.observation_space.shape, action_shape=env.action_space.n, hidden_sizes=[128, 128])
policy = DiscreteQLearningPolicy(model=net, action_space=env.action_space, eps_training=0.1)
algorithm = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.8, target_update_freq=200)
collector = Collector(
    algorithm, DummyVectorEnv([training_env] * 4), VectorReplayBuffer(50_000, 4), exploration_noise=True
)
settings = OffPolicyTrainerParams(
    training_collector=collector,
    max_epochs=1,
    epoch_num_steps=int(sys.argv[1]) if len(sys.argv) > 1 else 40_000,
    collection_step_num_env_steps=16,
    update_step_num_gradient_steps_per_sample=0.25,
    show_progress=False,
)
algorithm.run_training(settings)

print(
    compare(
        {"tianshou": lambda observation: policy.compute_action(observation), "random": "random"}, "small", wrappers=view
    )
)
