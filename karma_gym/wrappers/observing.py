"""What the observation wrappers share."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorObservationWrapper
from gymnasium.vector.utils import batch_space

from karma_gym.envs.batched import KarmaBatchedEnv
from karma_gym.game.observations import ObservationLayout


def agent_axes(env: Any) -> tuple[int, ...]:
    """The axes of one sub-environment's observation before the last: `(agents,)` in `batched_env`, and else none."""
    return (env.unwrapped.num_agents,) if isinstance(env.unwrapped, KarmaBatchedEnv) else ()


def layout_of(base: Any) -> ObservationLayout:
    """The columns of an unwrapped environment that has a `game`."""
    return getattr(base, "_layout", None) or ObservationLayout(base.game)


class VectorObservations(VectorObservationWrapper):
    """Also changes the final observations under `SameStep`, which Gymnasium's own class refuses."""

    def __init__(self, env: VectorEnv[Any, Any, Any], single_space: gymnasium.Space[Any]) -> None:
        gymnasium.vector.VectorWrapper.__init__(self, env)
        self.single_observation_space = single_space
        self.observation_space = batch_space(single_space, env.num_envs)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Any]:
        infos: Any
        observations, rewards, terminated, truncated, infos = super().step(actions)
        if isinstance(infos, list):  # From Gymnasium's `DictInfoToList`.
            for info in infos:
                if "final_obs" in info:
                    info["final_obs"] = self.observations(info["final_obs"])
        elif "final_obs" in infos:
            final = self.observations(np.stack(infos["final_obs"]))
            is_object_array = infos["final_obs"].dtype == object
            infos["final_obs"] = np.fromiter(final, object, self.num_envs) if is_object_array else final
        return observations, rewards, terminated, truncated, infos

    def state(self) -> Any:
        """The global state, which stays raw."""
        return self.unwrapped.state()  # type: ignore[attr-defined]
