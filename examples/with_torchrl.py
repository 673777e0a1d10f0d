"""Use the env from TorchRL, which is not among the extras: pip install torchrl, then python with_torchrl.py"""

from torchrl.envs import GymEnv, check_env_specs

import bh_gym  # noqa: F401  (registers the envs)

env = GymEnv("BeamHopping-v0", scenario="small", categorical_action_encoding=True)
check_env_specs(env)
env.set_seed(1000)
episode = env.rollout(400)
print(f"Random actions: SOD {-episode['next', 'reward'].mean():.0f}")
