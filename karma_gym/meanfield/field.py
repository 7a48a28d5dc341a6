"""The field: all that the others impose on one agent."""

import numpy as np
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import checked_policy
from karma_gym.meanfield.errors import require_modelled
from karma_gym.meanfield.population import Population

_SUM_TOLERANCE = 1e-6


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
