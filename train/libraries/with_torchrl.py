"""Use the envs from TorchRL, which comes with the extra `baselines`: python with_torchrl.py"""

from torchrl.envs import GymEnv, PettingZooWrapper, check_env_specs

import bh_gym

env = GymEnv("BeamHopping-v0", scenario="small", categorical_action_encoding=True)
check_env_specs(env)
env.set_seed(1000)
episode = env.rollout(400)
print(f"Random actions: SOD {-episode['next', 'reward'].mean():.0f}")

beams = bh_gym.parallel_env("small", per="beam")
team = PettingZooWrapper(beams, group_map={"beams": beams.possible_agents}, categorical_actions=True, seed=1000)
check_env_specs(team)
team.rollout(400)
print(f"A random agent for each beam: SOD {beams.metrics()['sod']:.0f}")
