"""What agents see. `keys.py` declares the observation's keys, `observer.py` builds it, and `info.py` adds the rest.

It may import `engine` and the layers below it.
"""

from bh_gym.envs.observation.gains import own_gains
from bh_gym.envs.observation.keys import KEYS, Observation, single_observations
from bh_gym.envs.observation.scales import is_unscaled, over_largest

__all__ = ["KEYS", "Observation", "is_unscaled", "over_largest", "own_gains", "single_observations"]
