"""Carrying a social state over to a neighbouring game, whose agents may hold more or less Karma."""

import math

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, fitted
from karma_gym.meanfield import closing
from karma_gym.meanfield.grid import within_rules
from karma_gym.meanfield.linear import dense
from karma_gym.nash.equilibrium import Equilibrium


def _shape(game: Game) -> str:
    return f"{game.num_types} types, {game.num_urgencies} urgency levels and {game.num_options} options"


def require_alike(init: object, game: Game) -> None:
    if not isinstance(init, Equilibrium):
        raise ValueError(f"init must be the result of solve or steady_state, not {type(init).__name__}")
    if _shape(init.game) != _shape(game):
        raise ValueError(f"init is from a game with {_shape(init.game)}; this one has {_shape(game)}")


def stretched(state: Equilibrium, game: Game) -> tuple[Policy, Floats]:
    """π and d for `game`. Karma has no unit of its own, so balances and bids grow in step with its mean."""
    options, (balances, actions) = game.num_options, state.policy.shape[2:]
    ratio = 1.0 if game.is_open else game.mean_karma / state.certificate.mean_karma
    bids = max(math.ceil((actions // options - 1) * ratio - 1e-6), math.ceil(game.auction.threshold)) + 2
    size, width = within_rules(game, max(math.ceil(balances * ratio - 1e-3), bids + 1), bids * options)

    rows = dense(closing.rounded(np.arange(size) / ratio, balances))
    columns = np.kron(dense(closing.rounded(np.arange(actions // options) * ratio, width // options)), np.eye(options))
    policy = fitted(game, np.matmul(rows, state.policy @ columns), size, width)
    shares = np.matmul(state.distribution, dense(closing.rounded(np.arange(balances) * ratio, size)))
    shares *= (game.shares / shares.sum(axis=(1, 2)))[:, None, None]
    return policy, shares if game.is_open else closing.with_mean(shares, game.mean_karma)
