"""The field, which is all that the others impose on one agent, and the steps of mean-field algorithms in it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.limits import whole_number
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy, checked_policy
from karma_gym.meanfield import closing
from karma_gym.meanfield.errors import require_modelled, warn_of
from karma_gym.meanfield.linear import single_threaded
from karma_gym.meanfield.population import Population
from karma_gym.meanfield.values import settled_values

_SUM_TOLERANCE = 1e-6
_NOBODY = 1e-17
"""A share this small is lost in rounding, so it need not lengthen a grid."""


def numbers(name: str, array: ArrayLike, layout: str, lead: tuple[int, ...]) -> Floats:
    """`array` as finite floats with the leading axes `lead` and one more, or an error that names it."""
    try:
        values = np.array(array, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, {layout}, not {type(array).__name__}") from None
    if values.shape[:-1] != lead or values.size == 0:
        raise ValueError(
            f"{name} has shape {values.shape}; this game needs {layout} = ({', '.join(map(str, lead))}, any)"
        )
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds {values[~np.isfinite(values)][0]}; it must be finite")
    return values


def checked_distribution(game: Game, distribution: ArrayLike) -> Floats:
    """A fresh copy of d that ends at the cap, or an error that says what is wrong with it."""
    shares = numbers("distribution", distribution, "[type, urgency, karma]", (game.num_types, game.num_urgencies))
    if shares.min() < 0 or abs(shares.sum() - 1) > _SUM_TOLERANCE:
        raise ValueError(
            f"distribution sums to {shares.sum():.8g} and has least entry {shares.min():g}; "
            "it must hold shares of the whole population that sum to 1"
        )
    if abs((by_type := shares.sum(axis=(1, 2))) - game.shares).max() > _SUM_TOLERANCE:
        raise ValueError(
            f"distribution gives the types the shares {by_type.round(6).tolist()}, "
            f"and the game gives them {game.shares.round(6).tolist()}"
        )
    if (cap := game.currency.cap) is not None and shares[..., cap + 1 :].any():
        raise ValueError(f"distribution has agents with balances above currency.cap = {cap}")
    return shares[..., : None if cap is None else cap + 1]


class Field:
    """What a population that plays `policy` (π) from `distribution` (d) imposes on one agent.

    Args:
        policy: `[type, urgency, karma, action]`. A balance past the last row uses the last row.
        distribution: `[type, urgency, karma]`, summing to 1. It need not be stationary.
        capped: Let the distribution's last balance act as a cap, so that an algorithm on a fixed grid
            keeps all Karma.
    """

    def __init__(self, game: GameLike, policy: ArrayLike, distribution: ArrayLike, *, capped: bool = False) -> None:
        self.game = game = load_game(game)
        require_modelled(game)
        self._policy = checked_policy(game, policy)
        self._population = Population.playing(
            game, self._policy, checked_distribution(game, distribution), capped=capped
        )

    @property
    def action_distribution(self) -> Floats:
        """ν(a) = Σ d(s) π(a | s), up to the last action in use. In a game with no options, actions are bids."""
        return self._population.action_distribution.copy()

    @property
    def dividend(self) -> float:
        """The Karma that each agent gets on average from levies and from the excess over the cap."""
        return self._population.dividend

    @property
    def flows(self) -> Floats:
        """The share of the whole population on each option."""
        return self._population.flows


def best_response(game: GameLike, policy: ArrayLike, distribution: ArrayLike) -> Policy:
    """A table that maximises one agent's value while the others play `policy` from `distribution`.

    It may bid anything up to the balance, so it can have more balances and more actions than `policy`.
    """
    field = Field(game, policy, distribution)
    with single_threaded():
        values = settled_values(field._population, field._policy)
    if not values.settled:
        warn_of([f"The best response is approximate: it had not settled on {values.market.grid.balances:,} balances."])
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
