"""An infinite population in a given social state: what it imposes on one agent, and where it goes next."""

import math
from functools import cached_property

import numpy as np

from karma_gym.arrays import Floats, padded
from karma_gym.game.agent_type import IDLE, LOST, WON
from karma_gym.game.delays import delays
from karma_gym.game.game import Game
from karma_gym.game.policy import Policy, fitted
from karma_gym.meanfield import closing
from karma_gym.meanfield.dynamics import all_types
from karma_gym.meanfield.grid import Grid, within_rules
from karma_gym.meanfield.market import Market, Odds


class Population:
    """Everything here follows from the game and `mass[type, urgency, karma, action]`, which is d × π.

    With `capped`, the last balance acts as the game's cap.
    """

    def __init__(self, game: Game, mass: Floats, *, capped: bool = False) -> None:
        self.game, self.balances, options = game, mass.shape[2], game.num_options
        used = int(np.flatnonzero(mass.any(axis=(0, 1, 2)))[-1]) // options + 1
        self.mass = mass[..., : used * options]
        self.action_distribution: Floats = self.mass.sum(axis=(0, 1, 2))
        self._top = self.balances - 1 if capped else game.currency.cap

    @classmethod
    def playing(cls, game: Game, policy: Policy, distribution: Floats, *, capped: bool = False) -> "Population":
        table = fitted(game, policy, distribution.shape[2], policy.shape[3])
        return cls(game, distribution[..., None] * table, capped=capped)

    @cached_property
    def distribution(self) -> Floats:
        return self.mass.sum(axis=-1)

    def field_on(self, grid: Grid) -> Floats:
        """The field, with the grid's classes of headroom and its rivals' actions."""
        if grid.headroom.classes == 1:
            by_class = self.action_distribution[None]
        else:
            by_class = grid.headroom.field_of(self.mass.sum(axis=(0, 1))).reshape(grid.headroom.classes, -1)
        return padded(by_class, grid.events.rival_actions).ravel()

    @cached_property
    def _own(self) -> Market:
        """The market on the population's own grid, before a dividend is known."""
        grid = Grid(self.game, self.balances, len(self.action_distribution))
        return Market(grid, Odds(grid, self.field_on(grid)[:, None]), 0.0)

    @cached_property
    def _after_auction(self) -> list[Floats]:
        return [each.after_auction(each.kind.inward(self.mass[each.kind.index])) for each in all_types(self._own)]

    @cached_property
    def dividend(self) -> float:
        """What each agent is paid on average, to hand back what levies and the cap take."""
        if not self.game.currency.has_levy and self._top is None:
            return 0.0
        by_type = (
            np.convolve(paid.sum(axis=1), self._own.windfall(kind)) for kind, paid in enumerate(self._after_auction)
        )
        return closing.fair_dividend(self.game, np.sum(list(by_type), axis=0), self._top)

    def market(self, balances: int, actions: int) -> Market:
        """The odds for an agent with any of `balances` balances, who takes any of `actions` actions."""
        rivals = len(self.action_distribution)
        grid = Grid(self.game, balances, max(actions, rivals), (self.balances, rivals))
        return Market(grid, Odds(grid, self.field_on(grid)[:, None]), self.dividend)

    def enough_actions(self, balances: int) -> int:
        """How many actions a best response needs at balances below `balances`."""
        auction, options = self.game.auction, self.game.num_options
        # Under the built-in rules, one more than the rivals' best bid is as good as any higher bid.
        bids = max(len(self.action_distribution) // options, math.ceil(auction.threshold), auction.price) + 1
        if auction.is_custom or callable(self.game.currency.redistribution):
            bids = balances
        return within_rules(self.game, balances, bids * options)[1]

    @property
    def mean_karma(self) -> float:
        return float(self.distribution.sum(axis=(0, 1)) @ np.arange(self.balances))

    @property
    def flows(self) -> Floats:
        """The share of the whole population that takes part on each option."""
        return self.game.auction.participation * self.action_distribution.reshape(-1, self.game.num_options).sum(axis=0)

    def following(self) -> Floats:
        """dP, on as many balances as it takes."""
        own = self._own
        size = closing.next_balances(self.game, self.dividend, own.grid.reach + own.odds.windfalls.shape[1], self._top)
        market = Market(own.grid, own.odds, self.dividend, size)
        return np.array(
            [
                kind.outward((market.closing(kind.index).T @ paid)[..., None] * kind.fresh)
                for kind, paid in zip(own.grid.kinds, self._after_auction, strict=True)
            ]
        )

    def drift(self) -> float:
        """|dP - d|₁, counting the agents who would leave the distribution's grid."""
        change = self.following()
        change[..., : self.balances] -= self.distribution
        return float(abs(change).sum())

    def _outcome_odds(self) -> Floats:
        """γ, as `[outcome, action]`."""
        winning = self._own.grid.events.winning(self._own.odds.chances)[:, 0]
        playing, odds = self.game.auction.participation, np.empty((3, len(winning)))
        odds[LOST], odds[WON], odds[IDLE] = np.maximum(playing - winning, 0), winning, 1 - playing
        return odds

    def outcomes(self) -> Floats:
        """The share of the population that meets each `[type, outcome, urgency]` in an epoch."""
        return (self.mass.sum(axis=2) @ self._outcome_odds().T).swapaxes(1, 2)

    def delays(self) -> Floats:
        """`[option, outcome]`: the delay of those who lose or face no auction, and of those who win."""
        return delays(self.game, self.flows[:, None])[..., 0]

    def usage(self) -> Floats:
        """`[type, urgency, option, outcome]`: the share of the population that meets each of `delays`."""
        by_action = self.mass.sum(axis=2)[..., None] * self._outcome_odds()[:IDLE].T
        return by_action.reshape(*self.mass.shape[:2], -1, self.game.num_options, IDLE).sum(axis=2)
