"""The Gymnasium vector environment behind stable-baselines3's own interface."""

import time
from collections.abc import Sequence
from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from numpy.typing import NDArray
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvObs, VecEnvStepReturn

from karma_gym import Game
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.game.fixed import FixedGame
from karma_gym.game.observations import TYPE

_PER_LEARNER = ("action_masks", "state")
_MASK_OR_FINAL = ("action_mask", "final_obs", "final_info")


def _split_infos(batch: dict[str, Any], infos: list[dict[str, Any]]) -> None:
    """Give each learner its own entry of the arrays that wrappers have added to the info."""
    for key, values in batch.items():
        if isinstance(values, np.ndarray | dict) and not key.startswith("_") and key not in _MASK_OR_FINAL:
            entries: Any = values
            if isinstance(values, dict):
                entries = [{} for _ in infos]
                _split_infos(values, entries)
            for learner in np.flatnonzero(batch.get(f"_{key}", np.ones(len(infos)))):
                infos[learner][key] = entries[learner]


def _reset_infos(batch: dict[str, Any], count: int) -> list[dict[str, Any]]:
    infos = [{"action_mask": mask} for mask in batch.get("action_mask", ())] or [{} for _ in range(count)]
    _split_infos(batch, infos)
    return infos


def _restart_statistics(env: Any) -> None:
    """Gymnasium 1.2's `RecordEpisodeStatistics` would take the next step for a reset, and leave out its reward."""
    while env is not env.unwrapped:
        if isinstance(env, RecordEpisodeStatistics):
            env.prev_dones = np.zeros_like(env.prev_dones)
            env.episode_returns = np.zeros_like(env.episode_returns)
            env.episode_lengths = np.zeros_like(env.episode_lengths)
            env.episode_start_times = np.full_like(env.episode_start_times, time.perf_counter())
        env = env.env


class KarmaVecEnv(VecEnv):
    """Steps all learners as arrays. Attributes are shared; `action_masks` and `state` are per learner."""

    game = FixedGame()

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        """`env` is a vector form of a Karma game, wrapped or not. It resets all learners in the same step."""
        self.env = env
        self._base = cast("BidderVectorEnv", env.unwrapped)
        self.game = cast("Game", getattr(self._base, "game", None))
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = dict(env.metadata)
        self._returns = np.zeros(env.num_envs)
        self._length = 0

    @property
    def observation_names(self) -> tuple[str, ...]:
        """The name of each column of the raw observation."""
        return self._base.observation_names

    @property
    def state_space(self) -> gymnasium.spaces.Box:
        return self._base.state_space

    def reset(self) -> VecEnvObs:
        observations, batch = self.env.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        self._begin(batch)
        return observations

    def _begin(self, batch: dict[str, Any]) -> None:
        self.reset_infos = _reset_infos(batch, self.num_envs)
        self._returns[:] = 0
        self._length = 0

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batch = self.env.step(self._actions)
        self._returns += rewards
        self._length += 1
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": cut} for cut in (truncated & ~terminated).tolist()]
        _split_infos(batch | batch.get("final_info", {}), infos)
        if "final_obs" in batch:
            for info, last, total in zip(infos, batch["final_obs"], self._returns.tolist(), strict=True):
                info["terminal_observation"] = last
                # A `RecordEpisodeStatistics` further in has seen the rewards before other wrappers changed them.
                info.setdefault("episode", {"r": total, "l": self._length})
            _restart_statistics(self.env)
            self._begin(batch)
        return observations, rewards.astype(np.float32), terminated | truncated, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """Which bids each learner can afford; after a reset, if the episode has just ended."""
        owner = self._owner("action_masks")
        return np.stack(owner.call("action_masks")) if isinstance(owner, SyncVectorEnv) else owner.action_masks()

    def state(self) -> NDArray[np.float32]:
        return self._base.state()

    def _owner(self, name: str) -> Any:
        """The outermost wrapper that has this attribute, or else the environment itself."""
        env: Any = self.env
        while env is not self._base and not hasattr(env, name):
            env = env.env
        return env

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        single = f"single_{attr_name}" if attr_name in ("observation_space", "action_space") else attr_name
        return [getattr(self._owner(single), single)] * len(list(self._get_indices(indices)))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError(f"{attr_name} is shared by all the environments, so it cannot be set for some")
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        owner = self if method_name == "action_masks" else self._owner(method_name)
        result = getattr(owner, method_name)(*args, **kwargs)
        if method_name not in _PER_LEARNER:
            return [result for _ in self._get_indices(indices)]
        return list(result if indices is None else result[list(self._get_indices(indices))])

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """It does a `Monitor`'s work, and `evaluate_policy` must know that to report returns before `VecNormalize`."""
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[NDArray[Any] | None]:
        return self._base.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def render(self, mode: str | None = None) -> Any:
        return super().render(mode) if self.render_mode == "rgb_array" else self.env.render()

    def close(self) -> None:
        self.env.close()


class LearningSignal(VecEnvWrapper):
    """Puts rewards on a standard scale, and lets one model with one `gamma` serve every type's discount.

    Rewards are shifted and scaled to mean 0 and the given `spread` over the first steps, which leaves the
    best policy as it is. With `cutting_off`, a type with discount δ is told that its future is cut off with chance
    1 - δ / gamma, though it plays on, so that it discounts by δ on average.
    """

    WARM_UP = 16

    def __init__(self, venv: VecEnv, game: Game, seed: int, spread: float, cutting_off: bool = True) -> None:
        super().__init__(venv)
        self.gamma = float(game.discounts.max())
        self._survival = game.discounts / self.gamma if self.gamma and cutting_off else np.ones(game.num_types)
        self._spread = spread
        self._rng = np.random.default_rng([seed, 1])
        self._first_rewards: list[NDArray[Any]] = []

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if len(self._first_rewards) < self.WARM_UP:
            self._first_rewards.append(rewards)
            self._shift = np.mean(self._first_rewards)
            self._scale = self._spread / (np.std(self._first_rewards) or 1)
        if self._survival.min() < 1:
            types = np.asarray(observations)[:, TYPE].astype(np.int64)
            dones = dones | (self._rng.random(self.num_envs) >= self._survival[types])
        return observations, (rewards - self._shift) * self._scale, dones, infos
