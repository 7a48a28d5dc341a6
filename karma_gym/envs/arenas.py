"""The populations that learners are placed in: infinite, or finite. Every Gymnasium and SB3 face uses them."""

import os
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from karma_gym.arrays import Integers
from karma_gym.economy.bidder import TableBidder
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.economy.sampling import Categorical, round_each
from karma_gym.envs.observations import Observations, observe
from karma_gym.envs.rendering import Scene, economy_scene
from karma_gym.files.atomic import PathLike
from karma_gym.game.agent_type import IDLE
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_AGENTS, whole_number
from karma_gym.game.policy import checked_policy, load_policy, require_same_game
from karma_gym.nash import closing
from karma_gym.nash.auction_model import AuctionModel
from karma_gym.nash.equilibrium import Equilibrium
from karma_gym.nash.population import Population
from karma_gym.nash.scoring import steady_state
from karma_gym.nash.solver import solve, starting_state

PopulationLike = Equilibrium | PathLike | ArrayLike | None


class InfiniteArena:
    """Independent learners, each too small to move a population that stays in `state`."""

    state_shape: tuple[int, ...] = (1,)

    def __init__(self, game: Game, count: int, state: Equilibrium) -> None:
        self._game, self._count, self._actions = game, count, game.num_actions
        self.population = state
        population = Population(game, state.policy, state.distribution)
        rivals, self._dividend = population.bid_distribution, population.dividend
        auction = AuctionModel(game, max(self._actions, len(rivals)), len(rivals))
        table = auction.tables(rivals[:, None])[..., 0]
        windfalls = closing.windfalls(game, (rivals @ table[: len(rivals)])[:, None], auction.shifts)[..., 0]

        # One draw gives the outcome and the whole change in balance, the share of the overflow included.
        codes = 3 * (auction.shifts[:, None] + np.arange(windfalls.shape[1])) + auction.outcomes[:, None]
        events, index = np.unique(codes.ravel(), return_inverse=True)
        chances = np.zeros((len(events), game.num_types, self._actions))
        joint = np.einsum("ae,tj->ejta", table[: self._actions], windfalls)
        np.add.at(chances, index, joint.reshape(-1, game.num_types, self._actions))
        self._events = Categorical(chances.transpose(1, 2, 0))
        self._shifts, self._outcomes = np.divmod(events, 3)
        self._situations = self._outcomes * game.num_urgencies

        self._first_state, self._shape = Categorical(state.distribution.ravel()), state.distribution.shape
        self._next_urgency = Categorical(game.urgency_transitions)
        self._rewards = (0.0 - game.costs).ravel()
        self._redistributes = game.currency.has_levy or game.currency.cap is not None

    def reset(self, rng: Generator) -> None:
        states = self._first_state.sample(np.zeros(self._count, dtype=np.int64), rng)
        self.types, self.urgency, self.karma = np.unravel_index(states, self._shape)
        self._epoch = 0

    def step(self, bids: Integers, rng: Generator) -> NDArray[np.float64]:
        game = self._game
        self._bids = rows = np.minimum(bids, self.karma)
        if game.num_types > 1:
            rows = rows + self.types * self._actions
        self._event = event = self._events.sample(rows, rng)
        situation = self._situations.take(event)
        situation += self.urgency
        if game.num_types > 1:
            situation += self.types * (3 * game.num_urgencies)
        self.karma = self.karma + self._shifts.take(event)
        if self._redistributes:
            self.karma = self._redistributed(self.karma, rng)
        self.urgency = self._next_urgency.sample(situation, rng)
        self._epoch += 1
        return self._rewards.take(situation)

    def _redistributed(self, karma: Integers, rng: Generator) -> Integers:
        currency = self._game.currency
        karma = round_each(currency.kept(karma), rng)
        if currency.payout == "lottery":
            karma += rng.poisson(self._dividend, karma.shape)
        else:
            karma = round_each(karma + self._dividend, rng)
        return karma if currency.cap is None else np.minimum(karma, currency.cap)

    def state(self) -> Observations:
        return observe(self.urgency, self.karma, self.types)[:, None]

    def scene(self, learner: int) -> Scene:
        one, none = slice(learner, learner + 1), np.zeros(1, dtype=np.int64)
        last = (self._bids[one], self._outcomes[self._event[one]]) if self._epoch else (none, none + IDLE)
        return Scene(self._epoch, none, self.urgency[one], self.karma[one], *last)


class FiniteArena:
    """Economies of `num_agents`, in each of which `learners` seats are taken and the rest play `policy`."""

    def __init__(
        self, game: Game, count: int, num_agents: int, learners: int, policy: Any, start: Equilibrium | None
    ) -> None:
        if count % learners:
            raise ValueError(f"num_envs = {count}: must be a multiple of learners = {learners}")
        self._game, self._learners, self._start = game, learners, start
        self._shape = (count // learners, num_agents)
        if count // learners * num_agents > MAX_AGENTS:
            raise ValueError(
                f"{count // learners:,} economies of {num_agents:,} pass the limit of {MAX_AGENTS:,} agents"
            )
        self.others = None if learners == num_agents else TableBidder(game, policy)
        self.state_shape: tuple[int, ...] = (num_agents,)

    def reset(self, rng: Generator) -> None:
        batch, agents = self._shape
        self._economy = Economy(self._game, agents, rng, start=self._start, batch=batch)
        self._seats = rng.permuted(np.arange(batch * agents).reshape(self._shape), axis=1)[:, : self._learners].ravel()
        self._last: Epoch | None = None
        self.types = self._economy.types.take(self._seats)
        self._look()

    def _look(self) -> None:
        self.urgency, self.karma = (self._economy.urgency.take(self._seats), self._economy.karma.take(self._seats))

    def step(self, bids: Integers, rng: Generator) -> NDArray[np.float64]:
        economy = self._economy
        if self.others is None:
            everyone = np.empty(self._shape, dtype=np.int64)
        else:
            everyone = self.others.bids(economy.types, economy.urgency, economy.karma, rng)
        everyone.put(self._seats, bids)
        self._last = economy.step(everyone)
        self._look()
        return self._last.rewards.take(self._seats)

    def state(self) -> Observations:
        economy = self._economy
        return observe(economy.urgency, economy.karma, economy.types)[self._seats // economy.num_agents]

    def scene(self, learner: int) -> Scene:
        copy, seat = divmod(int(self._seats[learner]), self._shape[1])
        return economy_scene(self._economy, self._last, copy, first=seat)


Arena = InfiniteArena | FiniteArena


def started(arena: Arena) -> Arena:
    """The arena, once a reset has given its learners a state."""
    if not hasattr(arena, "karma"):
        raise ResetNeeded("no episode has begun; call reset() first")
    return arena


def make_arena(game: Game, count: int, population: PopulationLike, num_agents: int | None, learners: int = 1) -> Arena:
    """Seat `count` learners in a population that plays Nash, a table, a saved table or an `Equilibrium`."""
    if num_agents is not None:
        num_agents = whole_number("num_agents", num_agents, 2, MAX_AGENTS)
    elif learners != 1:
        raise ValueError(f"learners = {learners} needs a finite population; set num_agents")
    learners = whole_number("learners", learners, 1, num_agents)
    if isinstance(population, str | os.PathLike):
        population = load_policy(population, game)
    elif isinstance(population, Equilibrium):
        require_same_game("the population", population.game, game)
    elif population is not None:
        population = checked_policy(game, population)
    elif learners != num_agents:
        population = solve(game)

    if num_agents is None:
        state = population if isinstance(population, Equilibrium) else steady_state(game, np.asarray(population))
        return InfiniteArena(game, count, state)
    if isinstance(population, Equilibrium):
        return FiniteArena(game, count, num_agents, learners, population.policy, population)
    return FiniteArena(game, count, num_agents, learners, population, starting_state(game))
