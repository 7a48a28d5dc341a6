"""Learners in an infinite population. Every draw is from the mean-field model's own tables."""

import numpy as np
from numpy.random import Generator
from scipy import sparse

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.sampling import Categorical
from karma_gym.envs.scenes import NO_GROUP, OptionUse, Scene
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

    def __init__(self, game: Game, count: int, state: Equilibrium) -> None:
        self._game, self._count, self._actions = game, count, game.num_actions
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
        self._situations = self._outcomes * game.num_urgencies

        self._first_state, self._shape = Categorical(state.distribution.ravel()), state.distribution.shape
        self._next_urgency = Categorical(game.urgency_transitions)
        self._rewards = (0.0 - game.costs).ravel()
        self._delays = np.pad(population.delays(), [(0, 0), (0, 1)]) if game.options else None
        changes = game.currency.cap is not None or closing.withheld(game, 1) is not None
        self._redistribution = _Redistribution(game, population.dividend) if changes else None

    @property
    def learners(self) -> Observable:
        return self

    def reset(self, rng: Generator) -> None:
        states = self._first_state.sample(np.zeros(self._count, dtype=np.int64), rng)
        self.types, self.urgency, self.karma = np.unravel_index(states, self._shape)
        self.epoch = 0

    def step(self, actions: Integers, rng: Generator) -> Floats:
        game = self._game
        self._before = (self.urgency, self.karma)
        self._played = rows = played(game, actions, self.karma)
        if game.num_types > 1:
            rows = rows + self.types * self._actions
        self._event = event = self._events.sample(rows, rng)
        situation = self._situations.take(event)
        situation += self.urgency
        if game.num_types > 1:
            situation += self.types * (3 * game.num_urgencies)
        self.karma = self.karma + self._shifts.take(event)
        if self._most_held is not None:
            self.karma = np.minimum(self.karma, self._most_held + self._windfalls.take(event))
        if self._redistribution is not None:
            self.karma = self._redistribution(self.karma, rng)
        self.urgency = self._next_urgency.sample(situation, rng)
        self.epoch += 1
        rewards = self._rewards.take(situation)
        if self._delays is not None:
            rewards *= self._delays[self._played % game.num_options, self._outcomes.take(event)]
        return rewards

    def state(self, layout: ObservationLayout) -> Observations:
        return layout.observe(self)[:, None]

    def scene(self, index: int) -> Scene:
        game = self._game
        one = [index]
        urgency, karma = self._before if self.epoch else (self.urgency, self.karma)
        actions = self._played[one] if self.epoch else np.array([0])
        outcomes = self._outcomes[self._event[one]] if self.epoch else np.array([IDLE])
        bids, options = np.divmod(actions, game.num_options)
        flows = self.population.flows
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
            traffic=OptionUse(flows, mean_delays(game, flows[:, None])[:, 0]) if game.options else None,
        )
