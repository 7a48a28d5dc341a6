"""Opening stable-baselines3 models, and reading their bids."""

import inspect
import json
import pickle
import zipfile
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.ars.policies import ARSPolicy
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy
from sb3_contrib.qrdqn.policies import QRDQNPolicy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.save_util import json_to_data
from stable_baselines3.dqn.policies import DQNPolicy

from karma_agents.sb3 import DETERMINISTIC_ATTRIBUTE, GAME_ATTRIBUTE
from karma_agents.sb3.bare_networks import require_no_bare_network
from karma_agents.side_effects import generators_kept
from karma_gym import load_game
from karma_gym.files.atomic import PathLike
from karma_gym.game.loading import GameLike
from karma_gym.game.policy import saved_game

__all__ = ["DETERMINISTIC_ATTRIBUTE", "GAME_ATTRIBUTE", "answers", "distribution", "open_model", "probabilities"]

_BY_POLICY: dict[type, Any] = {
    MaskableActorCriticPolicy: MaskablePPO,
    RecurrentActorCriticPolicy: RecurrentPPO,
    QRDQNPolicy: QRDQN,
    DQNPolicy: DQN,
    ARSPolicy: ARS,
}


def _algorithm(data: dict[str, Any]) -> Any:
    """A file does not name its algorithm, but its policy's class and its settings show it."""
    policy = json_to_data(json.dumps({"policy_class": data["policy_class"]})).get("policy_class")
    if not isinstance(policy, type):
        raise TypeError("its policy's class cannot be found")
    for kind, algorithm in _BY_POLICY.items():
        if issubclass(policy, kind):
            return algorithm
    if not issubclass(policy, ActorCriticPolicy):
        raise TypeError(f"{policy.__name__} is of an unknown algorithm")
    return TRPO if "cg_max_steps" in data else PPO if "clip_range" in data else A2C


def _saved_attributes(path: PathLike) -> dict[str, Any]:
    """The attributes of the model in a file, still as JSON."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
            if ":serialized:" not in data["policy_class"]:
                raise ValueError("it names no policy")
            damaged = archive.testzip()
            if damaged:
                raise ValueError(f"{damaged} fails its checksum")
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged, or is not a stable-baselines3 model: {error}") from None
    return data


def open_model(path: PathLike, game: GameLike | None) -> Any:
    require_no_bare_network(path)
    data = _saved_attributes(path)
    if game is not None and GAME_ATTRIBUTE in data:
        saved_game(path, data[GAME_ATTRIBUTE], game)
    try:
        with generators_kept(), open(path, "rb") as file:  # noqa: PTH123 - SB3 would add ".zip" to a name
            model = _algorithm(data).load(file, device="cpu")
    except (AttributeError, ImportError, KeyError, RuntimeError, TypeError, pickle.UnpicklingError) as error:
        raise ValueError(f"cannot open {path}: {error}. Load it with its own class, and pass the model") from error
    if game is not None:
        theirs = getattr(model.action_space, "n", None)
        ours = load_game(game).num_actions
        if theirs != ours:
            raise ValueError(f"the model was made for another game: it has {theirs} bids, and this game has {ours}")
    return model


@torch.no_grad()
def distribution(policy: Any, observations: Any, masks: NDArray[np.bool_] | None) -> Any:
    """SB3's distribution over the bids of an actor-critic policy in evaluation mode."""
    tensor, _ = policy.obs_to_tensor(observations)
    takes_masks = masks is not None and len(inspect.signature(policy.get_distribution).parameters) > 1
    return policy.get_distribution(tensor, masks) if takes_masks else policy.get_distribution(tensor)


def probabilities(policy: Any, observations: Any, masks: NDArray[np.bool_] | None) -> NDArray[Any]:
    return distribution(policy, observations, masks).distribution.probs.cpu().numpy()


@torch.no_grad()
def answers(model: Any, observations: Any, masks: NDArray[np.bool_] | None) -> NDArray[Any]:
    """The `probabilities` of a model from `train`, or its greedy bids if it has none."""
    if hasattr(model.policy, "get_distribution"):
        return probabilities(model.policy, observations, masks)
    tensor, _ = model.policy.obs_to_tensor(observations)
    return model.policy._predict(tensor, deterministic=True).cpu().numpy()
