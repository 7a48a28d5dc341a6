"""The populations that learners are placed in: infinite, or finite. Every Gymnasium and SB3 face uses them."""

import os
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from karma_gym.arrays import Floats, Integers
from karma_gym.economy.economy import Economy, Epoch
from karma_gym.economy.play import PlayLoop, TableBidder, ready_to_play
from karma_gym.envs.frames.scenes import Scene, economy_scene
from karma_gym.envs.infinite import InfiniteArena, LastAuctionArena, require_few_rivals
from karma_gym.envs.rival import RivalArena
from karma_gym.files.archive import read_archive
from karma_gym.files.atomic import PathLike
from karma_gym.game.game import Game
from karma_gym.game.limits import MAX_AGENTS, none_if_infinite, whole_number
from karma_gym.game.observations import Observable, ObservationLayout, Observations, chances_of_table, others_balances
from karma_gym.game.policy import POLICY_KINDS, Policy, checked_policy, load_policy, require_same_game
from karma_gym.logs.writer import Company
from karma_gym.meanfield.errors import UnsolvableError, warn_of
from karma_gym.nash.base_equilibrium import BaseEquilibrium
from karma_gym.nash.budget import Budget
from karma_gym.nash.equilibrium import Equilibrium, has_custom_rules, rechecked
from karma_gym.nash.informed import markov_equilibrium, rival_equilibrium
from karma_gym.nash.informed.markov_equilibrium import MarkovEquilibrium
from karma_gym.nash.informed.rival_equilibrium import RivalEquilibrium
from karma_gym.nash.references import reference_equilibrium
from karma_gym.nash.rival.evaluate import rival_self_play
from karma_gym.nash.rival.model import require_rival_model
from karma_gym.nash.rival.scoring import scored_state
from karma_gym.nash.rival.solver import solve_rival
from karma_gym.nash.scoring.evaluate import steady_state
from karma_gym.nash.solver import starting_state

PopulationLike = BaseEquilibrium | PathLike | ArrayLike | None
_WARM_UP_EPOCHS = 50
"""A few agents' balances depend on each other, which a distribution does not say. This much play restores that."""


class FiniteArena:
    """Economies of `num_agents`, in each of which `learners` seats are taken and the rest play `policy`.

    That is a table, or the equilibrium of a game in which agents see others' balances.
    """

    population = None
    """Only an infinite population stays in one state."""

    def __init__(
        self, game: Game, count: int, num_agents: int, learners: int, policy: Any, start: BaseEquilibrium | None
    ) -> None:
        if count % learners:
            raise ValueError(f"num_envs = {count}: must be a multiple of learners = {learners}")
        self._game, self._per_economy, self._start = game, learners, start
        self._shape = (count // learners, num_agents)
        if count // learners * num_agents > MAX_AGENTS:
            raise ValueError(
                f"{count // learners:,} economies of {num_agents:,} pass the limit of {MAX_AGENTS:,} agents"
            )
        self._others = None if learners == num_agents else ready_to_play(game, policy)
        self._warm_up = ready_to_play(game, start) if start and start.num_agents else None
        table = None if isinstance(policy, BaseEquilibrium) else policy
        self.company = Company(num_agents, learners, table, None if start is None else start.distribution)
        self.state_shape: tuple[int, ...] = (num_agents,)

    @property
    def learners(self) -> Observable:
        return self

    def reset(self, rng: Generator) -> None:
        batch, agents = self._shape
        self._economy = economy = Economy(self._game, agents, rng, start=self._start, batch=batch)
        self._loop = PlayLoop(economy, rng)
        if self._warm_up is not None:
            self._loop.hand_to(self._warm_up)
            for _ in range(_WARM_UP_EPOCHS):
                self._loop.step()
            economy.restart_clock()
        self._loop.hand_to(self._others)
        seats = np.arange(batch * agents).reshape(self._shape)
        # In self-play learner i is the PettingZoo environment's agent i, and a seed gives the same episode in both.
        self._seats = (seats if self._per_economy == agents else rng.permuted(seats, axis=1))[
            :, : self._per_economy
        ].ravel()
        self._last: Epoch | None = None
        self.types = self._economy.types.take(self._seats)
        self._look()

    def _look(self) -> None:
        self.urgency = self._economy.urgency.take(self._seats)
        self.karma = self._economy.karma.take(self._seats)
        self.epoch = self._economy.epoch

    @property
    def rival_balance(self) -> Integers:
        return self._economy.rival_balance.take(self._seats)

    @property
    def balances(self) -> Integers:
        own = self.karma.reshape(-1, self._per_economy)
        return others_balances(self._economy.karma, own).reshape(len(self._seats), -1)

    @property
    def last_auction(self) -> Integers:
        return self._economy.last_auction[np.unravel_index(self._seats, self._shape)]

    def set_table(self, policy: ArrayLike) -> None:
        """The others play this table from the next step on."""
        self._others = TableBidder(self._game, policy)
        if hasattr(self, "_loop"):
            self._loop.hand_to(self._others)

    def step(self, actions: Integers, rng: Generator) -> Floats:
        everyone = self._loop.actions()
        everyone.put(self._seats, actions)
        self._last = self._loop.step(everyone)
        self._look()
        return self._last.rewards.take(self._seats)

    def state(self, layout: ObservationLayout) -> Observations:
        """`[learner, agent, column]`: the observations of all in each learner's economy."""
        return layout.observe(self._economy)[self._seats // self._economy.num_agents]

    def scene(self, index: int) -> Scene:
        copy, seat = divmod(int(self._seats[index]), self._shape[1])
        return economy_scene(self._economy, self._last, copy, first=seat)


PopulationArena = InfiniteArena | FiniteArena


def _under_own_rules(state: Equilibrium, game: Game) -> Equilibrium:
    """Custom rules are compared by name, so see that the population also rests under the rules of `game`."""
    fresh = rechecked(state, game, "the game's custom rules are not those it was made with")
    if state.stationary and not fresh.stationary:
        raise ValueError("the population was made for another game, whose custom rules only have the same names")
    return fresh


def _loaded(path: PathLike, game: Game) -> BaseEquilibrium | Policy:
    """An equilibrium is read whole if it is informed or gives the population's size. Other files give a table."""
    header, _ = read_archive(path, (*POLICY_KINDS, rival_equilibrium.KIND, markov_equilibrium.KIND))
    is_whole = "num_agents" in header or "stopped_because" in header
    return Equilibrium.load(path, game) if is_whole else load_policy(path, game)


def _policy_and_state(game: Game, population: PopulationLike) -> tuple[Policy | None, BaseEquilibrium | None]:
    """What a population plays, and the state that it rests in, as far as they are given."""
    if isinstance(population, str | os.PathLike):
        population = _loaded(population, game)
    if not isinstance(population, BaseEquilibrium):
        return None if population is None else checked_policy(game, population), None
    require_same_game("the population", population.game, game)
    if isinstance(population, Equilibrium) and has_custom_rules(game) and population.game.blind != game.blind:
        population = _under_own_rules(population, game.blind)
    return population.policy, population


def _default_population(game: Game, num_agents: int | None) -> BaseEquilibrium:
    if not game.is_informed:
        return reference_equilibrium(game)
    found: RivalEquilibrium | MarkovEquilibrium
    if game.sees("balances") and num_agents is not None:
        from karma_gym.finite.exact.markov_solver import solve_markov  # Other games need none of that package.

        try:
            found = solve_markov(game, num_agents)
        except UnsolvableError:
            return reference_equilibrium(game.blind)
    else:
        found = solve_rival(game)
    warn_of(found.doubts)
    return found


def _infinite_arena(game: Game, count: int, policy: Policy, state: BaseEquilibrium | None) -> InfiniteArena:
    if isinstance(state, RivalEquilibrium):
        return RivalArena(game, count, state)
    if not game.is_informed:
        rest = state if isinstance(state, Equilibrium) else steady_state(game, policy)
        return (LastAuctionArena if game.sees("last_auction") else InfiniteArena)(game, count, rest)
    require_rival_model(game)
    chances = chances_of_table(game, policy)
    if isinstance(state, Equilibrium):  # A table may have several steady states, and this is the one that was given.
        scored = scored_state(game, chances, state.distribution, None, Budget())
    else:
        scored = rival_self_play(game, chances)
    warn_of(scored.doubts)
    return RivalArena(game, count, scored, policy)


def make_arena(
    game: Game, count: int, population: PopulationLike, num_agents: Any, learners: int = 1
) -> PopulationArena:
    """Seat `count` learners in a population that plays Nash, a table, a saved table or an equilibrium.

    With "balances", Nash is the equilibrium of so many agents where that can be solved, and otherwise the blind
    game's. With "rival_balance" and not "balances", it is the infinite game's in which all see their rivals.
    """
    policy, state = _policy_and_state(game, population)
    if num_agents is None and state is not None:
        num_agents = state.num_agents
    num_agents = none_if_infinite(num_agents)
    if num_agents is not None:
        num_agents = whole_number("num_agents", num_agents, 2, MAX_AGENTS)
    elif learners != 1:
        raise ValueError(f"learners = {learners} needs a finite population; set num_agents")
    learners = whole_number("learners", learners, 1, num_agents)
    ObservationLayout(game, num_agents)  # Refuses columns that this population cannot show, before anything is solved.
    if num_agents is None:
        require_few_rivals(game)
    if isinstance(state, MarkovEquilibrium) and state.num_agents != num_agents:
        raise ValueError(f"the population sees every balance of {state.num_agents} agents; num_agents must be the same")

    if policy is None and learners != num_agents:
        state = _default_population(game, num_agents)
        policy = state.policy
    if num_agents is None:
        return _infinite_arena(game, count, np.asarray(policy), state)
    others = state if state is not None and state.game.is_informed else policy
    return FiniteArena(game, count, num_agents, learners, others, state or starting_state(game))
