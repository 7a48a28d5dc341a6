"""Turning any bidder into a table `policy[type, urgency, karma, bid]`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from karma_agents.heuristics import table_rows
from karma_agents.sb3 import load_model
from karma_gym.economy.checks import whole_numbers
from karma_gym.envs.observations import Observations, observe
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy, checked_policy, load_policy, require_same_game, resized


def _tabulated(function: Callable[[Observations], Any], game: Game, rows: int) -> Policy:
    types, urgency, karma = np.indices((game.num_types, game.num_urgencies, rows)).reshape(3, -1)
    result = function(observe(urgency, karma, types))
    answers = np.asarray(result.detach() if hasattr(result, "detach") else result)
    if answers.shape == karma.shape:
        bids = np.minimum(whole_numbers("the agent's bids", answers, None), game.num_actions - 1)
        answers = bids[:, None] == np.arange(game.num_actions)
    elif answers.ndim != 2 or len(answers) != len(karma):
        raise ValueError(
            f"the agent returned shape {answers.shape} for {len(karma)} observations; "
            f"it must return bids, ({len(karma)},), or their probabilities, ({len(karma)}, bids)"
        )
    return checked_policy(game, answers.reshape(game.num_types, game.num_urgencies, rows, -1))


def policy_table(
    agent: Any, game: GameLike, *, deterministic: bool | None = None, balances: int | None = None
) -> Policy:
    """The policy table of any bidder.

    Args:
        agent: A table; a function from observations `[n, 3]` to bids `[n]` or probabilities `[n, bids]`;
            a stable-baselines3 model; the path of a `.npz` table or a `.zip` model; or anything with a
            table as its `policy`, such as an `Equilibrium` or a `Training`.
        deterministic: Keep the likeliest bid of each state alone. By default bids are kept as they are,
            except that a model from `train` is read as it was during training.
        balances: How many balances to ask a function or a model about. Higher ones use the last row.
    """
    game = load_game(game)
    if isinstance(agent, str | os.PathLike):
        agent = load_model(agent, game) if Path(agent).suffix.lower() == ".zip" else load_policy(agent, game)
    if isinstance(getattr(agent, "policy", None), np.ndarray):
        if isinstance(made_for := getattr(agent, "game", None), Game):
            require_same_game("the policy", made_for, game)
        agent = agent.policy
    if hasattr(agent, "predict") and hasattr(agent, "policy"):
        from karma_agents.sb3.models import DETERMINISTIC_ATTRIBUTE, bid_probabilities

        if deterministic is None:
            deterministic = getattr(agent, DETERMINISTIC_ATTRIBUTE, False)
        agent = bid_probabilities(agent, game)
    if callable(agent):
        table = _tabulated(agent, game, table_rows(game) if balances is None else whole_number("balances", balances, 1))
    else:
        table = checked_policy(game, agent)
    if deterministic:  # Before clipping, as in a model's `predict`: many unlikely over-bids must not add up.
        table = np.eye(table.shape[3])[table.argmax(axis=-1)]
    return resized(table, table.shape[2], game.num_actions) if callable(agent) else table
