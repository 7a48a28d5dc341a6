"""How large a grid a search starts with, and when it must grow.

A *grid* is a finite range of balances and bids. Its last balance acts as a cap whose excess is shared out, so Karma is
conserved on every grid. It grows until almost nobody holds that balance or makes the highest bid.
"""

import math

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.game import Game
from karma_gym.meanfield.errors import TooLargeError
from karma_gym.meanfield.grid import require_within_limits, within_rules
from karma_gym.meanfield.headroom import Headroom
from karma_gym.nash.parameters import GridGrowth


def typical_karma(game: Game) -> float:
    """A guess at the stationary mean: the endowment, unless minting and expiry settle above it."""
    currency = game.currency
    return max(game.mean_karma, currency.minting / max(currency.expiry, GridGrowth.MIN_EXPIRY))


def initial_size(game: Game) -> tuple[int, int]:
    """The numbers of balances and actions to start with."""
    auction = game.auction
    mean = typical_karma(game)
    least_bid = max(auction.threshold, auction.price * auction.has_price)
    highest_price = abs(game.prices).max()
    balances = math.ceil(GridGrowth.BALANCES_PER_MEAN * mean + least_bid + GridGrowth.SPARE_BALANCES + highest_price)
    if isinstance(game.currency.endowment, tuple):
        balances = max(balances, max(game.currency.endowment) + 2)
    bids = math.ceil(max(GridGrowth.BIDS_PER_MEAN * mean, least_bid) + GridGrowth.SPARE_BIDS)
    return within_rules(game, balances, bids * game.num_options)


def require_solvable_size(game: Game, balances: int, actions: int) -> None:
    """Refuse a grid that is too large for Newton's method."""
    if actions > GridGrowth.MAX_ACTIONS:
        raise TooLargeError(
            f"a grid of {actions:,} actions passes the limit of {GridGrowth.MAX_ACTIONS:,}; "
            "lower mean_karma, or set a cap or max_bid"
        )
    entries = Headroom.among(game, balances, actions).classes * actions
    if entries > GridGrowth.MAX_FIELD_ENTRIES:
        raise TooLargeError(
            f'under currency.excess = "unpaid", {entries:,} pairs of a bid and a balance pass the limit of '
            f'{GridGrowth.MAX_FIELD_ENTRIES:,}; lower mean_karma or the cap, or set max_bid or excess = "shared"'
        )
    require_within_limits(game, balances, actions)


def require_chance_to_fit(game: Game) -> None:
    """Refuse, before any work, a game for which even a small part of the usual first grid is too large."""
    balances, actions = initial_size(game)
    require_solvable_size(game, *(math.ceil(GridGrowth.LEAST_PART * each) for each in (balances, actions)))


def more_balances(karma_distribution: Floats, tail: float) -> int:
    """How many balances should bring the last one's share under `tail`, if the decay goes on as it is."""
    size = len(karma_distribution)
    last = karma_distribution[-1]
    upper_half = karma_distribution[size // 2 :].sum()
    decay_rate = math.log(upper_half / last + 1e-3) / (size / 2)  # The addend keeps the rate above 0.
    needed = size + GridGrowth.TAIL_MARGIN * math.log(last / tail) / decay_rate
    while_small = min(GridGrowth.SMALL_GRID_GROWTH * size, GridGrowth.SMALL_GRID)
    most = max(GridGrowth.MAX_BALANCE_GROWTH * size, while_small)
    return math.ceil(np.clip(needed, GridGrowth.MIN_BALANCE_GROWTH * size, most))


def more_actions(game: Game, actions: int) -> int:
    """The next number of actions. It has at least one more bid, even if that passes the limit."""
    bids = math.ceil(GridGrowth.BID_GROWTH * actions / game.num_options + 1)
    within_limit = min(bids * game.num_options, GridGrowth.MAX_ACTIONS)
    return max(within_limit, actions + game.num_options)


def tail_is_heavy(game: Game, before: Floats, after: Floats) -> bool:
    """Whether a long grid has grown, and its last balance's share fell too slowly for any grid to hold the tail.

    Too slowly is more slowly than the inverse square of the length, where the tail's mean would be infinite.
    """
    long_and_grown = len(after) > len(before) > GridGrowth.HEAVY_TAIL_MEANS * (typical_karma(game) + 1)
    return bool(long_and_grown and after[-1] > before[-1] * (len(before) / len(after)) ** 2)


def describe_pile_up(game: Game, shares: Floats, heavy_tail: bool) -> str | None:
    """Words for Karma that piles up on a grid which is already far above the mean, or None if it does not."""
    karma = np.arange(len(shares))
    top = len(shares) - 1
    if top == game.currency.cap:
        return None
    mean = float(shares @ karma)
    in_upper_half = shares[top // 2 :] @ karma[top // 2 :] / max(mean, 1e-300)
    long_grid = top > GridGrowth.PILE_UP_MEANS * (typical_karma(game) + 1)
    if not (heavy_tail or (long_grid and in_upper_half > GridGrowth.PILE_UP_SHARE)):
        return None
    if game.is_open and mean > GridGrowth.UNBOUNDED_MEAN * top:
        return (
            f"balances grow without end (their mean is {mean:.0f} on a grid of {top + 1}), since more Karma "
            "is made than spent, so the game needs currency.expiry or a currency.cap"
        )
    return (
        f"Karma piles up with a few agents however far the grid grows (on {top + 1} balances, the richest 1% "
        f"hold {_held_by_richest(shares, 0.01):.0%} of it), so the game needs a currency.cap"
    )


def _held_by_richest(shares: Floats, fraction: float) -> float:
    """The part of all Karma that the richest `fraction` of agents hold. It is never less than `fraction`."""
    karma = np.arange(len(shares))
    richer = shares.sum() - shares.cumsum()
    among_richest = np.clip(fraction - richer, 0, shares)
    return float(among_richest @ karma / max(shares @ karma, 1e-300))
