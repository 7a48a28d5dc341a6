"""A tight bound on the observed balance, for scalers that read the observation space."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv

from karma_gym.envs.observations import box_of
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_BALANCE, whole_number
from karma_gym.game.observations import Observations
from karma_gym.wrappers.observing import VectorObservations, agent_axes, layout_of


class ClippedBox(gymnasium.spaces.Box):
    """Tells a saved model that saw clipped balances from one that played under a cap.

    Saved models name this class and its module, so neither may move.
    """


def _bounded(base: Any, space: gymnasium.Space[Any], bound: int | None) -> ClippedBox:
    game = getattr(base, "game", None)
    if not isinstance(game, Game) or space != box_of(layout_of(base), *agent_axes(base)):
        raise ValueError("the balance is bounded in the raw observation of Bidder-v0, so put this wrapper first")
    layout = layout_of(base)
    raw = box_of(layout, *agent_axes(base))
    usual = 8 * (int(game.mean_karma) + 2)
    bound = usual if bound is None else whole_number("bound", bound, 1, MAX_BALANCE)
    raw.high[..., layout.amounts] = np.minimum(raw.high[..., layout.amounts], bound)
    raw.low[..., layout.amounts] = np.maximum(raw.low[..., layout.amounts], -bound)
    return ClippedBox(raw.low, raw.high, dtype=np.float32)


class BoundBalance(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Shows any balance above `bound` as `bound`, and says so in the observation space. The game is unchanged.

    Without a cap the space's own bound is 1e9, so `RescaleObservation` would make all balances look alike.
    The others' balances, and the last auction's bids and transfer, are bounded in the same way. The epoch is not.

    Args:
        bound: By default 8 × (mean Karma + 2), and never more than the game's cap.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], bound: int | None = None) -> None:
        RecordConstructorArgs.__init__(self, bound=bound)
        super().__init__(env)
        space = _bounded(env.unwrapped, env.observation_space, bound)
        self.observation_space = space
        self._low, self._high = space.low, space.high

    def observation(self, observation: Observations) -> Observations:
        return observation.clip(self._low, self._high)


class BoundBalanceVector(VectorObservations):
    """`BoundBalance` for the vector form, and for `batched_env`."""

    def __init__(self, env: VectorEnv[Any, Any, Any], bound: int | None = None) -> None:
        space = _bounded(env.unwrapped, env.single_observation_space, bound)
        super().__init__(env, space)
        self._low, self._high = space.low, space.high

    def observations(self, observations: Observations) -> Observations:
        return observations.clip(self._low, self._high)
