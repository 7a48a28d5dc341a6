"""The parts that need stable-baselines3. This module loads none of it until a function is called."""

import importlib.util
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from gymnasium.vector import AutoresetMode, VectorEnv

from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike

if TYPE_CHECKING:
    from karma_agents.sb3.vec_env import KarmaVecEnv

GAME_ATTRIBUTE = "karma_game"
"""SB3 saves a model's attributes, so `train` keeps the game's settings in this one."""
DETERMINISTIC_ATTRIBUTE = "karma_deterministic"
"""In this one it keeps whether the model is meant to make its likeliest bid."""
POPULATION_ATTRIBUTE = "karma_num_agents"
"""And in this one, the number of agents in the economy that the model learned in, if that was finite."""
STATISTICS_ATTRIBUTE = "karma_vec_normalize"
"""A model that `train` trained under `VecNormalize` keeps a copy of it here, so its file holds the statistics."""


class MissingExtraError(ImportError):
    """An optional part of karma-gym is not installed."""

    def __init__(self, needed: str, extra: str) -> None:
        super().__init__(
            f"this needs {needed}, from the '{extra}' extra. Install karma-gym[{extra}]: "
            f'in a clone, run pip install ".[{extra}]"'
        )


def require_train_extra() -> None:
    """Say what to install if stable-baselines3 cannot be imported."""
    for module in ("torch", "stable_baselines3", "sb3_contrib", "tensorboard"):
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(module, "train")


def make_vec_env(
    game: GameLike = "paper",
    num_envs: int = 256,
    *,
    seed: int | None = None,
    vector_wrappers: Iterable[Callable[[Any], Any]] = (),
    **options: Any,
) -> "KarmaVecEnv":
    """A native stable-baselines3 `VecEnv` of `num_envs` learners.

    The `options` are those of the Gymnasium vector environment: `population`, `num_agents`, `learners`,
    `max_episode_steps`, `render_mode` and `log`. For self-play, set `learners` and `num_agents` to `num_envs`.
    `vector_wrappers` go around that environment, innermost first, as in `[RecordRegretVector]`.
    """
    vector = BidderVectorEnv(num_envs, game, autoreset_mode="same_step", **options)
    for wrapper in vector_wrappers:
        vector = wrapper(vector)
    return from_vector_env(vector, seed=seed)


def from_parallel_env(env: Any, *, seed: int | None = None) -> "KarmaVecEnv":
    """A stable-baselines3 `VecEnv` that steps a PettingZoo parallel environment, wrapped or not.

    Learner i is `env.possible_agents[i]`, so a model that is trained on it learns by self-play. It sees the
    "observation" entry of each observation, and `action_masks()` gives the masks. A model's seed, or `seed`, goes
    to the next `reset`. An episode that ends leaves `terminal_observation` and `TimeLimit.truncated` in the infos.
    """
    from karma_gym.wrappers.parallel_to_vector import AgentsAsLearners

    return from_vector_env(AgentsAsLearners(env), seed=seed)


def from_vector_env(env: Any, *, seed: int | None = None) -> "KarmaVecEnv":
    """A stable-baselines3 `VecEnv` on the vector form of `Bidder-v0`, such as a sweep hands to your algorithm.

    It also takes `batched_env`, each of whose agents becomes a learner.
    """
    require_train_extra()
    from karma_agents.sb3.vec_env import KarmaVecEnv
    from karma_gym.wrappers.flatten_agents import flattened_if_batched

    if not isinstance(env, VectorEnv) or not hasattr(env.unwrapped, "game"):
        raise ValueError(f"env must be the vector form of Bidder-v0, not {type(env).__name__}")
    if env.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
        raise ValueError('stable-baselines3 needs an environment that is made with autoreset_mode="SameStep"')
    vec_env = KarmaVecEnv(flattened_if_batched(env))
    if seed is not None:
        vec_env.seed(seed)
    return vec_env


def load_model(path: PathLike, game: GameLike | None = None) -> Any:
    """Open a model of stable-baselines3 or sb3-contrib. With `game`, refuse one that was made for another game.

    SB3's model files hold pickles, which can run code: open only those that you trust.
    """
    require_train_extra()
    from karma_agents.sb3.models import open_model

    return open_model(path, game)
