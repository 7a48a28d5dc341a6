"""Rules of thumb, as policy tables."""

import numpy as np

from karma_gym.game.agent_type import LOST, WON
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_TABLE_ENTRIES
from karma_gym.game.loading import GameLike, load_game
from karma_gym.game.policy import Policy


def table_rows(game: Game) -> int:
    """How many balances a bidder's table tells apart. Higher ones use the last row."""
    rows = max(8 * (int(game.mean_karma) + 2), game.num_actions)
    rows = rows if game.currency.cap is None else min(rows, game.currency.cap + 1)
    if game.num_types * game.num_urgencies * rows * game.num_actions > MAX_TABLE_ENTRIES:
        raise ValueError(
            f"a table of {rows:,} balances and {game.num_actions:,} bids passes the limit of "
            f"{MAX_TABLE_ENTRIES:,} entries; lower mean_karma or the cap, or set auction.max_bid"
        )
    return rows


def heuristics(game: GameLike = "paper") -> dict[str, Policy]:
    """The tables of "random", "all_in" and "halving".

    "random" makes any affordable bid at even odds. The others bid nothing unless urgent, and then everything
    or half the balance, rounded up. An agent is urgent when winning saves it at least its average saving.
    """
    game = load_game(game)
    karma, bids = np.arange(table_rows(game))[:, None], np.arange(game.num_actions)
    stakes = game.costs[:, LOST] - game.costs[:, WON]
    average = (stakes * game.initial_urgency).sum(axis=1, keepdims=True)
    urgent = ((stakes > 0) & (stakes >= average * (1 - 1e-9)))[..., None, None]
    affordable = np.broadcast_to(bids <= karma, (*stakes.shape, len(karma), len(bids)))
    return {
        "random": affordable / affordable.sum(axis=-1, keepdims=True),
        "all_in": (bids == urgent * np.minimum(karma, bids[-1])).astype(float),
        "halving": (bids == urgent * np.minimum((karma + 1) // 2, bids[-1])).astype(float),
    }
