"""A PettingZoo parallel environment as a Gymnasium vector environment, with one learner for each agent."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from karma_gym.envs.base import Info


def _is_masked(space: spaces.Space[Any]) -> bool:
    return isinstance(space, spaces.Dict) and set(space.keys()) == {"observation", "action_mask"}


def _shared_spaces(env: ParallelEnv) -> tuple[Any, Any]:
    """The observation space and the action space, which must be the same for every agent."""
    first, *others = env.possible_agents
    observation_space = env.observation_space(first)
    action_space = env.action_space(first)
    for name in others:
        if env.observation_space(name) != observation_space or env.action_space(name) != action_space:
            raise ValueError(f"the spaces of {name} differ from those of {first}, so no one policy fits")
    return observation_space, action_space


class AgentsAsLearners(VectorEnv[Any, Any, Any]):
    """Learner i is `possible_agents[i]`. Episodes end for all at once, and the next begins in the same step.

    Of an observation with the keys "observation" and "action_mask", a learner sees the first, and the mask goes
    to `action_masks`. Any other observation is passed on whole.
    """

    def __init__(self, env: ParallelEnv) -> None:
        if not isinstance(env, ParallelEnv):
            raise ValueError(
                f"env must be a PettingZoo parallel environment, such as karma_gym.parallel_env(), "
                f"not {type(env).__name__}"
            )
        self.parallel_env = env
        self._names = list(env.possible_agents)
        self.num_envs = len(self._names)
        self.game = getattr(env.unwrapped, "game", None)
        self.observation_names = getattr(env.unwrapped, "observation_names", None)
        self._layout = getattr(env.unwrapped, "_layout", None)
        observed, self.single_action_space = _shared_spaces(env)
        self._observations_hold_masks = _is_masked(observed)
        self.single_observation_space = observed["observation"] if self._observations_hold_masks else observed
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.metadata = {**env.metadata, "autoreset_mode": AutoresetMode.SAME_STEP}
        self.render_mode = getattr(env.unwrapped, "render_mode", None)
        self._masks: NDArray[np.int8] | None = None
        self._started = False

    @property
    def state_space(self) -> spaces.Space[Any]:
        return batch_space(self.parallel_env.state_space, self.num_envs)

    def _in_order(self, by_name: Mapping[str, Any]) -> list[Any]:
        try:
            return [by_name[name] for name in self._names]
        except KeyError as error:
            raise ValueError(f"{error.args[0]} has left the episode; a vector environment needs every agent") from None

    def _stacked(self, rows: Sequence[Any]) -> Any:
        space = self.single_observation_space
        if isinstance(space, spaces.Box):
            return np.array(rows, dtype=space.dtype)
        empty: Any = create_empty_array(space, self.num_envs)
        return concatenate(space, rows, empty)

    def _observed(self, observations: Mapping[str, Any], infos: Mapping[str, Info]) -> tuple[list[Any], Info]:
        """Each learner's observation, and the infos of all as one batch. The masks are kept for `action_masks`."""
        rows = self._in_order(observations)
        agent_infos = self._in_order(infos)
        batch: Info = {}
        for learner, info in enumerate(agent_infos):
            # Most infos hold nothing but the mask, which is batched below in one step.
            if len(info) > int("action_mask" in info):
                rest = {key: value for key, value in info.items() if key != "action_mask"}
                self._add_info(batch, rest, learner)

        mask_is_observed = isinstance(rows[0], Mapping) and "action_mask" in rows[0]
        mask_holders = rows if mask_is_observed else agent_infos
        if "action_mask" in mask_holders[0]:
            self._masks = np.array([each["action_mask"] for each in mask_holders], dtype=np.int8)
            batch["action_mask"] = self._masks.copy()
            batch["_action_mask"] = np.ones(self.num_envs, dtype=bool)
        if self._observations_hold_masks:
            rows = [row["observation"] for row in rows]
        return rows, batch

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        observations, infos = self.parallel_env.reset(seed=seed, options=options)
        rows, batch = self._observed(observations, infos)
        self._started = True
        return self._stacked(rows), batch

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        if len(actions) != self.num_envs:
            raise ValueError(f"actions has {len(actions)} entries, and there are {self.num_envs} agents")
        actions_by_name = dict(zip(self._names, actions, strict=True))
        observations, rewards_by_name, terminations, truncations, infos = self.parallel_env.step(actions_by_name)
        rewards = np.array(self._in_order(rewards_by_name), dtype=float)
        terminated = np.array(self._in_order(terminations), dtype=bool)
        truncated = np.array(self._in_order(truncations), dtype=bool)
        rows, batch = self._observed(observations, infos)

        ended = terminated | truncated
        if not ended.any():
            return self._stacked(rows), rewards, terminated, truncated, batch
        if not ended.all():
            raise ValueError(f"the episode of {self._names[ended.argmax()]} ended early; all must end together")
        final = {
            "final_obs": np.fromiter(rows, object, self.num_envs),
            "final_info": batch,
            "_final_obs": ended.copy(),
            "_final_info": ended.copy(),
        }
        first_observations, first_batch = self.reset()
        return first_observations, rewards, terminated, truncated, first_batch | final

    def action_masks(self) -> NDArray[np.bool_]:
        if not self._started:
            raise ResetNeeded("no episode has begun; call reset() first")
        if self._masks is None:
            raise ValueError("the environment has no 'action_mask', in its observations or in its infos")
        return self._masks.astype(bool)

    def state(self) -> NDArray[Any]:
        return np.repeat(self.parallel_env.state()[None], self.num_envs, axis=0)

    def render(self) -> Any:
        """One frame, since all learners share the economy."""
        frame = self.parallel_env.render()
        return None if frame is None else (frame,)

    def close_extras(self, **kwargs: Any) -> None:
        self.parallel_env.close()
