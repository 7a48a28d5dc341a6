"""The base of the Gymnasium vector environments: their seeds, time limit, autoreset and infos."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import ArrayLike

from karma_gym.arrays import Mask
from karma_gym.economy.checks import whole_numbers
from karma_gym.envs.base import ArenaEnv, Info
from karma_gym.envs.frames import rendering
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.observations import Observations


def _checked_mode(given: AutoresetMode | str) -> AutoresetMode:
    for mode in AutoresetMode:
        if given in (mode, mode.value, mode.name.lower()):
            return mode
    raise ValueError(f"autoreset_mode = {given!r}: must be 'NextStep', 'SameStep' or 'Disabled'")


class ArenaVectorEnv(ArenaEnv, VectorEnv[Observations, Any, Any]):
    """Sub-environments that are stepped as arrays. Their episodes all start and end together."""

    def __init__(
        self,
        game: Game,
        num_learners: int,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
    ) -> None:
        super().__init__(game, num_learners, render_mode)
        if max_episode_steps is not None:
            max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1)
        self.max_episode_steps = max_episode_steps
        self.autoreset_mode = _checked_mode(autoreset_mode)
        self.metadata = {**rendering.METADATA, "autoreset_mode": self.autoreset_mode}
        self.total_steps = 0
        """The steps taken so far, summed over learners and episodes."""
        self._everyone = np.ones(self.num_envs, dtype=bool)

    def _replace_arena(self, game: Game, new_arena: Any) -> None:
        super()._replace_arena(game, new_arena)
        self.max_episode_steps = None

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observations, Info]:
        self._require_same_settings(options)
        if options and not np.all(options.get("reset_mask", True)):
            raise ValueError("reset_mask is not supported: the episodes of this environment start together")
        if isinstance(seed, list | tuple):  # One stream serves all, so a list of seeds becomes one seed.
            seeds = [whole_number(f"seed[{index}]", each, 0) for index, each in enumerate(seed)]
            seed = int(np.random.SeedSequence(seeds).generate_state(1)[0])
        super().reset(seed=None if seed is None else whole_number("seed", seed, 0))
        return self._restart()

    def step(self, actions: ArrayLike) -> tuple[Observations, Any, Any, Any, Info]:
        self._require_begun()
        arena = self._arena
        shape = arena.learners.karma.shape
        terminated = np.zeros(self.num_envs, dtype=bool)
        truncated = terminated.copy()
        if arena.epoch == self.max_episode_steps:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded("the episodes have ended; call reset() before step()")
            self.last_move = None
            observations, info = self._restart()
            return observations, np.zeros(shape), terminated, truncated, info

        bids = whole_numbers("actions", actions, shape)
        rewards = self._play(self._masks.clipped("actions", bids))
        self.total_steps += self._num_learners
        observations, info = self._observed()
        if arena.epoch == self.max_episode_steps:
            truncated[:] = True
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                final = self._final_entries(observations) | {"final_info": info}
                observations, info = self._restart()
                info |= final | {f"_{key}": self._everyone.copy() for key in final}
        return observations, rewards, terminated, truncated, info

    def _final_entries(self, observations: Observations) -> Info:
        """What the info keeps of an episode that ends under `SameStep`. Gymnasium's own is an array of objects."""
        return {"final_obs": np.fromiter(observations, object, self.num_envs)}

    def _restart(self) -> tuple[Observations, Info]:
        self._begin()
        return self._observed()

    def _observed(self) -> tuple[Observations, Info]:
        observations, masks = self._observe()
        # Gymnasium pairs each key of an info with `_key`, which says which sub-environments have that entry.
        return observations, {"action_mask": masks, "_action_mask": self._everyone.copy()}

    def action_masks(self) -> Mask:
        """Which actions each learner can afford."""
        return self._affordable()

    def render(self) -> Any:
        """One frame for each sub-environment; "human" prints the first one's alone."""
        self._require_begun()
        if self.render_mode in (None, "human"):
            return self._frame(0)
        return tuple(map(self._frame, range(self.num_envs)))
