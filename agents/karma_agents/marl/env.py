"""`batched_env` as a vectorised TorchRL environment."""

from typing import Any

import torch
from gymnasium import spaces
from tensordict import TensorDict
from torchrl.data import Bounded, Categorical, Composite, Unbounded
from torchrl.envs import EnvBase

from karma_gym import batched_env
from karma_gym.files.atomic import PathLike
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike
from karma_gym.game.observations import Observations
from karma_gym.wrappers import BalanceFeaturesVector

GROUP = "agents"


def _bounded(space: spaces.Space[Any]) -> Any:
    assert isinstance(space, spaces.Box)
    return Bounded(torch.tensor(space.low), torch.tensor(space.high), space.shape, dtype=torch.float32)


class KarmaTorchRLEnv(EnvBase):
    """All agents form one group. `torchrl_env` describes the arguments."""

    def __init__(
        self,
        game: GameLike,
        num_agents: int,
        num_envs: int,
        max_steps: int | None,
        features: bool,
        seed: int | None,
        device: Any,
        log: PathLike | None = None,
    ) -> None:
        max_steps = None if max_steps is None else whole_number("max_steps", max_steps, 1)
        economies = batched_env(
            game, num_agents, num_envs, max_episode_steps=max_steps, autoreset_mode="Disabled", log=log
        )
        super().__init__(device=device, batch_size=[economies.num_envs])
        self.game = economies.game
        self.observation_names = economies.observation_names
        self.group_map = {GROUP: [f"agent_{number}" for number in range(economies.num_agents)]}
        self._economies = economies
        self._env = BalanceFeaturesVector(economies) if features else economies
        self._next_seed = seed
        self._group_size = (economies.num_envs, economies.num_agents)
        self._set_specs()

    def close(self, **options: Any) -> None:
        self._economies.close()
        super().close(**options)

    def _set_specs(self) -> None:
        def grouped(**specs: Any) -> Any:
            return Composite({GROUP: Composite(specs, shape=self._group_size)}, shape=self.batch_size)

        def booleans(*shape: int) -> Any:
            return Categorical(2, shape, dtype=torch.bool)

        actions = self.game.num_actions
        observed = grouped(
            observation=_bounded(self._env.observation_space), action_mask=booleans(*self._group_size, actions)
        )
        observed["state"] = _bounded(self._economies.state_space)
        self.observation_spec = observed
        self.action_spec = grouped(action=Categorical(actions, self._group_size))
        self.reward_spec = grouped(reward=Unbounded((*self._group_size, 1)))
        ends = {name: booleans(*self.batch_size, 1) for name in ("done", "terminated", "truncated")}
        self.done_spec = Composite(ends, shape=self.batch_size)

    def _set_seed(self, seed: int | None) -> None:
        self._next_seed = seed

    def _reset(self, tensordict: Any = None, **_: Any) -> Any:
        wanted = None if tensordict is None else tensordict.get("_reset", None)
        options = None if wanted is None else {"reset_mask": wanted.cpu().numpy()}
        observations, info = self._env.reset(seed=self._next_seed, options=options)
        self._next_seed = None
        return self._packed(observations, info, truncated=False)

    def _step(self, tensordict: Any) -> Any:
        observations, rewards, _, truncations, info = self._env.step(tensordict[GROUP, "action"].cpu().numpy())
        result = self._packed(observations, info, truncated=bool(truncations[0]))
        result[GROUP, "reward"] = torch.from_numpy(rewards).float().unsqueeze(-1)
        return result

    def _packed(self, observations: Observations, info: dict[str, Any], truncated: bool) -> Any:
        agents = {"observation": observations, "action_mask": info["action_mask"].view(bool)}
        done = torch.full((*self.batch_size, 1), truncated)
        entries = {
            GROUP: TensorDict(agents, self._group_size),
            "state": self._economies.state(),
            "done": done,
            "truncated": done.clone(),
            "terminated": torch.zeros_like(done),
        }
        return TensorDict(entries, self.batch_size, device=self.device)
