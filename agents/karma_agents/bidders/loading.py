"""From what a user hands over, such as a file or a finished run, to the bidder in it."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from karma_agents.bidders.tables import KnownChances
from karma_agents.sb3 import POPULATION_ATTRIBUTE, load_model
from karma_agents.sb3.bare_networks import require_no_bare_network
from karma_gym import Game, load_policy
from karma_gym.files.archive import read_archive
from karma_gym.game.policy import require_same_game
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.informed import markov_equilibrium, rival_equilibrium


def is_model(bidder: Any) -> bool:
    """Whether it is a model of stable-baselines3, which this does not import."""
    module = sys.modules.get("stable_baselines3.common.base_class")
    return module is not None and isinstance(bidder, module.BaseAlgorithm)


def has_moved(model: Any) -> bool:
    """Whether it was given its environment after training, by `load` or `set_env`. Both erase its last observation."""
    return model.num_timesteps > 0 and model._last_obs is None


def opened(bidder: Any, game: Game, num_agents: int | None) -> Any:
    """What a file holds, the owner of a `predict`, or the table or the chances of an equilibrium or a `Training`."""
    owner = getattr(bidder, "__self__", None)
    if owner is not None and (is_model(owner) or hasattr(owner, "obs_to_tensor")) and bidder == owner.predict:
        return owner
    if isinstance(bidder, str | os.PathLike):
        bidder = _opened_file(bidder, game)
    if isinstance(bidder, BaseEquilibrium) and bidder.game.is_informed:
        require_same_game("the equilibrium", bidder.game, game)
        if game.sees("balances") and num_agents not in (None, bidder.num_agents):
            raise ValueError(
                f'the equilibrium sees the "balances" of {bidder.num_agents} agents, and cannot play among {num_agents}'
            )
        return KnownChances(bidder.probabilities)
    if isinstance(getattr(bidder, "made_for", None), Game):
        require_same_game("the agent", bidder.made_for, game)
    if isinstance(getattr(bidder, "policy", None), np.ndarray):
        made_for = getattr(bidder, "game", None)
        if isinstance(made_for, Game):
            require_same_game("the policy", made_for, game)
        return bidder.policy
    return bidder


def _opened_file(path: Any, game: Game) -> Any:
    if not Path(path).is_file() and Path(f"{path}.zip").is_file():  # As SB3's `save` names it.
        path = f"{path}.zip"
    if Path(path).suffix.lower() == ".zip":
        return load_model(path)
    require_no_bare_network(path)
    try:
        return load_policy(path, game)
    except ValueError:
        for module in (rival_equilibrium, markov_equilibrium):  # Their policies are no tables.
            if archive := _archive(path, module.KIND):
                return module.from_archive(path, *archive, game)
        raise


def _archive(path: Any, kind: str) -> tuple[dict[str, Any], dict[str, Any]] | None:
    try:
        return read_archive(path, (kind,))
    except ValueError:
        return None


def stated_population_size(given: Any, bidder: Any) -> int | None:
    """The number of agents that a finished run, a finite equilibrium or a model from `train` says it was made among."""
    settings = getattr(given, "settings", None)
    sizes = [getattr(bidder, POPULATION_ATTRIBUTE, None)]
    if isinstance(bidder, np.ndarray):
        sizes += [
            settings.get("num_agents") if isinstance(settings, dict) else None,
            getattr(given, "num_agents", None),
        ]
    return next((size for size in sizes if isinstance(size, int)), None)
