"""Learners in an infinite population. Unless they see the last auction, every draw is from the mean-field model."""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from karma_gym.arrays import Floats, Integers, Mask
from karma_gym.economy.auctions import run_auctions
from karma_gym.economy.last_auction import after_auctions, before_any
from karma_gym.economy.play import TableBidder
from karma_gym.economy.sampling import Categorical
from karma_gym.envs.frames.scenes import NO_GROUP, OptionUse, Scene
from karma_gym.game.actions import played
from karma_gym.game.agent_type import IDLE
from karma_gym.game.delays import mean_delays
from karma_gym.game.game import Game
from karma_gym.game.observations import Observable, ObservationLayout, Observations
from karma_gym.logs.writer import Company
from karma_gym.meanfield import closing
from karma_gym.meanfield.population import Population
from karma_gym.nash.equilibrium import Equilibrium


class _Redistribution:
    """Draws the balance after expiry, minting, levies and the cap. Its table grows with the richest learner."""

    def __init__(self, game: Game, dividend: float) -> None:
        self._game, self._dividend, self._rows = game, dividend, 0

    def _tabulate(self, rows: int) -> None:
        size = closing.next_balances(self._game, self._dividend, rows, self._game.currency.cap)
        matrix = sparse.csr_array(closing.redistribution(self._game, self._dividend, rows, size))
        matrix.sum_duplicates()
        row, balance = matrix.nonzero()
        self._rows, self._lowest = rows, balance[np.searchsorted(row, np.arange(rows))].astype(np.int64)
        chances = np.zeros((rows, (balance - self._lowest[row]).max() + 1))
        chances[row, balance - self._lowest[row]] = matrix[row, balance]
        self._rises = Categorical(chances)

    def __call__(self, karma: Integers, rng: Generator) -> Integers:
        richest = int(karma.max())
        if richest >= self._rows:
            self._tabulate(2 * richest + 2)
        return self._lowest.take(karma) + self._rises.sample(karma, rng)


class InfiniteArena:
    """Independent learners, each too small to move a population that stays in `state`."""

    state_shape: tuple[int, ...] = (1,)
    population: Any
    """An `Equilibrium`, or in a subclass whatever state its population stays in."""
    _delays: Floats | None = None

    def __init__(self, game: Game, count: int, state: Equilibrium) -> None:
        self._actions = game.num_actions
        self.population = state
        self.company = Company(None, 1, state.policy, state.distribution)
        population = Population.playing(game, state.policy, state.distribution)
        market = population.market(1, self._actions)
        events, windfalls = market.grid.events, market.odds.windfalls[..., 0]

        # One draw gives the outcome and the whole change in balance, the share of the overflow included.
        codes = 3 * (events.shifts[:, None] + np.arange(windfalls.shape[1])) + events.outcomes[:, None]
        # Where a payment is limited by the cap, that comes first, and the share must be told apart.
        self._most_held = game.currency.cap if game.currency.limits_payments else None
        parts = 1 if self._most_held is None else windfalls.shape[1]
        results, index = np.unique((codes * parts + np.arange(parts)).ravel(), return_inverse=True)
        results, self._windfalls = np.divmod(results, parts)
        chances = np.zeros((len(results), game.num_types, self._actions))
        joint = np.einsum("ae,tj->ejta", market.table[: self._actions], windfalls)
        np.add.at(chances, index, joint.reshape(-1, game.num_types, self._actions))
        self._events = Categorical(chances.transpose(1, 2, 0))
        self._shifts, self._outcomes = np.divmod(results, 3)
        self._windfall_chances = windfalls
        self._delays = np.pad(population.delays(), [(0, 0), (0, 1)]) if game.options else None
        self._join(game, count, state.distribution, population.dividend)

    def _join(self, game: Game, count: int, distribution: Floats, dividend: float) -> None:
        """Prepare all draws but the auction's."""
        self._game, self._count = game, count
        self._several_types = game.num_types > 1
        self._first_state, self._shape = Categorical(distribution.ravel()), distribution.shape
        self._next_urgency = Categorical(game.urgency_transitions)
        self._rewards = (0.0 - game.costs).ravel()
        changes = game.currency.cap is not None or closing.withheld(game, 1) is not None
        self._redistribution = _Redistribution(game, dividend) if changes else None

    @property
    def learners(self) -> Observable:
        return self

    def reset(self, rng: Generator) -> None:
        states = self._first_state.sample(np.zeros(self._count, dtype=np.int64), rng)
        self.types, self.urgency, self.karma = np.unravel_index(states, self._shape)
        self.epoch = 0

    def _auction(self, rng: Generator) -> tuple[Integers, Integers]:
        """The outcome of each learner's played action, and its balance with its share of the overflow."""
        rows = self._played + self.types * self._actions if self._several_types else self._played
        event = self._events.sample(rows, rng)
        karma = self.karma + self._shifts.take(event)
        if self._most_held is not None:
            karma = np.minimum(karma, self._most_held + self._windfalls.take(event))
        return self._outcomes.take(event), karma

    def step(self, actions: Integers, rng: Generator) -> Floats:
        game = self._game
        self._before = (self.urgency, self.karma)
        self._played = played(game, actions, self.karma)
        self._outcome, self.karma = self._auction(rng)
        situation = self._outcome * game.num_urgencies
        situation += self.urgency
        if self._several_types:
            situation += self.types * (3 * game.num_urgencies)
        if self._redistribution is not None:
            self.karma = self._redistribution(self.karma, rng)
        self.urgency = self._next_urgency.sample(situation, rng)
        self.epoch += 1
        rewards = self._rewards.take(situation)
        if self._delays is not None:
            rewards *= self._delays[self._played % game.num_options, self._outcome]
        return rewards

    def state(self, layout: ObservationLayout) -> Observations:
        return layout.observe(self)[:, None]

    def scene(self, index: int) -> Scene:
        game = self._game
        one = [index]
        urgency, karma = self._before if self.epoch else (self.urgency, self.karma)
        actions = self._played[one] if self.epoch else np.array([0])
        outcomes = self._outcome[one] if self.epoch else np.array([IDLE])
        bids, options = np.divmod(actions, game.num_options)
        traffic = None
        if game.options:
            flows = self.population.flows
            traffic = OptionUse(flows, mean_delays(game, flows[:, None])[:, 0])
        return Scene(
            game=game,
            epoch=self.epoch,
            num_agents=1,
            agents=np.array([0]),
            types=self.types[one],
            urgency=urgency[one],
            karma_before=karma[one],
            karma_after=self.karma[one],
            bids=bids,
            outcomes=outcomes,
            groups=np.where(outcomes == IDLE, NO_GROUP, options),
            traffic=traffic,
        )


def require_few_rivals(game: Game) -> None:
    """Refuse "last_auction" in an infinite population where an agent has infinitely many rivals."""
    if game.sees("last_auction") and (game.options is not None or game.auction.participants == "all"):
        cause = "options" if game.options else 'auction.participants = "all"'
        raise ValueError(
            f'observes = "last_auction" shows the best bid of an agent\'s rivals, and with {cause} the infinite game '
            "has infinitely many of them; set num_agents"
        )


class AuctionArena(InfiniteArena):
    """Holds each learner's auction with rivals that a subclass draws, and keeps what "last_auction" shows of it."""

    _windfall: Categorical

    def reset(self, rng: Generator) -> None:
        super().reset(rng)
        self.last_auction = before_any(self.karma.shape)

    def _held_auction(
        self, rival_bids: Integers, held: Integers, plays: Mask, rng: Generator
    ) -> tuple[Integers, Integers]:
        """What `_auction` gives, when rivals `[rival, learner]` who have `held` make these bids."""
        # Arrays are [seat, learner], and each learner has seat 0 of its own group.
        bids = np.vstack([self._played, np.minimum(rival_bids, held)])
        members = rng.permuted(np.arange(bids.size).reshape(bids.shape)[:, plays], axis=0)
        results = run_auctions(self._game, members, bids, np.vstack([self.karma, held]), rng)
        self.last_auction = after_auctions([results], bids)[0]
        won, _, transfers, _ = self.last_auction.T
        return np.where(plays, won, IDLE), self.karma + transfers + self._windfall.sample(self.types, rng)


class LastAuctionArena(AuctionArena):
    """Draws each learner's rivals, so that the best rival bid fits the outcome and the transfer."""

    def __init__(self, game: Game, count: int, state: Equilibrium) -> None:
        super().__init__(game, count, state)
        self._rivals = TableBidder(game, state.policy)
        self._windfall = Categorical(self._windfall_chances)

    def _auction(self, rng: Generator) -> tuple[Integers, Integers]:
        auction = self._game.auction
        states = self._first_state.sample(np.zeros((int(auction.participants) - 1, self._count), np.int64), rng)
        types, urgency, held = np.unravel_index(states, self._shape)
        bids = self._rivals.bids(types, urgency, held, rng)
        plays = rng.random(self._count) < auction.participation
        return self._held_auction(bids, held, plays, rng)
