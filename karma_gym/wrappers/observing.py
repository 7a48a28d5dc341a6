"""What the observation wrappers share."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper
from gymnasium.vector.utils import batch_space


class VectorObservations(VectorObservationWrapper):
    """Also changes the final observations under `SameStep`, which Gymnasium's own class refuses."""

    def __init__(self, env: VectorEnv[Any, Any, Any], single_space: gymnasium.Space[Any]) -> None:
        gymnasium.vector.VectorWrapper.__init__(self, env)
        self.single_observation_space = single_space
        self.observation_space = batch_space(single_space, env.num_envs)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = super().step(actions)
        if "final_obs" in infos:
            infos["final_obs"] = np.fromiter(self.observations(np.stack(infos["final_obs"])), object, self.num_envs)
        return observations, rewards, terminated, truncated, infos
