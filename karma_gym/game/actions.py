"""What an action means: `bid × number of options + option`. Without options it is the bid."""

import numpy as np

from karma_gym.arrays import Integers, Mask
from karma_gym.game.game import Game

NEVER = np.iinfo(np.int64).max


def least_balances(game: Game, actions: int) -> Integers:
    """The balance that each of the first `actions` needs. A bid on a posted option is `NEVER` allowed."""
    bid, option = np.divmod(np.arange(actions), game.num_options)
    return np.where(game.auctioned[option], bid, np.where(bid == 0, np.maximum(game.prices[option], 0), NEVER))


def affordable(game: Game, karma: Integers, actions: int) -> Mask:
    """`[..., action]`: which of the first `actions` each balance allows. These are played as they are."""
    return least_balances(game, actions) <= np.asarray(karma)[..., None]


def choices(game: Game, actions: Integers, karma: Integers) -> tuple[Integers, Integers]:
    """The bid and the option that each action comes to.

    A bid above the balance is clipped and keeps its option, a bid on a posted option is dropped, and a choice
    that the balance cannot pay for becomes the cheapest option.
    """
    count, auctioned, prices = game.num_options, game.auctioned, game.prices
    actions, karma = np.broadcast_arrays(actions, karma)
    if auctioned.any() or actions.max(initial=0) >= count:
        bids = actions // count
        bids, options = np.minimum(bids, karma), actions - bids * count
        if auctioned.all():
            return bids, options
        bids *= auctioned.take(options)
    else:
        bids, options = np.zeros(actions.shape, dtype=np.int64), actions
    # Arithmetic chooses far faster than a branch on random data, and small types faster still.
    small = options.astype(np.int16)
    small += (prices.astype(np.int32).take(options) > karma) * (game.cheapest_option - small)
    return bids, small.astype(np.int64)


def played(game: Game, actions: Integers, karma: Integers) -> Integers:
    """The affordable action that each action comes to, as `choices` describes."""
    if game.options is None:
        return np.minimum(actions, karma)
    bids, options = choices(game, actions, karma)
    return bids * game.num_options + options


def within_action_space(game: Game, actions: Integers) -> Integers:
    """Each action, with its bid clipped to the environments' highest. It keeps its option."""
    bids, options = np.divmod(actions, game.num_options)
    return np.minimum(bids, game.num_bids - 1) * game.num_options + options
