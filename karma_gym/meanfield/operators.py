"""The two steps that mean-field algorithms are made of, for all types at once, and a state to start from."""

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy
from karma_gym.meanfield import closing
from karma_gym.meanfield.errors import ConvergenceWarning
from karma_gym.meanfield.field import Field
from karma_gym.meanfield.linear import single_threaded
from karma_gym.meanfield.values import settled_values

_NOBODY = 1e-17
"""A share this small is lost in rounding, so it need not lengthen a grid."""


def best_response(game: GameLike, policy: ArrayLike, distribution: ArrayLike) -> Policy:
    """A table that maximises one agent's value while the others play `policy` from `distribution`.

    It may bid anything up to the balance, so it can have more balances and more actions than `policy`.
    """
    field = Field(game, policy, distribution)
    with single_threaded():
        values = settled_values(field._population, field._policy)
    if not values.settled:
        message = f"The best response is approximate: it had not settled on {values.market.grid.balances:,} balances."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return np.eye(values.market.grid.actions)[np.argmax(values.best_action_values, axis=-1)]


def next_distribution(game: GameLike, policy: ArrayLike, distribution: ArrayLike) -> Floats:
    """dP, as `[type, urgency, karma]`: the population one epoch later. It has more balances if agents need them."""
    population = Field(game, policy, distribution)._population
    following = population.following()
    return following[..., : max(np.flatnonzero(following.sum(axis=(0, 1)) > _NOBODY)[-1] + 1, population.balances)]


def endowed_balances(game: Game) -> int:
    """How many balances hold the whole endowment."""
    mean, endowment = game.mean_karma, game.currency.endowment
    richest = max(endowment) if isinstance(endowment, tuple) else mean
    richest += mean * (game.weights.max() - 1) * (endowment == "weighted") + (9 * mean**0.5 + 12) * (
        endowment == "random"
    )
    return min(math.ceil(richest) + 2, (game.currency.cap or 2**62) + 1)


def initial_distribution(game: GameLike, balances: int | None = None) -> Floats:
    """d of the endowment, as `[type, urgency, karma]`. The last of the `balances` acts as a cap."""
    game = load_game(game)
    if balances is None:
        balances = endowed_balances(game)
    balances = whole_number(
        "balances", balances, math.floor(game.mean_karma) + 2, game.currency.cap and game.currency.cap + 1
    )
    return (game.shares[:, None] * game.initial_urgency)[..., None] * closing.endowment(game, balances)[:, None]
