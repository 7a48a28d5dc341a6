"""Letting an agent's memory settle before it is scored, since discounted returns look only a few epochs ahead."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from karma_agents.bidders.agent import Agent
from karma_gym import Game
from karma_gym.arrays import Floats, Integers
from karma_gym.economy.batch import IndependentEconomies
from karma_gym.economy.play import PlayLoop
from karma_gym.envs.vector import BidderVectorEnv
from karma_gym.game.observations import Observations, own_state
from karma_gym.nash.equilibrium import Nash
from karma_gym.nash.solver import starting_state

BURN_IN_EPOCHS = 2000
"""After 400, pacing's regret on `patient` is still twice what it settles at."""
_COPIES = 2048
_FEWEST_COPIES = 64
_MOST_AGENTS = 16_384
"""Among n agents each copy needs a whole economy, so there are fewer."""


class _Remembering:
    """The agent as a player. It keeps its latest `memories`, a row for each seat."""

    def __init__(self, agent: Agent) -> None:
        self._agent = agent
        self.memories: Any = None

    def __call__(self, observations: Observations, rewards: Floats | None) -> Integers:
        actions, self.memories = self._agent.bidder(observations, self.memories)
        return actions


def self_play(agent: Agent, economies: IndependentEconomies, rng: Generator) -> tuple[PlayLoop, _Remembering]:
    """The loop in which everyone is the agent, and the player of all the seats."""
    loop = PlayLoop(economies, rng)
    player = _Remembering(agent)
    loop.seat(np.arange(economies.karma.size), player)
    return loop, player


def _recalling(agent: Agent, memories: NDArray[Any], remembered_types: Integers, seed: int) -> Agent:
    """The agent, but it begins each episode with one of the memories of its type."""
    rng = np.random.default_rng([seed, 4])

    def recalled(types: NDArray[Any]) -> NDArray[Any]:
        rows = np.empty(len(types), dtype=np.int64)
        for kind in np.unique(types):
            own = np.flatnonzero(remembered_types == kind)
            # No copy may have been of a very rare type.
            rows[types == kind] = rng.choice(own if len(own) else len(memories), np.sum(types == kind))
        return memories[rows]

    def act(observations: Observations, memory: NDArray[Any] | None) -> Any:
        return agent.bidder(observations, recalled(own_state(observations).types) if memory is None else memory)

    return Agent(act, memory=True)


def settled_among_nash(agent: Agent, nash: Nash, seed: int) -> Agent:
    """The agent, with the memories of many copies that have each played alone among Nash bidders."""
    size = nash.num_agents or 1
    copies = int(np.clip(_MOST_AGENTS // size, _FEWEST_COPIES, _COPIES))
    env = BidderVectorEnv(copies, nash.game, population=nash, max_episode_steps=None)
    observations, _ = env.reset(seed=seed)
    player = _Remembering(agent)
    bids = player(observations, None)
    for _ in range(BURN_IN_EPOCHS):
        observations, rewards, *_ = env.step(bids)
        bids = player(observations, rewards)
    return _recalling(agent, player.memories, own_state(observations).types, seed)


def settled_in_self_play(agent: Agent, game: Game, num_agents: int, seed: int) -> Agent:
    """The agent, with the memories that it reaches in economies of `num_agents` of its own kind."""
    count = max(_COPIES // num_agents, 1)
    rng = np.random.default_rng([seed, 6])
    economies = IndependentEconomies(game, num_agents, count, rng, start=starting_state(game))
    loop, player = self_play(agent, economies, rng)
    for _ in range(BURN_IN_EPOCHS + 1):
        loop.step()
    return _recalling(agent, player.memories, economies.types.ravel(), seed)
