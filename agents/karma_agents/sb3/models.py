"""Opening stable-baselines3 models, and reading their bids."""

import json
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO

from karma_gym.envs.observations import Masker, Observations
from karma_gym.files.atomic import PathLike
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import saved_game

CLASSES: dict[str, Any] = {"maskable_ppo": MaskablePPO, "ppo": PPO, "dqn": DQN, "a2c": A2C}

GAME_ATTRIBUTE = "karma_game"
"""SB3 saves a model's attributes, so `train` keeps the game's settings in this one."""
DETERMINISTIC_ATTRIBUTE = "karma_deterministic"
"""And in this one, whether the model is meant to make its likeliest bid."""


def open_model(path: PathLike, game: GameLike | None) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            masked = "maskable" in data["policy_class"].get("__module__", "")
            if damaged := archive.testzip():
                raise ValueError(f"{damaged} fails its checksum")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged, or is not a stable-baselines3 model: {error}") from None
    if game is not None and GAME_ATTRIBUTE in data:
        saved_game(path, data[GAME_ATTRIBUTE], game)
    kind = MaskablePPO if masked else DQN if "exploration_rate" in data else PPO if "clip_range" in data else A2C
    with open(path, "rb") as file:  # noqa: PTH123 - SB3 would add ".zip" to a name
        model = kind.load(file, device="cpu")
    if game is not None:
        _require_fit(model, load_game(game))
    return model


def _require_fit(model: Any, game: Game) -> None:
    bids, shape = getattr(model.action_space, "n", None), model.observation_space.shape
    if bids != game.num_actions or shape != (3,):
        raise ValueError(
            f"the model was made for another game: it has {bids} bids and observations of shape {shape}, "
            f"and this game has {game.num_actions} and (3,)"
        )
    if hasattr(model, GAME_ATTRIBUTE):
        saved_game("the model", getattr(model, GAME_ATTRIBUTE), game)


def bid_probabilities(model: Any, game: Game) -> Callable[[Observations], Any]:
    """A function from observations to the chances with which `model` makes each bid. DQN's are greedy."""
    _require_fit(model, game)
    masks = Masker(game, 1)

    @torch.no_grad()
    def probabilities(observations: Observations) -> Any:
        if (normaliser := model.get_vec_normalize_env()) is not None:
            tensor = model.policy.obs_to_tensor(normaliser.normalize_obs(observations))[0]
        else:
            tensor = model.policy.obs_to_tensor(observations)[0]
        if isinstance(model, DQN):
            return np.eye(game.num_actions)[model.q_net(tensor).argmax(dim=1).cpu()]
        masking = {"action_masks": masks(observations[:, 1].astype(np.int64))} if isinstance(model, MaskablePPO) else {}
        return model.policy.get_distribution(tensor, **masking).distribution.probs.cpu()

    return probabilities
