"""Each type's costs and urgency process, in the grid's layout."""

from functools import lru_cache

import numpy as np

from karma_gym.arrays import Floats
from karma_gym.game.agent_type import LOST, WON
from karma_gym.game.delays import delays
from karma_gym.game.game import Game

_NEVER = 1e-12
"""An urgency level with less than this chance in the long run does not occur."""
_RARE = 20
"""A rare, high stake sets a type's scale only up to this many times its mean stake."""


def _delay_gap(game: Game) -> float:
    """How much the options' delays differ when they are used alike; 1 in a game with no options."""
    if not game.options:
        return 1.0
    even = delays(game, np.full((game.num_options, 1), game.auction.participation / game.num_options))
    return float(np.ptp(even) or even.max())


def stakes(game: Game) -> Floats:
    """`[type, urgency]`: what losing costs beyond winning, or with options what a unit of delay costs."""
    costs = game.costs
    return costs[:, LOST] if game.options else costs[:, LOST] - costs[:, WON]


class Kind:
    """One type, τ. Its cost in an epoch is a base, plus a stake times the exposure of its action.

    The part of the base that no action can change is kept out of the values and added last, so that a
    large constant in the costs cannot drown their differences in rounding.
    """

    def __init__(self, game: Game, index: int) -> None:
        self.index, self.share, self.discount = index, float(game.shares[index]), game.types[index].discount
        stake = stakes(game)[index]
        base = game.auction.participation * (0 if game.options else 1) * game.costs[index, WON]
        moves, first = game.urgency_transitions[index], game.initial_urgency[index]
        afresh, by_outcome = bool((moves == moves[0, 0]).all()), bool((moves != moves[0]).any())
        self.remembered = 1 if afresh else game.num_urgencies
        self.fresh = moves[0, 0] if afresh else np.ones(1)
        self.first_urgency = np.ones(1) if afresh else first
        self.moves = np.ones((1, 1, 1)) if afresh else moves if by_outcome else moves[:1]
        """Ψ, as `[channel, remembered, next remembered]`. Outcomes that move urgency alike share a channel."""
        self.channels = len(self.moves)

        occurs = first > _NEVER
        fixed = np.full_like(base, base[occurs].min()) if by_outcome else base
        self.fixed_values: Floats = -np.linalg.solve(np.eye(len(base)) - self.discount * moves[0], fixed)
        """`[urgency]`: the value of the costs that no action can change."""
        self.stake, self.base = (each.reshape(self.remembered, -1) for each in (stake, base - fixed))
        usual = min(abs(stake)[occurs].max(), _RARE * (first @ abs(stake)))
        self.delay_gap = _delay_gap(game)
        self.scale = float(usual * self.delay_gap or (base - fixed)[occurs].max() or 1.0)
        """The size of the cost differences that matter to this type."""

    def inward(self, table: Floats) -> Floats:
        """From `[urgency, karma, ...]` to `[karma, remembered, fresh, ...]`."""
        return table.swapaxes(0, 1).reshape(table.shape[1], self.remembered, -1, *table.shape[2:])

    def outward(self, array: Floats) -> Floats:
        """The inverse of `inward`."""
        return array.reshape(len(array), -1, *array.shape[3:]).swapaxes(0, 1)


@lru_cache(maxsize=32)
def kinds(game: Game) -> tuple[Kind, ...]:
    return tuple(Kind(game, index) for index in range(game.num_types))
