"""`batched_env` as an ordinary vector environment, with one sub-environment for each agent."""

from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from karma_gym.envs.base import Info
from karma_gym.envs.batched import KarmaBatchedEnv


def _of_one_agent(space: spaces.Space[Any], num_agents: int) -> spaces.Space[Any]:
    if isinstance(space, spaces.Box) and len(space.shape) > 1 and space.shape[0] == num_agents:
        return type(space)(space.low.min(axis=0), space.high.max(axis=0), dtype=space.dtype.type)
    if isinstance(space, spaces.MultiDiscrete) and space.shape == (num_agents,):
        return space[0]
    raise ValueError(f"{space} has no entry for each agent, so put the wrapper that made it around FlattenAgents")


class FlattenAgents(VectorEnv[Any, Any, Any]):
    """Shows agent i of economy e in `batched_env` as sub-environment e × `num_agents` + i.

    Wrappers and libraries that expect one reward for each sub-environment, such as Gymnasium's
    `RecordEpisodeStatistics` and `NormalizeReward`, go around it. It is their `unwrapped`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        base = getattr(env, "unwrapped", None)
        if not isinstance(base, KarmaBatchedEnv):
            raise ValueError(f"env must be karma_gym.batched_env(), wrapped or not, and not {type(env).__name__}")
        self.env = env
        self._base = base
        self.game = base.game
        self.observation_names = base.observation_names
        self._layout = base._layout
        self.num_envs = base.num_envs * base.num_agents
        self.single_observation_space = _of_one_agent(env.single_observation_space, base.num_agents)
        self.single_action_space = _of_one_agent(env.single_action_space, base.num_agents)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.state_space = batch_space(base.single_state_space, self.num_envs)
        self.metadata = dict(env.metadata)
        self.render_mode = env.render_mode

    def _flattened(self, by_agent: ArrayLike) -> NDArray[Any]:
        return np.reshape(by_agent, (self.num_envs, *np.shape(by_agent)[2:]))

    def _repeated(self, by_economy: ArrayLike) -> NDArray[Any]:
        return np.repeat(by_economy, self._base.num_agents, axis=0)

    def _flat_info(self, info: Info) -> Info:
        """An entry of an economy goes to each of its agents."""
        flat = dict(info)
        for key, value in info.items():
            if isinstance(value, dict):
                flat[key] = self._flat_info(value)
            elif key == "final_obs":
                flat[key] = np.fromiter(self._flattened(np.stack(value)), object, self.num_envs)
            elif np.shape(value)[:2] == (self._base.num_envs, self._base.num_agents):
                flat[key] = self._flattened(value)
            elif np.shape(value)[:1] == (self._base.num_envs,):
                flat[key] = self._repeated(value)
        return flat

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._flattened(observations), self._flat_info(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        shape = np.shape(actions)
        if shape[:1] != (self.num_envs,):
            raise ValueError(f"actions has shape {shape}, and there are {self.num_envs} agents")
        by_economy = np.reshape(actions, (self._base.num_envs, self._base.num_agents, *shape[1:]))
        observations, rewards, terminated, truncated, info = self.env.step(by_economy)
        endings = (self._repeated(terminated), self._repeated(truncated))
        return self._flattened(observations), self._flattened(rewards), *endings, self._flat_info(info)

    def action_masks(self) -> NDArray[np.bool_]:
        owner: Any = self.env
        while not hasattr(owner, "action_masks"):
            owner = owner.env
        return self._flattened(owner.action_masks())

    def state(self) -> NDArray[Any]:
        """For each agent, the state of its economy."""
        return self._repeated(self._base.state())

    def render(self) -> Any:
        """One frame for each economy."""
        return self.env.render()

    def close_extras(self, **kwargs: Any) -> None:
        self.env.close()


def flattened_if_batched(env: Any) -> Any:
    is_batched = isinstance(env, VectorEnv) and isinstance(env.unwrapped, KarmaBatchedEnv)
    return FlattenAgents(env) if is_batched else env
