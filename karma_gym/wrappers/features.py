"""Features that suit the problem: smooth in the balance, and separate for each type and urgency."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper

from karma_gym.envs.observations import box_of
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_TABLE_ENTRIES, whole_number
from karma_gym.game.observations import ABSENT, TYPE, Observations, own_state
from karma_gym.wrappers.observing import VectorObservations, agent_axes, layout_of

BUMPS = (5, 16, 40)


def usual_balances(game: Game) -> int:
    """How many balances are worth telling apart: about eight times mean Karma, or the highest price."""
    scale = max(int(game.mean_karma), int(abs(game.prices).max()))
    balances = max(8 * (scale + 2), game.num_bids)
    return balances if game.currency.cap is None else min(balances, game.currency.cap + 1)


def _square_root_scale(amounts: NDArray[Any], balances: int) -> NDArray[Any]:
    """0 at no Karma, and 1 at the last of so many balances."""
    return (np.sqrt(amounts + 1.0) - 1) / max(np.sqrt(balances) - 1, 1e-9)


def balance_bumps(balances: int, bumps: Sequence[int] = BUMPS) -> NDArray[np.float32]:
    """`[balance, bump]`: for each number in `bumps`, that many normalised Gaussian radial basis functions.

    Each set sums to 1 at every balance. Its centres are evenly spaced in the square root of the balance, since one
    unit matters most to the poor.
    """
    if not isinstance(bumps, list | tuple) or not bumps:
        raise ValueError(f"bumps = {bumps!r}: must be a list of whole numbers")
    counts = [whole_number("bumps", count, 1, 4096) for count in bumps]
    balances = whole_number("balances", balances, 1, MAX_TABLE_ENTRIES // sum(counts))
    place = _square_root_scale(np.arange(balances), balances)
    heights = [np.exp(-((place[:, None] * (count - 1) - np.arange(count)) ** 2)) for count in counts]
    table = np.hstack([each / each.sum(axis=1, keepdims=True) for each in heights])
    # The far tails would give subnormal numbers, which processors multiply slowly.
    return np.where(table < 1e-9, 0, table).astype(np.float32)


class _Encoder:
    def __init__(self, env: Any, space: Any, bumps: Sequence[int], balances: int | None) -> None:
        game = getattr(env.unwrapped, "game", None)
        if not isinstance(game, Game):
            raise ValueError(
                f"{type(env.unwrapped).__name__} is no Karma environment. In a SyncVectorEnv or an AsyncVectorEnv, "
                "put BalanceFeatures around each environment"
            )
        self._agent_axes = agent_axes(env)
        self._layout = layout_of(env.unwrapped)
        if space != box_of(self._layout, *self._agent_axes):
            raise ValueError("features are made from the raw observation, so put this wrapper before any that alter it")
        self._table = balance_bumps(usual_balances(game) if balances is None else balances, bumps)
        self._urgencies = game.num_urgencies
        self._blocks = game.num_types * game.num_urgencies
        self._horizon = 1 / (1 - game.discounts.max())

    def space(self) -> spaces.Box:
        low = np.append(np.zeros(self._blocks * self._table.shape[1]), np.sign(self._layout.low[TYPE + 1 :]))
        return spaces.Box(np.tile(low, (*self._agent_axes, 1)).astype(np.float32), 1, dtype=np.float32)

    def _further(self, observations: Observations) -> Observations:
        """The columns after the agent's own state, between -1 and 1."""
        layout = self._layout
        sizes = np.minimum(_square_root_scale(abs(observations), len(self._table)), 1)
        is_absent = (observations == ABSENT) & (np.array(layout.names) != "last_transfer")
        scaled = np.where(layout.amounts & ~is_absent, np.sign(observations) * sizes, observations)
        if "epoch" in layout.places:
            epochs = observations[..., layout.places["epoch"]]
            scaled[..., layout.places["epoch"]] = epochs / (epochs + self._horizon)
        return scaled[..., TYPE + 1 :].astype(np.float32)

    def __call__(self, observations: Observations) -> Observations:
        urgency, karma, types = own_state(observations.reshape(-1, observations.shape[-1]))
        features = np.zeros((len(karma), self._blocks, self._table.shape[1]), dtype=np.float32)
        features[np.arange(len(karma)), types * self._urgencies + urgency] = self._table.take(karma, 0, mode="clip")
        own = features.reshape(*observations.shape[:-1], -1)
        return np.concatenate([own, self._further(observations)], axis=-1) if self._layout.places else own


def _require(env: object, kind: type) -> None:
    if not isinstance(env, kind):
        raise ValueError(
            f"cannot wrap {type(env).__name__}: BalanceFeatures is for Bidder-v0, BalanceFeaturesVector for its vector "
            "form and for batched_env, and BalanceFeaturesParallel for PettingZoo's parallel environment. For "
            "stable-baselines3, use make_vec_env(..., vector_wrappers=[BalanceFeaturesVector])"
        )


class BalanceFeatures(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Shows `balance_bumps` of the balance in the block of the agent's type and urgency, and zeros in the others.

    The observation is `float32[types × urgency levels × sum(bumps)]`, and suits a policy with no hidden layer.

    Each column that the game `observes` follows as one number between -1 and 1, which needs a hidden layer to be of
    much use. An amount of Karma grows with its square root, and is 1 from the last of `balances` on. The epoch is
    t / (t + 1 / (1 - discount)). `last_won`, and the -1 of a rival or a bid that there was not, stay as they are.

    Args:
        bumps: The number of Gaussians at each width. Wide ones carry what is learned to seldom seen balances.
        balances: How many balances to tell apart; higher ones look like the last. By default some eight times
            mean Karma, as in `karma_agents.train`.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], bumps: Sequence[int] = BUMPS, balances: int | None = None) -> None:
        _require(env, gymnasium.Env)
        RecordConstructorArgs.__init__(self, bumps=bumps, balances=balances)
        super().__init__(env)
        self._encode = _Encoder(env, env.observation_space, bumps, balances)
        self.observation_space = self._encode.space()

    def observation(self, observation: Observations) -> Observations:
        return self._encode(observation)

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions the learner can afford."""
        return self.env.get_wrapper_attr("action_masks")()


class BalanceFeaturesVector(VectorObservations):
    """`BalanceFeatures` for the vector form and for `batched_env`, in every autoreset mode."""

    def __init__(
        self, env: VectorEnv[Any, Any, Any], bumps: Sequence[int] = BUMPS, balances: int | None = None
    ) -> None:
        _require(env, VectorEnv)
        self._encode = _Encoder(env, env.single_observation_space, bumps, balances)
        super().__init__(env, self._encode.space())

    def observations(self, observations: Observations) -> Observations:
        return self._encode(observations)


class BalanceFeaturesParallel(BaseParallelWrapper[str, Any, Any]):
    """`BalanceFeatures` for PettingZoo's parallel environment. It replaces "observation", and keeps "action_mask"."""

    def __init__(
        self, env: ParallelEnv[str, Any, Any], bumps: Sequence[int] = BUMPS, balances: int | None = None
    ) -> None:
        _require(env, ParallelEnv)
        super().__init__(env)
        space = env.observation_space(env.possible_agents[0])
        raw_space = space.get("observation") if isinstance(space, spaces.Dict) else None
        self._encode = _Encoder(env, raw_space, bumps, balances)
        self._spaces: dict[str, spaces.Dict] = {}

    def observation_space(self, agent: str) -> spaces.Dict:
        if agent not in self._spaces:
            self._spaces[agent] = spaces.Dict(
                {**self.env.observation_space(agent), "observation": self._encode.space()}
            )
        return self._spaces[agent]

    @cached_property
    def observation_spaces(self) -> dict[str, spaces.Dict]:
        """PettingZoo's older form of `observation_space`. The base class would pass on the raw spaces."""
        return {agent: self.observation_space(agent) for agent in self.possible_agents}

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return self._observed(observations), infos

    def step(self, actions: dict[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        observations, rewards, terminations, truncations, infos = self.env.step(actions)
        return self._observed(observations), rewards, terminations, truncations, infos

    def _observed(self, observations: dict[str, Any]) -> dict[str, Any]:
        rows = self._encode(np.array([each["observation"] for each in observations.values()]))
        return {name: each | {"observation": row} for (name, each), row in zip(observations.items(), rows, strict=True)}
